"""Marker genotypes from text or PLINK files, handed out a block of markers at a time."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from reml._core import threads
from reml._core.arrays import Array, Floats
from reml.data import Table
from reml.data.files import read_bytes, to_utf8
from reml.errors import ConfigError, DataError
from reml.genetics.labels import distinct_labels, labels_from
from reml.genetics.sources import given_labels, read_source, refuse_layout_keys, refuse_table_keys
from reml.genetics.storage import blocks
from reml.notes import Notes
from reml.spec.genetics import MatrixSpec

PLINK_RAW = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]
PACKED = re.compile(r"(?:([^\s,;]+)[\s,;]+)?([\d*]{4,})")
PACKED_CODES = np.full(256, np.inf, np.float16)
PACKED_CODES[list(b"01259*")] = [0, 1, 2, np.nan, np.nan, np.nan]
SLACK = 0.01  # imputed dosages may overshoot a little


class Genotypes(Protocol):
    labels: Array
    names: Array

    def read(self, markers: slice) -> Floats:
        """Allele counts from 0 to 2, NaN where missing: a new Fortran-ordered array."""


@dataclass
class Scores:
    """Genotypes in memory, as small numbers on the scale `low` to `high`."""

    labels: Array
    names: Array
    scores: Array
    low: float = 0.0
    high: float = 2.0

    def read(self, markers: slice) -> Floats:
        counts = np.array(self.scores[:, markers], float, order="F")
        counts -= self.low
        counts *= 2 / (self.high - self.low)
        return counts


class Bed:
    """PLINK's .bed, with its .bim and .fam. Counts are of the first allele in the .bim."""

    def __init__(self, path: Path, spec: MatrixSpec, labels: Array | None, notes: Notes) -> None:
        refuse_table_keys(spec, path.name, "coding")
        try:
            from bed_reader import open_bed
        except ImportError:
            raise ConfigError(
                f"Reading {path.name} needs bed-reader: install reml with its `plink` extra."
            ) from None
        # Our reader takes spaces or tabs in either file, as PLINK does.
        fam, bim = (read_source(spec, path.with_suffix(end), notes, header=False) for end in (".fam", ".bim"))
        if min(len(fam.names), len(bim.names)) < 2:
            raise DataError(f"{fam.source} and {bim.source} need their ids in the second of six columns.")
        self.labels = _check_rows(
            path.name, len(fam), distinct_labels(fam.columns[1]) if labels is None else labels
        )
        self.names = np.where(bim.columns[1].missing(), _numbered(len(bim)), bim.columns[1].texts())
        self._path = path
        try:
            self._bed = open_bed(path, iid_count=len(fam), sid_count=len(bim))
        except (OSError, ValueError) as error:
            raise self._unreadable(error) from None

    def read(self, markers: slice) -> Floats:
        try:
            return np.asarray(self._bed.read(np.s_[:, markers], "float64", num_threads=threads.count()))
        except (OSError, ValueError) as error:
            raise self._unreadable(error) from None

    def _unreadable(self, error: Exception) -> DataError:
        return DataError(f"{self._path} cannot be read ({error}). It needs its own .bim and .fam beside it.")


def read_genotypes(spec: MatrixSpec, notes: Notes) -> Genotypes:
    source: Any = spec.markers
    labels = given_labels(spec, notes)
    suffix = source.suffix.lower() if isinstance(source, Path) else ""
    if suffix == ".bed":
        return Bed(source, spec, labels, notes)
    if isinstance(source, np.ndarray):
        return _with_coding(_from_array(source, spec, labels), spec, "The array of markers", notes)
    if suffix == ".grr" and (packed := _from_packed(source, spec, labels, notes)):
        return packed
    coded = spec
    if suffix == ".grr" and isinstance(spec.missing, list):
        coded = spec.model_copy(update={"missing": [*spec.missing, "-9"]})
    table = read_source(coded, source, notes, expected=("id", "iid"))
    may_be_packed = isinstance(source, Path) and len(table.names) <= 2
    if may_be_packed and (packed := _from_packed(source, spec, labels, notes)):
        return packed
    return _with_coding(_from_table(table, labels), spec, table.source, notes)


def _check_rows(what: str, rows: int, labels: Array | None) -> Array:
    if labels is None:
        raise ConfigError(f"{what} has no labels. Give `labels`: a list or a file of them, one for each row.")
    if len(labels) != rows:
        raise DataError(f"{what} has {rows} individuals, but there are {len(labels)} `labels`.")
    return labels


def _numbered(count: int) -> Array:
    return np.array([str(number + 1) for number in range(count)], object)


def _from_array(array: Any, spec: MatrixSpec, labels: Array | None) -> Scores:
    refuse_table_keys(spec, "an array")
    if array.ndim != 2 or array.dtype.kind not in "fiub" or not array.size:
        raise DataError("An array of markers must be numeric, with a row for each individual.")
    scores = array.astype(np.float32).filled(np.nan) if np.ma.is_masked(array) else np.asarray(array)
    return Scores(_check_rows("The array of markers", len(array), labels), _numbered(array.shape[1]), scores)


def _from_table(table: Table, labels: Array | None) -> Scores:
    if table.names[:6] == PLINK_RAW:
        first, labels = 6, distinct_labels(table.columns[1]) if labels is None else labels
    else:
        first, labels = (1, distinct_labels(table.columns[0])) if labels is None else (0, labels)
    if not (names := table.names[first:]):
        raise DataError(f"{table.source} has labels but no markers. If they are there, give the `delimiter`.")
    scores = np.zeros((len(table), len(names)), np.float16, order="F")
    for rows in blocks(len(table), len(names)):
        block = table.take(np.arange(rows.start, rows.stop)).matrix(names).clip(-6e4, 6e4)
        if scores.dtype == np.float16 and not np.array_equal(block.astype(np.float16), block, equal_nan=True):
            scores = scores.astype(np.float32)
        scores[rows] = block
    shown = np.array(names, object) if table.has_header else _numbered(len(names))
    return Scores(_check_rows(table.source, len(table), labels), shown, scores)


def _from_packed(path: Path, spec: MatrixSpec, labels: Array | None, notes: Notes) -> Scores | None:
    """Rows such as `A17 0120012`, where 5, 9 and * are missing. None if the file is not like that."""
    content = read_bytes(path)
    if not PACKED.fullmatch(content[-1_000_000:].decode("latin-1").strip().rpartition("\n")[2].strip()):
        return None
    numbered = enumerate(to_utf8(content, spec.encoding, path.name, notes).decode().split("\n"), 1)
    lines = [(number, line.strip()) for number, line in numbered if number > spec.skip and line.strip()]
    heading = [] if not lines or PACKED.fullmatch(lines[0][1]) else re.split(r"[\s,;]+", lines.pop(0)[1])
    if not lines:
        return None
    refuse_layout_keys(spec, "packed genotypes", "coding")
    ids, rows = [], list[Array]()
    for number, line in lines:
        found = PACKED.fullmatch(line)
        rows.append(PACKED_CODES[np.frombuffer(found[2].encode() if found else b"?", np.uint8)])
        if not found or np.isinf(rows[-1]).any() or len(rows[-1]) != len(rows[0]):
            raise DataError(
                f"{path.name}, line {number}: '{line[:40]}' is not a label and {len(rows[0])} genotypes, "
                "each 0, 1 or 2, or 5, 9 or * if missing."
            )
        ids.append(found[1])
    count = len(rows[0])
    labels = labels_from(ids, path.name) if labels is None and all(ids) else labels
    names = np.array(heading[-count:], object) if len(heading) >= count else _numbered(count)
    return Scores(_check_rows(path.name, len(rows), labels), names, np.array(rows))


def _with_coding(genotypes: Scores, spec: MatrixSpec, what: str, notes: Notes) -> Scores:
    """Tell 0/1/2 from -1/0/1 and from 0/1 by the range, and refuse whatever lies outside it."""
    scores = genotypes.scores
    least, most = (float(extreme.reduce(scores, axis=None)) for extreme in (np.fmin, np.fmax))
    low, high = spec.coding or ((-1, 1) if least < -SLACK and most <= 1 + SLACK else (0, 2))
    if not spec.coding and least >= -SLACK and most <= 1 + SLACK:
        high = 1
        notes.warn(
            f"{what} has only values from 0 to 1, which were taken as the two homozygotes. "
            "If 1 is a heterozygote, give `coding: [0, 2]`."
        )
    if least < low - SLACK or most > high + SLACK:
        value = least if least < low - SLACK else most
        row, column = np.argwhere(scores == value)[0]
        raise DataError(
            f"{what}: '{genotypes.labels[row]}' has {value:g} for marker '{genotypes.names[column]}', "
            f"outside {low:g} to {high:g}. List it under `missing`, or give the homozygotes as `coding`."
        )
    genotypes.low, genotypes.high = low, high
    return genotypes
