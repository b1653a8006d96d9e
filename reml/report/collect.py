"""From a fitted model to everything that it reports."""

import math
from collections.abc import Iterator
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

from reml._core import threads
from reml.inference import components, solutions
from reml.inference.blocks import Row
from reml.inference.estimates import Fitted
from reml.inference.fingerprints import fingerprints
from reml.inference.requested import answer_requests
from reml.model.build import Model
from reml.notes import Notes
from reml.report.results import FORMAT, Results, plain
from reml.spec.load import LoadedConfig

FINGERPRINT_WORK = 300  # operations for each observation


def collect(fitted: Fitted, loaded: LoadedConfig, notes: Notes) -> Results:
    config = loaded.config
    work = FINGERPRINT_WORK * len(fitted.model.problem.y)
    with notes.stage("solutions"), threads.meanwhile(partial(fingerprints, fitted.model), work) as marks:
        tables = {"solutions": solutions.solutions(fitted), "residuals": solutions.residuals(fitted)}
        identity = {"fingerprints": marks()}
    requested, more_tables = answer_requests(fitted, config, notes)
    generalised = {}
    if fitted.model.generalised:
        from reml.inference import deviance

        tables["residuals"] = [deviance.residuals(fitted, *tables["residuals"])]
        generalised = deviance.totals(fitted, config.options.analysis_of_deviance, notes)
    elif config.options.analysis_of_deviance:
        notes.warn("An analysis of deviance needs a `family`. For a normal trait, use the Wald tests.")
    covariances = components.covariances(fitted)
    components.warn_of_statuses(fitted, covariances, notes)
    document = {
        "format": FORMAT,
        "version": version("reml"),
        "title": config.title,
        **_totals(fitted),
        **generalised,
        "components": components.components(fitted),
        "covariances": covariances,
        "sampling_covariance": fitted.sampling_covariance,
        "functions": components.functions(fitted, config.functions, notes),
        **requested,
        **identity,
        "history": [
            {"iteration": own.number, "loglik": own.loglik, "parameters": own.theta, "seconds": own.seconds}
            for own in fitted.estimate.history
        ],
        **_inputs(fitted.model),
        "equations": fitted.solved.description(),
        "config": loaded.resolved(),
        "seconds": notes.seconds,
        "warnings": notes.warnings,
        "notes": notes.remarks,
    }
    return Results(plain(document), tables | more_tables)


def _totals(fitted: Fitted) -> dict[str, Any]:
    estimate, problem, loglik = fitted.estimate, fitted.model.problem, fitted.solved.loglik
    free = int(np.sum(estimate.assessment.status == "free"))
    return {
        "converged": estimate.failure is None,
        "failure": estimate.failure,
        "iterations": len(estimate.history),
        "loglik": loglik,
        "aic": -2 * loglik + 2 * free,
        "bic": -2 * loglik + free * math.log(problem.residual_df),
        "observations": len(problem.y),
        "residual_df": problem.residual_df,
    }


def _traits(model: Model) -> Iterator[Row]:
    observed = model.observations.y.copy()
    if working := model.problem.working:
        observed[working.rows] = working.y
    for code, name in enumerate(model.frame.columns.traits):
        y = observed[model.frame.trait == code]
        sd = y.std(ddof=1) if len(y) > 1 else 0.0
        yield {"name": name, "count": len(y), "mean": y.mean(), "sd": sd, "min": y.min(), "max": y.max()}


def _inputs(model: Model) -> dict[str, Any]:
    frame, aliased = model.frame, model.fixed.basis.aliased
    return {
        "data": {
            "records": len(frame.columns.table),
            "records_used": np.count_nonzero(np.bincount(frame.record)),
            "traits": list(_traits(model)),
            "columns": {name: " and ".join(uses) for name, uses in frame.columns.taken_as.items()},
        },
        "fixed": [
            {"term": t.name, "effects": t.component.size, "aliased": aliased[t.span].sum()}
            for t in model.fixed.terms
        ],
        "random": [
            {"term": t.name, "formula": t.variance.text, "effects": t.design.shape[1]} for t in model.random
        ],
        "residual": [
            {"term": t.variance.name, "formula": t.variance.text, "observations": len(t.rows)}
            for t in model.residual
        ],
        "pedigree": model.relationships[None].summary if None in model.relationships else None,
        "matrices": {name: own.summary for name, own in model.relationships.items() if name is not None},
    }
