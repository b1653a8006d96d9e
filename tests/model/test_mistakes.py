"""What users get wrong must be refused, or draw a warning: never fitted as something else in silence."""

import numpy as np
import pandas as pd
import pytest

import reml
from reml.analysis import prepare
from reml.notes import Notes
from reml.spec.load import load_config
from tests.harness import model_of
from tests.herd import Herd

H = Herd()
MANY_LINES = Herd(size=100).data.rename(columns={"id": "line"})
TWO = {"response": ["a", "b"]}


def term(text, **settings):
    return {"random": {"u": {"term": text, **settings}}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fixed": "sexx"}, "Did you mean 'sex'"),
        ({"fixed": "legg(age, 2)"}, "Did you mean 'leg'"),
        ({"fixed": "leg(age)"}, r"leg\(x, degree\)"),
        ({"fixed": "pol(age, 6)"}, "7 distinct values"),
        ({"fixed": "pol(age, 1.5)"}, "whole number"),
        ({"fixed": "exp(age)"}, "derive"),
        ({"fixed": "ar1(row)"}, "Move it to `random`"),
        ({"fixed": "at(site, E):x"}, "no level 'E'"),
        ({"fixed": "contrast(site, [1, -1])"}, "each of N, S, W"),
        ({"fixed": "at(sex, F):con(sex)"}, "has 1 here"),
        ({"fixed": "fac(row * col)"}, "one column"),
        ({"fixed": "at(row * col):x"}, "one column"),
        ({"random": "ar1(row + col)"}, "one column"),
        ({"random": "overlay(row, col + 1)"}, "a number times a column"),
        ({"random": "overlay(row, col / 0)"}, "a number times a column"),
        (term("at(sex):pen", start={"variance[X]": 1}), "no parameter"),
        ({"fixed": "out(999)"}, "not among the records"),
        ({"fixed": "basis(site, B)"}, "`bases`"),
        ({"random": "spl(age, [12, 11, 20])"}, "rising order"),
        ({"random": "spl(age, 4, knots=[10, 15, 26])"}, "wrong arguments"),
        ({"random": "grm(id, G)"}, "`matrices`"),
        ({"random": "nrm(id + dam)"}, "overlay"),
        ({"random": "us(nrm(id) + dam)"}, "must share their levels"),
        ({"random": "us(trait):us(nrm(id) + nrm(dam))", **TWO}, "inside it"),
        ({"random": "subset(site, N, S):us(site):pen"}, r"us\(subset"),
        ({"random": "trait:us(trait):pen", **TWO}, "nothing to covary"),
        ({"random": "row:col"}, "`factors`"),
        ({"random": "ar1v(row):ar1v(col)"}, "two free variances"),
        ({"random": "us(site):idv(pen)"}, "two free variances"),
        ({"random": "fa(site, 4):pen"}, "too many"),
        ({"random": "iexp(x)"}, r"iexp\(x, y\)"),
        ({"random": "exp(trait):pen", **TWO}, "at="),
        ({"random": "nrm(units)"}, "a column of ids"),
        ({"residual": ["at(site):units", "subset(sex, F):at(sex, M):units"]}, "No observation is in"),
        ({"residual": "ar1(row)"}, "both in the cell"),
        ({"residual": "at(site, N, S):units"}, "exactly one"),
        ({"residual": "nrm(id)", "pedigree": H.pedigree}, "Move it to `random`"),
        ({"residual": "units + ar1(row):ar1(col)"}, "nugget"),
        ({"residual": "id(row + col)"}, "one factor"),
        ({"residual": "diag(sex:lin(x))"}, "no covariates"),
        ({"residual": "ar1(row):ar1(col)", **TWO}, r"us\(trait\)"),
        (term("pen", hold=True), "`start` must give"),
        (term("ar1h(sex):pen", start=[[1, 0.7], [0.7, 1]], hold=["sex"]), "`start` must give"),
        (term("pen", start=-1), "unbounded"),
        (term("pen", start={"varience": 1}), "Did you mean 'variance'"),
        (term("ar1(row)", start={"row": 1.5}, unbounded=True), "outside"),
        (term("ar1(row)", unbounded=["row"]), "Only variances"),
        (term("ar1h(row):col", unbounded=True), "square roots"),
        (term("us(sex):pen", start=[[1, 2], [2, 1]]), "eigenvalue -1"),
        (term("us(sex):pen", start=[[1, 0.2], [0.1, 1]]), "not symmetric"),
        (term("us(site):pen", start=[[1, 0], [0, 1]]), "3 x 3"),
        (term("us(sex):pen", start=[1, 1]), "3 parameters"),
        (term("us(sex):pen", start={"F, M": 0.1, "M, F": 0.2}), "two values"),
        (term("diag(sex):pen", start=[[1, 0.5], [0.5, 1]], hold=True), "cannot equal"),
        ({**term("pen"), "constraints": "u / residual = 2"}, "not linear"),
        ({**term("pen"), "constraints": "u = u"}, "no parameter"),
        ({**term("pen"), "constraints": ["u = 1", "u = 2"]}, "constraints"),
        ({**term("pen"), "constraints": "u = -1"}, "constraints"),
    ],
)
def test_refused(keys, message):
    with pytest.raises(reml.RemlError, match=message):
        reml.fit(H.config(**keys))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fixed": "sex", **TWO}, "shared by all the traits"),
        ({"fixed": "leg(age, 2, range=[12, 20])"}, "outside the range"),
        ({"random": "x"}, r"lin\(x\)"),
        ({"random": "trait:pen", **TWO}, "one variance"),
        ({"random": "site:pen"}, "random slopes"),
        ({"random": "us(trait:col):nrm(id)", **TWO}, "random slopes"),
        ({"random": "us(sire + dam):site"}, "random slopes"),
        ({"random": "line + site:line", "data": MANY_LINES}, "random slopes"),
        ({"random": "floor(age / 10)"}, r"fac\(floor"),
        ({"random": "diag(round(age / 10)):pen"}, r"fac\(round"),
        ({"fixed": "sire"}, "one slope"),
        ({"random": "exp(site, at=[1, 2, 10]):pen"}, "order N, S, W"),
        ({"random": "ar1(site):pen"}, "order N, S, W"),
        ({"random": "ante(site, 1):pen"}, "order N, S, W"),
        ({"residual": "site:units"}, r"at\(site\):units"),
        ({"residual": "units", **TWO}, "one variance"),
    ],
)
def test_warned(keys, message):
    warnings = pd.Series(model_of(H.config(**keys)).frame.columns.notes.warnings, dtype=str)
    assert warnings.str.contains(message).any()


@pytest.mark.parametrize(
    "keys",
    [
        {"random": "us(pen + pen:age)"},
        {"random": "us(1 + age):pen"},
        {"random": "site:lin(age)"},
        {"random": "pen:lin(floor(age / 10))"},
        {"random": "ante(age, 1):pen"},
        {"random": "ar1(site):pen", "factors": {"site": ["W", "N", "S"]}},
        {"residual": "row:col"},
    ],
)
def test_not_warned(keys):
    assert model_of(H.config(**keys)).frame.columns.notes.warnings == []


@pytest.mark.parametrize("structure", ["us", "corg", "diag", "fa"])
def test_structure_around_the_ids_is_refused_at_once(structure):
    data = pd.DataFrame({"id": np.arange(12_000), "y": np.random.default_rng(0).normal(size=12_000)})
    with pytest.raises(reml.RemlError, match="12,000 levels"):
        reml.fit(data=data, response="y", random=f"{structure}(id)")


def test_dense_correlation_over_too_many_places_is_refused():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(12_000, 3)), columns=["y", "east", "north"])
    with pytest.raises(reml.ModelError, match="dense matrix over 12,000"):
        reml.fit(data=data, response="y", random="ieuc(east, north)")


@pytest.mark.parametrize(
    ("name", "parameters", "matrix", "message"),
    [
        ("own", {"r": 0.1}, np.eye(2), "3 x 3"),
        ("own", {"r": 0.1}, np.tri(3), "symmetric"),
        ("own", {"r": 0.1}, -np.eye(3), "starting values"),
        ("own", {"r": (2, 0, 1)}, np.eye(3), "between the bounds"),
        ("own", {"r": "high"}, np.eye(3), "Give its start"),
        ("own", ["r"], np.eye(3), "map each name"),
        ("sp", {"r": 0.1}, np.eye(3), "'sph' is already"),
        ("lin", {"r": 0.1}, np.eye(3), "design function"),
    ],
)
def test_faulty_structure_of_the_users_own(name, parameters, matrix, message):
    own = type("Own", (reml.CustomStructure,), {"parameters": parameters, "matrix": lambda self, r: matrix})
    with pytest.raises(reml.RemlError, match=message):
        reml.fit(H.config(random=f"{name}(site):pen", structures={name: own}))


def test_a_factor_of_numbers_and_words_is_ordered_with_a_warning():
    codes = np.resize(["007", "7", "8", "A"], len(H.data))
    config = {"data": H.data.assign(code=codes), "response": "a", "factors": ["code"]}
    notes = Notes()
    prepare(load_config(config | {"random": "ante(code, 1):pen"}), notes)
    assert any("taken in the order 007, 7, 8, A" in warning for warning in notes.warnings)


SCORED = {"data": H.data.assign(score=np.resize(["1", "2", "3", "4+"], len(H.data))), "response": "a"}


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"fixed": "lin(score)"}, "Give them in order"),
        ({"response": "score", "family": "ordinal"}, "Give them in order"),
        ({"filter": "score != 2"}, 'goes in quotes: "2"'),
    ],
)
def test_a_factor_of_numbers_and_words_is_refused_as_a_number_with_a_way_out(keys, advice):
    with pytest.raises(reml.DataError, match=advice):
        model_of(SCORED | {"factors": ["score"]} | keys)


def test_lin_counts_along_listed_levels_of_numbers_and_words():
    listed = reml.fit(**SCORED, fixed="lin(score)", factors={"score": ["1", "2", "3", "4+"]})
    recoded = reml.fit(**SCORED, fixed="n", derive={"n": 'number(recode(score, "4+", "4"))'})
    assert listed.loglik == pytest.approx(recoded.loglik)
