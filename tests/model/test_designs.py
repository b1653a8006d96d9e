"""The columns that design functions give, against columns written out here."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import reml
from reml.model.curves import Spline
from tests.harness import model_of
from tests.herd import Herd, rowwise, same_span
from tests.oracle import textbook
from tests.oracle.dense import Dense, dummies

H = Herd()
AGE, X, SITE = H.long.age.to_numpy(), H.long.x.to_numpy(), H.z("site")
BASIS = pd.DataFrame({"site": ["W", "X", "N", "S"], "rain": [3.0, 9, 1, 2], "heat": [0.5, 9, -1, 4]})
COLUMNS = {
    "age": AGE,
    "fac(age)": H.z("age"),
    "fac(row, col)": dummies(pd.factorize(H.long.row * 10 + H.long.col, sort=True)[0]),
    "lin(site)": SITE @ [1, 2, 3],
    "log(age)": np.log(AGE),
    "sin(2 * x)": np.sin(2 * X),
    "site:x": rowwise(SITE, X),
    "at(site):x": rowwise(SITE, X),
    "at(site, W, N):x": rowwise(SITE[:, [2, 0]], X),
    "subset(site, W, N)": SITE[:, [2, 0]],
    "leg(age, 3)": textbook.legendre(AGE, 3),
    "leg(age, -2)": textbook.legendre(AGE, 2)[:, 1:],
    "leg(age, 2, range=[0, 30])": textbook.legendre(np.r_[AGE, 0, 30], 2)[:-2],
    "con(site)": SITE @ [[1, 0], [0, 1], [-1, -1]],
    "helmert(site)": SITE @ [[-1, -1], [1, -1], [0, 2]],
    "contrast(site, [1, 0, -1], [1, -2, 1])": SITE @ [[1, 1], [0, -2], [-1, 1]],
    "basis(site, B)": SITE @ [[1, -1], [2, 4], [3, 0.5]],
    "overlay(row, -col)": dummies(H.long.row - 1, 7) - dummies(H.long.col - 1, 7),
    "overlay(row * 2, col / 2)": 2 * dummies(H.long.row - 1, 7) + dummies(H.long.col - 1, 7) / 2,
    "fac(floor(age / 10))": dummies(AGE // 10 - 1),
    "out(3)": np.arange(len(AGE)) == 2,
}


def design_of(term):
    model = model_of(H.config(random=term, bases={"B": BASIS}))
    return model.random[0].design.toarray()


@pytest.mark.parametrize("term", [term for term in COLUMNS if term != "fac(row, col)"])
def test_fixed_columns_and_their_likelihood(term):
    config, x = H.config(fixed=f"0 + {term}", bases={"B": BASIS}), rowwise(COLUMNS[term] * 1.0)
    assert_allclose(model_of(config).fixed.design.toarray(), x, atol=1e-12)
    x = x[:, : np.linalg.matrix_rank(x)]
    fit = reml.fit(config)
    assert fit.loglik == pytest.approx(Dense(H.y, x, fit.components.estimate[0] * H.eye).loglik)


def test_factor_of_two_coordinates():
    assert_allclose(design_of("fac(row, col)"), COLUMNS["fac(row, col)"])


def test_polynomials_are_orthogonal_over_the_distinct_values():
    columns = design_of("pol(age, 3)")[np.unique(AGE, return_index=True)[1]]
    products = columns.T @ columns
    assert_allclose(products, np.diag(np.diag(products)), atol=1e-12)
    for degree in range(1, 5):
        assert same_span(columns[:, :degree], np.vander(np.unique(AGE), degree))


def test_spline_with_given_knots_spans_the_natural_splines():
    knots = np.array([11, 14, 18, 24])
    d = (np.maximum(AGE[:, None] - knots[:-1], 0) ** 3 - np.maximum(AGE[:, None] - 24, 0) ** 3) / (
        24 - knots[:-1]
    )
    line = np.c_[np.ones(len(AGE)), AGE]
    assert same_span(np.c_[line, design_of("spl(age, [11, 14, 18, 24])")], np.c_[line, d[:, :-1] - d[:, -1:]])


def test_spline_with_a_count_has_even_knots():
    assert_allclose(design_of("spl(age, 5)"), Spline(np.array([10.0, 14, 18, 22, 26]))(AGE * 1.0))


@pytest.mark.parametrize("term", ["pen", "ide(pen)", "id(pen)", "idv(pen)", "fac(pen)"])
def test_numeric_column_as_a_random_factor(term):
    assert_allclose(design_of(term), H.z("pen"))


def test_levels_with_awkward_labels():
    data = H.data.assign(site=H.data.site.map({"N": "north (old", "S": "a=b, c", "W": "O'Neil's"}))
    keys = {"fixed": "at(site):x", "random": "at(site):pen", "residual": "at(site):units"}
    assert reml.fit(H.config(**keys), data=data).loglik == pytest.approx(reml.fit(H.config(**keys)).loglik)


def test_missing_value_drops_only_the_observations_that_need_it():
    h = Herd().observe(["a", "b"])
    h.data.loc[:9, "x"] = np.nan
    kept = model_of(h.config(fixed="at(trait, b):x")).observations.y
    assert_allclose(kept, h.y[(h.long.record > 9) | (h.long.trait == 0)])


def test_zero_is_an_unknown_dam_in_fac_too():
    data = H.data.assign(dam=H.data.dam.where(H.data.index > 4, 0))
    terms = model_of(H.config(data=data, random="nrm(id) + dam + fac(dam)")).random
    assert terms[1].design[:5].nnz == 0
    assert_allclose(terms[2].design.toarray(), terms[1].design.toarray())


def test_zero_is_a_value_in_a_column_that_describes_the_dam():
    data = H.data.assign(dam_line=H.data.dam % 4 // 2)
    model = model_of(
        H.config(data=data, factors=["dam_line"], fixed="dam_line", random="nrm(id) + dam_line:sex")
    )
    assert len(model.frame) == len(data) and not model.frame.columns.notes.warnings


def test_fac_keeps_long_ids_apart():
    data = H.data.assign(pen=H.data.pen + 10**17)
    assert_allclose(model_of(H.config(data=data, random="fac(pen)")).random[0].design.toarray(), H.z("pen"))


def test_lin_of_a_numeric_column_called_trait_is_its_values():
    model = model_of(H.config(data=H.data.assign(trait=H.data.age), fixed="0 + lin(trait)"))
    assert_allclose(model.fixed.design.toarray().ravel(), AGE)
