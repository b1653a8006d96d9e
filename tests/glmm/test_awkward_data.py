"""Groups at one extreme, separation, values out of range, and fits that plain iteration does not settle."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import reml
from reml.errors import ConfigError, DataError
from tests.glmm.oracle import flock, rows

KEYS = {"response": "y", "fixed": "pen + x", "random": "sire"}


def binary(seed=0):
    data, rng = flock(seed)
    return data.assign(y=1 * (rng.logistic(size=120) < 2 * data.eta)), rng


def warning(fit, words):
    (text,) = (text for text in fit.warnings if words in text)
    return text


def assert_same_sires(fit, other):
    assert fit.converged
    assert_allclose(fit.components.estimate, other.components.estimate, atol=5e-4)
    assert_allclose(rows(fit, "sire")[["estimate", "se"]], rows(other, "sire")[["estimate", "se"]], atol=5e-4)


@pytest.mark.parametrize(("family", "top"), [("binomial", 1), ("poisson", 0), ("ordinal", 2)])
def test_groups_at_one_extreme(family, top):
    data, rng = binary()
    data["y"] += rng.integers(2, size=120) * (family != "binomial")
    more = [data, data[:5].assign(pen="none", y=0), data[5:8].assign(pen="all", y=top)]
    fit = reml.fit(data=pd.concat(more), family=family, **KEYS)
    assert "pen all, none" in warning(fit, "same extreme") and "8 records" in warning(fit, "same extreme")
    assert_same_sires(fit, reml.fit(data=data, family=family, **KEYS))
    assert rows(fit, "pen").level.tolist() == fit.predict("pen").pen.unique().tolist() == ["a", "b", "c"]


def test_leaving_out_one_group_can_make_another_extreme():
    data, _ = binary()
    data["year"] = "old"
    more = data[:4].assign(pen=["z", "z", "a", "b"], year=["new", "old", "new", "new"], y=[1, 1, 0, 0])
    fit = reml.fit(data=pd.concat([data, more]), family="binomial", **KEYS | {"fixed": "year + pen + x"})
    assert warning(fit, "in pen z") and warning(fit, "in year new") and fit.observations == 120


def test_a_normal_trait_keeps_the_records_of_an_extreme_group():
    data, rng = binary()
    data["wt"], data["y"] = data.eta + rng.normal(size=120), data.y * (data.pen != "c")
    keys = {"response": ["y", "wt"], "fixed": "trait:pen", "random": "diag(trait):sire"}
    fit = reml.fit(data=data, family={"y": "binomial"}, **keys)
    assert fit.converged and fit.residuals.trait.value_counts().to_dict() == {"wt": 120, "y": 80}


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("tolerance", [None, 1e-5])
def test_separation_by_a_covariate(link, tolerance, tmp_path):
    data, rng = binary()
    treated = pd.concat([data.assign(dose=0), data[:10].assign(dose=rng.uniform(1, 3, 10), y=1)])
    family = {"name": "binomial", "link": link}
    fit = reml.fit(
        data=treated,
        family=family,
        out=tmp_path,
        options={"tolerance": tolerance},
        **KEYS | {"fixed": "pen + x + dose"},
    )
    assert "10 of the records" in warning(fit, "separate") and fit.converged and fit.iterations < 40
    assert_allclose(reml.load(tmp_path, data=treated).wald_test("x").f, fit.wald_test("x").f, rtol=1e-3)
    if tolerance is None:
        assert_same_sires(fit, reml.fit(data=data, family=family, **KEYS))


def test_separation_by_crossed_factors(tmp_path):
    """Each level has both outcomes, yet the cell that joins the two halves has only one."""
    data, _ = binary()
    data["herd"] = data["year"] = np.arange(120) % 2
    both = pd.concat([data, data[:6].assign(herd=0, year=1, y=1)])
    keys = KEYS | {"fixed": "herd + year", "factors": ["herd", "year"], "family": "binomial"}
    fit = reml.fit(data=both, out=tmp_path, **keys)
    assert "6 of the records" in warning(fit, "separate")
    assert_same_sires(fit, reml.fit(data=data, **keys))
    assert_allclose(
        reml.load(tmp_path, data=both).predict("sire").estimate, fit.predict("sire").estimate, atol=0.01
    )


def test_complete_separation():
    data, _ = binary()
    fit = reml.fit(data=data.assign(y=1 * (data.x > 0)), family="binomial", **KEYS)
    assert fit.converged and warning(fit, "separate")
    assert (fit.residuals.fitted.round() == fit.residuals.observed).all()


def test_a_steep_slope_is_not_separation():
    data, rng = flock()
    data["y"] = rng.binomial(1, -np.expm1(-np.exp(8 * data.x)))
    fit = reml.fit(data=data, response="y", fixed="x", family={"name": "binomial", "link": "cloglog"})
    assert fit.converged and not fit.warnings and fit.residuals.linear_predictor.max() > 4


@pytest.mark.parametrize("lost", [0, 2, 4])
def test_a_class_whose_only_records_are_dropped(lost):
    data, rng = flock()
    data["y"] = np.digitize(data.eta + rng.normal(size=120), [-1, -0.3, 0.3, 1])
    fit = reml.fit(data=data.assign(x=data.x.where(data.y != lost)), family="ordinal", **KEYS)
    assert f"class {lost}," in warning(fit, "no threshold")
    same = reml.fit(data=data[data.y != lost], family="ordinal", **KEYS)
    pd.testing.assert_frame_equal(fit.solutions, same.solutions)


TOTAL = {"name": "binomial", "total": "n"}


@pytest.mark.parametrize(
    ("family", "usual", "odd", "rule"),
    [
        ("binomial", 1, "2,5", "0 or 1"),
        ("binomial", 1, "0.5,5", "0 or 1"),
        ("binomial", 1, "-1,5", "negative"),
        (TOTAL, 3, "6,5", "at most 'n'"),
        (TOTAL, 3, "0.5,5", "whole"),
        (TOTAL, 3, "1,0", "at most 'n'"),
        (TOTAL, 3, "0,-2", "total cannot be negative"),
        (TOTAL, 0.4, "4,5", "over 1"),
        ("poisson", 3, "-1,5", "negative"),
        ("negative_binomial", 3, "-1,5", "negative"),
        ("gamma", 3, "0,5", "positive"),
        ({"name": "poisson", "offset": "log(n)"}, 3, "1,0", "log"),
    ],
)
def test_values_out_of_range(tmp_path, family, usual, odd, rule):
    (tmp_path / "data.csv").write_text(f"y,n\n{usual},5\n{usual},5\n{odd}\n{usual},5\n")
    with pytest.raises(DataError, match=rule) as raised:
        reml.fit(data=tmp_path / "data.csv", response="y", family=family)
    assert "line 4" in str(raised.value)


@pytest.mark.parametrize(
    ("keys", "error", "words"),
    [
        ({"response": "0 * y"}, DataError, "same extreme in every record"),
        ({"response": "pen == 'a'"}, DataError, "does not vary within any level of 'pen'"),
        ({"response": "y - 3", "family": {"name": "normal", "link": "log"}}, DataError, "positive means"),
        ({"response": "pen", "fixed": "x", "family": "ordinal"}, ConfigError, "Give their order"),
        ({"response": "x", "family": "ordinal"}, DataError, "2 to 100 classes"),
        ({"response": ["y", "x"], "family": "ordinal"}, DataError, "count of 0 or more"),
        ({"fixed": "0 + pen", "family": "ordinal"}, ConfigError, "thresholds"),
        ({"response": ["y", "n"]}, ConfigError, "Only one trait"),
        ({"family": {"name": "poisson", "link": "logit"}}, ConfigError, "no link"),
        ({"family": {"name": "poisson", "total": "n"}}, ConfigError, "offset"),
        ({"family": "binomal"}, ConfigError, "Did you mean 'binomial'"),
        ({"residual": "at(pen):units"}, ConfigError, "dispersion"),
        (
            {
                "residual": {"term": "units", "start": 2, "hold": True},
                "family": {"name": "binomial", "dispersion": 3},
            },
            ConfigError,
            "fixed at 3",
        ),
        ({"options": {"solver": "pcg"}}, ConfigError, "normal traits"),
    ],
)
def test_mistakes(keys, error, words):
    with pytest.raises(error, match=words):
        reml.fit(**KEYS | {"data": binary()[0], "family": "binomial"} | keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"family": {"name": "binomial", "dispersion": "estimate"}}, "cannot be over- or underdispersed"),
        ({"family": "poisson", "response": "w"}, "not always a whole number"),
        ({"family": "negative_binomial"}, "shape 1"),
        ({"family": "binomial", "fixed": "pen:fac(n)"}, "several times too large"),
        ({"family": "ordinal", "response": "y - 9 * (x > 0.5) * (1 - y)"}, "missing"),
    ],
)
def test_doubtful_models(keys, words):
    assert warning(reml.fit(**KEYS | {"data": binary()[0]} | keys), words)


def test_a_trait_may_be_named_like_a_key():
    data, _ = binary()
    fit = reml.fit(data=data.assign(total=data.n), response="total", family={"total": "poisson"})
    assert_allclose(fit.solutions.estimate, np.log(data.n.mean()))


def test_a_joint_trait_may_be_an_expression_with_quotes():
    data, trait = binary()[0], 'pen == "a"'
    fit = reml.fit(data=data, response=[trait, "x"], family={trait: {"name": "binomial", "offset": "o"}})
    assert fit.converged and fit.observations == 240


@pytest.mark.parametrize("response", ["y", ["y", "other"]])
def test_ordinal_records_without_a_total_are_counted_as_dropped(response):
    data, _ = binary()
    data["other"], data["n"] = data.sire % 2, data.n.where(data.index > 2)
    fit = reml.fit(data=data, response=response, family={"name": "ordinal", "total": "n"})
    assert warning(fit, "Dropped 3 records where 'n' is missing")
    rest = reml.fit(data=data[3:], response=response, family={"name": "ordinal", "total": "n"})
    assert_allclose(fit.solutions.estimate, rest.solutions.estimate)


HARD = {
    "rare": ({"name": "binomial", "link": "probit"}, lambda rng, e: rng.binomial(1, special.expit(e - 4))),
    "low counts": ({"name": "negbin", "shape": 0.7}, lambda rng, e: rng.poisson(np.exp(e - 2.5))),
    "huge counts": ("poisson", lambda rng, e: rng.poisson(np.exp(e + 14))),
    "dispersion": (
        {"name": "poisson", "dispersion": "estimate"},
        lambda rng, e: rng.poisson(np.exp(e + 1.5)),
    ),
    "skewed": ({"name": "gamma", "link": "log"}, lambda rng, e: np.exp(e) * rng.gamma(0.4, 1, len(e))),
    "inverse": ("gamma", lambda rng, e: np.exp(e + 14) * rng.gamma(1, 1, len(e))),
    "no variance": ("binomial", lambda rng, e: rng.integers(2, size=len(e))),
    "many classes": ("ordinal", lambda rng, e: np.round(2 * (e + rng.logistic(size=len(e)))).clip(-9, 9)),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_animal_models_settle_from_default_starts(name):
    data, rng = flock(seed=1, size=400, sires=20)
    family, draw = HARD[name]
    data["id"], data["dam"], data["y"] = np.arange(400) + 21, 0, draw(rng, data.eta + rng.normal(0, 0.3, 400))
    keys = {"pedigree": data[["id", "sire", "dam"]], "random": "nrm(id)", "family": family}
    fit = reml.fit(data=data, options={"wald": False, "analysis_of_deviance": False}, **KEYS | keys)
    assert fit.converged and fit.iterations <= 35
