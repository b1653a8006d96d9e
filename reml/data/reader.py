"""The one reader of data, pedigrees, matrices and markers."""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from reml._core.arrays import Floats, Ints
from reml._core.textcells import read_numbers
from reml.data import sheets
from reml.data.cells import Cells, TextCells, cells_of
from reml.data.column import Column, Place
from reml.data.files import is_workbook, read_bytes, to_utf8
from reml.data.frames import collected, frame_classes, frame_columns
from reml.data.grid import ColumnFinder, Grid, find_delimiter
from reml.data.layout import lay_out
from reml.data.numbers import Notation, are_codes, commoner_mark, read_cells
from reml.data.table import Table
from reml.errors import ConfigError, DataError, examples
from reml.notes import Notes
from reml.spec.tables import TableSource

BLOCK_CELLS = 1 << 16  # read at a time, to stay in the cache
TEXT_KEYS = ("encoding", "delimiter", "widths")
SEP_LINE = re.compile(rb'(?P<above>\n*)"?sep=(?P<mark>[\t -/:-@|~])"?[,;\t]*(?=\n)', re.IGNORECASE)  # Excel's


def read_table(
    source: TableSource,
    notes: Notes,
    header: bool | None = None,
    expected: Collection[str] = (),
    role: str = "data",
) -> Table:
    """Read a file or a frame.

    `header` says whether a file has one; None finds out. Without one, columns are named "1", "2", ...
    unless the source names them. `expected` are names that help to find the header below titles.
    A frame has no name, so messages call it by its `role`.
    """
    if isinstance(source.file, str | os.PathLike):
        table = _read_file(Path(source.file), source, notes, header, {*expected, *(source.columns or ())})
    else:
        table = _read_frame(source, f"the {role} frame", notes)
    if not len(table) or not table.columns:
        raise DataError(f"{table.source} has no rows of data.")
    return _with_missing_codes(_renamed(table, source.columns), source)


def _read_frame(source: TableSource, name: str, notes: Notes) -> Table:
    _refuse(source, (*TEXT_KEYS, "sheet", "skip"), "a data frame")
    frame = collected(source.file)
    names, arrays, indexed = frame_columns(frame)
    classes = frame_classes(frame, arrays)
    cells = [cells_of(array, Notation(source.decimal)) for array in arrays]
    table = _table(name, names, cells, lambda row: f"{name}, row {row + 1}", notes)
    columns = [replace(column, classes=own) for column, own in zip(table.columns, classes, strict=True)]
    return replace(table, columns=columns, has_row_names=indexed)


def _read_file(
    path: Path, source: TableSource, notes: Notes, header: bool | None, expected: set[str]
) -> Table:
    name, unit, grid = _read_grid(path, source, notes)
    if not len(grid):
        raise DataError(f"{name} has no rows of data.")
    layout = lay_out(grid, header, expected, f"{name}, {unit}", notes)
    body, missing = layout.body, source.missing
    if source.columns and layout.header:
        notes.remark(f"{name}: `columns` replaced the header {examples(layout.header)}.")
    notation = Notation(source.decimal, "." if unit == "row" else _likely_mark(body, layout.width))
    find = ColumnFinder(body)
    cells = [TextCells(len(body), partial(find, j), notation) for j in range(layout.width)]
    names = layout.header or [str(j + 1) for j in range(layout.width)]
    table = _table(name, names, cells, lambda row: f"{name}, {unit} {body.lines[row]}", notes)
    return replace(
        table,
        has_header=layout.header is not None,
        has_row_names=names[:1] == [""],
        read_block=None if isinstance(missing, dict) else partial(_read_block, body, notation, missing),
    )


def _read_grid(path: Path, source: TableSource, notes: Notes) -> tuple[str, str, Grid]:
    """The source's name, its word for a line, and its rows."""
    name, unit, delimiter = path.name, "line", source.delimiter
    text = read_bytes(path)
    if is_workbook(text):
        _refuse(source, TEXT_KEYS, f"the workbook {name}")
        title, text = sheets.sheet_as_text(text, source.sheet, source.decimal, name, notes)
        name, unit, delimiter = f"{name}, sheet '{title}'", "row", sheets.DELIMITER
    else:
        _refuse(source, ("sheet", "delimiter") if source.widths else ("sheet",), f"{name}, as it is read")
        text = to_utf8(text, source.encoding, name, notes)
    if source.skip:  # the lines are left empty, so that the others keep their numbers
        *skipped, rest = text.split(b"\n", min(source.skip, len(text)))
        text = b"\n" * len(skipped) + rest
    if source.widths:
        text, delimiter = sheets.fixed_as_text(text, source.widths, name, notes), sheets.DELIMITER
    elif declared := SEP_LINE.match(text):
        text, delimiter = declared["above"] + text[declared.end() :], delimiter or declared["mark"].decode()
    return name, unit, Grid.of(text, delimiter or find_delimiter(text))


def _refuse(source: TableSource, keys: Sequence[str], what: str) -> None:
    if given := [key for key in keys if getattr(source, key)]:
        raise ConfigError(f"`{given[0]}` does not apply to {what}. Remove it.")


def _likely_mark(body: Grid, width: int) -> str | None:
    """The decimal mark for a column whose own cells do not tell."""
    if body.delimiter == "," or not len(body):
        return "."
    sample = body.take(slice(None, None, len(body) * width // BLOCK_CELLS + 1)).block(np.arange(width))
    return commoner_mark(read_numbers(*sample.arrays)[2]) or ("," if body.delimiter == ";" else ".")


def _table(source: str, names: list[str], cells: Sequence[Cells], place: Place, notes: Notes) -> Table:
    columns = [
        Column(" ".join(name.split()) or f"column {j + 1}", part, place, notes=notes)
        for j, (name, part) in enumerate(zip(names, cells, strict=True))
    ]
    return Table(source, columns, np.arange(1, len(cells[0]) + 1 if cells else 1), place)


def _renamed(table: Table, names: list[str] | None) -> Table:
    if names is None:
        return table
    if table.has_row_names and len(names) == len(table.names) - 1:
        names = [table.names[0], *names]
    if len(names) != len(table.names):
        raise ConfigError(
            f"`columns` gives {len(names)} names, but {table.source} has {len(table.names)} columns. "
            "Name every column, in order."
        )
    return replace(
        table, columns=[replace(old, name=name) for old, name in zip(table.columns, names, strict=True)]
    )


def _with_missing_codes(table: Table, source: TableSource) -> Table:
    if not source.missing:
        return table
    if isinstance(source.missing, dict):
        codes = {table.position(name): listed for name, listed in source.missing.items()}
    else:
        codes = dict.fromkeys(range(len(table.columns)), source.missing)
    columns = [replace(column, missing_codes=codes.get(j, ())) for j, column in enumerate(table.columns)]
    return replace(table, columns=columns)


def _read_block(
    body: Grid, notation: Notation, missing: Sequence[str], rows: Ints, columns: Ints
) -> Floats | None:
    block = np.empty((len(rows), len(columns)))
    step = BLOCK_CELLS // len(columns) + 1
    for first in range(0, len(rows), step):
        values, bad, ambiguous = read_cells(body.take(rows[first : first + step]).block(columns), notation)
        if bad.any() or ambiguous.any() or np.isinf(values).any():
            return None
        if missing:
            values[are_codes(values, missing)] = np.nan
        block[first : first + step] = values.reshape(-1, len(columns))
    return block
