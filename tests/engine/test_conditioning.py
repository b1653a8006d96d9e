"""Fits whose parameters are nearly collinear, or whose likelihood has several peaks."""

import numpy as np
import pandas as pd
import pytest

import reml
from reml.engine import gains


def growth(offset):
    rng = np.random.default_rng(0)
    line, year = np.repeat(np.arange(60), 8), np.tile(np.arange(8) - 3.5, 60)
    y = rng.normal(size=60)[line] + 0.3 * rng.normal(size=60)[line] * year + rng.normal(size=480)
    data = pd.DataFrame({"line": line, "year": year + offset, "y": y})
    return reml.fit(data=data, factors=["line"], response="y", fixed="year", random="us(line + line:year)")


@pytest.mark.parametrize("offset", [200, 2010, 20_000])
def test_random_slopes_do_not_depend_on_the_origin_of_their_covariate(offset):
    centred, moved = growth(0), growth(offset)
    assert moved.converged
    assert set(moved.components["status"]) == {"free"}
    assert moved.loglik == pytest.approx(centred.loglik, abs=1e-5)
    for column in ("estimate", "se"):
        np.testing.assert_allclose(moved.components[column][2:], centred.components[column][2:], rtol=1e-3)


@pytest.mark.parametrize("structure", ["sph", "cir"])
def test_no_held_range_beats_the_fitted_one(structure):
    rng = np.random.default_rng(3)
    x, z = np.divmod(np.arange(100), 10)
    data = pd.DataFrame({"x": x, "z": z, "y": np.sin(x / 2) + np.cos(z / 3) + 0.4 * rng.normal(size=100)})
    term = f"{structure}(x, z)"
    held = [
        reml.fit(data=data, response="y", residual={"term": term, "start": {"range": r}, "hold": ["range"]})
        for r in np.arange(2.0, 14.0)
    ]
    assert reml.fit(data=data, response="y", residual=term).loglik > max(fit.loglik for fit in held) - 1e-6


@pytest.fixture(params=["within tolerance", "creeping"])
def each_ending(request, monkeypatch):
    """However a climb ends, the cushion under the residual variance must be weighed."""
    if request.param == "creeping":
        monkeypatch.setattr(gains, "is_creeping", lambda logliks, gain: gain < 1e-6)
        monkeypatch.setattr(gains, "TIGHT_TOLERANCE", -np.inf)


def test_duplicated_records_are_not_reported_as_converged(each_ending):
    once = pd.DataFrame({"animal": np.arange(50), "y": np.random.default_rng(1).normal(size=50)})
    twice = pd.concat([once, once], ignore_index=True)
    fit = reml.fit(data=twice, response="y", random="animal")
    assert not fit.converged
    assert "duplicated records" in fit.summary()


def parts_and_total(noise):
    rng = np.random.default_rng(2)
    pen = np.repeat(np.arange(30), 5)
    a, b = rng.normal(size=(2, 150)) + rng.normal(size=(2, 30))[:, pen]
    error = np.where(np.arange(150) < 10, np.nan, noise * rng.normal(size=150))
    return pd.DataFrame({"pen": pen, "a": a, "b": b, "total": a + b + error, "error": error})


def test_a_trait_that_is_the_sum_of_others_is_refused():
    with pytest.raises(reml.DataError, match="a, b, total is an exact combination"):
        reml.fit(data=parts_and_total(0), response=["a", "b", "total"], random="us(trait):pen")


@pytest.mark.parametrize("noise", [1e-2, 1e-3, 1e-4])
def test_a_rounded_total_fits_as_its_rounding_error_does(noise):
    total, error = (
        reml.fit(data=parts_and_total(noise), response=["a", "b", third], random="us(trait):pen")
        for third in ("total", "error")
    )
    assert total.converged
    assert total.loglik == pytest.approx(error.loglik, abs=1e-4)
    assert list(total.components["status"]) == list(error.components["status"])


def test_a_numeric_herd_among_the_fixed_terms_draws_a_warning():
    data = parts_and_total(1).rename(columns={"pen": "herd_year"})
    assert "one slope" in reml.fit(data=data, response="a", fixed="herd_year").warnings[0]
    assert not reml.fit(data=data, response="a", fixed="lin(herd_year)").warnings


def test_a_tiny_residual_variance_is_estimated_and_not_taken_for_zero(each_ending):
    rng = np.random.default_rng(3)
    group = np.repeat(np.arange(40), 3)
    data = pd.DataFrame({"group": group, "y": rng.normal(size=40)[group] + 1e-4 * rng.normal(size=120)})
    fit = reml.fit(data=data, response="y", random="group")
    assert fit.converged
    assert fit.components["estimate"][1] == pytest.approx(data.groupby("group")["y"].var().mean(), rel=1e-3)


def test_a_numeric_dam_within_a_sire_is_a_factor():
    rng = np.random.default_rng(4)
    dam = np.repeat(np.arange(1, 81), 4)
    data = pd.DataFrame(
        {"sire": dam // 4 + 1, "dam": dam, "y": rng.normal(size=81)[dam] + rng.normal(size=320)}
    )
    fits = [
        reml.fit(data=data, response="y", random="sire/dam", factors=own) for own in ([], ["sire", "dam"])
    ]
    assert fits[0].loglik == pytest.approx(fits[1].loglik)


def test_a_parameter_without_information_does_not_freeze_the_others():
    """At a ratio of 1 the angle has no information, and its numerical slope is only rounding."""
    rng = np.random.default_rng(5)
    x, z = rng.uniform(0, 8, (2, 80))
    distances = np.hypot(1.5 * np.subtract.outer(x, x), np.subtract.outer(z, z))
    data = pd.DataFrame({"x": x, "z": z, "y": np.linalg.cholesky(np.exp(-distances)) @ rng.normal(size=80)})
    isotropic, general = (
        reml.fit(data=data, response="y", residual=term) for term in ("matern(x, z, 2)", "matern(x, z)")
    )
    assert general.converged
    assert general.loglik > isotropic.loglik
