"""An entry of `matrices` that is given or built from markers, alone or joined to a pedigree."""

from collections.abc import Sequence

import numpy as np

from reml._core.arrays import Array
from reml.data import match
from reml.errors import ConfigError, DataError, examples
from reml.genetics import dense, triangles
from reml.genetics.genomic import Genomic, genomic_matrix
from reml.genetics.genotypes import read_genotypes
from reml.genetics.labels import are_unknown
from reml.genetics.matrix_file import read_matrix
from reml.genetics.pedigree import Lineage, Pedigree
from reml.genetics.relationship import Relationship
from reml.genetics.single_step import single_step
from reml.genetics.sparse_matrix import SparseInverse, from_sparse
from reml.notes import Notes
from reml.spec.genetics import MatrixSpec


def load_matrix(spec: MatrixSpec, recorded: Sequence[Array], what: str, notes: Notes) -> Relationship:
    if isinstance(spec.file, Relationship):
        _check_recorded(spec.file.labels, recorded, what, notes)
        return spec.file
    if isinstance(spec.file, Pedigree):
        raise ConfigError("Give a Pedigree under `pedigree`, not `file`.")
    if spec.markers is not None:
        genotypes = read_genotypes(spec, notes)
        _check_recorded(genotypes.labels, recorded, what, notes)
        genomic = genomic_matrix(genotypes, spec, what, notes)
        inverted = dense.invert(genomic.matrix, what, notes)
        return dense.DenseRelationship(genotypes.labels, inverted, genomic.summary, genomic.markers)
    labels, matrix, rounding = read_matrix(spec, what, notes)
    _check_recorded(labels, recorded, what, notes)
    if not isinstance(matrix, np.ndarray):
        if spec.inverse is None:
            return from_sparse(labels, matrix, what, notes, rounding)
        return SparseInverse(labels, matrix, what)
    if spec.inverse is None:
        return dense.DenseRelationship(labels, dense.invert(matrix, what, notes, rounding), {})
    return dense.DenseRelationship(labels, dense.from_inverse(matrix, what), {})


def load_single_step(
    lineage: Lineage, spec: MatrixSpec, recorded: Sequence[Array], what: str, notes: Notes
) -> Relationship:
    if spec.markers is not None:
        genotypes = read_genotypes(spec, notes)
        labels, genomic = genotypes.labels, genomic_matrix(genotypes, spec, what, notes)
    else:
        labels, genomic = _given_genomic(spec, what, notes)
    pedigree = lineage.relationship(recorded, notes, genotyped=labels)
    places = match(labels, pedigree.labels, notes, f"The genotyped animals and {lineage.source}")
    if (places < 0).any() or len(np.unique(places)) < len(places):
        strays = labels[(places < 0) | (np.bincount(places + 1)[places + 1] > 1)]
        raise DataError(
            f"{what}: {examples(strays)} cannot be told from nobody, or from each other. Relabel them."
        )
    return single_step(pedigree, places, genomic, spec, what, notes)


def _given_genomic(spec: MatrixSpec, what: str, notes: Notes) -> tuple[Array, Genomic]:
    """G itself as a dense array, in whatever form it was given."""
    labels, matrix, rounding = read_matrix(spec, what, notes)
    if not isinstance(matrix, np.ndarray):
        matrix = matrix.toarray(out=triangles.zeros(len(labels), what))
    if spec.inverse is None:
        return labels, Genomic(matrix, None, {}, rounding)
    inverted = dense.from_inverse(matrix, what)
    np.fill_diagonal(triangles.mirror_lower(inverted.matrix.T), inverted.diagonal)
    return labels, Genomic(inverted.matrix, None, {})


def _check_recorded(labels: Array, recorded: Sequence[Array], what: str, notes: Notes) -> None:
    for used in recorded:
        absent = used[match(used, labels, notes, f"{what} and the data") < 0]
        if (nobody := are_unknown(absent)).any():
            notes.warn(f"{what} has no level 0, so a 0 in the data was taken as unknown, with no effect.")
        if len(absent := absent[~nobody]):
            raise DataError(
                f"{what} lacks {len(absent)} of the {len(used)} levels in the data: {examples(absent)}. "
                f"Its labels are like {examples(labels[:3])}. Add them, leave their records out with "
                "`filter`, or link them through a `pedigree` beside the matrix (single-step)."
            )
