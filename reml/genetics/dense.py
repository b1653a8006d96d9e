"""A dense relationship matrix, singular or not, held in one array with its inverse."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from reml._core.arrays import Array, Floats, Ints, Sparse
from reml.errors import DataError
from reml.genetics import triangles
from reml.genetics.relationship import DenseBlock, MarkerEffects, Relationship
from reml.genetics.rounding import clip_eigenvalues, indefinite, project_out
from reml.genetics.storage import tidy
from reml.notes import Notes

SINGULAR = 1e-8  # a conditional variance below this share of the mean variance is zero
LIFT = 1e-7  # of the mean variance: less than a stored matrix's last digit
MAX_REPAIRS = 3
NOTICEABLE = 0.01  # of the mean variance: removing a larger eigenvalue may change the results
NEGLIGIBLE = 1e-11  # a coefficient of the basis below this is rounding error


class Inverted(NamedTuple):
    """K on its independent rows: the inverse in the lower triangle, K in the strict upper one."""

    matrix: Floats
    rows: Ints
    basis: Sparse | None
    diagonal: Floats  # of the whole of K
    log_det: float
    rank: int

    def times(self, m: Floats) -> Floats:
        inner = m if self.basis is None else self.basis.T @ m
        product = triangles.upper_times(self.matrix, self.diagonal[self.rows], inner)
        return product if self.basis is None else self.basis @ product


@dataclass(eq=False, repr=False)
class DenseRelationship(Relationship):
    labels: Array
    inverted: Inverted
    summary: dict[str, Any]
    markers: MarkerEffects | None = None

    def __post_init__(self) -> None:
        inverted, matrix = self.inverted, self.inverted.matrix
        self.basis, self.diagonal, self.log_det = inverted.basis, inverted.diagonal, inverted.log_det
        self.dense = DenseBlock(np.arange(len(matrix)), matrix)
        self.precision = tidy(sparse.csr_array(matrix.shape))
        self.summary = {
            "size": len(self.labels),
            "rank": inverted.rank,
            "log_det": self.log_det,
        } | self.summary

    def times(self, m: Floats) -> Floats:
        return self.inverted.times(m)


def invert(matrix: Floats, what: str, notes: Notes, rounding: float = 0.0, repairs: int = 0) -> Inverted:
    """Invert a whole symmetric matrix in place. `rounding` is the last digit its entries were given to."""
    if not matrix.any():
        raise DataError(f"{what} is zero throughout, so it describes no variation.")
    scale = np.abs(matrix.diagonal()).mean()
    rows = triangles.independent_rows(matrix, SINGULAR * scale)
    if not len(rows):
        raise DataError(indefinite(what, linalg.eigvalsh(matrix)[0]))
    others = np.setdiff1d(np.arange(len(matrix)), rows)
    if _is_basis_costly(len(rows), len(others)) and (lifted := _lifted(matrix, others, LIFT * scale)):
        return lifted
    diagonal, dependent = matrix.diagonal().copy(), matrix[others]
    inner = triangles.shrink(matrix, rows)
    log_det = triangles.factor_lower(inner)
    if log_det is None or repairs > MAX_REPAIRS:
        raise DataError(f"{what} is too close to singular to invert. Add a small number to its diagonal.")
    basis = None
    if len(others):
        coefficients = triangles.solve_lower(inner, dependent[:, rows].T).T
        if _unexplained(dependent, coefficients, rows, others) > 100 * SINGULAR * scale:
            whole, digit = _reassemble(inner, dependent, diagonal, rows, others), max(rounding, 1e-5 * scale)
            projected = not repairs and project_out(whole, _null_vectors(coefficients, rows, others), digit)
            _note_repair(what, 0.0 if projected else clip_eigenvalues(whole, what, digit), scale, notes)
            return invert(whole, what, notes, rounding, repairs + 1)
        basis = _basis(coefficients, rows, others)
    triangles.invert_lower(inner)
    return Inverted(inner, rows, basis, diagonal, log_det, len(rows))


def _note_repair(what: str, eigenvalue: float, scale: float, notes: Notes) -> None:
    if eigenvalue > -NOTICEABLE * scale:
        notes.remark(f"{what} is singular but for rounding. Its eigenvalues at that level were set to zero.")
        return
    notes.warn(
        f"{what} has the eigenvalue {eigenvalue:.3g}, which may come from its few decimals. Its eigenvalues "
        f"up to {-2 * eigenvalue:.3g} were set to zero. Check how it was made, or give it with more decimals."
    )


def _is_basis_costly(rank: int, dependent: int) -> bool:
    """Each row of a basis is dense, and costs rank² scalar operations in every iteration."""
    work = dependent * rank**2
    return dependent > 0 and (rank >= 1500 or (work > 1e9 and 175 * work > (rank + dependent) ** 3))


def _lifted(matrix: Floats, others: Ints, lift: float) -> Inverted | None:
    """The whole matrix, with just enough added to its dependent rows' diagonal to have an inverse."""
    given = matrix.diagonal().copy()
    matrix[others, others] += lift
    diagonal = matrix.diagonal().copy()
    if (log_det := triangles.factor_lower(matrix)) is None:
        np.fill_diagonal(triangles.mirror_lower(matrix.T), given)
        return None
    triangles.invert_lower(matrix)
    return Inverted(matrix, np.arange(len(matrix)), None, diagonal, log_det, len(matrix) - len(others))


def from_inverse(inverse: Floats, what: str) -> Inverted:
    """The same arrangement from a whole symmetric inverse, in place."""
    given = inverse.diagonal().copy()
    log_det = triangles.factor_lower(inverse)
    if log_det is None or (inverse.diagonal() ** 2 < NEGLIGIBLE * given).any():
        np.fill_diagonal(inverse, given)
        raise DataError(not_an_inverse(what, linalg.eigvalsh(inverse, lower=False)[0]))
    triangles.invert_lower(inverse)
    diagonal = inverse.diagonal().copy()
    for band in triangles.bands(len(inverse)):  # transpose, so that the triangles change places
        left = inverse[band, : band.stop].copy()
        inverse[band, : band.stop] = inverse[: band.stop, band].T
        inverse[: band.stop, band] = left.T
    np.fill_diagonal(inverse, given)
    return Inverted(inverse, np.arange(len(inverse)), None, diagonal, -log_det, len(inverse))


def not_an_inverse(what: str, eigenvalue: float | None) -> str:
    fault = (
        "it is singular or indefinite" if eigenvalue is None else f"it has the eigenvalue {eigenvalue:.4g}"
    )
    return (
        f"{what} is not the inverse of a covariance matrix: {fault}. "
        "Give a singular matrix itself under `file`, and genetic groups with their `pedigree`."
    )


def _unexplained(dependent: Floats, coefficients: Floats, rows: Ints, others: Ints) -> float:
    """The largest entry of the Schur complement, which is zero if the matrix is positive semi-definite."""
    across = dependent[:, rows].T
    return max(
        float(np.abs(dependent[band][:, others] - coefficients[band] @ across).max())
        for band in triangles.bands(len(others))
    )


def _reassemble(inner: Floats, dependent: Floats, diagonal: Floats, rows: Ints, others: Ints) -> Floats:
    whole = np.empty((len(diagonal),) * 2)
    whole[np.ix_(rows, rows)] = triangles.mirror_lower(inner.T).T
    whole[others], whole[:, others] = dependent, dependent.T
    np.fill_diagonal(whole, diagonal)
    return whole


def _null_vectors(coefficients: Floats, rows: Ints, others: Ints) -> Floats:
    vectors = np.zeros((len(rows) + len(others), len(others)))
    vectors[rows], vectors[others, np.arange(len(others))] = coefficients.T, -1
    return vectors


def _basis(coefficients: Floats, rows: Ints, others: Ints) -> Sparse:
    coefficients[np.abs(coefficients) < NEGLIGIBLE] = 0
    stacked = sparse.vstack([sparse.eye_array(len(rows), format="csr"), sparse.csr_array(coefficients)])
    return tidy(sparse.csr_array(stacked)[np.argsort(np.concatenate([rows, others]))])
