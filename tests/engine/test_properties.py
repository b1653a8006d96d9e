"""Changes to the input that must change nothing, or only what they should."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import reml
from reml._core import schedule, threads
from reml.engine.equations import Equations
from tests.harness import model_of
from tests.herd import Herd

MODELS = {
    "animal": {
        "response": ["y"],
        "fixed": "sex + age",
        "random": {"u": "nrm(id)", "pen": "pen"},
        "weights": "w",
    },
    "traits": {"response": ["a", "b"], "fixed": "trait:sex + trait:x", "random": {"u": "us(trait):nrm(id)"}},
    "field": {
        "response": ["y"],
        "fixed": "site + x",
        "random": {"u": "ide(pen)"},
        "residual": "ar1(row):ar1(col)",
    },
}
each_model = pytest.mark.parametrize("name", MODELS)
H = Herd(seed=5, size=100)


def fit_of(name, **changes):
    fit = reml.fit(H.config(**MODELS[name]) | changes)
    assert fit.converged
    return fit


original = cache(fit_of)


def effects(fit):
    return (
        fit.solutions.query("term == 'u' and not trait.str.startswith('factor')")
        .set_index(["trait", "level"])
        .sort_index()
    )


def assert_same(fit, name, rename=str, scales=None):
    before, after = effects(original(name)), effects(fit).rename(index=rename, level="level").sort_index()
    scale = np.array([(scales or {}).get(trait, 1) for trait, _ in before.index])
    assert_allclose(after.estimate / scale, before.estimate, atol=1e-3)
    assert_allclose(after.se / np.abs(scale), before.se, atol=1e-3)
    if scales is None:
        assert fit.loglik == pytest.approx(original(name).loglik, abs=1e-5)


@each_model
def test_shuffled_rows(name):
    shuffled = {
        "data": H.data.sample(frac=1, random_state=1),
        "pedigree": H.pedigree.sample(frac=1, random_state=2),
    }
    assert_same(fit_of(name, **shuffled), name)


@pytest.mark.parametrize("name", ["animal", "traits"])
def test_renamed_ids(name):
    labels = {i + 1: f"UK {code:x}" for i, code in enumerate(np.random.default_rng(0).permutation(100))}
    data, pedigree = H.data.assign(id=H.data.id.map(labels)), H.pedigree.map(labels.get)
    assert_same(
        fit_of(name, data=data, pedigree=pedigree), name, {new: str(old) for old, new in labels.items()}
    )


@each_model
@pytest.mark.parametrize("scale", [1e-6, -1e7])
def test_rescaled_response(name, scale):
    trait = MODELS[name]["response"][0]
    fit = fit_of(name, data=H.data.assign(**{trait: H.data[trait] * scale}))
    assert_same(fit, name, scales={trait: scale})
    df = H.data[trait].count() - (4 if name == "field" else 3)
    assert fit.loglik == pytest.approx(original(name).loglik - df * np.log(abs(scale)), abs=1e-5)


@each_model
def test_shifted_response_and_covariates(name):
    shifted = {column: H.data[column] + 1e7 for column in ("y", "a", "x", "age", "row")}
    assert_same(fit_of(name, data=H.data.assign(**shifted)), name)


@each_model
def test_reordered_terms_and_traits(name):
    model = MODELS[name]
    changes = {
        "response": model["response"][::-1],
        "fixed": " + ".join(model["fixed"].split(" + ")[::-1]),
        "random": {key: ":".join(term.split(":")[::-1]) for key, term in reversed(model["random"].items())},
    }
    if "residual" in model:
        changes["residual"] = "ar1(col):ar1(row)"
    assert_same(fit_of(name, **changes), name)


def test_rescaled_weights():
    assert_same(fit_of("animal", data=H.data.assign(w=H.data.w * 1e5)), "animal")


@pytest.mark.parametrize(
    "structure", ["corgh(trait)", "chol(trait, 1)", "ante(trait, 1)", "rr(trait, 2)", "coruh(trait)"]
)
def test_other_ways_to_write_a_general_matrix(structure):
    assert_same(fit_of("traits", random={"u": f"{structure}:nrm(id)"}), "traits")


def test_fits_at_once_with_every_loop_shared(monkeypatch):
    expected = [original(name) for name in MODELS]
    monkeypatch.setattr(threads, "WORK_PER_THREAD", 100)
    monkeypatch.setattr(schedule, "HEAVY", 1e5)
    with ThreadPoolExecutor(len(MODELS)) as pool:
        fits = list(pool.map(lambda name: fit_of(name, options={"threads": 3}), MODELS))
    for fit, alone in zip(fits, expected, strict=True):
        assert_allclose(fit.loglik, alone.loglik, rtol=1e-10)
        assert_allclose(fit.solutions[["estimate", "se"]], alone.solutions[["estimate", "se"]], atol=1e-6)


@pytest.mark.parametrize("stage", ["factor", "invert"])
def test_equations_recover_from_ctrl_c(monkeypatch, stage):
    """In a notebook the fit outlives an interrupted prediction."""

    def interrupted(*arguments):
        raise KeyboardInterrupt

    model = model_of(H.config(**MODELS["animal"]))
    equations = Equations(model.problem)
    equations.evaluate(model.space.default)
    ones = np.ones(equations.size)
    solution, variances = equations.solve(ones), equations.error_variances()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(schedule.Schedule, stage, interrupted)
        equations.solve(ones)
        equations.invert()
    assert_allclose(equations.error_variances(), variances)
    assert_allclose(equations.solve(ones), solution)
