"""Starting loadings for a factor model, from a table of mean residuals with most cells empty.

Where sites share few subjects, the likelihood has a peak for each way of turning one group of sites against
another. This small two-stage likelihood has the same peaks, and can be climbed many times for little cost.
"""

import numpy as np

from reml._core.arrays import Floats, Sparse
from reml._core.blas_pools import serial_blas
from reml._core.patterns import on_pattern
from reml.structures.base import correlations_of

STARTS, STEPS = 8, 300
LEAST_SPECIFIC, GENETIC_SHARE = 0.05, 0.4  # of the specific variances, which hold residual error too


class _Likelihood:
    """Of standardised means (subjects x sites) with covariance ΛΛ' + Ψ, by Woodbury's identity."""

    def __init__(self, means: Sparse, rank: int) -> None:
        self.means, self.rank, self.size = means, rank, means.shape[1]
        self.seen = on_pattern(means, np.ones(means.nnz))
        self.counts = np.maximum(self.seen.sum(axis=0), 1)
        self.squares = means.power(2).sum(axis=0)
        self.unit = np.sqrt(np.repeat(self.counts, rank + 1)).reshape(self.size, -1)  # about 1 / SE

    def split(self, x: Floats) -> tuple[Floats, Floats]:
        values = x.reshape(self.unit.shape) / self.unit
        return values[:, :-1], LEAST_SPECIFIC + np.exp(values[:, -1])

    def join(self, loadings: Floats) -> Floats:
        return (np.column_stack([loadings, np.full(self.size, np.log(0.5))]) * self.unit).ravel()

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        """Minus the log-likelihood, and its gradient."""
        loadings, specific = self.split(x)
        scaled, shape = loadings / specific[:, None], (-1, self.rank, self.rank)
        outer = (scaled[:, :, None] * loadings[:, None, :]).reshape(self.size, -1)
        precision, rhs = (self.seen @ outer).reshape(shape) + np.eye(self.rank), self.means @ scaled
        variance = np.linalg.inv(precision)
        scores = np.einsum("gij,gj->gi", variance, rhs)
        value = np.linalg.slogdet(precision)[1].sum() - np.vdot(rhs, scores)
        value += self.counts @ np.log(specific) + self.squares @ (1 / specific)
        second = variance + scores[:, :, None] * scores[:, None, :]
        fitted = np.einsum(
            "eij,ej->ei", (self.seen.T @ second.reshape(len(second), -1)).reshape(shape), loadings
        )
        crossed = self.means.T @ scores
        errors = self.squares + ((fitted - 2 * crossed) * loadings).sum(axis=1)
        by_specific = 0.5 * (self.counts - errors / specific) * (1 - LEAST_SPECIFIC / specific)
        gradient = np.column_stack([(fitted - crossed) / specific[:, None], by_specific])
        return 0.5 * float(value), (gradient / self.unit).ravel()


def factor_correlations(means: Sparse, rank: int, guess: Floats) -> Floats:
    """The correlations between sites at the highest peak found, from `guess` and from random starts."""
    from scipy.optimize import minimize

    counts = np.bincount(means.indices, minlength=means.shape[1])
    sd = np.sqrt(np.maximum(means.power(2).sum(axis=0), 1e-300) / np.maximum(counts, 1))
    likelihood = _Likelihood(on_pattern(means, means.data / sd[means.indices]), rank)
    values, vectors = np.linalg.eigh(guess)
    first, rng = 0.8 * (vectors * np.sqrt(values))[:, ::-1][:, :rank], np.random.default_rng(0)
    starts = [np.c_[first[:, 0], rng.normal(0, 0.1, first[:, 1:].shape)] for _ in range(STARTS - 1)]
    options = {"maxiter": STEPS, "ftol": 1e-8}
    with serial_blas:  # the products are tiny
        peaks = [
            minimize(likelihood, likelihood.join(start), jac=True, method="L-BFGS-B", options=options)
            for start in (first, *starts)
        ]
    loadings, specific = likelihood.split(min(peaks, key=lambda peak: peak.fun).x)
    return correlations_of(loadings @ loadings.T + np.diag(GENETIC_SHARE * specific))
