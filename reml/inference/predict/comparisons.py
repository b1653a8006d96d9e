"""Differences between predictions, and weights for a second stage, from their covariance matrix."""

import numpy as np
from scipy import linalg

from reml._core.arrays import Array, Floats, Ints
from reml.inference.blocks import Block


def sed_matrix(covariance: Floats) -> Floats:
    variances = covariance.diagonal()
    return np.sqrt(np.maximum(variances[:, None] + variances - 2 * covariance, 0))


def sed_range(sed: Floats) -> dict[str, float]:
    """Over all the pairs."""
    pairs = sed[np.triu_indices(len(sed), 1)]
    if not len(pairs):
        return {}
    return {"mean_sed": float(pairs.mean()), "min_sed": float(pairs.min()), "max_sed": float(pairs.max())}


def matrix_table(title: str, labels: Array, matrix: Floats) -> Block:
    while title in labels:
        title += "_"
    return {title: labels, **dict(zip(labels.tolist(), matrix, strict=True))}


def pairwise_table(labels: Array, estimates: Floats, sed: Floats) -> Block:
    first, second = np.triu_indices(len(labels), 1)
    difference, error = estimates[first] - estimates[second], sed[first, second]
    t = np.divide(difference, error, out=np.full(len(error), np.nan), where=error > 0)
    return {"first": labels[first], "second": labels[second], "difference": difference, "sed": error, "t": t}


def second_stage_weights(covariance: Floats, traits: Ints) -> Floats:
    """The diagonal of the inverse covariance of each trait's predictions (Smith et al. 2001).

    NaN where that matrix is singular.
    """
    weights = np.full(len(covariance), np.nan)
    for trait in np.unique(traits):
        own = np.flatnonzero(traits == trait)
        values, vectors = linalg.eigh(covariance[np.ix_(own, own)])
        if values[0] > 1e-11 * values[-1]:
            weights[own] = vectors**2 @ (1 / values)
    return weights
