"""Error variances and covariances of linear combinations of the effects, in bounded memory."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from reml._core.arrays import Floats, Sparse
from reml.engine.equations import Equations
from reml.inference.estimates import Fitted

NUMBERS_AT_ONCE = 8_000_000  # in one dense block of right-hand sides
MAX_LOOKUPS = 100_000_000  # of entries in the selected inverse


def batches(count: int, length: int) -> Iterator[slice]:
    """Of `count` vectors of this length, as many at a time as take bounded memory."""
    step = max(NUMBERS_AT_ONCE // max(length, 1), 4)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def mean_variance_of_difference(trace: float, total: float, count: int) -> float:
    """Over all pairs, from the trace of their covariance matrix and the sum of all its entries."""
    return max(2 * (trace - total / count) / (count - 1), 0.0)


def selected_variances(equations: Equations, rows: Sparse) -> Floats | None:
    """As the equations give them, unless the rows are so long that solving is cheaper."""
    return None if np.sum(np.diff(rows.indptr) ** 2.0) > MAX_LOOKUPS else equations.selected_variances(rows)


class Combinations:
    """Linear combinations of the reported effects. Each method takes rows that combine these in turn."""

    def __init__(self, fitted: Fitted, rows: Sparse) -> None:
        self._fitted, self._effects = fitted, np.unique(rows.indices)
        self._rows = rows[:, self._effects]
        self.width = max(fitted.equations.size, *self._rows.shape)

    @cached_property
    def _effect_map(self) -> Sparse:
        return self._fitted.equations.effect_map()[self._effects]

    def _on_equations(self, rows: Sparse) -> Floats:
        return np.asarray(self._effect_map.T @ (rows @ self._rows).T.toarray())

    def with_all(self, rows: Sparse) -> Floats:
        """The error covariance of every combination with each of a few rows."""
        solved = self._fitted.equations.solve(self._on_equations(rows))
        return np.asarray(self._rows @ (self._effect_map @ solved))

    def covariance(self, rows: Sparse) -> Floats:
        matrix = np.empty((rows.shape[0],) * 2)
        for batch in batches(len(matrix), self.width):
            matrix[:, batch] = rows @ self.with_all(rows[batch])
        return (matrix + matrix.T) / 2

    def variances(self, rows: Sparse) -> Floats:
        """By one solve for each row."""
        variances = np.empty(rows.shape[0])
        for batch in batches(len(variances), self.width):
            sides = self._on_equations(rows[batch])
            variances[batch] = np.einsum("ij,ij->j", sides, self._fitted.equations.solve(sides))
        return variances

    def looked_up(self, rows: Sparse) -> Floats | None:
        """The variances without any solve, where the selected inverse holds them."""
        if not rows.count_nonzero():
            return np.zeros(rows.shape[0])
        lengths = sparse.csr_array(rows, dtype=bool) @ np.diff(self._rows.indptr).astype(float)
        if np.sum(lengths**2) > MAX_LOOKUPS:
            return None
        on_effects = rows @ self._rows
        if lengths.max() <= 1:
            return np.asarray(on_effects.power(2) @ self._fitted.error_variances[self._effects])
        return selected_variances(self._fitted.equations, on_effects @ self._effect_map)
