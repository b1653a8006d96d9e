"""A pedigree on its own: its summary, and its sorted lines, inbreeding and A-inverse as files."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

from reml.errors import OutputError
from reml.genetics.labels import joined
from reml.genetics.numerator import Numerator
from reml.genetics.pedigree import Lineage
from reml.inference.blocks import Block
from reml.notes import Notes
from reml.report.csv_files import write_csv
from reml.report.folder import writing_to

GENERATIONS_SHOWN = 25
SUMMARY, INVERSE = "pedigree_summary.txt", "ainverse.csv"


def pedigree_tables(lineage: Lineage, notes: Notes) -> dict[str, Block]:
    """By the name of the file."""
    tables: dict[str, Block] = {
        "sorted_pedigree.csv": _sorted(lineage),
        "inbreeding.csv": {"id": lineage.matrix.labels, "inbreeding": lineage.inbreeding},
    }
    if lineage.matrix.basis is None:
        tables[INVERSE] = _triplets(lineage.matrix)
    else:
        notes.warn(
            "A is singular, so no inverse was written. A model can still be fitted with this pedigree."
        )
    return tables


def summary_lines(lineage: Lineage, notes: Notes) -> Iterator[str]:
    counts, generation = lineage.matrix.summary, lineage.parents.generations()
    yield f"Pedigree {lineage.source}\n"
    yield f"  {'animals':<18}{counts['size']:>14,}"
    for name in ("founders", "sires", "dams", "added_parents", "groups", "generations", "inbred"):
        yield f"  {name.replace('_', ' '):<18}{counts[name]:>14,}"
    for name, shown in {
        "mean_inbreeding": "mean F",
        "max_inbreeding": "largest F",
        "log_det": "log det A",
    }.items():
        yield f"  {shown:<18}{counts[name]:>14.4f}"
    yield f"\n  {'generation':<18}{'animals':>14}{'mean F':>10}"
    step = counts["generations"] // GENERATIONS_SHOWN + 1
    sizes, sums = np.bincount(generation // step), np.bincount(generation // step, lineage.inbreeding)
    for row, (size, total) in enumerate(zip(sizes, sums, strict=True)):
        span = f"{row * step}-{min((row + 1) * step - 1, counts['generations'])}" if step > 1 else str(row)
        yield f"  {span:<18}{size:>14,}{total / size:>10.4f}"
    if notes.warnings or notes.remarks:
        yield ""
    yield from (f"Warning: {warning}" for warning in notes.warnings)
    yield from (f"Note: {remark}" for remark in notes.remarks)


def _sorted(lineage: Lineage) -> Block:
    labels, groups = lineage.matrix.labels, lineage.matrix.groups
    names = joined(labels, groups.labels if groups else labels[:0], np.zeros(1, int))
    sire, dam = lineage.parents.sire, lineage.parents.dam
    if lineage.parent_groups:
        sides = zip((sire, dam), lineage.parent_groups, strict=True)
        sire, dam = (np.where(group < 0, parent, len(labels) + group) for parent, group in sides)
    columns: Block = {"id": names[: len(labels)], "sire": names[sire], lineage.spec.third: names[dam]}
    return columns | {"generation": lineage.parents.generations()}


def _triplets(matrix: Numerator) -> Block:
    lower = sparse.tril(matrix.precision, format="coo")
    return {"row": matrix.labels[lower.row], "column": matrix.labels[lower.col], "value": lower.data}


def write_files(folder: Path, tables: dict[str, Block], summary: str, source: Path) -> None:
    """Nothing in `folder` changes until every file is complete."""
    with writing_to(folder):
        if any((folder / name).resolve() == source.resolve() for name in tables):
            raise OutputError(
                f"Writing to {folder} would replace {source.name} itself. Choose another --out."
            )
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch:
            for name, table in tables.items():
                write_csv(Path(scratch, name), [table], exact=("inbreeding", "value"))
            Path(scratch, SUMMARY).write_text(summary, encoding="utf-8")
            (folder / INVERSE).unlink(missing_ok=True)  # an earlier pedigree's must not stay
            for name in os.listdir(scratch):
                os.replace(Path(scratch, name), folder / name)
