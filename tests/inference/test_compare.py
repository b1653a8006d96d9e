import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from reml.errors import ModelError, OutputError
from reml.inference.compare import compare
from reml.inference.nesting import boundary_count
from tests.inference.dense_tests import run, trial

DATA = trial()


def document(data=DATA, **keys):
    return json.loads(json.dumps(run(data, **{"response": "y", "fixed": "a + x", **keys})[1]))


def test_a_variance_is_tested_with_half_a_chi_squared():
    small, large = document(), document(random="block")
    first, second = compare([large, small], ["large", "small"])
    statistic = 2 * (large["loglik"] - small["loglik"])
    assert (first["against"], first["df"], first["statistic"]) == ("small", 1, statistic)
    assert first["p"] == pytest.approx(stats.chi2.sf(statistic, 1) / 2, abs=0)
    assert (second["p"], second["aic"], second["bic"]) == (None, small["aic"], small["bic"])


def test_a_slope_is_tested_with_a_mixture_of_one_and_two():
    data = DATA.assign(y=DATA.y + 0.1 * DATA.z * DATA.block.str[-2:].astype(int))
    row = compare([document(data, random=r) for r in ("block", "us(block + block:z)")], "ab")[1]
    assert row["p"] == pytest.approx(stats.chi2.sf(row["statistic"], [1, 2]).mean(), abs=0)


def test_a_variance_estimated_at_zero_still_counts():
    data = DATA.assign(y=DATA.y - DATA.groupby("block").y.transform("mean"))
    row = compare([document(data, fixed="1"), document(data, fixed="1", random="block")], "ab")[1]
    assert (row["df"], row["p"]) == (1, pytest.approx(0.5, abs=1e-3))


ZERO = {"block": {"term": "block", "start": 0, "hold": True}}
BLOCKS = DATA.block.unique()
MARKERS = pd.DataFrame(np.random.default_rng(0).integers(0, 3, (len(BLOCKS), 60))).add_prefix("m")
GENOMIC = {"matrices": {"G": {"markers": MARKERS.set_axis(BLOCKS).reset_index(names="id")}}}


@pytest.mark.parametrize(
    "small, large, count",
    [
        ({}, {"random": "block + site"}, 2),
        ({}, {"random": {"b": {"term": "block", "unbounded": True}}}, 0),
        ({"random": ZERO}, {"random": "block"}, 1),
        ({"random": {"block": ZERO["block"] | {"start": 1}}}, {"random": "block"}, 0),
        ({}, {"residual": "ar1(row):ar1(column)"}, 0),
        ({}, {"residual": "at(a):units"}, 0),
        ({"residual": "ar1(row):ar1(column)"}, {"residual": "ar1(row):ar1(column)", "random": "units"}, 1),
        ({"random": "a:block"}, {"random": "diag(a):block"}, 0),
        ({"random": "a:block"}, {"random": "at(a):block"}, 0),
        ({"random": "diag(a):block"}, {"random": "us(a):block"}, 0),
        ({"random": "block + a:block"}, {"random": "us(a):block"}, 0),
        ({"random": "block + block:z"}, {"random": "us(block + block:z)"}, 0),
        ({"random": "us(leg(z, 1)):block"}, {"random": "us(leg(z, 2)):block"}, 1),
        ({"random": "us(leg(z, 0)):block"}, {"random": "us(leg(z, 1)):block"}, 1),
        ({"random": "block + site", "constraints": ["site = 0"]}, {"random": "block + site"}, 1),
        ({"random": "grm(block)", **GENOMIC}, {"random": "grm(block, G) + site", **GENOMIC}, 1),
        ({"random": "block"}, {"random": "site + block:b"}, None),
        ({"random": "block"}, {"random": "diag(a):block"}, None),
        ({"residual": "ar1(row):ar1(column)"}, {"random": "block + site + b"}, None),
    ],
)
def test_nesting_and_the_variances_on_the_boundary(small, large, count):
    assert boundary_count(document(**small), document(**large)) == count


def test_no_p_without_nesting_or_convergence():
    none, one, other = document(), document(random="site"), document(random="block + b")
    assert compare([one, other], "ab")[1]["note"] == "a is not nested in it"
    assert compare([none, one, other], "abc")[2]["against"] == "a"
    for pair in (
        [none | {"converged": False}, one],
        [none, one | {"converged": False}],
        [none, one | {"loglik": -1e4}],
    ):
        row = compare(pair, "ab")[1]
        assert row["p"] is None and row["note"]


def test_the_order_of_rows_terms_and_traits_does_not_matter():
    shuffled = document(DATA.sample(frac=1, random_state=0), fixed="x + b + a", random="block")
    assert compare([document(fixed="a + b + x"), shuffled], "ab")[1]["df"] == 1
    both = [document(response=own, fixed="trait:x") for own in (["y", "y2"], ["y2", "y"])]
    first, second = compare(both, "ab")
    assert first["loglik"] == pytest.approx(second["loglik"])


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"data": DATA[1:]}, "different records"),
        ({"response": "y + 1"}, "responses differ"),
        ({"weights": "w"}, "weights differ"),
        ({"fixed": "a"}, "fixed effects differ"),
        ({"fixed": "b + x"}, "fixed effects differ"),
        ({"data": DATA.assign(x=np.roll(DATA.x, 1))}, "fixed effects differ"),
        ({"data": DATA.assign(x=DATA.x * 10)}, "scaled differently"),
    ],
)
def test_different_data_or_fixed_effects_are_refused(keys, message):
    with pytest.raises(ModelError, match=message):
        compare([document(), document(**keys)], "ab")


def test_unusable_results_are_refused():
    own = document()
    with pytest.raises(ModelError, match="quasi-likelihood"):
        compare([own, own | {"family": {"name": "binomial"}}], "ab")
    with pytest.raises(OutputError, match="no 'loglik'"):
        compare([own, own | {"loglik": None}], "ab")
    with pytest.raises(ModelError, match="at least two"):
        compare([own], "a")
