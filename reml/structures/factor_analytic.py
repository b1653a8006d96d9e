"""Factor-analytic structures: loadings Λ, and specific variances Ψ."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from reml._core.arrays import Array, Floats
from reml.errors import ConfigError
from reml.structures.base import Levels, Parameter, Structure, signs_of, variance_parameters


class ReducedRank(Structure):
    """rr(f, k): ΛΛ'. The factors are equations of their own, so nothing is dense across levels."""

    has_variance = True
    order = (1, 1)
    has_specific = False

    def __init__(self, levels: Levels, order: int) -> None:
        super().__init__(levels)
        self.rank = order
        self._check_rank()
        levels.check_count(self.size * (order + self.has_specific))
        self.factor_count = order
        self.parameters = [
            Parameter(f"loading[{label}, {k + 1}]", "loading", scale=float(np.sqrt(variance)))
            for k in range(order)
            for label, variance in zip(levels.labels, levels.variances, strict=True)
        ]
        specific = variance_parameters(levels, "specific") if self.has_specific else []
        self.parameters += [replace(parameter, levels=()) for parameter in specific]
        level, factor, own = np.arange(self.size), np.arange(order), np.arange(len(specific))
        rows = np.concatenate([np.tile(level, order), own, self.size + factor])
        self.root_entries = rows, np.concatenate([np.repeat(factor, self.size), order + own, factor])
        self.start = self.fitted_to(levels.guess())

    def _check_rank(self) -> None:
        if self.rank > self.size:
            raise ConfigError(
                f"{self.rank} factors are too many for the {self.size} levels of "
                f"'{self.levels.columns[0]}'. Use fewer, or us()."
            )

    def loadings(self, theta: Array) -> Array:
        return theta[: self.size * self.rank].reshape(self.rank, self.size).T

    def specific(self, theta: Array) -> Array:
        return theta[self.size * self.rank :]

    def matrix(self, theta: Array) -> Array:
        loadings = self.loadings(theta)
        return loadings @ loadings.T + (np.diag(self.specific(theta)) if self.has_specific else 0)

    def root(self, theta: Array) -> tuple[Array, Floats]:
        """[Λ √Ψ], with a row under it for each factor's scores."""
        specific, ones = self.specific(theta), np.ones(self.rank)
        signs = signs_of(specific)
        values = np.concatenate([theta[: self.size * self.rank], np.sqrt(signs * specific), ones])
        return values, np.concatenate([ones, signs])

    def fitted_to(self, covariance: Floats) -> Floats:
        """Principal factors of the correlations. None starts at zero, where it would have no slope."""
        variances = np.maximum(np.diag(covariance), 1e-4 * self.levels.variances)
        sd = np.sqrt(variances)
        correlations = covariance / np.outer(sd, sd)
        if not np.any(np.tril(correlations, -1)):
            guess = self.levels.correlations
            correlations = np.full(covariance.shape, 0.5) if guess is None else guess.copy()
        specific = np.full(self.size, 0.3 if self.has_specific else 0.0)
        for _ in range(20 if self.has_specific else 1):
            np.fill_diagonal(correlations, 1 - specific)
            values, vectors = np.linalg.eigh(correlations)
            least = 0.02 * self.size / np.arange(1, self.rank + 1)
            lengths = np.sqrt(np.maximum(values[::-1][: self.rank], least))
            loadings = vectors[:, ::-1][:, : self.rank] * lengths
            specific = np.maximum(1 - (loadings**2).sum(axis=1), 0.1)
        own = specific * variances if self.has_specific else []
        return self.canonical(np.concatenate([(sd[:, None] * loadings).T.ravel(), own]))

    def canonical(self, theta: Floats) -> Floats:
        """Rotate to principal axes, each with a positive sum."""
        vectors, lengths, _ = np.linalg.svd(self.loadings(theta), full_matrices=False)
        rotated = vectors * lengths * signs_of(vectors.sum(axis=0))
        return np.concatenate([rotated.T.ravel(), self.specific(theta)])

    def gauge(self, theta: Floats) -> Floats:
        """The columns of Λ stay orthogonal."""
        loadings, pairs = self.loadings(theta), list(combinations(range(self.rank), 2))
        rows = np.zeros((len(pairs), len(theta)))
        for row, (a, b) in zip(rows, pairs, strict=True):
            self.loadings(row)[:, [a, b]] = loadings[:, [b, a]]
        return rows


class FactorAnalytic(ReducedRank):
    """fa(f, k): ΛΛ' + Ψ."""

    has_specific = True
