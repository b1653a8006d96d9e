import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError
from scipy import stats

from reml.errors import ConfigError, ModelError
from reml.inference import hypotheses, kenward_roger, marginality, wald
from reml.inference.wald import wald_equations, wald_results, wald_test
from reml.notes import Notes
from reml.spec.inference import WaldOptions
from tests.harness import model_of
from tests.inference.dense_tests import DenseTests, columns_of, run, same, trial
from tests.oracle.dense import tabular_a

DATA = trial()
BLOCKS, UNITS = same(DATA, "block"), np.eye(len(DATA))


def wald_table(fitted, options, notes):
    return wald_results(fitted, options, notes)["wald"]


def blocked(p):
    return p["block"]["variance"] * BLOCKS + p["residual"]["variance"] * UNITS


def fit(fixed, v=blocked, data=DATA, **keys):
    fitted, _ = run(data, **{"response": "y", "fixed": fixed, "random": "block", **keys})
    blocks = {term.name: columns_of(data, term.name) for term in fitted.model.fixed.terms}
    return fitted, DenseTests(fitted, data.y, blocks, v)


def table_of(fitted, notes=None, **options):
    return {row["term"]: row for row in wald_table(fitted, WaldOptions(**options), notes or Notes())}


def assert_table(fitted, dense, ignoring, absorbed=(), **options):
    """`ignoring` has, for each tested term, those that its conditional test leaves out."""
    terms = list(dense.blocks)
    for adjusted in (False, True):
        table = table_of(fitted, adjusted=adjusted, **options)
        assert list(table) == terms
        assert [term for term in terms if table[term]["f_inc"] is not None] == list(ignoring)
        for term, left_out in ignoring.items():
            row, given = table[term], [own for own in terms if own not in (term, *left_out)]
            q, df, f = dense.test([term], given, adjusted)
            incremental = dense.test([term], [*absorbed, *terms[: terms.index(term)]], adjusted)
            assert row["num_df"] == q == incremental[0], term
            assert_allclose(
                [row["den_df"], row["f_con"], row["f_inc"]], [df, f, incremental[2]], 1e-5, err_msg=term
            )
            assert row["p"] == pytest.approx(stats.f.sf(f, q, df), rel=1e-3)


@pytest.mark.parametrize(
    "fixed, ignoring",
    [
        ("x + a*b", {"intercept": ["a", "b", "a:b"], "x": [], "a": ["a:b"], "b": ["a:b"], "a:b": []}),
        ("0 + a + x", {"a": [], "x": []}),
        ("a*x + z", {"intercept": ["a", "a:x"], "a": ["a:x"], "x": ["a:x"], "a:x": [], "z": []}),
        ("x*z", {"intercept": [], "x": ["x:z"], "z": ["x:z"], "x:z": []}),
        ("a:x + a", {"intercept": ["a", "a:x"], "a:x": [], "a": ["a:x"]}),
        ("site + region + a", {"intercept": ["site", "region", "a"], "site": ["region"], "a": []}),
        (
            "region + a + site + site:x",
            {
                "intercept": ["region", "a", "site", "site:x"],
                "region": ["site", "site:x"],
                "a": [],
                "site": ["site:x"],
                "site:x": [],
            },
        ),
    ],
)
def test_marginality_aliasing_and_hidden_nesting(fixed, ignoring):
    assert_table(*fit(fixed), ignoring)


@pytest.mark.parametrize("seed", range(4))
def test_every_set_of_terms_has_its_dense_rank_and_span(seed):
    rng, data = np.random.default_rng(seed), trial(seed)
    data = data.assign(year=2000.0 + data.site.str[-1].astype(int), total=data.x / 3 + 7 * data.z)
    terms = ["a", "b", "a:b", "site", "region", "year", "x", "z", "total", "region:x", "site:x", "a:year"]
    model = model_of({"data": data, "response": "y", "fixed": " + ".join(rng.permutation(terms))})
    space, x = marginality.TermSpace(model, frozenset()), model.fixed.design.toarray()
    x /= (lengths := np.linalg.norm(x, axis=0))
    for _ in range(60):
        chosen = frozenset(np.flatnonzero(rng.random(13) < 0.4).tolist()) | {int(rng.integers(13))}
        own = np.hstack([x[:, space.sources[place].span] for place in chosen])
        hypothesis = space.hypothesis(chosen) / lengths[space.columns, None]
        assert (
            space.rank(chosen) == np.linalg.matrix_rank(own, 1e-10) == len(hypothesis) - hypothesis.shape[1]
        )
        assert_allclose(hypothesis.T @ np.linalg.lstsq(x[:, space.columns], own)[0], 0, atol=1e-6)


def test_a_trend_is_marginal_to_its_factor_whatever_its_scale():
    data = DATA.assign(year=1e6 * (2000 + DATA.site.str[-1].astype(int)))
    notes, (fitted, dense) = Notes(), fit("year + site + a", data=data)
    assert_table(fitted, dense, {"intercept": ["site", "a"], "year": ["site"], "site": [], "a": []})
    assert table_of(fitted, notes)["site"]["num_df"] == 4
    assert "'year' is not adjusted for site" in notes.remarks[0]


def test_uncentred_powers_keep_their_digits():
    near, far = (
        table_of(fit("t + square + a", data=DATA.assign(t=t, square=t**2))[0])
        for t in (DATA.row * 1.0, DATA.row + 20000.0)
    )
    for term, key in [("t", "f_inc"), ("square", "f_con"), ("square", "den_df"), ("a", "f_con")]:
        assert far[term][key] == pytest.approx(near[term][key], rel=1e-6)


def test_a_term_at_one_level_is_above_its_factor():
    table = table_of(run(DATA, response="y", fixed="a + at(a, a01):x", random="block")[0])
    assert table["a"]["f_con"] == pytest.approx(table["a"]["f_inc"])


SIMPLE = {"intercept": ["a"], "a": [], "x": []}


def test_a_grid_with_gaps_and_weights():
    def v(p):
        rows, columns = (
            p["residual"][n] ** np.abs(np.subtract.outer(*[DATA[n].values] * 2)) for n in ("row", "column")
        )
        r = p["residual"]["variance"] * rows * columns / np.sqrt(np.outer(DATA.w, DATA.w))
        return p["block"]["variance"] * BLOCKS + r

    fitted, dense = fit("a + x", v, residual="ar1(row):ar1(column)", weights="w")
    assert fitted.equations.row_count > len(DATA)
    assert_table(fitted, dense, SIMPLE)


def test_the_adjustment_in_several_passes(monkeypatch):
    monkeypatch.setattr(kenward_roger, "NUMBERS_PER_PASS", 1)
    assert_table(*fit("a + x"), SIMPLE)


def test_several_traits_with_missing_values():
    data = DATA.assign(y2=DATA.y2.mask(DATA.index % 7 == 0))
    fitted, _ = run(data, response=["y", "y2"], fixed="trait:a + trait:x", random={"g": "us(trait):block"})
    long = data.reset_index().melt(["index", "a", "x", "block"], ["y", "y2"], "trait").dropna()
    trait = np.ix_(*[(long.trait == "y2").to_numpy(int)] * 2)

    def v(p):
        g, r = (np.array(list(p[term].values()))[[[0, 1], [1, 2]]][trait] for term in ("g", "residual"))
        return g * same(long, "block") + r * same(long, "index")

    blocks = {"intercept": columns_of(long, "trait")} | {
        t: columns_of(long, t) for t in ("trait:a", "trait:x")
    }
    dense = DenseTests(fitted, long.value, blocks, v)
    assert_table(fitted, dense, {"intercept": ["trait:a"], "trait:a": [], "trait:x": []})


def test_genetic_groups_are_a_last_term():
    rng, count = np.random.default_rng(3), len(DATA)
    sires, dams = (np.r_[np.full(20, -1), rng.integers(low, low + 10, size=count - 20)] for low in (0, 10))
    group = np.arange(20) % 3
    parents = [[f"G{group[i]}" if p < 0 else f"n{p}" for i, p in enumerate(own)] for own in (sires, dams)]
    ids = [f"n{i}" for i in range(count)]
    pedigree = pd.DataFrame(
        {"id": ["G0", "G1", "G2", *ids], "sire": ["0"] * 3 + parents[0], "dam": ["0"] * 3 + parents[1]}
    )
    a, q = tabular_a(sires, dams), np.eye(3)[group]
    data = DATA.assign(id=ids, y=DATA.y + 3 * np.linalg.cholesky(a) @ rng.normal(size=count))
    keys = {"fixed": "a + x", "random": {"animal": "nrm(id)"}, "pedigree": {"file": pedigree, "groups": 3}}
    fitted, _ = run(data, response="y", **keys)
    blocks = {term: columns_of(data, term) for term in SIMPLE}
    blocks["animal groups"] = np.vstack([q, (q[sires[20:]] + q[dams[20:]]) / 2])
    dense = DenseTests(
        fitted, data.y, blocks, lambda p: p["animal"]["variance"] * a + p["residual"]["variance"] * UNITS
    )
    assert_table(fitted, dense, SIMPLE | {"intercept": ["a", "animal groups"], "animal groups": []})


def test_a_variance_at_zero_leaves_least_squares():
    data = DATA.assign(y=DATA.y - DATA.groupby("block").y.transform("mean"))
    fitted, document = run(data, response="y", fixed="a + z", random="block")
    assert document["components"][0]["status"] == "boundary"
    assert_allclose([row["den_df"] for row in table_of(fitted).values()], len(DATA) - 4, rtol=1e-4)


def test_constrained_and_held_parameters_add_no_uncertainty():
    tied, dense = fit("a + x", constraints="block = residual")
    assert_allclose([row["den_df"] for row in table_of(tied).values()], len(DATA) - 4, rtol=1e-4)
    held, dense = fit("a + x", random={"block": {"term": "block", "start": 1, "hold": True}})
    dense.w = np.diag([0, 1 / dense.average_information()[1, 1]])
    assert_table(held, dense, SIMPLE)


def test_known_variances_give_chi_squared():
    held = {"start": 1, "hold": True}
    known = fit("a", random={"block": {"term": "block", **held}}, residual={"term": "units", **held})[0]
    for row in (table_of(known)["a"], table_of(fit("a")[0], den_df=False)["a"]):
        assert row["den_df"] is None
        assert row["p"] == pytest.approx(stats.chi2.sf(2 * row["f_con"], 2))
    assert wald_test(known, "a")["p"] == pytest.approx(table_of(known)["a"]["p"])


@pytest.mark.parametrize("blocks", [2, 3, 5])
def test_a_balanced_split_plot_has_the_degrees_of_freedom_of_its_strata(blocks):
    rng, index = np.random.default_rng(1), np.indices((blocks, 3, 4)).reshape(3, -1)
    y = 30 * index[0] + 5 * rng.normal(size=(blocks, 3))[tuple(index[:2])] + rng.normal(size=index.shape[1])
    data = pd.DataFrame({"block": index[0], "a": index[1], "b": index[2], "y": y})
    fitted, _ = run(data, response="y", factors=["block", "a", "b"], fixed="a*b", random="block/a")
    plain, adjusted = (pd.DataFrame(table_of(fitted, adjusted=own).values()) for own in (False, True))
    assert_allclose(plain.den_df, (blocks - 1) * np.array([1, 2, 9, 9]), rtol=1e-3)
    assert_allclose(adjusted.f_con, plain.f_inc, rtol=1e-6)


def test_an_absorbed_term_is_fitted_first():
    notes, (fitted, dense) = Notes(), fit("x + region + a + site + z")
    assert_table(fitted, dense, {"x": [], "z": []}, absorbed=["region", "a", "site"], absorb_above=1)
    assert_table(fitted, dense, {"x": [], "a": [], "z": []}, absorbed=["site"], absorb_above=2)
    assert table_of(fitted, notes, absorb_above=2)["site"]["num_df"] == 3
    assert (
        "not tested: site" in notes.remarks[0] and "nothing to test of intercept, region" in notes.remarks[0]
    )


def test_absorbing_a_term_that_was_centred_on_a_tested_one():
    data = DATA.assign(inside=DATA.z * (DATA.site == "site02"))
    fitted, dense = fit("inside + a + site:x", data=data)
    assert len(wald_equations(fitted.model, WaldOptions(absorb_above=2))) == 5
    assert_table(fitted, dense, {"intercept": ["a"], "inside": [], "a": []}, ["site:x"], absorb_above=2)


def test_default_limits(monkeypatch):
    fitted, notes = fit("site + x + a:b")[0], Notes()
    monkeypatch.setattr(wald, "MAX_STEPS", 0)
    monkeypatch.setattr(wald, "ALWAYS_AFFORDABLE", 8)
    table = table_of(fitted, notes)
    assert table["site"]["p"] > 0 and table["a:b"]["f_con"] > 0 and table["a:b"]["p"] is None
    assert "take long for a:b" in notes.remarks[0]
    assert table_of(fitted, den_df=True)["a:b"]["p"] > 0
    monkeypatch.setattr(marginality, "MAX_COLUMNS", 8)
    monkeypatch.setattr(marginality, "ALWAYS_TESTED", 2)
    assert [term for term, row in table_of(fitted).items() if row["f_inc"]] == ["site", "x"]
    monkeypatch.setattr(hypotheses, "MAX_NUMBERS", 100)
    with pytest.raises(ModelError, match="absorb_above"):
        wald_equations(fitted.model, WaldOptions())


def test_columns_at_hand_need_no_solve(monkeypatch):
    fitted, options = fit("site + a + x")[0], WaldOptions(absorb_above=3)
    expected = wald_results(fitted, options, Notes())
    fitted.model.problem.watched = wald_equations(fitted.model, options)
    fitted.equations.evaluate(fitted.equations.theta)
    fitted.equations.invert()
    monkeypatch.setattr(fitted.equations, "solve", None)
    assert wald_results(fitted, options, Notes()) == expected


def test_own_tests():
    fitted, dense = fit("x + a*b")
    cases = [
        ("a + a:b", "b", ["a", "a:b"], ["intercept", "b"]),
        (["b:a"], None, ["a:b"], ["intercept", "x", "a", "b"]),
        ("a", "0 + x", ["a"], ["x"]),
        ("intercept", [], ["intercept"], []),
    ]
    for terms, given, tested, adjusting in cases:
        options = WaldOptions(absorb_above=1, tests={"mine": {"terms": terms, "given": given}})
        for row in (wald_test(fitted, terms, given), *wald_results(fitted, options, Notes())["wald_tests"]):
            assert (row["terms"], row["given"]) == (tested, adjusting)
            assert_allclose(
                [row["num_df"], row["den_df"], row["f"]], dense.test(tested, adjusting), rtol=1e-5
            )


@pytest.mark.parametrize(
    "test, message",
    [
        ("a:x", "not a fixed term"),
        ("a", "Nothing is left"),
        ({"terms": "a", "given": "a"}, "both tested"),
        ("0", "at least one"),
    ],
)
def test_bad_tests_are_refused_before_the_fit(test, message):
    with pytest.raises(ConfigError, match=message) as caught:
        wald_equations(fit("x + a*b")[0].model, WaldOptions(tests={"mine": test}))
    assert caught.value.key == ("options", "wald", "tests", "mine")


def test_a_generalised_model_has_at_most_its_residual_degrees_of_freedom():
    data, notes = DATA.assign(y=(DATA.y > DATA.y.median()) * 1), Notes()
    fitted, document = run(data, response="y", family="binomial", fixed="z", random="block")
    table = table_of(fitted, notes)
    assert table["intercept"]["den_df"] < 20 < table["z"]["den_df"] == document["residual_df"]
    assert table["z"]["f_con"] == pytest.approx(fitted.effects[1] ** 2 / fitted.error_variances[1])
    assert "working response" in notes.remarks[0]


def test_options():
    assert wald_table(fit("a")[0], WaldOptions.model_validate(False), Notes()) == []
    assert table_of(run(DATA, response="y", fixed="0", random="block")[0]) == {}
    with pytest.raises(ValidationError, match="degrees of freedom"):
        WaldOptions(adjusted=True, den_df=False)
