"""Result tables to CSV files that are safe to open in a spreadsheet, and back."""

import codecs
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from reml._core import csvtext
from reml._core.arrays import Array, Ints
from reml.data.escapes import escaped, unescaped
from reml.inference.blocks import Block
from reml.report import tables

ROWS_AT_ONCE, CELLS_AT_ONCE = 32_768, 2_000_000
EXACT = ("observed",)  # columns that repeat the user's own numbers
NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]|^#|^//')  # the last two would start a comment
DTYPES: dict[str, Any] = {"number": np.float64, "integer": np.int64, "boolean": bool, "text": object}


def write_csv(path: Path, blocks: Sequence[Block], exact: Sequence[str] = EXACT) -> None:
    """Spreadsheets need a byte order mark to see UTF-8, and scripts trip on one: ASCII goes without."""
    with path.open("wb") as file:
        for text in _stretches(blocks, exact):
            if not text.isascii():
                file.seek(0)
                file.write(codecs.BOM_UTF8)
                file.writelines(_stretches(blocks, exact))
                return
            file.write(text)


def _stretches(blocks: Sequence[Block], exact: Sequence[str]) -> Iterator[bytearray]:
    names = tables.names(blocks)
    if names:
        yield csvtext.lines([csvtext.texts([name], _spell) for name in names], 1)
    step = min(ROWS_AT_ONCE, CELLS_AT_ONCE // (len(names) + 1) + 1)
    for block in blocks:
        for start in range(0, size := tables.length(block), step):
            rows = slice(start, min(start + step, size))
            columns = [_cells(block.get(name, ""), rows, name in exact) for name in names]
            yield csvtext.lines(columns, rows.stop - rows.start)


def _cells(column: Array | str, rows: slice, exact: bool) -> tuple[Array, Ints]:
    if isinstance(column, str):
        return csvtext.texts([column], _spell)
    if column.dtype.kind == "f":
        return csvtext.numbers(np.asarray(column[rows], np.float64), exact)
    if column.dtype.kind == "i":
        return csvtext.integers(np.asarray(column[rows], np.int64))
    return csvtext.texts(column[rows].tolist(), _spell)


def _spell(cell: Any) -> str:
    if isinstance(cell, bool | np.bool_):
        return "true" if cell else "false"
    if not isinstance(cell, str):
        return "" if cell is None or cell != cell else str(cell)
    text = escaped(cell)
    return '"' + text.replace('"', '""') + '"' if NEEDS_QUOTES.search(text) else text


def read_csv(path: Path, kinds: Mapping[str, str]) -> Block:
    """`kinds` names the columns in order, each with its `tables.kind`."""
    import pandas as pd

    if not kinds:
        return {}
    frame = pd.read_csv(
        path,
        encoding="utf-8-sig",
        header=0,
        names=list(kinds),
        dtype={name: DTYPES[kind] for name, kind in kinds.items()},
        keep_default_na=False,
        na_values={name: [""] for name, kind in kinds.items() if kind == "number"},
    )
    block: Block = {name: frame[name].to_numpy() for name in kinds}
    for name in (name for name, kind in kinds.items() if kind == "text"):
        block[name] = np.array([unescaped(text) for text in block[name]], object)
    return block
