"""What a variance structure is: parameters, their feasible set, and a covariance among levels."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from reml._core.arrays import Array, Floats, Ints
from reml.errors import ConfigError

Entries = tuple[Ints, Ints]
Domain = Literal["levels", "positions", "line", "plane"]
MAX_CORRELATION = 0.9999
MAX_PARAMETERS = 10_000  # of one structure


class Infeasible(ArithmeticError):
    """These parameter values give no valid covariance matrix."""


@dataclass(frozen=True)
class Parameter:
    """One parameter on its natural scale. A "shape" does not depend on the units of the response."""

    name: str
    kind: Literal["variance", "covariance", "loading", "shape"] = "shape"
    lower: float = -np.inf
    upper: float = np.inf
    scale: float = 1.0  # its typical size
    power: float = 1.0  # the optimiser steps in value ** power
    levels: tuple[int, ...] = ()  # the row and column of a variance or covariance

    @property
    def degree(self) -> float:
        """Multiplying the covariance matrix by s multiplies this parameter by s ** degree."""
        return {"variance": 1.0, "covariance": 1.0, "loading": 0.5, "shape": 0.0}[self.kind]


@dataclass(frozen=True)
class Cone:
    """A matrix of parameters that must stay positive semi-definite.

    `index` numbers the parameter at each entry. Where it is -1 the entry is that of the identity.
    """

    index: Ints
    floor: float = 0.0  # the least eigenvalue, relative to the typical variances


@dataclass
class Levels:
    """The levels that a structure ranges over."""

    columns: tuple[str, ...]
    labels: Sequence[str]
    coordinates: Floats | None = None  # one row per level
    series: Ints | None = None  # levels of different series are uncorrelated
    variances: Floats = field(default_factory=lambda: np.ones(1))  # typical sizes, from the data
    correlations: Floats | None = None  # a first guess, from the data
    variance_of: Ints | None = None  # where levels share variances: each level's label, or -1 for none
    in_residual: bool = False
    together: int | None = None  # the most levels that are ever in one matrix, where that is not all

    @property
    def size(self) -> int:
        return len(self.labels if self.variance_of is None else self.variance_of)

    def label_of(self, codes: Ints) -> Ints:
        """Where these levels stand among the labels, and so among the variances."""
        return codes if self.variance_of is None else self.variance_of[codes]

    def check_count(self, parameters: int) -> None:
        """Refuse a structure over ids, say, before its parameters are listed."""
        if parameters > MAX_PARAMETERS:
            raise ConfigError(
                f"A structure over the {len(self.labels):,} levels of '{':'.join(self.columns)}' would have "
                f"{parameters:,} parameters; the limit is {MAX_PARAMETERS:,}. It belongs around traits, "
                "sites or times, as in us(trait):nrm(id)."
            )

    def guess(self) -> Floats:
        correlations = np.eye(len(self.labels)) if self.correlations is None else self.correlations
        return correlations * np.sqrt(np.outer(self.variances, self.variances))


class Structure:
    """A covariance matrix as a function of parameters.

    A subclass sets `parameters` and `start`, and gives `entries` or `matrix`. It may add a sparse
    inverse or square root. Derivatives are by complex step, so these methods must take complex values.
    """

    has_variance: ClassVar[bool] = False
    # What the arguments mean: any factor, a factor in order, or one or two coordinates.
    domain: ClassVar[Domain] = "levels"
    # The least and the default value of the whole number that may follow them.
    order: ClassVar[tuple[int, int | None] | None] = None
    keywords: ClassVar[tuple[str, ...]] = ()
    has_many_peaks = False  # in the likelihood, along its first parameter
    follows_order: ClassVar[bool] = False  # over any factor, but not the same if its levels are shuffled

    analytic = True  # False where complex values are not supported: central differences are used
    nearly_singular = False  # too smooth to invert safely
    markov = False  # honours Levels.series
    bandwidth: int | None = None  # of the inverse, where that is sparse
    precision_entries: Entries | None = None
    root_entries: Entries | None = None
    factor_count = 0  # latent effects that are reported beside the levels
    parameters: list[Parameter]
    start: Floats

    def __init__(self, levels: Levels) -> None:
        self.levels, self.size = levels, levels.size
        self.cones: list[Cone] = []

    def entries(self, theta: Array, rows: Ints, columns: Ints) -> Array:
        return self.matrix(theta)[rows, columns]

    def matrix(self, theta: Array) -> Array:
        index = np.arange(self.size)
        return self.entries(theta, index[:, None], index[None, :])

    def precision(self, theta: Array) -> tuple[Array, complex]:
        """The banded inverse at `precision_entries`, and the log-determinant of the matrix."""
        raise NotImplementedError

    def root(self, theta: Array) -> tuple[Array, Floats]:
        """B at `root_entries`, and the signs S, of the matrix B S B'."""
        raise NotImplementedError

    def fitted_to(self, covariance: Floats) -> Floats:
        """Parameter values that give this matrix or one near it, and NaN for those that it does not set."""
        return np.array([covariance[own.levels] if own.levels else np.nan for own in self.parameters])

    def canonical(self, theta: Floats) -> Floats:
        """The values to report, out of all those that give the same matrix."""
        return theta

    def gauge(self, theta: Floats) -> Floats:
        """Rows a, with a @ step = 0 for the steps that stay canonical."""
        return np.zeros((0, len(theta)))

    def slopes(self, function: Callable[[Array], Array], theta: Floats) -> Iterator[Floats]:
        """The derivative of function(theta) by each parameter in turn."""
        for i, parameter in enumerate(self.parameters):
            step = np.zeros(len(theta))
            if self.analytic:
                step[i] = 1e-20 * (abs(theta[i]) or parameter.scale)
                yield np.imag(function(theta + 1j * step)) / step[i]
            else:
                step[i] = 1e-5 * max(abs(theta[i]), 1e-2 * parameter.scale)
                above = np.minimum(theta + step, np.maximum(theta, parameter.upper))
                below = np.maximum(theta - step, np.minimum(theta, parameter.lower))
                yield (function(above) - function(below)) / (above[i] - below[i])


def variance_parameters(levels: Levels, prefix: str = "variance") -> list[Parameter]:
    levels.check_count(len(levels.labels))
    return [
        Parameter(f"{prefix}[{label}]", "variance", 0.0, scale=scale, levels=(i, i))
        for i, (label, scale) in enumerate(zip(levels.labels, levels.variances, strict=True))
    ]


def correlation_parameter(name: str, limit: float = MAX_CORRELATION) -> Parameter:
    return Parameter(name, lower=-limit, upper=limit)


def band_entries(size: int, width: int) -> Entries:
    """Both triangles of a band matrix, row by row."""
    rows = np.repeat(np.arange(size), 2 * width + 1)
    columns = rows + np.tile(np.arange(-width, width + 1), size)
    inside = (columns >= 0) & (columns < size)
    return rows[inside], columns[inside]


def signs_of(values: Array) -> Floats:
    return np.where(np.real(values) < 0, -1.0, 1.0)


def correlations_of(covariance: Floats) -> Floats:
    sd = np.sqrt(np.maximum(np.abs(np.diag(covariance)), 1e-300))
    return covariance / np.outer(sd, sd)
