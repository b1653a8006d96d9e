"""Correlations among unordered levels, and the `h` form of any correlation."""

from dataclasses import replace

import numpy as np

from reml._core.arrays import Array, Floats, Ints
from reml.structures.base import (
    Cone,
    Levels,
    Parameter,
    Structure,
    correlation_parameter,
    correlations_of,
    variance_parameters,
)


class Uniform(Structure):
    """coru: one correlation between any two levels."""

    def __init__(self, levels: Levels) -> None:
        super().__init__(levels)
        lower = -1 / max((levels.together or self.size) - 1, 1)
        self.parameters = [Parameter(levels.columns[0], lower=lower, upper=1.0)]
        self.start = np.array([0.2])

    def entries(self, theta: Array, rows: Ints, columns: Ints) -> Array:
        return np.where(rows == columns, 1.0, theta[0])

    def fitted_to(self, covariance: Floats) -> Floats:
        pairs = correlations_of(covariance)[np.tril_indices(self.size, -1)]
        return np.clip([pairs.mean() if len(pairs) else np.nan], self.parameters[0].lower, 1.0)


class General(Structure):
    """corg: a correlation for each pair of levels."""

    def __init__(self, levels: Levels) -> None:
        super().__init__(levels)
        levels.check_count(self.size * (self.size - 1) // 2)
        self.pairs = np.tril_indices(self.size, -1)
        self.index = np.full((self.size, self.size), -1)
        self.index[self.pairs] = self.index[self.pairs[::-1]] = np.arange(len(self.pairs[0]))
        labels = levels.labels
        self.parameters = [
            Parameter(f"correlation[{labels[i]}, {labels[j]}]") for i in range(self.size) for j in range(i)
        ]
        self.cones = [Cone(self.index)]
        guess = levels.correlations
        self.start = np.full(len(self.parameters), 0.1) if guess is None else guess[self.pairs]

    def matrix(self, theta: Array) -> Array:
        return np.append(theta, 1.0)[self.index]

    def fitted_to(self, covariance: Floats) -> Floats:
        return correlations_of(covariance)[self.pairs]


class BandedCorrelation(Structure):
    """corb(f, k): a correlation for each lag up to k, and none beyond."""

    domain = "positions"
    order = (1, None)

    def __init__(self, levels: Levels, order: int | None) -> None:
        super().__init__(levels)
        width = min(order or self.size, max(self.size - 1, 1))
        levels.check_count(width)
        name = levels.columns[0]
        names = [name] if width == 1 else [f"{name}[{lag + 1}]" for lag in range(width)]
        self.parameters = [correlation_parameter(name) for name in names]
        self.start = np.cumprod(np.full(width, 0.2))
        if self.size <= 40:  # a larger cone is dear, and the factorisation refuses the same steps
            lags = np.abs(np.subtract.outer(np.arange(self.size), np.arange(self.size)))
            self.cones = [Cone(np.where(lags <= width, lags - 1, -1), floor=1e-6)]

    def entries(self, theta: Array, rows: Ints, columns: Ints) -> Array:
        return np.concatenate([[1.0], theta, [0.0]])[np.minimum(np.abs(rows - columns), len(theta) + 1)]


class Heterogeneous(Structure):
    """D C D: a correlation structure C with a standard deviation for each level."""

    has_variance = True

    def __init__(self, correlation: Structure) -> None:
        super().__init__(correlation.levels)
        self.correlation, self.split = correlation, len(correlation.parameters)
        # A covariance is linear in the standard deviations, and has no slope by a variance of zero.
        least = 1e-8 if self.levels.in_residual else 1e-14  # R^-1 swamps the equations sooner than G^-1
        variances = [
            replace(parameter, lower=least * parameter.scale, power=0.5)
            for parameter in variance_parameters(self.levels)
        ]
        self.parameters = correlation.parameters + variances
        self.start = np.concatenate([correlation.start, self.levels.variances])
        self.has_many_peaks = correlation.has_many_peaks
        self.cones, self.analytic = correlation.cones, correlation.analytic
        self.nearly_singular = correlation.nearly_singular
        self.precision_entries = correlation.precision_entries

    def _sd(self, theta: Array) -> Array:
        sd, shared = np.sqrt(theta[self.split :]), self.levels.variance_of
        return sd if shared is None else np.append(sd, np.sqrt(self.levels.variances.mean()))[shared]

    def entries(self, theta: Array, rows: Ints, columns: Ints) -> Array:
        sd = self._sd(theta)
        return sd[rows] * self.correlation.entries(theta[: self.split], rows, columns) * sd[columns]

    def precision(self, theta: Array) -> tuple[Array, complex]:
        assert self.precision_entries is not None
        rows, columns = self.precision_entries
        sd = self._sd(theta)
        values, log_det = self.correlation.precision(theta[: self.split])
        return values / (sd[rows] * sd[columns]), log_det + 2 * np.log(sd).sum()

    def fitted_to(self, covariance: Floats) -> Floats:
        return np.concatenate([self.correlation.fitted_to(covariance), np.diag(covariance)])

    def canonical(self, theta: Floats) -> Floats:
        return np.concatenate([self.correlation.canonical(theta[: self.split]), theta[self.split :]])
