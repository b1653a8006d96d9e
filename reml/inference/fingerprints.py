"""A few numbers that tell whether two fits' likelihoods can be compared, whatever the order of the rows."""

from typing import Any

import numpy as np

from reml._core.arrays import Array, Floats
from reml.model.build import Model
from reml.model.fixed import least_squares

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 / the golden ratio


def fingerprints(model: Model) -> dict[str, Any]:
    responses = _scrambled(_bits(model.observations.y))
    return {
        "responses": f"{int(responses.sum()):016x}",
        "weights": f"{int(_scrambled(responses ^ _bits(model.observations.weights)).sum()):016x}",
        **_fixed(model, responses / 2.0**64),
        "unbounded": [term.name for term in model.terms if term.spec.unbounded],
    }


def _bits(values: Floats) -> Array:
    return (values + 0.0).view(np.uint64)  # adding zero makes -0 and 0 alike


def _scrambled(bits: Array) -> Array:
    for _ in range(3):
        bits = (bits ^ (bits >> np.uint64(31))) * _MULTIPLIER + np.uint64(1)
    return bits


def _fixed(model: Model, noise: Floats) -> dict[str, Any]:
    """REML depends on X through its span and log|X'X|. The span shows in what least squares leaves over."""
    basis, both = model.fixed.basis, np.column_stack([model.observations.y, noise])
    solution, log_det = least_squares(model.fixed, both, np.ones(len(both)))
    left, log_det = both - basis.design @ solution, log_det + basis.log_det
    return {"fixed_span": [*np.sum(left**2, axis=0), *np.sum(np.abs(left), axis=0)], "fixed_log_det": log_det}
