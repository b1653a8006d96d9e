"""Relationship matrices that are sparse, or whose inverse is."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from reml._core.arrays import Array, Floats, Ints, Sparse
from reml._core.cholesky import Cholesky, NotPositiveDefinite
from reml.errors import DataError
from reml.genetics import dense, triangles
from reml.genetics.relationship import Relationship
from reml.genetics.storage import tidy
from reml.notes import Notes

BUNDLE = 128  # levels of small families that are inverted together
MAX_CONDITION = 1e12  # K[i, i] * inv(K)[i, i] beyond this means that the inverse is singular
EXPLAINED_UP_TO = 3000  # rows up to which an error can afford to name the eigenvalue


class SparseInverse(Relationship):
    """K is known by its sparse inverse, and is never formed."""

    def __init__(self, labels: Array, inverse: Sparse, what: str) -> None:
        self.labels, self.precision = labels, tidy(inverse)
        try:
            factor = self._factored()
        except NotPositiveDefinite:
            raise self._refusal(what) from None
        self.log_det = -factor.log_det
        factor.invert()
        levels = np.arange(len(labels))
        self.diagonal = factor.values[factor.positions(levels, levels)]
        if (self.diagonal * inverse.diagonal()).max() > MAX_CONDITION:
            raise self._refusal(what)
        self.summary = {"size": len(labels), "rank": len(labels), "log_det": self.log_det}

    def times(self, m: Floats) -> Floats:
        return self._factor.solve(m)

    @cached_property
    def _factor(self) -> Cholesky:
        return self._factored()

    def _factored(self) -> Cholesky:
        factor = Cholesky(self.precision).load(self.precision)
        factor.factor()
        return factor

    def _refusal(self, what: str) -> DataError:
        small = len(self.labels) <= EXPLAINED_UP_TO
        return DataError(
            dense.not_an_inverse(what, np.linalg.eigvalsh(self.precision.toarray())[0] if small else None)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factor"}


@dataclass(eq=False, repr=False)
class Families(Relationship):
    """A sparse K that falls into unrelated families, so that its inverse is sparse too."""

    labels: Array
    matrix: Sparse
    precision: Sparse
    log_det: float
    basis: Sparse | None = None

    def __post_init__(self) -> None:
        self.diagonal = self.matrix.diagonal()
        self.summary = {"size": len(self.labels), "rank": self.precision.shape[0], "log_det": self.log_det}

    def times(self, m: Floats) -> Floats:
        return np.asarray(self.matrix @ m)


def from_sparse(labels: Array, matrix: Sparse, what: str, notes: Notes, rounding: float) -> Relationship:
    bundles = _bundles(matrix)
    if 2 * max(map(len, bundles)) > len(labels):
        whole = matrix.toarray(out=triangles.zeros(len(labels), what))
        return dense.DenseRelationship(labels, dense.invert(whole, what, notes, rounding), {})
    inverses, bases, squares, free, log_det = [], [], [], [], 0.0
    for levels in bundles:
        part = dense.invert(matrix[levels][:, levels].toarray(), what, notes, rounding)
        squares.append(sparse.csr_array(part.times(np.eye(len(levels)))))
        inverses.append(sparse.csr_array(triangles.mirror_lower(part.matrix)))
        bases.append(sparse.eye_array(len(levels)) if part.basis is None else part.basis)
        free.append(levels[part.rows])
        log_det += part.log_det
    rows, columns = np.argsort(np.concatenate(bundles)), np.argsort(np.concatenate(free))
    basis = None if len(rows) == len(columns) else _arranged(bases, rows, columns)
    return Families(
        labels, _arranged(squares, rows, rows), _arranged(inverses, columns, columns), log_det, basis
    )


def _bundles(matrix: Sparse) -> list[Ints]:
    """The levels in sets of whole families. Levels with no variance go with the first that has some."""
    from scipy.sparse.csgraph import connected_components

    family = connected_components(matrix, directed=False)[1]
    empty = np.diff(matrix.indptr) == 0
    family[empty] = family[empty.argmin()]
    order = np.argsort(family, kind="stable")
    starts = np.flatnonzero(np.diff(family[order], prepend=-1))
    return np.split(order, starts[np.flatnonzero(np.diff(starts // BUNDLE)) + 1])


def _arranged(parts: list[Sparse], rows: Ints, columns: Ints) -> Sparse:
    return tidy(sparse.csr_array(sparse.block_diag(parts))[rows][:, columns])
