"""Large symmetric matrices worked on in place, each in one triangle of a C-ordered array.

LAPACK sees the transpose, so our lower triangle is its upper one, which is SciPy's default.
"""

import numpy as np
from scipy.linalg import blas, lapack

from reml._core import machine
from reml._core.arrays import Floats, Ints
from reml.errors import ModelError

BAND = 256


def zeros(size: int, what: str) -> Floats:
    """A square of zeros, refused now if filling it would exhaust the machine."""
    memory = machine.memory()
    if 8 * size**2 > memory:
        raise ModelError(
            f"{what} is dense with {size:,} rows, and needs {8e-9 * size**2:,.0f} GB of this machine's "
            f"{1e-9 * memory:.0f}. Use fewer individuals, or give a sparse `inverse`."
        )
    return np.zeros((size, size))


def bands(size: int) -> list[slice]:
    return [slice(start, min(start + BAND, size)) for start in range(0, size, BAND)]


def copy_lower(source: Floats, target: Floats) -> None:
    """Copy the strict lower triangle. Pass transposes to read or write an upper one."""
    for band in bands(len(source)):
        target[band, : band.start] = source[band, : band.start]
        inside = np.tril_indices(band.stop - band.start, -1)
        target[band, band][inside] = source[band, band][inside]


def mirror_lower(matrix: Floats) -> Floats:
    copy_lower(matrix, matrix.T)
    return matrix


def add_outer(matrix: Floats, columns: Floats) -> None:
    """Add columns @ columns.T to the lower triangle."""
    blas.dsyrk(1.0, columns, beta=1.0, c=matrix.T, overwrite_c=True)


def factor_lower(matrix: Floats) -> float | None:
    """Replace the lower triangle by its Cholesky factor. Gives log det, or None if not positive definite."""
    failed = lapack.dpotrf(matrix.T, clean=False, overwrite_a=True)[1]
    return None if failed else 2 * float(np.log(matrix.diagonal()).sum())


def solve_lower(factor: Floats, right: Floats) -> Floats:
    return np.asarray(lapack.dpotrs(factor.T, right)[0])


def invert_lower(factor: Floats) -> None:
    """Replace a Cholesky factor by the lower triangle of the inverse."""
    lapack.dpotri(factor.T, overwrite_c=True)


def independent_rows(matrix: Floats, tolerance: float) -> Ints:
    """The rows that pivoted Cholesky takes before the pivots fall to `tolerance`, ascending.

    The matrix is whole and symmetric before and after.
    """
    diagonal = matrix.diagonal().copy()
    _, pivots, rank, _ = lapack.dpstrf(matrix.T, tol=tolerance, overwrite_a=True)
    mirror_lower(matrix.T)
    np.fill_diagonal(matrix, diagonal)
    return np.sort(pivots[:rank] - 1)


def shrink(matrix: Floats, kept: Ints) -> Floats:
    """The submatrix on ascending rows and columns, built over the start of `matrix` if nearly as large."""
    size = len(kept)
    if size == len(matrix):
        return matrix
    if 2 * size < len(matrix):
        return matrix[np.ix_(kept, kept)]
    smaller = matrix.reshape(-1)[: size * size].reshape(size, size)
    for band in bands(size):
        smaller[band] = matrix[kept[band]].take(kept, axis=1)
    return smaller


def upper_times(matrix: Floats, diagonal: Floats, m: Floats) -> Floats:
    """S @ m, for the symmetric S with this diagonal and the strict upper triangle of `matrix`."""
    product = np.zeros(m.shape)
    for band in bands(len(matrix)):
        corner = np.triu(matrix[band, band], 1)
        beside = matrix[band, band.stop :]
        product[band] += (corner + corner.T + np.diag(diagonal[band])) @ m[band] + beside @ m[band.stop :]
        product[band.stop :] += beside.T @ m[band]
    return product


def reorder(matrix: Floats, order: Ints) -> Floats:
    """matrix[order][:, order] of a whole symmetric matrix, in place."""
    for side in (matrix, matrix.T) if (np.diff(order) < 0).any() else ():
        for band in bands(len(matrix)):
            side[band] = side[band][:, order]
    return matrix
