"""A held parameter has exactly the value that was asked for, from a matrix or from an earlier fit."""

import pytest

import reml
from tests.herd import Herd

H = Herd(seed=1, size=70).observe(["a", "b"])


def fitted(term, earlier=None, response=("a", "b"), **settings):
    config = H.config(response=list(response), random={"u": {"term": term, **settings}})
    return reml.fit(config, start=earlier)


def values(fit):
    return fit.components[fit.components.term == "u"].set_index("parameter").estimate


@pytest.fixture(scope="module")
def full():
    return fitted("us(trait):pen")


def test_a_listed_covariance_is_zero_whatever_fit_it_starts_from(full):
    reduced = fitted("us(trait):pen", full, hold=["a, b"])
    assert values(reduced)["covariance[b, a]"] == 0
    assert reduced.loglik == pytest.approx(fitted("diag(trait):pen").loglik, abs=1e-4)


def test_a_list_with_variances_is_held_at_the_earlier_estimates(full):
    assert values(fitted("us(trait):pen", full, hold=["a", "a, b", "b"])).equals(values(full))


@pytest.mark.parametrize(
    ("term", "response"), [("us(trait):pen", "ba"), ("corgh(trait):pen", "ab"), ("pen", "b")]
)
def test_the_earlier_matrix_is_held_in_another_order_or_form(full, term, response):
    expected = full.covariances["u"].loc[list(response), list(response)]
    held = fitted(term, full, response, hold=True).covariances["u"]
    assert held.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-10)


@pytest.mark.parametrize(("term", "response"), [("us(trait):pen", "abc"), ("fa(trait, 1):pen", "ab")])
def test_what_the_earlier_fit_did_not_estimate_cannot_be_held(full, term, response):
    with pytest.raises(reml.ConfigError, match="`start` must give"):
        fitted(term, full, response, hold=True)


def test_a_correlation_is_kept_when_variances_are_added():
    first = fitted("ar1(col):pen", response="y")
    assert values(fitted("ar1h(col):pen", first, "y", hold=["col"]))["col"] == values(first)["col"]


@pytest.mark.parametrize("hold", [True, ["trait"]])
def test_a_uniform_correlation_is_taken_from_a_matrix(hold):
    fit = fitted("coruh(trait):pen", start=[[1], [1.4, 4]], hold=hold)
    assert values(fit)["trait"] == pytest.approx(0.7)
