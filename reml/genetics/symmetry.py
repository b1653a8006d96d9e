"""Check that a given matrix is whole and symmetric."""

import numpy as np
from scipy import sparse

from reml._core.arrays import Array, Floats, Sparse
from reml.errors import DataError
from reml.genetics import triangles
from reml.genetics.storage import tidy


def symmetric_dense(matrix: Floats, labels: Array, what: str, rounding: float) -> Floats:
    """In place. An empty triangle is filled from the other."""
    bands = triangles.bands(len(matrix))
    for side in (matrix, matrix.T):
        if not any(np.triu(~np.isnan(side[band]), band.start + 1).any() for band in bands):
            triangles.mirror_lower(side)
    worst = 0.0, 0, 0
    for band in bands:
        if not (finite := np.isfinite(matrix[band])).all():
            row, column = np.argwhere(~finite)[0]
            raise _gap(what, labels[band.start + row], labels[column])
    for band in bands:
        gaps = np.abs(matrix[band, : band.stop] - matrix[: band.stop, band].T)
        row, column = np.unravel_index(gaps.argmax(), gaps.shape)
        worst = max(worst, (gaps[row, column], band.start + int(row), int(column)))
    _check_pair(matrix, labels, what, rounding, *worst[1:])
    for band in bands if worst[0] else ():
        matrix[band, : band.stop] = (matrix[band, : band.stop] + matrix[: band.stop, band].T) / 2
    return triangles.mirror_lower(matrix) if worst[0] else matrix


def symmetric_sparse(matrix: Sparse, labels: Array, what: str, rounding: float) -> Sparse:
    """If no pair is given both ways round, each entry stands for its mirror image too."""
    entries = matrix.tocoo()
    if len(faulty := np.flatnonzero(~np.isfinite(entries.data))):
        raise _gap(what, labels[entries.row[faulty[0]]], labels[entries.col[faulty[0]]])
    outside = entries.row != entries.col
    given = sparse.csr_array((outside, (entries.row, entries.col)), matrix.shape)
    if not given.multiply(given.T).count_nonzero():
        return tidy(matrix + matrix.T - sparse.diags_array(matrix.diagonal()))
    gaps = abs(matrix - matrix.T).tocoo()
    if gaps.nnz:
        worst = gaps.data.argmax()
        _check_pair(matrix, labels, what, rounding, gaps.row[worst], gaps.col[worst])
    return tidy((matrix + matrix.T) / 2)


def _gap(what: str, row: object, column: object) -> DataError:
    return DataError(f"{what} has no finite value for '{row}' and '{column}'. Fill it in; unrelated is 0.")


def _check_pair(matrix: Floats | Sparse, labels: Array, what: str, rounding: float, i: int, j: int) -> None:
    if abs(matrix[i, j] - matrix[j, i]) > max(1.01 * rounding, 1e-6 * np.abs(matrix.diagonal()).mean()):
        raise DataError(
            f"{what} is not symmetric. The worst pair is '{labels[i]}' and '{labels[j]}', with "
            f"{matrix[i, j]:g} one way and {matrix[j, i]:g} the other. Check that rows and columns are in "
            "the same order, and give both triangles or leave one empty."
        )
