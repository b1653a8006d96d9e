"""How a structure enters the equations: as B P^-1 B', with the root B in the design and P a precision.

A root handles a singular matrix exactly; a precision keeps a correlation over many levels sparse.
Each form varies one of the two, and turns the slope of log|C| by its entries into tr(P ∂V).
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from scipy import linalg, sparse

from reml._core.arrays import Floats, Ints, Sparse
from reml._core.patterns import Refillable, rows_of
from reml.genetics.relationship import DenseBlock, Relationship
from reml.structures.base import Entries, Infeasible, Structure, band_entries, signs_of

# A zero variance is evaluated at this share of its typical size. That moves no reported digit, and
# leaves the slope by the variance, which says whether it should leave zero.
VANISHING = 1e-13


def _all_entries(size: int) -> Entries:
    rows, columns = np.divmod(np.arange(size * size), size)
    return rows, columns


class Form:
    """The identity matrix; subclasses replace its root or its precision."""

    varies: Literal["root", "precision"] | None = None
    dense: DenseBlock | None = None
    log_det = 0.0  # of P^-1
    negatives = 0  # negative eigenvalues of P
    span = slice(0, 0)

    root_entries: Entries
    precision_entries: Entries
    root: Floats
    precision: Floats

    def __init__(self, size: int) -> None:
        self.size = self.width = size  # B is size x width
        self.root_entries = self.precision_entries = (np.arange(size, dtype=np.int32),) * 2
        self.root = self.precision = np.ones(size)

    def nodes(self) -> Ints:
        """Columns of B with the same node are kept together when the equations are ordered."""
        return np.arange(self.width)

    def update(self, theta: Floats) -> None:
        """Move to these values of the whole parameter vector."""

    def variances(self) -> Floats:
        return np.ones(self.size)

    def times(self, m: Floats) -> Floats:
        return m

    def slopes_times(self, m: Floats) -> Iterator[Floats]:
        """∂Σ m, for each parameter."""
        return iter(())

    def traces(self, slope: Floats, copies: int) -> Floats:
        """∂(log|C| + copies · log_det) by each parameter, from ∂log|C| by the varying entries."""
        return np.zeros(0)


class KnownForm(Form):
    """A relationship matrix."""

    def __init__(self, relationship: Relationship, expand_dense: bool = False) -> None:
        super().__init__(len(relationship.labels))
        self.relationship = relationship
        inverse, basis = relationship.precision, relationship.basis
        self.width, self.log_det, self.dense = inverse.shape[0], relationship.log_det, relationship.dense
        if self.dense is not None and expand_dense:
            lower, levels = sparse.coo_array(np.tril(self.dense.matrix)), self.dense.levels
            lower = sparse.csr_array((lower.data, (levels[lower.row], levels[lower.col])), inverse.shape)
            inverse, self.dense = (inverse + lower + sparse.triu(lower.T, 1)).tocsr(), None
        self.precision_entries, self.precision = (rows_of(inverse), inverse.indices), inverse.data
        if basis is not None:
            self.root_entries, self.root = (rows_of(basis), basis.indices), basis.data

    def variances(self) -> Floats:
        return self.relationship.diagonal

    def times(self, m: Floats) -> Floats:
        return self.relationship.times(np.ascontiguousarray(m))


class StructureForm(Form):
    """A structure, whose parameters are `span` of the whole vector."""

    def __init__(self, structure: Structure, span: slice, unbounded: bool = False) -> None:
        super().__init__(structure.size)
        self.structure, self.span, self.unbounded = structure, span, unbounded
        self.theta = structure.start

    def variances(self) -> Floats:
        level = np.arange(self.structure.size)
        return np.r_[self.structure.entries(self.theta, level, level), np.ones(self.size - len(level))]

    def check_signs(self, eigenvalues: Floats) -> None:
        self.negatives = int((eigenvalues < 0).sum())
        if not np.isfinite(eigenvalues).all() or (self.negatives and not self.unbounded):
            raise Infeasible("a covariance matrix is not positive semi-definite")


class SparseRoot(StructureForm):
    """Variances and loadings."""

    varies = "root"

    def __init__(self, structure: Structure, span: slice, unbounded: bool = False) -> None:
        super().__init__(structure, span, unbounded)
        assert structure.root_entries is not None
        self.root_entries = rows, columns = structure.root_entries
        self.size, self.width = int(rows.max()) + 1, int(columns.max()) + 1
        self.precision_entries, self.precision = band_entries(self.width, 0), np.ones(self.width)
        self._b = Refillable(rows, columns, (self.size, self.width))
        self._least = np.array([VANISHING * p.scale * (p.kind == "variance") for p in structure.parameters])

    def nodes(self) -> Ints:
        return np.maximum(np.arange(self.width) - max(self.structure.factor_count - 1, 0), 0)

    def update(self, theta: Floats) -> None:
        self.theta = np.where(np.abs(theta[self.span]) < self._least, self._least, theta[self.span])
        self.root, self.precision = self.structure.root(self.theta)
        self.check_signs(self.precision)

    def _root_slopes(self) -> Iterator[Floats]:
        return self.structure.slopes(lambda theta: self.structure.root(theta)[0], self.theta)

    def times(self, m: Floats) -> Floats:
        b = self._b.fill(self.root)
        return b @ (self.precision[:, None] * (b.T @ m))

    def slopes_times(self, m: Floats) -> Iterator[Floats]:
        """∂B S B'm + B S ∂B'm, where ∂B has a single entry."""
        rows, columns = self.root_entries
        signed = sparse.csc_array((self.root * self.precision[columns], (rows, columns)))
        inner = signed.T @ m
        for slope in self._root_slopes():
            (entry,) = np.flatnonzero(slope)
            column = slice(*signed.indptr[columns[entry] : columns[entry] + 2])
            result = np.zeros_like(m)
            result[signed.indices[column]] = np.outer(slope[entry] * signed.data[column], m[rows[entry]])
            result[rows[entry]] += slope[entry] * inner[columns[entry]]
            yield result

    def traces(self, slope: Floats, copies: int) -> Floats:
        return np.array([slope @ by_parameter for by_parameter in self._root_slopes()])


class DenseForm(StructureForm):
    """A structure that is worked with as a full matrix."""

    matrix: Floats

    def decompose(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Standard deviations, and the eigenvalues and eigenvectors of the correlations."""
        self.theta = theta[self.span]
        self.matrix = self.structure.matrix(self.theta)
        if not np.isfinite(self.matrix).all():
            raise Infeasible("a covariance matrix is not finite")
        least = VANISHING * (self.structure.levels.variances.min() if self.structure.has_variance else 1)
        sd = np.sqrt(np.maximum(np.abs(np.diag(self.matrix)), least))
        return sd, *np.linalg.eigh(self.matrix / np.outer(sd, sd))

    def times(self, m: Floats) -> Floats:
        return self.matrix @ m

    def slopes_times(self, m: Floats) -> Iterator[Floats]:
        return (slope @ m for slope in self.structure.slopes(self.structure.matrix, self.theta))

    def chain(self, by_matrix: Floats) -> Floats:
        slopes = self.structure.slopes(self.structure.matrix, self.theta)
        return np.array([np.vdot(by_matrix, slope) for slope in slopes])


class DenseRoot(DenseForm):
    """A small matrix that may be singular, such as us(): B is its scaled eigenvectors."""

    varies = "root"

    def __init__(self, structure: Structure, span: slice, unbounded: bool = False) -> None:
        super().__init__(structure, span, unbounded)
        self.root_entries = _all_entries(self.size)

    def nodes(self) -> Ints:
        return np.zeros(self.width, dtype=int)

    def update(self, theta: Floats) -> None:
        sd, values, vectors = self.decompose(theta)
        values = np.where(values < -1e-7, values, np.maximum(values, VANISHING))
        self.check_signs(values)
        lengths = np.sqrt(np.abs(values))
        self.root, self.precision = (sd[:, None] * vectors * lengths).ravel(), signs_of(values)
        self._inverse = (vectors / sd[:, None] / (lengths * self.precision)).T  # (B S)^-1

    def traces(self, slope: Floats, copies: int) -> Floats:
        return self.chain(0.5 * slope.reshape(self.size, self.size) @ self._inverse)


class DensePrecision(DenseForm):
    """A matrix that stays invertible, and has no sparse inverse."""

    varies = "precision"

    def __init__(self, structure: Structure, span: slice, unbounded: bool = False) -> None:
        super().__init__(structure, span, unbounded)
        self.precision_entries = _all_entries(self.size)

    def update(self, theta: Floats) -> None:
        sd, values, vectors = self.decompose(theta)
        self.check_signs(values)
        if np.abs(values).min() < 1e-11:
            raise Infeasible("a covariance matrix is singular")
        self._inverse = (vectors / values) @ vectors.T / np.outer(sd, sd)
        self.precision = self._inverse.ravel()
        self.log_det = np.log(np.abs(values)).sum() + 2 * np.log(sd).sum()

    def traces(self, slope: Floats, copies: int) -> Floats:
        inverse = self._inverse
        return self.chain(copies * inverse - inverse @ slope.reshape(inverse.shape) @ inverse)


class BandedPrecision(StructureForm):
    """A structure that gives its own banded inverse, such as ar1()."""

    varies = "precision"

    def __init__(self, structure: Structure, span: slice, unbounded: bool = False) -> None:
        super().__init__(structure, span, unbounded)
        assert structure.precision_entries is not None
        self.precision_entries = rows, columns = structure.precision_entries
        self._p = Refillable(rows, columns, (self.size, self.size))
        self._bandwidth = int((rows - columns).max())

    def update(self, theta: Floats) -> None:
        self.theta = theta[self.span]
        with np.errstate(all="ignore"):
            self.precision, log_det = self.structure.precision(self.theta)
        rows, columns = self.precision_entries
        self.log_det = float(np.real(log_det))
        if not np.isfinite(self.log_det):
            raise Infeasible("a covariance matrix is not positive semi-definite")
        self.check_signs(self.precision[rows == columns])
        self._band = np.zeros((2 * self._bandwidth + 1, self.size))
        self._band[self._bandwidth + rows - columns, columns] = self.precision

    def _slopes(self) -> Iterator[Floats]:
        """Of the precision's entries, then of the log-determinant."""
        return self.structure.slopes(lambda theta: np.append(*self.structure.precision(theta)), self.theta)

    def times(self, m: Floats) -> Floats:
        if self._bandwidth == 0:
            return m / self._band.T
        return linalg.solve_banded((self._bandwidth,) * 2, self._band, m, check_finite=False)

    def slopes_times(self, m: Floats) -> Iterator[Floats]:
        spread = self.times(m)
        for slope in self._slopes():
            by_precision: Sparse = self._p.fill(slope[:-1])
            yield -self.times(by_precision @ spread)

    def traces(self, slope: Floats, copies: int) -> Floats:
        return np.array([slope @ own[:-1] + copies * own[-1] for own in self._slopes()])


def precision_form(structure: Structure, span: slice, unbounded: bool) -> Form:
    form = DensePrecision if structure.precision_entries is None else BandedPrecision
    return form(structure, span, unbounded)
