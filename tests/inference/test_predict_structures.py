"""Predictions from pedigrees, several traits, curves and spatial terms, against dense formulae."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag

from reml.errors import ConfigError
from reml.inference.predict import rows
from tests.harness import held
from tests.inference.dense_prediction import (
    Dense,
    crossed,
    dummies,
    fitted_model,
    predicted,
    random_pedigree,
)

SIZE, G, R = 24, np.array([[2.0, 0.8], [0.8, 1.0]]), np.array([[1.5, 0.3], [0.3, 2.0]])
IDS, EYE = np.arange(1, SIZE + 1), np.eye(SIZE)


@pytest.fixture(scope="module")
def herd():
    """The six founders have no records."""
    rng = np.random.default_rng(2)
    pedigree, a = random_pedigree(rng, SIZE)
    data = pd.concat([pedigree[6:]] * 2, ignore_index=True)
    count = len(data)
    data = data.assign(pen=rng.choice(["p", "q"], count), age=rng.uniform(1, 4, count))
    return pedigree, a, data.assign(y=rng.normal(5, 2, count), w=rng.normal(9, 2, count))


@pytest.fixture(params=[3, 200], ids=["looked up", "solved"])
def route(request, monkeypatch):
    monkeypatch.setattr(rows, "FEW_PIECES", request.param)


def test_animals_without_records(herd, route):
    pedigree, a, data = herd
    random = {"animal": held("nrm(id)", 2), "own": held("ide(id)", 0.5)}
    fitted = fitted_model(
        data=data, pedigree=pedigree, response="y", fixed="pen", random=random, residual=held("units", 1)
    )
    z = dummies(data.id, IDS)
    dense = Dense(data.y, dummies(data.pen), np.hstack([z, z]), block_diag(2 * a, 0.5 * EYE), 1)
    result = dense.check(fitted, np.full((SIZE, 2), 0.5), np.hstack([EYE, EYE]), classify="id")
    assert result.table.id.tolist() == IDS.tolist()
    dense.check(
        fitted, np.zeros((2, 2)), np.hstack([EYE, 0 * EYE])[[8, 1]], classify={"id": [9, 2]}, only="animal"
    )


def test_traits_and_a_selection_index(herd, route):
    pedigree, a, data = herd
    data = data.assign(w=data.w.mask(data.index < 5))
    fitted = fitted_model(
        data=data,
        pedigree=pedigree,
        response=["y", "w"],
        fixed="trait:pen + trait:age",
        random={"animal": held("us(trait):nrm(id)", G)},
        residual=held("units:us(trait)", R),
    )
    y = data[["y", "w"]].to_numpy().ravel()
    seen, x = ~np.isnan(y), np.column_stack([dummies(data.pen), data.age])
    dense = Dense(
        y[seen],
        np.kron(x, np.eye(2))[seen],
        np.kron(dummies(data.id, IDS), np.eye(2))[seen],
        np.kron(a, G),
        np.kron(np.eye(len(data)), R)[np.ix_(seen, seen)],
    )
    means, index = np.tile([0.5, 0.5, data.age.mean()], (SIZE, 1)), np.array([[2, -0.5]])
    result = dense.check(fitted, np.kron(means, np.eye(2)), np.eye(2 * SIZE), classify="id")
    assert list(result.table)[:3] == ["id", "trait", "estimate"]
    one = dense.check(fitted, np.kron(means, [0, 1]), np.kron(EYE, [0, 1]), classify="id", at={"trait": "w"})
    assert_allclose(result.summary["mean_sed_by_trait"]["w"], one.summary["mean_sed"])
    dense.check(fitted, np.kron(means, index), np.kron(EYE, index), classify="id", index={"y": 2, "w": -0.5})
    dense.check(
        fitted, np.zeros((SIZE, 6)), np.kron(EYE, index), classify="id", index=[2, -0.5], only="animal"
    )


def test_linked_members_take_part_one_by_one(herd, route):
    pedigree, a, data = herd
    random = {"animal": held("us(nrm(id) + nrm(dam))", G)}
    fitted = fitted_model(
        data=data, pedigree=pedigree, response="y", random=random, residual=held("units", 1)
    )
    dams = dummies(data.dam, IDS)
    dense = Dense(data.y, np.ones((len(data), 1)), np.hstack([dummies(data.id, IDS), dams]), np.kron(G, a), 1)
    ones, mean_dam = np.ones((SIZE, 1)), np.tile(dams.any(axis=0) / dams.any(axis=0).sum(), (SIZE, 1))
    dense.check(fitted, ones, np.hstack([EYE, 0 * EYE]), classify="id")
    dense.check(fitted, ones, np.hstack([0 * EYE, EYE]), classify="dam")
    dense.check(fitted, ones, np.hstack([EYE, mean_dam]), classify="id", average="dam")


def test_linked_slopes_of_an_animal_without_records(herd):
    data = herd[2].assign(y=herd[2].y.mask(herd[2].id == 7))
    random = {"lines": held("us(id + id:age)", G)}
    fitted = fitted_model(
        data=data, factors=["id"], response="y", fixed="age", random=random, residual=held("units", 1)
    )
    data = data.dropna()
    x = np.column_stack([np.ones(len(data)), data.age])
    dense = Dense(data.y, x, crossed(x, dummies(data.id, IDS)), np.kron(G, EYE), 1)
    on_fixed = np.array([[1, 1], [1, 3], [1, 1], [1, 3]])
    dense.check(
        fitted, on_fixed, crossed(on_fixed, EYE[[6, 6, 9, 9]]), classify={"id": [7, 10], "age": [1, 3]}
    )


def test_overlay(herd):
    data = herd[2]
    random = {"parents": held("overlay(sire, 0.5 * dam)", 2)}
    fitted = fitted_model(data=data, response="y", random=random, residual=held("units", 1))
    z = dummies(data.sire, IDS) + 0.5 * dummies(data.dam, IDS)
    dense, parents = Dense(data.y, np.ones((len(data), 1)), z, 2 * EYE, 1), np.flatnonzero(z.any(axis=0))
    dense.check(fitted, np.ones((len(parents), 1)), EYE[parents], classify="sire")
    sire, dam = data.sire[0], data.dam[0]
    dense.check(fitted, np.ones((1, 1)), z[:1], at={"sire": sire, "dam": dam})


def test_genetic_groups(herd, route):
    pedigree, a, data = herd
    grouped = pedigree.astype(str)
    grouped.loc[:5, "sire"] = grouped.loc[:5, "dam"] = ["g1", "g1", "g1", "g2", "g2", "g2"]
    q = a[:, :6] @ dummies(grouped.sire[:6])
    fitted = fitted_model(
        data=data,
        pedigree={"file": grouped, "groups": ["g1", "g2"]},
        response="y",
        fixed="pen",
        random={"animal": held("nrm(id)", 2)},
        residual=held("units", 1),
    )
    z = dummies(data.id, IDS)
    dense = Dense(data.y, np.hstack([dummies(data.pen), z @ q]), z, 2 * a, 1)
    dense.check(fitted, np.hstack([np.full((SIZE, 2), 0.5), q]), EYE, classify={"id": IDS})
    without = predicted(fitted, classify="pen")
    assert_allclose(
        without.table.estimate,
        dense.predict(np.hstack([np.eye(2), np.tile(q[6:].mean(axis=0), (2, 1))]), np.zeros((2, SIZE)))[0],
    )
    assert predicted(fitted, classify="id", only="animal").table.estimable.all()


def test_factor_analytic_sites_with_new_combinations():
    rng = np.random.default_rng(3)
    data = pd.DataFrame(
        [(s, v, r) for s in "abcd" for v in "pqrst" for r in "xy"] * 2, columns=["site", "line", "rate"]
    )
    data = data[(data.line != "t") | (data.rate != "y")]
    data = data.assign(y=rng.normal(size=len(data)))
    loadings, specific = np.array([1, 0.8, 0.5, -0.3]), np.array([0.2, 0.4, 0.3, 0.6])
    start = {f"loading[{s}, 1]": v for s, v in zip("abcd", loadings, strict=True)}
    start |= {f"specific[{s}]": v for s, v in zip("abcd", specific, strict=True)}
    random = {"ge": held("fa(site, 1):line:rate", start)}
    fitted = fitted_model(data=data, response="y", fixed="site", random=random, residual=held("units", 1))
    z = crossed(dummies(data.site), crossed(dummies(data.line), dummies(data.rate)))
    g = np.kron(np.outer(loadings, loadings) + np.diag(specific), np.eye(10))
    dense = Dense(data.y, dummies(data.site), z, g, 1)
    dense.check(fitted, np.full((10, 4), 0.25), np.tile(np.eye(10), 4) / 4, classify="line:rate")
    dense.check(fitted, np.repeat(np.eye(4), 10, axis=0), np.eye(40), classify="site:line:rate")


def test_between_the_knots_of_a_spline():
    knots, new = np.array([1, 2, 4, 5, 8, 9.0]), [1.5, 4, 6.25]
    data = pd.DataFrame({"x": np.repeat(knots, 3)})
    data["y"] = np.sin(data.x) + np.random.default_rng(4).normal(0, 0.3, len(data))
    random = {"curve": held("spl(x)", 0.5), "lack": held("fac(x)", 0.2)}
    fitted = fitted_model(data=data, response="y", fixed="x", random=random, residual=held("units", 0.1))
    smooth = predicted(fitted, classify="x", ignore="lack", covariance=True)
    assert smooth.table.x.tolist() == knots.tolist()
    through = CubicSpline(knots, np.eye(6), bc_type="natural")(new)
    between = predicted(fitted, classify={"x": new}, ignore="fac(x)").table
    assert_allclose(between.estimate, through @ smooth.table.estimate)
    assert_allclose(
        between.se**2, np.diag(through @ smooth.extra["_covariance"].iloc[:, 1:].to_numpy() @ through.T)
    )
    rough = predicted(fitted, classify={"x": new}).table
    assert_allclose(rough.estimate[[0, 2]], between.estimate[[0, 2]])
    assert_allclose(rough.se[[0, 2]] ** 2, between.se[[0, 2]] ** 2 + 0.2)
    assert_allclose(rough.estimate[1], predicted(fitted, classify="x").table.estimate[2])
    assert predicted(fitted).summary["ignored_terms"] == ["lack"]


def test_a_trend_between_the_levels_of_a_factor():
    data = pd.DataFrame({"row": np.repeat([1, 2, 3, 7], 2), "y": np.cos(np.arange(8))})
    line = np.polyfit(data.row, data.y, 1)
    fitted = fitted_model(data=data, factors=["row"], response="y", fixed="lin(row)")
    assert_allclose(predicted(fitted, classify={"row": [2, 5.5]}).table.estimate, np.polyval(line, [2, 5.5]))
    fitted = fitted_model(data=data, response="y", fixed="lin(row)", random={"rows": held("row", 1)})
    assert predicted(fitted).summary["ignored_terms"] == ["rows"]
    assert_allclose(
        predicted(fitted, classify={"row": [7]}).table.estimate,
        predicted(fitted, classify="row").table.estimate[3],
    )


@pytest.mark.parametrize(
    ("term", "name", "distance"),
    [
        ("ieuc(e, n)", "e_n", lambda d: np.linalg.norm(d, axis=-1)),
        ("igau(e, n)", "e_n", lambda d: (d**2).sum(axis=-1)),
        ("exp(e)", "e", lambda d: abs(d[..., 0])),
    ],
)
def test_kriging(monkeypatch, term, name, distance):
    monkeypatch.setattr(rows, "NEW_ROWS_AT_ONCE", 4)
    rng = np.random.default_rng(5)
    points = rng.uniform(0, 5, (25, 2))
    data = pd.DataFrame({"e": points[:, 0], "n": points[:, 1], "y": rng.normal(size=25)})
    random = {"field": held(term, {"variance": 2, name: 0.7})}
    fitted = fitted_model(data=data, response="y", fixed="e + n", random=random, residual=held("units", 0.3))
    new = np.vstack([rng.uniform(-1, 6, (4, 2)), points[3], [points[0, 0], points[1, 1]]])
    every = np.vstack([points, new])
    x, effects = np.column_stack([np.ones(31), every]), np.eye(31)
    dense = Dense(data.y, x[:25], effects[:25], 2 * 0.7 ** distance(every[:, None] - every), 0.3)
    at = {"e": new[:, 0], "n": new[:, 1]}
    dense.check(fitted, x[25:], effects[25:], classify=at, parallel=True)
    with pytest.raises(ConfigError, match="60,000 new points"):
        predicted(fitted, classify={"e": {"from": 1, "to": 60_000}}, at={"n": 1})
    dense.check(fitted, x[25:].mean(axis=0)[None], effects[25:].mean(axis=0)[None], at=at, parallel="e, n")


def test_kriging_within_related_animals(herd):
    pedigree, a, data = herd
    data = data.assign(age=data.age.round())
    random = {"animal": held("exp(age):nrm(id)", {"variance": 2, "age": 0.6})}
    fitted = fitted_model(
        data=data, pedigree=pedigree, response="y", random=random, residual=held("units", 1)
    )
    ages = np.array([1, 2, 3, 4, 2.5, 6])
    z, g = (
        crossed(dummies(data.age, ages), dummies(data.id, IDS)),
        np.kron(2 * 0.6 ** abs(ages[:, None] - ages), a),
    )
    on_random = np.kron(np.eye(6)[3:], EYE[[0, 9]])
    dense = Dense(data.y, np.ones((len(data), 1)), z, g, 1)
    dense.check(fitted, np.ones((6, 1)), on_random, classify={"age": ages[3:], "id": [1, 10]})
