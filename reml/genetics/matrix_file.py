"""A user's matrix or inverse, from any of its formats, with its labels."""

import re
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from reml._core.arrays import Array, Floats, Ints, Sparse
from reml.data import Table, match
from reml.data.files import is_workbook, read_bytes, to_utf8
from reml.data.labels import as_texts
from reml.errors import ConfigError, DataError, examples
from reml.genetics import packed_matrices, triangles
from reml.genetics.labels import complete_labels, distinct_labels, joined, labels_from
from reml.genetics.rounding import rounding_of
from reml.genetics.sources import given_labels, read_source, refuse_layout_keys, refuse_table_keys
from reml.genetics.symmetry import symmetric_dense, symmetric_sparse
from reml.notes import Notes
from reml.spec.genetics import MatrixSpec

BINARY = {".sgrm": "<f4", ".sgiv": "<f4", ".dgrm": "<f8", ".dgiv": "<f8"}
GCTA = (".grm.bin", ".grm.gz")
DENSE_FROM = 0.25  # the share of filled cells from which a sparse matrix is better held dense


class Given(NamedTuple):
    labels: Array
    matrix: Floats | Sparse  # whole and symmetric, and ours to overwrite
    rounding: float


def read_matrix(spec: MatrixSpec, what: str, notes: Notes) -> Given:
    source = spec.file if spec.inverse is None else spec.inverse
    listed = given_labels(spec, notes)
    if isinstance(source, Path):
        labels, matrix = _from_file(source, spec, listed, notes)
    elif isinstance(source, np.ndarray | list) or sparse.issparse(source):
        refuse_table_keys(spec, "an array", "layout")
        labels, matrix = listed, _from_array(source, what)
    else:
        frame = _labelled_by_index(source) if listed is None else source
        labels, matrix = _from_table(frame, spec, listed, notes)
    size = matrix.shape[0]
    if labels is None:
        raise ConfigError(
            f"{what} has no labels. Give `labels`: a list or a file of them, in the order of its rows."
        )
    if len(labels) != size:
        raise DataError(f"{what} has {size} rows, but {len(labels)} labels. Give one for each row.")
    if isinstance(matrix, np.ndarray):
        rounding = rounding_of(matrix)
        return Given(labels, symmetric_dense(matrix, labels, what, rounding), rounding)
    rounding = rounding_of(matrix.data)
    matrix = symmetric_sparse(matrix, labels, what, rounding)
    return Given(labels, matrix.toarray() if matrix.nnz > DENSE_FROM * size**2 else matrix, rounding)


def _labelled_by_index(frame: Any) -> Any:
    """The columns of pandas.DataFrame(K, index=ids) count from 0, and are no labels."""
    if not hasattr(frame, "set_axis") or not hasattr(frame, "columns") or frame.index.name is not None:
        return frame
    counted = list(range(len(frame)))
    if list(frame.columns) == counted and set(frame.index) != set(counted):
        return frame.set_axis(frame.index, axis=1)
    return frame


def _from_array(array: Any, what: str) -> Floats | Sparse:
    try:
        if np.iscomplexobj(array):
            raise ValueError
        matrix = (
            sparse.csr_array(array, dtype=float, copy=True)
            if sparse.issparse(array)
            else np.array(array, float, order="C")
        )
    except (TypeError, ValueError):
        raise DataError(f"{what} must be a square array of real numbers.") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise DataError(f"{what} must be square, but has the shape {matrix.shape}.")
    return matrix


def _from_file(path: Path, spec: MatrixSpec, listed: Array | None, notes: Notes) -> tuple[Array | None, Any]:
    suffix = path.suffix.lower()
    if spec.inverse is None and suffix.endswith("giv"):
        raise _misnamed(path, "an inverse", "inverse")
    if spec.inverse is not None and (suffix.endswith("grm") or path.name.endswith(GCTA)):
        raise _misnamed(path, "the matrix itself", "file")
    if path.name.endswith(".grm.bin") or (path.name.endswith(".grm.gz") and _gcta_ids(path).exists()):
        return _from_gcta(path, spec, listed, notes)
    if suffix in BINARY or suffix in (".npy", ".npz"):
        refuse_table_keys(spec, path.name, "layout")
        matrix = packed_matrices.read_binary(path, BINARY[suffix]) if suffix in BINARY else _from_numpy(path)
        return listed, matrix
    if suffix in (".grm", ".giv") or spec.layout == "lower":
        lines, skip = _asreml_lines(path, spec, notes)
        if spec.layout == "lower" or (not spec.layout and lines and not re.search(r"[\s,;]", lines[0][1])):
            refuse_layout_keys(spec, "a lower triangle")
            return listed, packed_matrices.read_lower_text(lines, path.name)
        spec = spec.model_copy(update={"skip": skip})
    labels, matrix = _from_text(path, spec, listed, notes)
    if suffix in (".grm", ".giv") and listed is None and labels is not None and labels.dtype != object:
        notes.warn(f"{path.name} has no `labels`, so its row numbers were taken as the labels in the data.")
    return labels, matrix


def _misnamed(path: Path, kind: str, key: str) -> ConfigError:
    return ConfigError(f"By its name {path.name} holds {kind}. Give it under `{key}`, or rename it.")


def _from_text(path: Path, spec: MatrixSpec, listed: Array | None, notes: Notes) -> tuple[Array | None, Any]:
    """What is no table may be a lower triangle, whose lines grow longer."""
    try:
        return _from_table(path, spec, listed, notes)
    except DataError:
        if (
            spec.layout
            or spec.changed_keys(("missing", "columns", "widths"))
            or is_workbook(read_bytes(path))
        ):
            raise
        if not (found := packed_matrices.read_ragged(_asreml_lines(path, spec, notes)[0], path.name)):
            raise
    own, matrix = found
    if own is not None and listed is not None:
        raise ConfigError(f"{path.name} has labels of its own. Leave out `labels`.")
    return listed if own is None else own, matrix


def _gcta_ids(path: Path) -> Path:
    return path.with_suffix(".id")


def _from_gcta(path: Path, spec: MatrixSpec, listed: Array | None, notes: Notes) -> tuple[Array, Any]:
    refuse_table_keys(spec, path.name, "layout")
    if listed is None:
        listed = distinct_labels(read_source(spec, _gcta_ids(path), notes, header=False).columns[-1])
    if path.suffix == ".bin":
        return listed, packed_matrices.read_binary(path, "<f4")
    table = read_source(spec, path, notes, header=False)  # row, column, number of markers, value
    return _from_triplets(replace(table, columns=[*table.columns[:2], table.columns[-1]]), listed, notes)


def _from_numpy(path: Path) -> Floats | Sparse:
    try:
        array = sparse.load_npz(path) if path.suffix.lower() == ".npz" else np.load(path, mmap_mode="r")
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise DataError(
            f"{path} cannot be read ({error}). Write it with numpy.save or scipy.sparse.save_npz."
        ) from None
    return _from_array(array, path.name)


def _asreml_lines(path: Path, spec: MatrixSpec, notes: Notes) -> tuple[list[tuple[int, str]], int]:
    """The numbered lines that hold values, and how many to skip to be past a line of qualifiers."""
    text = to_utf8(read_bytes(path), spec.encoding, path.name, notes).decode()
    if re.search(r"!GROUPS?DF\s+[1-9]", text[:1000], re.IGNORECASE):
        raise DataError(
            f"{path.name} has fixed genetic groups in it. Give the `pedigree` with its `groups` instead."
        )
    numbered = enumerate(map(str.strip, text.split("\n")), 1)
    lines = [(number, line) for number, line in numbered if number > spec.skip and line[:1] not in ("", "#")]
    if lines and lines[0][1].startswith("!"):
        return lines[1:], lines[0][0]
    return lines, spec.skip


def _from_table(
    source: Any, spec: MatrixSpec, listed: Array | None, notes: Notes
) -> tuple[Array | None, Any]:
    if spec.layout == "lower":
        raise ConfigError(
            "`layout: lower` is for text files. In a data frame, leave the other triangle missing."
        )
    table = read_source(spec, source, notes, expected=("row", "column", "value"))
    if not table.has_header and _starts_with_labels(table):
        table = read_source(spec, source, notes, header=True)
    if spec.layout == "triplets" or (not spec.layout and _holds_triplets(table)):
        return _from_triplets(table, listed, notes)
    size, extra = len(table), len(table.names) - len(table)
    if extra not in (0, 1):
        raise DataError(
            f"{table.source} has {size} rows and {len(table.names)} columns. A matrix is either square, "
            "with labels in its first column or its header, or three columns of row, column and value. "
            "Genotypes go under `markers`."
        )
    if listed is not None and (extra or _header_contradicts(table, listed)):
        raise ConfigError(f"{table.source} has labels of its own. Leave out `labels`.")
    names, labels = table.names[extra:], listed
    if extra:
        labels = distinct_labels(table.columns[0])
        names = _in_row_order(names, labels, table, notes) if table.has_header else names
    elif table.has_header and listed is None:
        labels = labels_from(names, f"the header of {table.source}")
    matrix = triangles.zeros(size, table.source)
    for band in triangles.bands(size):
        matrix[band] = table.take(np.arange(band.start, band.stop)).matrix(names)
    return labels, matrix


def _header_contradicts(table: Table, listed: Array) -> bool:
    """Whether it has the listed labels in another order."""
    texts = list(as_texts(listed))
    return table.has_header and table.names != texts and set(table.names) == set(texts)


def _starts_with_labels(table: Table) -> bool:
    """Whether the first row, though it did not look like a header, has to be one."""
    corner, last = table.columns[0].texts()[0], table.columns[-1].texts()[0]
    is_word = last is not None and not re.fullmatch(r"[-+\d.,eE]+", last)
    return is_word or corner is None or (len(table) == len(table.names) + 1 and len(table.names) != 3)


def _holds_triplets(table: Table) -> bool:
    """Three columns may also be a square of three, or of two with labels."""
    if len(table.names) != 3 or len(table) not in (2, 3):
        return len(table.names) == 3
    cells = np.array([column.texts() for column in table.columns])
    if len(table) == 2:
        return bool((cells[0] == cells[1]).all())  # two diagonal elements
    return bool((cells != cells.T).any())


def _in_row_order(names: list[str], labels: Array, table: Table, notes: Notes) -> list[str]:
    heading = labels_from(names, f"the header of {table.source}")
    found = match(labels, heading, Notes(), f"The rows and columns of {table.source}")
    if (found >= 0).all():
        return [names[position] for position in found]
    if (found >= 0).any() and (found[found >= 0] != np.flatnonzero(found >= 0)).any():
        raise DataError(
            f"{table.source} has rows but no columns for {examples(labels[found < 0])}. Label both alike."
        )
    notes.remark(
        f"The header of {table.source} does not repeat its row labels; columns were taken in their order."
    )
    return names


def _from_triplets(table: Table, listed: Array | None, notes: Notes) -> tuple[Array, Sparse]:
    if len(table.names) != 3:
        raise DataError(
            f"{table.source} has {len(table.names)} columns, not the three of row, column and value."
        )
    labels, rows, columns = _by_label(table, notes) if listed is None else _by_number(table, listed)
    values, cells = table.columns[2].numbers(), rows * len(labels) + columns
    order = np.argsort(cells, kind="stable")
    repeated = np.flatnonzero(np.diff(cells[order]) == 0)
    if len(clashes := repeated[values[order[repeated]] != values[order[repeated + 1]]]):
        one, other = order[clashes[0] : clashes[0] + 2]
        raise DataError(
            f"'{labels[rows[one]]}' and '{labels[columns[one]]}' have {values[one]:g} at {table.where(one)}, "
            f"but {values[other]:g} at {table.where(other)}. Keep the right line."
        )
    if len(bare := np.setdiff1d(np.arange(len(labels)), rows[rows == columns])):
        raise DataError(
            f"{table.source} has no diagonal element for {examples(labels[bare])}. Every level needs one."
        )
    kept = np.delete(order, repeated)
    return labels, sparse.csr_array((values[kept], (rows[kept], columns[kept])), (len(labels),) * 2)


def _by_label(table: Table, notes: Notes) -> tuple[Array, Ints, Ints]:
    rows, columns = complete_labels(table.columns[0]), complete_labels(table.columns[1])
    found = match(columns.levels, rows.levels, notes, f"The rows and columns of {table.source}")
    labels = joined(rows.levels, columns.levels[found < 0])
    found[found < 0] = np.arange(len(rows.levels), len(labels))
    return labels, rows.codes.astype(np.int64), found[columns.codes]


def _by_number(table: Table, labels: Array) -> tuple[Array, Ints, Ints]:
    numbers = np.array([column.numbers() for column in table.columns[:2]])
    if len(faulty := np.flatnonzero(~np.isin(numbers, np.arange(1, len(labels) + 1)).all(axis=0))):
        row, column = numbers[:, faulty[0]]
        raise DataError(
            f"{table.where(faulty[0])}: with `labels`, rows and columns run from 1 to {len(labels)}, "
            f"but this is row {row:g}, column {column:g}."
        )
    rows, columns = numbers.astype(np.int64) - 1
    return labels, rows, columns
