"""The single-step matrix H of a pedigree in which some animals, the block 2, have the matrix G.

H = A + J (G - A22) J' with J = A[:, 2] inv(A22), and inv(H) = inv(A) + inv(G) - inv(A22) on block 2
(Legarra et al. 2009; Aguilar et al. 2010; Christensen and Lund 2010).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from reml._core.arrays import Bools, Floats, Ints, Sparse
from reml.errors import DataError, ModelError
from reml.genetics import dense, triangles
from reml.genetics.genomic import Genomic
from reml.genetics.numerator import PedigreeRelationship, on_basis
from reml.genetics.relationship import DenseBlock, MarkerEffects, Relationship
from reml.genetics.storage import blocks, tidy
from reml.notes import Notes
from reml.spec.genetics import MatrixSpec


@dataclass(eq=False, repr=False)
class SingleStep(Relationship):
    pedigree: PedigreeRelationship
    genotyped: Ints  # ascending
    genomic: dense.Inverted  # whose lower triangle is the dense part of inv(H)
    a22_inverse: Floats
    diagonal: Floats
    correction: float  # log|G| - log|A22|
    summary: dict[str, Any]
    markers: MarkerEffects | None = None

    def __post_init__(self) -> None:
        self.labels, self.groups = self.pedigree.labels, self.pedigree.groups
        self.log_det = self.pedigree.log_det + self.correction
        free = np.delete(np.arange(len(self.labels)), np.delete(self.genotyped, self.genomic.rows))
        self.dense = DenseBlock(np.searchsorted(free, self.genotyped[self.genomic.rows]), self.genomic.matrix)
        if self.genomic.basis is not None:
            others = np.setdiff1d(free, self.genotyped)
            stacked = sparse.csr_array(sparse.block_diag([sparse.eye_array(len(others)), self.genomic.basis]))
            rows = np.argsort(np.concatenate([others, self.genotyped]))
            columns = np.argsort(np.concatenate([others, self.genotyped[self.genomic.rows]]))
            self.basis = tidy(stacked[rows][:, columns])

    @cached_property
    def precision(self) -> Sparse:
        inverse = self.pedigree.precision
        if self.basis is None:
            return inverse
        block = sparse.diags_array(_mask(self.genotyped, len(self.labels)).astype(float))
        return on_basis(inverse - block @ inverse @ block, self.basis)  # that block is in the dense part

    def times(self, m: Floats) -> Floats:
        product = self.pedigree.times(m)
        inner = product[self.genotyped]
        return product + self.spread(self.genomic.times(self.a22_inverse @ inner) - inner)

    def spread(self, m: Floats) -> Floats:
        """J @ m."""
        return _columns_times(self.pedigree, self.genotyped, self.a22_inverse @ m)

    def pruned(self, needed: Bools) -> tuple["SingleStep", Ints] | None:
        if self.basis is not None or self.markers:
            return None
        pedigree, kept = self.pedigree.pruned(needed | _mask(self.genotyped, len(needed)))
        genotyped = np.searchsorted(kept, self.genotyped)
        return replace(self, pedigree=pedigree, genotyped=genotyped, diagonal=self.diagonal[kept]), kept


def single_step(
    pedigree: PedigreeRelationship,
    places: Ints,
    genomic: Genomic,
    spec: MatrixSpec,
    what: str,
    notes: Notes,
) -> SingleStep:
    """`places` are the positions in the pedigree of the rows of G, which is overwritten."""
    if pedigree.basis is not None:
        raise ModelError(
            f"{what}: single-step needs a pedigree whose A has an inverse, so without shrunk groups that sum "
            "to zero, or lines that are copies of a fully inbred parent."
        )
    order = np.argsort(places)
    genotyped, g = places[order], triangles.reorder(genomic.matrix, order)
    a22 = _a22(pedigree, genotyped, what)
    summary = {**pedigree.summary, **genomic.summary, "genotyped": len(genotyped)}
    shift, slope = 0.0, 1.0
    if spec.tune:
        shift, slope = _tuning(g, a22, what)
        summary |= {"tuning_shift": shift, "tuning_slope": slope}
    elif abs(g.mean()) < 1e-6 * a22.mean():
        notes.warn(
            f"{what} is centred on the genotyped animals, which pins their mean breeding value near zero. "
            "Add `tune: true` to put it on the base of the pedigree."
        )
    for band in triangles.bands(len(g)):
        g[band] = (1 - spec.blend) * (shift + slope * g[band]) + spec.blend * a22[band]
    log_det_a22 = triangles.factor_lower(a22)
    if log_det_a22 is None:
        raise ModelError(f"{what}: the pedigree makes some genotyped animals too alike to invert A22.")
    triangles.invert_lower(a22)
    a22_inverse = triangles.mirror_lower(a22)
    diagonal = _diagonal(pedigree, genotyped, g, a22_inverse)
    inverted = dense.invert(g, what, notes, genomic.rounding)
    _subtract_pedigree(inverted, a22_inverse, pedigree, genotyped)
    correction = inverted.log_det - log_det_a22
    summary |= {"genomic_rank": inverted.rank, "log_det": pedigree.log_det + correction}
    h = SingleStep(pedigree, genotyped, inverted, a22_inverse, diagonal, correction, summary)
    if markers := genomic.markers:
        h.markers = replace(markers, scale=(1 - spec.blend) * slope * markers.scale, spread=_Spread(h, order))
    return h


@dataclass
class _Spread:
    """From the rows of the marker file to every animal. Unlike a closure, it can be pickled."""

    h: SingleStep
    order: Ints

    def __call__(self, columns: Floats) -> Floats:
        return self.h.spread(columns[self.order])


def _mask(positions: Ints, size: int) -> Bools:
    return np.bincount(positions, minlength=size) > 0


def _columns_times(pedigree: PedigreeRelationship, columns: Ints, m: Floats) -> Floats:
    """A[:, columns] @ m."""
    whole = np.zeros((len(pedigree.labels), *m.shape[1:]))
    whole[columns] = m
    return pedigree.times(whole)


def _a22(pedigree: PedigreeRelationship, genotyped: Ints, what: str) -> Floats:
    """By Colleau's passes through the ancestors of the genotyped."""
    ancestors, kept = pedigree.pruned(_mask(genotyped, len(pedigree.labels)))
    places, a22 = np.searchsorted(kept, genotyped), triangles.zeros(len(genotyped), what)
    for rows in blocks(len(places), len(kept)):
        a22[rows] = _columns_times(ancestors, places[rows], np.eye(rows.stop - rows.start))[places].T
    return a22


def _tuning(g: Floats, a22: Floats, what: str) -> tuple[float, float]:
    """shift + slope G has the mean diagonal and the overall mean of A22 (Christensen et al. 2012)."""
    spread_of_g, spread_of_a = (matrix.diagonal().mean() - matrix.mean() for matrix in (g, a22))
    if not spread_of_g > 0:
        raise DataError(f"{what} cannot be tuned, as it makes all genotyped animals alike.")
    slope = float(spread_of_a / spread_of_g)
    return float(a22.mean() - slope * g.mean()), slope


def _diagonal(pedigree: PedigreeRelationship, genotyped: Ints, g: Floats, a22_inverse: Floats) -> Floats:
    """diag(A) + the row sums of J * (J (G - A22)), a few columns at a time."""
    diagonal = pedigree.diagonal.copy()
    for band in triangles.bands(len(g)):
        excess = a22_inverse @ g[band].T
        excess[band] -= np.eye(band.stop - band.start)
        for part in blocks(band.stop - band.start, len(diagonal)):
            left, right = (
                _columns_times(pedigree, genotyped, m[:, part]) for m in (a22_inverse[:, band], excess)
            )
            diagonal += np.einsum("ij,ij->i", left, right)
    diagonal[genotyped] = g.diagonal()
    return diagonal


def _subtract_pedigree(
    inverted: dense.Inverted, a22_inverse: Floats, pedigree: PedigreeRelationship, genotyped: Ints
) -> None:
    """Take inv(A22) from the lower triangle. On a basis, block 2 of inv(A) turns dense and is added here."""
    basis, matrix = inverted.basis, inverted.matrix
    block = None if basis is None else pedigree.precision[genotyped][:, genotyped]
    for band in triangles.bands(len(matrix)):
        if basis is None or block is None:
            rows = a22_inverse[band]
        else:
            part = basis[:, band].T
            rows = (part @ a22_inverse - (part @ block).toarray()) @ basis
        matrix[band] -= np.tril(rows, band.start)
