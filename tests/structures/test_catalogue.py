"""Every structure, in every form that it can take in the equations, against its textbook definition."""

import numpy as np
import pytest

import reml
from reml.model import random, residual
from reml.structures import forms
from tests.harness import assert_derivatives, assert_solutions, by_name, model_of, off_default
from tests.oracle import textbook
from tests.structures.trials import KINDS, Trial

ORDERS = {name: (None, 2, 3) if kind.base.order else (None,) for name, kind in KINDS.items()}
RANDOM_FORMS = {"root": forms.DenseRoot, "precision": forms.precision_form}


def ways_of(name):
    """rr is singular, so it has no inverse. The root of rr and fa has rows for the factors' scores too."""
    if name in ("rr", "fa"):
        return ["chosen", "blocks", "grid"] if name == "fa" else ["chosen"]
    ways = ["chosen", *RANDOM_FORMS, "blocks", "grid"]
    return [*ways, "chain"] if KINDS[name].base.markov else ways


@pytest.mark.parametrize(
    ("name", "order", "way"),
    [(name, k, way) for name in KINDS for k in ORDERS[name] for way in ways_of(name)],
)
def test_likelihood_score_and_information(name, order, way, monkeypatch):
    trial = Trial(name, "random" if way in ("chosen", *RANDOM_FORMS) else "residual", order, subjects=4)
    if way in RANDOM_FORMS:
        form = RANDOM_FORMS[way]
        monkeypatch.setattr(random, "_form", lambda piece, *_: form(piece.structure, piece.span, False))
    elif way != "chosen":
        monkeypatch.setattr(residual, "_layout", lambda section: way)
    assert_derivatives(model_of(trial.config), trial.oracle)


@pytest.mark.parametrize("role", ["random", "residual"])
@pytest.mark.parametrize("name", [name for name, kind in KINDS.items() if kind.suffix != "v"])
def test_fit_from_default_starts_beats_the_truth(name, role):
    trial = Trial(name, role, subjects=25)
    if (name, role) == ("rr", "residual"):
        with pytest.raises(reml.RemlError, match="singular, so it cannot"):
            reml.fit(trial.config)
        return
    model = model_of(trial.config)
    truth = by_name(model.parameter_names(), off_default(model))
    trial.simulate(truth)
    fit = reml.fit(trial.config)
    assert fit.converged
    assert fit.loglik > trial.oracle.at(truth).loglik
    assert_solutions(fit, trial.oracle)


@pytest.mark.parametrize("role", ["random", "residual"])
@pytest.mark.parametrize("phi", [-0.6, 0.0])
def test_autoregression_that_is_negative_or_zero(role, phi):
    trial = Trial("ar1", role)
    model = model_of(trial.config)
    theta = off_default(model)
    theta[0] = phi
    assert_derivatives(model, trial.oracle, theta)


def test_matern_with_the_city_block_metric():
    trial = Trial("matern", "residual")
    trial.call, trial.at.metric = "matern(x, z, metric=1)", 1
    assert_derivatives(model_of(trial.config), trial.oracle)


@pytest.mark.parametrize(
    ("name", "order", "theta"),
    [("ma2", None, [0.4, -2.5]), ("matern", 4, [1.5, 0.8, 2.0, -1.0]), ("rr", 2, np.cos(np.arange(10)))],
)
def test_reported_parameters_give_the_same_matrix(name, order, theta):
    structure = model_of(Trial(name, "random", order).config).terms[0].pieces[0].structure
    theta = np.array(theta)
    canonical = structure.canonical(theta)
    assert not np.allclose(canonical, theta)
    np.testing.assert_allclose(structure.matrix(canonical), structure.matrix(theta), atol=1e-12)


def test_a_structure_without_a_definition_fails():
    with pytest.raises(LookupError, match="textbook"):
        textbook.matrix("novel", {}, None)
