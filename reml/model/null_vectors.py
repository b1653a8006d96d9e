"""Combinations of columns that vanish, or nearly: found from X'X, and put in echelon form from the end."""

import heapq

import numpy as np
from scipy import sparse

from reml._core.arrays import Bools, Floats, Ints, Sparse
from reml._core.cholesky import Cholesky
from reml.model.sparse_columns import (
    Columns,
    ending_in_one,
    last_rows,
    owners,
    peaks,
    with_entries,
)

_VECTORS_PER_SOLVE = 64


def _factor(columns: Columns, tolerance: float) -> tuple[Cholesky, Bools]:
    """The factor of X'X, and the columns that it found independent."""
    gram = Sparse(columns.T @ columns)
    gram.sort_indices()
    factor = Cholesky(gram).load(gram)
    return factor, ~factor.factor_semidefinite(tolerance)


def weak_combinations(columns: Columns, live: Ints, tolerance: float) -> Columns:
    """Combinations of the live columns that vanish, or nearly, as far as X'X can tell."""
    size = columns.shape[1]
    if not len(live):
        return Columns((size, 0))
    columns = columns[:, live] if len(live) < size else columns
    factor, independent = _factor(columns, tolerance)
    found = factor.null_space()
    # Several moderate pivots can hide one tiny eigenvalue. Inverse iteration finds it.
    weakest = np.random.default_rng(0).normal(size=len(live))
    for _ in range(3):
        weakest = factor.solve(weakest * independent) * independent
        weakest /= np.linalg.norm(weakest)
    if np.sum((columns @ weakest) ** 2) < 1e-3 * tolerance:
        found = sparse.hstack([found, Columns(weakest[:, None])], format="csc")
    return Columns((found.data, live[found.indices], found.indptr), (size, found.shape[1]))


def refined(columns: Columns, free: Ints, vectors: Columns) -> Columns:
    """Correct the `free` entries by least squares, from remainders formed on X itself."""
    regressors = columns[:, free]
    factor, independent = _factor(regressors, 1e-11)
    batches = []
    for start in range(0, vectors.shape[1], _VECTORS_PER_SOLVE):
        batch = vectors[:, start : start + _VECTORS_PER_SOLVE]
        for _ in range(2):
            moments = (regressors.T @ (columns @ batch)).toarray() * independent[:, None]
            step = factor.solve(moments)
            step = Columns(step * (np.abs(step) > 1e-17))
            batch = batch - Columns((step.data, free[step.indices], step.indptr), batch.shape)
        batches.append(batch)
    return sparse.hstack(batches, format="csc")


def echelon(vectors: Columns, misfit: Floats) -> tuple[Columns, Columns]:
    """Vectors with the same span that end in a one, each in another row; and those less doubtful entries.

    `misfit` is how far each combination is from vanishing. Entries of about that size may be noise, so they
    never end a vector. A vector that is all noise after elimination is left out.
    """
    owner, size, peak = owners(vectors), np.abs(vectors.data), peaks(vectors)
    doubt = np.clip(100 * misfit, 1e-9 * peak, 0.03 * peak)
    ends = last_rows(vectors, size > doubt[owner])
    negligible = np.maximum(0.1 * misfit / np.sqrt(np.diff(vectors.indptr)), 1e-15 * peak)
    wanted = (vectors.indices <= ends[owner]) & (size > np.minimum(negligible, doubt)[owner])
    vectors = with_entries(vectors, vectors.data * wanted)
    vectors.sort_indices()

    # Of those that end in one row, the most exact and then the shortest stays as it is.
    order = np.lexsort((np.diff(vectors.indptr), np.round(np.log10(doubt / peak))))
    is_first = np.zeros(len(order), dtype=bool)
    is_first[np.unique(ends[order], return_index=True)[1]] = True
    elimination = _Elimination(vectors, doubt, {int(ends[j]): int(j) for j in order[is_first]})
    for j in order[~is_first]:
        elimination.reduce(j)
    vectors, doubt = elimination.result()
    sure = with_entries(vectors, vectors.data * (np.abs(vectors.data) > doubt[owners(vectors)]))
    return ending_in_one(vectors), ending_in_one(sure)


class _Elimination:
    """Gaussian elimination on the few vectors whose last row is taken."""

    def __init__(self, vectors: Columns, doubt: Floats, ending_at: dict[int, int]) -> None:
        self.vectors = vectors
        self.doubt = doubt.copy()
        self.ending_at = ending_at
        self.changed: dict[int, dict[int, float]] = {}

    def entries(self, j: int) -> dict[int, float]:
        if j in self.changed:
            return self.changed[j]
        span = slice(self.vectors.indptr[j], self.vectors.indptr[j + 1])
        return dict(zip(self.vectors.indices[span].tolist(), self.vectors.data[span].tolist(), strict=True))

    def reduce(self, j: int) -> None:
        vector = self.entries(j)
        waiting = sorted(-row for row in vector)
        while waiting:
            row = -heapq.heappop(waiting)
            if abs(vector[row]) > self.doubt[j]:
                if row not in self.ending_at:
                    self.ending_at[row] = j
                    self.changed[j] = {i: x for i, x in vector.items() if abs(x) > 1e-6 * self.doubt[j]}
                    return
                other = self.entries(self.ending_at[row])
                multiple = vector[row] / other[row]
                self.doubt[j] = np.hypot(self.doubt[j], multiple * self.doubt[self.ending_at[row]])
                for i, x in other.items():
                    if i not in vector:
                        heapq.heappush(waiting, -i)
                    vector[i] = vector.get(i, 0.0) - multiple * x
            del vector[row]

    def result(self) -> tuple[Columns, Floats]:
        unchanged = [j for j in self.ending_at.values() if j not in self.changed]
        changed = self.changed.values()
        values = np.array([x for vector in changed for x in vector.values()], dtype=float)
        rows = np.array([i for vector in changed for i in vector], dtype=np.int64)
        starts = np.cumsum([0, *map(len, changed)])
        reduced = Columns((values, rows, starts), shape=(self.vectors.shape[0], len(changed)))
        vectors = sparse.hstack([self.vectors[:, unchanged], reduced], format="csc")
        return vectors, self.doubt[[*unchanged, *self.changed]]
