"""The genomic relationship matrix G = M M', and the effects of the markers behind it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from reml._core.arrays import Array, Bools, Floats
from reml.errors import DataError, examples
from reml.genetics import triangles
from reml.genetics.genotypes import Genotypes
from reml.genetics.relationship import Operator
from reml.genetics.storage import blocks
from reml.notes import Notes
from reml.spec.genetics import MatrixSpec


class Block(NamedTuple):
    """Some markers, ready to add up: G is proportional to the sum of weight * column * column'."""

    columns: Floats
    weights: Floats
    variances: Floats  # of each column in Hardy-Weinberg equilibrium
    kept: Bools
    counts: dict[str, int]
    called: Floats  # by individual


@dataclass
class Markers:
    """The effect of a marker has covariance scale * weight * column with the levels of G."""

    genotypes: Genotypes
    spec: MatrixSpec
    names: Array
    scale: float
    spread: Callable[[Floats], Floats] | None = None  # from the genotyped to all levels, in single-step

    def effects(self, w: Floats, variance_of_w: Operator) -> tuple[Floats, Floats, Floats]:
        parts = []
        for markers in blocks(len(self.genotypes.names), len(w)):
            block = prepare(self.genotypes.read(markers), self.spec)
            columns = self.spread(block.columns) if self.spread else block.columns
            prior = self.scale * block.weights
            variance = np.einsum("ij,ij->j", variance_of_w @ columns, columns)
            parts.append((prior * (w @ columns), prior * np.sqrt(np.maximum(variance, 0)), prior))
        estimates, deviations, priors = (np.concatenate(part) for part in zip(*parts, strict=True))
        return estimates, deviations, priors


class Genomic(NamedTuple):
    matrix: Floats
    markers: Markers | None
    summary: dict[str, Any]
    rounding: float = 0.0  # the last digit of a matrix that was given, not built


def genomic_matrix(genotypes: Genotypes, spec: MatrixSpec, what: str, notes: Notes) -> Genomic:
    size, total = len(genotypes.labels), len(genotypes.names)
    matrix, kept, called, variance = triangles.zeros(size, what), np.zeros(total, bool), np.zeros(size), 0.0
    counts = dict.fromkeys(("low_call_rate", "monomorphic", "low_maf", "imputed"), 0)
    for markers in blocks(total, size):
        block = prepare(genotypes.read(markers), spec)
        if block.kept.any():
            triangles.add_outer(matrix, np.multiply(block.columns, np.sqrt(block.weights), out=block.columns))
        kept[markers] = block.kept
        called += block.called
        variance += float(block.weights @ block.variances)
        counts = {name: count + block.counts[name] for name, count in counts.items()}
    used = int(kept.sum())
    dropped = (
        f"{counts['monomorphic']} were monomorphic, {counts['low_call_rate']} had too low a call rate "
        f"and {counts['low_maf']} too rare an allele"
    )
    if not matrix.diagonal().any():
        raise DataError(f"{what}: of {total} markers none tells the individuals apart; {dropped}.")
    notes.remark(
        f"{what} uses {used} of {total} markers on {size} individuals; {dropped}. "
        f"{counts['imputed']} missing genotypes were given their marker's mean."
    )
    _warn_of_poor_calls(genotypes.labels[2 * called < used], what, notes)
    divisors = {"markers": used, "trace": matrix.diagonal().mean(), "none": 1.0}
    divisor = float(divisors.get(spec.scaling, variance))
    triangles.mirror_lower(matrix)
    matrix /= divisor
    options = spec.model_copy(update={"markers": None, "labels": None, "pedigree": None})
    effects = Markers(genotypes, options, genotypes.names[kept], 1 / divisor) if spec.effects else None
    return Genomic(matrix, effects, {"markers": total, "markers_used": used, **counts, "divisor": divisor})


def _warn_of_poor_calls(labels: Array, what: str, notes: Notes) -> None:
    if len(labels):
        notes.warn(
            f"{what}: {len(labels)} individuals lack most of their genotypes, so they look average and "
            f"their variance is too small: {examples(labels)}."
        )


def prepare(counts: Floats, spec: MatrixSpec) -> Block:
    """Filter, impute and centre allele counts, which are overwritten."""
    missing = np.isnan(counts)
    counts[missing] = 0
    calls = len(counts) - missing.sum(axis=0)
    observed = counts.sum(axis=0) / np.maximum(2 * calls, 1)
    minor = np.minimum(observed, 1 - observed)
    uncalled = (calls == 0) | (calls / len(counts) < spec.min_call_rate)
    monomorphic = ~uncalled & (minor < 1e-9)
    rare = ~uncalled & ~monomorphic & (minor < spec.min_maf - 1e-12)
    kept = ~(uncalled | monomorphic | rare)
    if not kept.all():
        counts, missing, calls, observed = counts[:, kept], missing[:, kept], calls[kept], observed[kept]
    p = observed if spec.frequency is None else np.full(len(observed), spec.frequency)
    columns, variances = _centred(counts, p, spec.dominance)
    if imputed := int(np.count_nonzero(missing)):
        columns[missing] = 0
        columns += missing * (columns.sum(axis=0) / calls)
    weights = 1 / variances if spec.scaling == "standardized" else np.ones(len(p))
    tally = {"low_call_rate": uncalled.sum(), "monomorphic": monomorphic.sum(), "low_maf": rare.sum()}
    counted = {name: int(count) for name, count in tally.items()} | {"imputed": imputed}
    return Block(np.asfortranarray(columns), weights, variances, kept, counted, len(p) - missing.sum(axis=1))


def _centred(counts: Floats, p: Floats, dominance: bool | str) -> tuple[Floats, Floats]:
    heterozygosity = 2 * p * (1 - p)
    if not dominance:  # VanRaden (2008)
        counts -= 2 * p
        return counts, heterozygosity
    heterozygous = 1 - np.abs(counts - 1)
    if dominance == "genotypic":  # Su et al. (2012)
        return heterozygous - heterozygosity, heterozygosity * (1 - heterozygosity)
    # Vitezica et al. (2013): -2p^2, 2pq and -2q^2 for 0, 1 and 2 copies of the allele with frequency p.
    return heterozygous + (2 * p - 1) * counts - 2 * p**2, heterozygosity**2
