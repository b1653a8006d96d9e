"""Tables of predictions from a variety trial: terms, averaging, estimability and the extra outputs."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.special import expit

from reml.errors import ConfigError, DataError
from reml.inference import combinations
from reml.inference.predict import design, rows
from tests.harness import held
from tests.inference.dense_prediction import (
    Dense,
    crossed,
    differences,
    dummies,
    fitted_model,
    predicted,
)

SITES, VARIETIES = ["a", "b", "c"], ["v1", "v2", "v3", "v4", "v5"]
EYE, THIRDS = np.eye(5), np.full((5, 3), 1 / 3)


@pytest.fixture(scope="module")
def trial():
    """v5 was not grown at c."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        [(s, v, f"b{b}") for s in SITES for v in VARIETIES for b in range(3) if (s, v) != ("c", "v5")],
        columns=["site", "variety", "block"],
    ).drop([1, 8, 20])
    return data.assign(x=rng.uniform(1, 5, len(data)), y=rng.normal(10, 2, len(data)))


@pytest.fixture(scope="module")
def mixed(trial):
    random = {
        "variety": held("variety", 2),
        "ge": held("site:variety", 0.7),
        "blocks": held("site:block", 0.4),
    }
    fitted = fitted_model(
        data=trial, response="y", fixed="site + log(x)", random=random, residual=held("units", 1.5)
    )
    site, variety = dummies(trial.site), dummies(trial.variety)
    z = np.hstack([variety, crossed(site, variety), crossed(site, dummies(trial.block))])
    g = np.diag(np.repeat([2, 0.7, 0.4], [5, 15, 9]))
    return fitted, Dense(trial.y, np.column_stack([site, np.log(trial.x)]), z, g, 1.5)


@pytest.fixture(scope="module")
def cells(trial):
    return fitted_model(data=trial, response="y", fixed="site*variety")


def variety_rows(sites, x, ge=1, blocks=0):
    on_blocks = blocks * crossed(sites, THIRDS)
    return np.column_stack([sites, np.full(5, np.log(x))]), np.hstack(
        [EYE, ge * crossed(sites, EYE), on_blocks]
    )


def test_default_terms_include_the_unobserved_random_cell(trial, mixed):
    fitted, dense = mixed
    result = dense.check(fitted, *variety_rows(THIRDS, trial.x.mean()), classify="variety")
    assert list(result.table) == ["variety", "estimate", "se", "estimable"]
    summary = json.loads(json.dumps(result.summary))
    assert summary["held"] == {"x": pytest.approx(trial.x.mean())}
    assert (summary["averaged"], summary["ignored"], summary["ignored_terms"]) == (
        ["site"],
        ["block"],
        ["blocks"],
    )
    assert not result.warnings


@pytest.mark.parametrize(
    ("keys", "terms"),
    [
        ({"ignore": "ge"}, {"ge": 0}),
        ({"ignore": "variety:site"}, {"ge": 0}),
        ({"use": "blocks"}, {"blocks": 1}),
        ({"average": "block"}, {"blocks": 1}),
        ({"only": "1 + site + log(x) + variety"}, {"ge": 0}),
    ],
)
def test_choice_of_terms(mixed, keys, terms):
    fitted, dense = mixed
    dense.check(fitted, *variety_rows(THIRDS, 2.5, **terms), classify="variety", at={"x": 2.5}, **keys)


def test_weights(trial, mixed):
    fitted, dense = mixed
    for given, weights in [
        ([1, 2, 5], [1, 2, 5]),
        ({"c": 3, "a": 1}, [1, 0, 3]),
        ("observed", dummies(trial.site).sum(axis=0)),
    ]:
        sites = np.tile(np.divide(weights, np.sum(weights)), (5, 1))
        dense.check(fitted, *variety_rows(sites, 2), classify="variety", at={"x": 2}, average={"site": given})
    sites = np.tile([0.5, 0, 0.5], (5, 1))
    dense.check(fitted, *variety_rows(sites, 2), classify="variety", at={"x": 2, "site": ["c", "a"]})


def test_joint_weights_may_differ_by_row(mixed):
    fitted, dense = mixed
    table = np.random.default_rng(0).uniform(size=(5, 3))
    on = variety_rows(table / table.sum(axis=1, keepdims=True), 2)
    dense.check(fitted, *on, classify="variety", at={"x": 2}, average={"variety:site": table})


def test_a_contrast_cancels_the_other_terms(mixed):
    fitted, dense = mixed
    on_fixed, on_random = variety_rows(np.tile([0.1, 0.2, -0.3], (5, 1)), 1)
    on_random[:, :5] = 0
    dense.check(fitted, on_fixed, on_random, classify="variety", sum={"site": [0.1, 0.2, -0.3]})


def test_present_cells(trial, mixed):
    fitted, dense = mixed
    sites = np.vstack([THIRDS[:4], [0.5, 0.5, 0]])
    dense.check(fitted, *variety_rows(sites, trial.x.mean()), classify="variety", present=["site", "variety"])
    assert len(predicted(fitted, classify="site:variety", present="site:variety").table) == 14


@pytest.mark.parametrize("few", [0, 3, 5])
def test_every_route_to_the_variances_agrees(monkeypatch, trial, mixed, few):
    monkeypatch.setattr(rows, "FEW_PIECES", few)
    monkeypatch.setattr(rows, "NEW_ROWS_AT_ONCE", 2)
    monkeypatch.setattr(combinations, "NUMBERS_AT_ONCE", 1)
    monkeypatch.setattr(design, "FIRST_CHUNK", 2)
    monkeypatch.setattr(design, "ENTRIES_AT_ONCE", 3)
    fitted, dense = mixed
    for ge in (0, 1):
        on = variety_rows(THIRDS, trial.x.mean(), ge=ge)
        dense.check(fitted, *on, classify="variety", ignore=[] if ge else "ge")


def test_rows_follow_the_order_given(mixed):
    table = predicted(mixed[0], classify=[{"x": [3, 1.5]}, {"variety": ["v4", "v1"]}]).table
    assert table[["x", "variety"]].to_numpy().tolist() == [[3, "v4"], [3, "v1"], [1.5, "v4"], [1.5, "v1"]]
    paired = predicted(mixed[0], classify={"x": [3, 1.5, 3], "variety": ["v4", "v1", "v1"]}, parallel=True)
    assert_allclose(paired.table.estimate, table.estimate[[0, 3, 1]])
    assert paired.summary["numeric"] == ["x"]


def test_an_empty_cell_is_named(trial, cells):
    result, means = predicted(cells, classify="variety"), trial.groupby(["variety", "site"]).y.mean()
    expected = means.groupby("variety").mean()
    assert result.table.estimable.tolist() == [True] * 4 + [False]
    assert_allclose(result.table.estimate, [*expected[:4], np.nan])
    (warning,) = result.warnings
    assert "variety v5, site c" in warning and "`present`" in warning
    assert_allclose(predicted(cells, classify="variety", present="site, variety").table.estimate, expected)
    assert predicted(cells, classify="variety", average={"site": [1, 1, 0]}).table.estimable.all()


def test_nothing_estimable(cells):
    result = predicted(cells, classify="variety", only="variety", sed=True, pairwise=True, weights=True)
    assert not result.table.estimable.any() and result.summary["mean_sed"] is None
    assert "cannot separate" in result.warnings[0]


def test_part_of_a_sum_is_not_reported(cells):
    result = predicted(cells, classify="variety", present="site:variety", sum="site")
    assert result.table.variety.tolist() == VARIETIES[:4]
    assert "no row for variety v5" in result.warnings[0]
    assert_allclose(result.table.estimate, 3 * predicted(cells, classify="variety").table.estimate[:4])


def test_disconnected_design():
    data = pd.DataFrame({"a": list("ppqqrrss") * 2, "b": list("tutuvwvw") * 2, "y": np.sin(np.arange(16))})
    table = predicted(fitted_model(data=data, response="y", fixed="a + b"), classify="a:b").table
    assert table.estimable.tolist() == np.kron(np.eye(2), np.ones((2, 2))).ravel().astype(bool).tolist()


def test_aliased_covariate_is_estimable_only_where_it_agrees(trial):
    data = trial.assign(rain=trial.site.map({"a": 1000.1, "b": 1000.7, "c": 1003.9}))
    fitted = fitted_model(data=data, response="y", fixed="rain + site + x")
    table = predicted(fitted, classify=["site", {"rain": [1000.1, 1000.7, 1003.9]}]).table
    assert table.estimable.tolist() == np.eye(3, dtype=bool).ravel().tolist()


def test_slopes_by_only(trial):
    fitted = fitted_model(data=trial, response="y", fixed="site*x")
    table = predicted(fitted, classify="site", at={"x": 1}, only="x + site:x").table
    assert_allclose(table.estimate, [np.polyfit(own.x, own.y, 1)[0] for _, own in trial.groupby("site")])


def test_at_terms(trial):
    random = {"g": held("at(site, a):variety", 2), "h": held("at(site, c):variety", 3)}
    fitted = fitted_model(
        data=trial, response="y", fixed="site + at(site, b):x", random=random, residual=held("units", 1)
    )
    site, variety = dummies(trial.site), dummies(trial.variety)
    z = np.hstack([site[:, [0]] * variety, site[:, [2]] * variety])
    dense = Dense(trial.y, np.column_stack([site, site[:, 1] * trial.x]), z, block_diag(2 * EYE, 3 * EYE), 1)
    on_fixed = np.column_stack([THIRDS, np.full(5, trial.x.mean() / 3)])
    dense.check(fitted, on_fixed, np.hstack([EYE, EYE]) / 3, classify="variety")
    dense.check(
        fitted, on_fixed, np.hstack([EYE, 0 * EYE]) / 3, classify="variety", ignore="variety:at(site, c)"
    )


def test_differences_and_second_stage_weights(trial, mixed):
    fitted, dense = mixed
    estimates, covariance = dense.predict(*variety_rows(THIRDS, trial.x.mean()))
    result = predicted(fitted, classify="variety", sed=True, pairwise=True, weights=True)
    sed, (i, j) = np.sqrt(differences(covariance)), np.triu_indices(5, 1)
    assert_allclose(result.extra["_sed"].set_index("variety").loc[VARIETIES, VARIETIES].to_numpy()[i, j], sed)
    assert_allclose(
        [result.summary[f"{f}_sed"] for f in ("min", "mean", "max")], [min(sed), sed.mean(), max(sed)]
    )
    assert_allclose(result.extra["_pairwise"].t, (estimates[i] - estimates[j]) / sed)
    assert result.extra["_pairwise"].iloc[-1, :2].tolist() == ["v4", "v5"]
    assert_allclose(result.table.weight, np.diag(np.linalg.inv(covariance)))


def test_dependent_rows_have_no_weights(trial):
    result = predicted(
        fitted_model(data=trial, response="y", fixed="site + variety"), classify="site:variety", weights=True
    )
    assert result.table.weight.isna().all() and "second-stage" in result.warnings[0]


@pytest.mark.parametrize(
    ("response", "given", "inverse"),
    [
        ("log(y + 1)", True, np.expm1),
        ("sqrt(y)", True, np.square),
        ("100 / y", True, lambda m: 100 / m),
        ("2 - y ^ 2 / 3", True, lambda m: np.sqrt(3 * (2 - m))),
        ("asin(sqrt(y / 100))", True, lambda m: 100 * np.sin(m) ** 2),
        ("x", "log10", lambda m: 10**m),
        ("x", "logit(p / 100)", lambda m: 100 * expit(m)),
    ],
)
def test_back_transformation(trial, response, given, inverse):
    table = predicted(
        fitted_model(data=trial, response=response, fixed="site"), classify="site", back_transform=given
    ).table
    slope = (inverse(table.estimate + 1e-6) - inverse(table.estimate - 1e-6)) / 2e-6
    assert_allclose(table.response_estimate, inverse(table.estimate))
    assert_allclose(table.response_se, abs(slope) * table.se, rtol=1e-6)


def test_generalised_fits_are_given_on_both_scales(trial):
    data = trial.assign(ill=(trial.y > 10) * 1, score=np.digitize(trial.y, [9, 11]))
    table = predicted(
        fitted_model(data=data, response="ill", family="binomial", fixed="site"), classify="site"
    ).table
    p, n = data.groupby("site").ill.mean(), data.groupby("site").size()
    assert_allclose(table.response_estimate, p, atol=1e-6)
    assert_allclose(table.response_se, np.sqrt(p * (1 - p) / n), atol=1e-5)
    table = predicted(fitted_model(data=data, response="score", family="ordinal")).table
    assert table.trait.tolist() == ["0|1", "1|2"]
    assert_allclose(table.response_estimate, [(data.score <= j).mean() for j in (0, 1)], atol=1e-6)


def test_a_square_held_at_its_mean_draws_a_warning(trial):
    fitted = fitted_model(data=trial, response="y", derive={"x2": "x * x"}, fixed="x + x2")
    assert "holds 'x2' at its mean" in predicted(fitted, classify={"x": [1, 2]}).warnings[0]


def test_a_column_without_terms_draws_a_warning(trial):
    fitted = fitted_model(data=trial, response="y", random="site:variety")
    assert "no term with 'variety'" in predicted(fitted, classify="variety").warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"classify": "varety"}, "Did you mean 'variety'"),
        ({"classify": "y"}, "in no fixed or random term"),
        ({"classify": "units"}, "takes no part"),
        ({"classify": ["log(x)"]}, "not terms or functions"),
        ({"classify": "site:site"}, "listed twice"),
        ({"at": {"variety": "v9"}}, "has no level 'v9'"),
        ({"at": {"x": "high"}}, "not a number"),
        ({"at": {"x": [1, 1]}}, "twice"),
        ({"at": {"x": {"from": 1, "to": 0}}}, "must reach"),
        ({"average": {"site": [1, 2]}}, "needs 3 weights"),
        ({"average": {"site": [1, -2, 1]}}, "negative"),
        ({"average": {"site": {"d": 1}}}, "has no level 'd'"),
        ({"average": {"site": [0, 0, 0]}}, "all zero"),
        ({"classify": "site", "average": "site"}, "cannot be both"),
        ({"average": "site", "sum": "site"}, "weights twice"),
        ({"average": {"site:variety": "observed"}, "present": "site:block"}, "must have them all"),
        ({"ignore": "gee"}, "Did you mean 'ge'"),
        ({"only": "ge", "use": "blocks"}, "leave out"),
        ({"use": "ge", "ignore": "ge"}, "in both"),
        ({"at": {"site": "c", "variety": "v5"}, "present": "site:variety"}, "No combination"),
        ({"classify": {"x": [1, 2], "site": SITES}, "parallel": True}, "equally many"),
        ({"classify": {"x": [1, 1], "site": ["a", "a"]}, "parallel": True}, "two rows"),
        ({"classify": {"x": {"from": 1, "to": 6000}}, "sed": True}, "up to 5,000 rows"),
        ({"back_transform": True}, "not known"),
        ({"back_transform": "y + log(y)"}, "cannot undo"),
        ({"back_transform": "log", "sum": "site"}, "cannot be back-transformed"),
    ],
)
def test_mistakes(mixed, keys, message):
    with pytest.raises(ConfigError, match=message):
        predicted(mixed[0], **keys)


def test_mistakes_that_lie_in_the_values(mixed):
    with pytest.raises(DataError, match="prediction at x -1"):
        predicted(mixed[0], at={"x": -1})
    with pytest.raises(DataError, match="must be nested"):
        predicted(mixed[0], associate=["site", "variety"])
