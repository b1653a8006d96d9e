"""A stored fit back to life: its model rebuilt from the config, and solved at its estimates."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from reml.analysis import prepare, under
from reml.engine.derivatives import differentiate
from reml.engine.equations import Equations
from reml.engine.estimate import Estimate, settle
from reml.engine.region import Region
from reml.errors import ConfigError, DataError, ModelError, nearest
from reml.inference.estimates import Fitted
from reml.notes import Notes
from reml.report.inputs import digests, input_files
from reml.spec.load import LoadedConfig, load_config
from reml.structures.base import Infeasible

SOURCES = ("data", "merge", "pedigree", "matrices", "bases", "structures")
PLACEHOLDER = re.compile(r"<\w+>")  # what the stored config has for a frame
ADVICE = "Restore the data, or fit the model again."


def check_sources(sources: Mapping[str, Any]) -> None:
    for key in sources.keys() - SOURCES:
        raise ConfigError(
            f"Stored results take only their inputs again, not '{key}'. {nearest(key, SOURCES)}"
        )


def reopen(document: Mapping[str, Any], sources: Mapping[str, Any]) -> Fitted:
    """`sources` replace inputs that were frames, or that have moved."""
    if not document["history"]:
        raise ConfigError(
            "A stored fit by `solver: pcg` cannot be rebuilt, as it has no likelihood to check the data by. "
            "Fit the model again; for tests and predictions, with `solver: direct`."
        )
    varied = document.get("batch", {}).get("varied", {})
    if ("marker" in varied or varied.get("fold", "all") != "all") and not sources.keys() & {"data", "merge"}:
        raise ConfigError(
            "The fit of a marker or fold cannot be rebuilt, as the batch made its records. "
            "Ask for predictions and tests in the config."
        )
    loaded = _config(document["config"], sources)
    for path, found in digests(loaded.config).items():
        if found and document["inputs"].get(path) not in (found, None):
            raise DataError(f"{path} has changed since these results were written. {ADVICE}")
    with under(loaded):
        model = prepare(loaded, Notes(), document)
        if model.parameter_names() != [(row["term"], row["parameter"]) for row in document["components"]]:
            raise DataError(f"These data give the model other parameters than the results have. {ADVICE}")
        equations, region = Equations(model.problem, loaded.config.options.memory_limit), Region(model.space)
        _solve(equations, document)
        theta, assessment = settle(differentiate(equations, region), equations, region)
        equations.move_to(theta)
    return Fitted(model, Estimate(equations, assessment, [], document["failure"]))


def _config(stored: Mapping[str, Any], sources: Mapping[str, Any]) -> LoadedConfig:
    """A bare path or frame keeps the options with which the old one was read."""
    given = dict(sources)
    for key in ("data", "pedigree"):
        if key in given and key in stored and not isinstance(given[key], Mapping):
            given[key] = stored[key] | {"file": given[key]}
    loaded = load_config(stored, given)
    for key, value in loaded.config:
        for path in input_files(value):
            if PLACEHOLDER.fullmatch(path.name) or not path.exists():
                what = "was not a file" if PLACEHOLDER.fullmatch(path.name) else f"is no longer at {path}"
                raise DataError(
                    f"This needs the fit's `{key}`, which {what}. Give it: reml.load(folder, {key}=...)."
                )
    return loaded


def _solve(equations: Equations, document: Mapping[str, Any]) -> None:
    """At the last iteration, which keeps just clear of the bounds that the estimates are reported on."""
    theta, is_working = np.array(document["history"][-1]["parameters"]), bool(equations.problem.working)
    try:
        if is_working:
            from reml.engine.pql import solve_effects

            solve_effects(equations, theta, 1e-12)
        loglik = equations.evaluate(theta)
    except Infeasible:
        loglik = -math.inf
    if math.isclose(loglik, document["loglik"], rel_tol=1e-10, abs_tol=1e-2 if is_working else 1e-5):
        return
    if is_working and not document["converged"]:
        raise ModelError(
            "This fit stopped before its working response had settled, so it cannot be rebuilt. "
            "Finish it with `resume`."
        )
    raise DataError(
        f"The data have changed: they give a log-likelihood of {loglik:.5f}, and the results have "
        f"{document['loglik']:.5f}. {ADVICE}"
    )
