"""The score and the average information."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from reml._core.arrays import Bools, Floats, Sparse
from reml._core.patterns import on_pattern, times
from reml.engine.equations import Equations
from reml.engine.region import Region

NUMBERS_PER_SOLVE = 8_000_000  # bounds the memory of a batch of right-hand sides
COLUMNS_PER_SOLVE = 4, 256


def profiled(loglik: float, ypy: float, df: int) -> float:
    """The log-likelihood at the best multiple of V, which is y'Py / df."""
    return float(loglik - 0.5 * (df * np.log(ypy / df) + df - ypy))


@dataclass(frozen=True)
class Point:
    """The likelihood and its derivatives at `theta`. Held parameters have zeros."""

    theta: Floats
    loglik: float
    ypy: float
    traces: Floats  # tr(P ∂V)
    squares: Floats  # y'P ∂V P y
    information: Floats  # ½ y'P ∂V P ∂V P y

    @classmethod
    def without_slopes(cls, theta: Floats, loglik: float, ypy: float) -> "Point":
        zeros = np.zeros(len(theta))
        return cls(theta, loglik, ypy, zeros, zeros, np.diag(zeros))

    @property
    def score(self) -> Floats:
        return 0.5 * (self.squares - self.traces)

    def rescaled(self, degree: Floats, df: int) -> "Point":
        """The same at the best multiple of V, which needs no new factorisation."""
        s = self.ypy / df
        factor = s**degree
        return replace(
            self,
            theta=self.theta * factor,
            loglik=profiled(self.loglik, self.ypy, df),
            ypy=df,
            traces=self.traces / factor,
            squares=self.squares / factor / s,
            information=self.information / np.outer(factor, factor) / s,
        )


def working_variates(equations: Equations, free: Bools) -> Sparse:
    """A row ∂V P y for each parameter. Most touch only a few traits or sections."""
    rows, values = [np.zeros(0, dtype=np.int32)] * len(free), [np.zeros(0)] * len(free)
    for place, variate in equations.variance_slopes(equations.py):
        if free[place]:
            rows[place] = np.flatnonzero(variate).astype(np.int32)
            values[place] = variate[rows[place]]
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array(
        (np.concatenate(values), np.concatenate(rows), starts), (len(free), len(equations.py))
    )


def average_information(equations: Equations, variates: Sparse) -> Floats:
    information = np.zeros((variates.shape[0],) * 2)
    used = np.flatnonzero(np.diff(variates.indptr))
    length = max(equations.factor.size, equations.row_count)
    batch = int(np.clip(NUMBERS_PER_SOLVE // length, *COLUMNS_PER_SOLVE))
    for first in range(0, len(used), batch):
        chosen = used[first : first + batch]
        information[:, chosen] = times(variates, equations.project(variates[chosen].T.toarray(order="C")))
    return 0.25 * (information + information.T)


def differentiate(equations: Equations, region: Region, may_be_last: bool = True) -> Point:
    """At the values last evaluated, by the region's free parameters, and along its mixing if it has one.

    The solves come first, since the inverse overwrites the factor. Those that only the tests of fixed
    effects need are skipped unless this point `may_be_last`.
    """
    assert equations.theta is not None
    free, mixing = ~region.held, region.mixing
    if not free.any():
        return Point.without_slopes(equations.theta, equations.loglik, equations.ypy)
    variates = working_variates(equations, free)
    if mixing is not None:
        variates = sparse.csr_array(mixing.T) @ variates
    variates = on_pattern(variates, variates.data)
    squares, information = times(variates, equations.py), average_information(equations, variates)
    equations.invert(keep_watched=may_be_last)
    traces = np.where(free, equations.traces(region.size), 0.0)
    traces = traces if mixing is None else traces @ mixing
    return Point(equations.theta, equations.loglik, equations.ypy, traces, squares, information)
