"""Strata, standardised values, variograms and tabulations."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import reml
from reml.errors import ConfigError
from reml.inference import outliers, variogram
from reml.inference.strata import strata
from reml.inference.tabulate import tabulate
from reml.notes import Notes
from reml.spec.inference import OutlierOptions
from tests.inference.dense_tests import DenseTests, columns_of, run, trial

DATA = trial()


def test_strata_of_a_balanced_design_are_its_mean_squares():
    rng, index = np.random.default_rng(1), np.indices((5, 3, 4)).reshape(3, -1)
    y = 9 * index[0] + 3 * rng.normal(size=(5, 3))[tuple(index[:2])] + rng.normal(size=60)
    data = pd.DataFrame({"block": index[0], "plot": index[1], "y": y})
    rows = strata(run(data, response="y", factors=["block", "plot"], random="block:plot + block")[0])
    means = [y.mean(), *(data.groupby(by).y.transform("mean") for by in ("block", ["block", "plot"])), y]
    squares = [np.sum((fine - coarse) ** 2) for coarse, fine in zip(means, means[1:], strict=False)]
    assert [row["stratum"] for row in rows] == ["block", "block:plot", "residual"]
    assert_allclose([row["df"] for row in rows], [4, 10, 45], rtol=1e-4)
    assert_allclose([row["variance"] for row in rows], np.divide(squares, [4, 10, 45]), rtol=1e-4)
    assert_allclose(list(rows[0]["coefficients"].values()), [12, 4, 1], rtol=1e-6)


def test_other_models_have_no_strata():
    held = {"block": {"term": "block", "start": 1, "hold": True}}
    for keys in ({}, {"random": "diag(a):block"}, {"random": "block:x"}, {"random": held}):
        assert strata(run(DATA, response="y", **keys)[0]) == []


def spatial():
    def r(p):
        rows, columns = (p[n] ** np.abs(np.subtract.outer(*[DATA[n].values] * 2)) for n in ("row", "column"))
        return p["variance"] * rows * columns / np.sqrt(np.outer(DATA.w, DATA.w))

    return {"residual": "ar1(row):ar1(column)", "weights": "w"}, r


@pytest.mark.parametrize("keys, r", [({}, lambda p: p["variance"] * np.eye(len(DATA))), spatial()])
def test_standardised_values(keys, r, monkeypatch):
    fitted, _ = run(DATA, response="y", fixed="a", random="block", **keys)
    z, blocks = columns_of(DATA, "block"), {"a": columns_of(DATA, "a")}
    dense = DenseTests(fitted, DATA.y, blocks, lambda p: p["block"]["variance"] * z @ z.T + r(p["residual"]))
    py, own = dense.p @ dense.y, dense.v - fitted.theta[0] * z @ z.T
    effects, residuals = outliers.outlier_tables(fitted, OutlierOptions(), Notes())["standardised"]
    assert_allclose(effects["standardised"], z.T @ py / np.sqrt(np.diag(z.T @ dense.p @ z)))
    assert_allclose(residuals["standardised"], py / np.sqrt(np.diag(dense.p)))
    monkeypatch.setattr(outliers, "MAX_WORK", 0)
    plain = outliers.standardised_residuals(fitted, Notes())["standardised"]
    assert_allclose(plain, own @ py / np.sqrt(np.diag(own @ dense.p @ own)))


def test_standardised_residuals_allow_for_the_other_trait():
    fitted, _ = run(DATA, response=["y", "y2"])
    covariance, y = np.cov(DATA.y, DATA.y2), DATA[["y", "y2"]].to_numpy()
    precision = np.linalg.inv(covariance)
    expected = (y - y.mean(axis=0)) @ precision / np.sqrt(np.diag(precision) * (1 - 1 / len(y)))
    assert_allclose(
        outliers.standardised_residuals(fitted, Notes())["standardised"], expected.ravel(), atol=1e-4
    )


def test_a_slip_is_listed_and_a_record_fitted_exactly_is_not():
    data, notes = DATA.assign(y=DATA.y + 9 * (DATA.index == 6) - 50 * (DATA.index == 9)), Notes()
    fitted, _ = run(data, response="y", fixed="x + out(10)", random="block")
    tables = outliers.outlier_tables(fitted, OutlierOptions(), notes)
    assert list(tables["outliers"][-1]["level"]) == [7]
    assert np.isnan(tables["standardised"][-1]["standardised"][9])
    assert "±3: 1," in notes.remarks[0]
    assert outliers.outlier_tables(fitted, OutlierOptions.model_validate(False), notes) == {}


def all_pairs(values, places, group):
    pairs = [(i, j) for i, j in combinations(range(len(values)), 2) if group[i] == group[j]]
    left, right = np.array(pairs).T
    return places[left] - places[right], pd.Series((values[left] - values[right]) ** 2 / 2)


@pytest.mark.parametrize(
    "residual, group", [("ar1(row):ar1(column)", "one"), ("region:ar1(row):ar1(column)", "region")]
)
def test_variogram_of_a_grid_with_gaps(residual, group):
    data = DATA.assign(one="all")
    fitted, _ = run(data, response="y", residual=residual)
    steps, halves = all_pairs(data.y.values, data[["row", "column"]].values, data[group].values)
    expected = halves.groupby(list(np.abs(steps).T)).agg(["mean", "size"])
    for (found,) in (
        variogram.variograms(fitted),
        variogram.residual_variograms(fitted, ["row", "column"], [group]),
    ):
        assert (found["kind"], found["columns"]) == ("grid", ["row", "column"])
        assert list(map(tuple, found["table"]["lags"])) == list(expected.index)
        assert_allclose(found["table"]["semivariance"], expected["mean"])
        assert list(found["table"]["pairs"]) == list(expected["size"])


def test_a_long_series_stops_at_the_largest_lag():
    values = np.random.default_rng(0).normal(size=60)
    table = variogram.on_grid(values, np.arange(60)[:, None], np.zeros(60, dtype=int))
    assert_allclose(
        table["semivariance"], [np.mean((values[k:] - values[:-k]) ** 2) / 2 for k in range(1, 21)]
    )


def test_variogram_of_irregular_points(monkeypatch):
    fitted, _ = run(DATA, response="y", residual="iexp(x, z)")
    places = DATA[["x", "z"]].values
    steps, halves = all_pairs(DATA.y.values, places, np.zeros(len(DATA)))
    classes = np.floor(24 * np.hypot(*steps.T) / np.hypot(*np.ptp(places, axis=0)))
    angles = (np.degrees(np.arctan(steps[:, 1] / steps[:, 0])) + 22.5) % 180 // 45 * 45
    expected = halves[classes < 12].groupby([angles[classes < 12], classes[classes < 12]]).mean()
    table = variogram.variograms(fitted)[0]["table"]
    assert_allclose(table["semivariance"], expected)
    assert_allclose(table["angle"], expected.index.get_level_values(0))
    monkeypatch.setattr(variogram, "MAX_PAIRS", 2000)
    sample = variogram.variograms(fitted)[0]["table"]
    assert sample["pairs"].sum() <= 2000
    overall = [np.average(own["semivariance"], weights=own["pairs"]) for own in (sample, table)]
    assert overall[0] == pytest.approx(overall[1], rel=0.1)


def test_which_terms_have_a_variogram():
    assert variogram.variograms(run(DATA, response="y", random="block")[0]) == []
    (found,) = variogram.variograms(run(DATA, response="y", random={"field": "exp(x)"})[0])
    assert (found["term"], found["table"]["pairs"].sum()) == ("field", 90 * 89 / 2)


def test_tabulate():
    data = DATA.assign(y2=DATA.y2.mask(DATA.index % 5 == 0), b=DATA.b.mask(DATA.index % 11 == 0))
    columns = run(data, response="y")[0].model.frame.columns
    blocks = tabulate(columns, ["y2", "y * 2"], ["a", "b"])
    for block, values in zip(blocks, [data.y2, data.y * 2], strict=True):
        expected = values.groupby([data.a, data.b]).agg(["count", "mean", "std", "min", "max"])
        table = pd.DataFrame(block).drop(columns="variable").set_index(["a", "b"])
        assert list(table.index) == list(expected.index)
        assert_allclose(table, expected)
    (overall,) = tabulate(columns, ["y"], [])
    assert (overall["variable"], overall["mean"][0]) == ("y", pytest.approx(data.y.mean()))
    with pytest.raises(ConfigError, match="not a column"):
        tabulate(columns, ["y"], ["trait"])


def test_an_ordinal_response_is_tabulated_as_it_was_recorded():
    data = DATA.assign(score=pd.qcut(DATA.y, 3, labels=False) + 1)
    keys = {"response": "score", "family": "ordinal", "tabulate": {"raw": {"by": "a"}}}
    table = reml.fit(data=data, **keys).tables["tabulate_raw"]
    assert_allclose(table["mean"], data.groupby("a").score.mean())
    with pytest.raises(ConfigError, match="holds classes"):
        reml.fit(
            data=data.assign(score=data.score.map(" lmh".__getitem__)), factors={"score": [*"lmh"]}, **keys
        )
