"""A result table is a list of blocks of rows. These functions see it as one."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from reml._core.arrays import Array
from reml.inference.blocks import Block, Row

if TYPE_CHECKING:
    import pandas as pd

LABELS = ("term", "level", "trait", "name", "against", "note")  # text, even if all are numbers or missing
KINDS = {"f": "number", "i": "integer", "u": "integer", "b": "boolean"}


def length(block: Block) -> int:
    return next((len(column) for column in block.values() if not isinstance(column, str)), 1)


def names(blocks: Iterable[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for block in blocks for name in block))


def kind(blocks: Sequence[Block], name: str) -> str:
    """`number`, `integer`, `boolean` or `text`."""
    found = {KINDS.get(np.asarray(block.get(name, np.nan)).dtype.kind, "text") for block in blocks}
    if len(found) == 1 and name not in LABELS:
        return found.pop()
    return "number" if found == {"number", "integer"} and name not in LABELS else "text"


def column(blocks: Sequence[Block], name: str) -> Array:
    """One column through all blocks. Where a block lacks it, it is missing."""
    is_text = kind(blocks, name) == "text"
    parts = [
        np.broadcast_to(
            np.asarray(block.get(name, "" if is_text else np.nan), object if is_text else None), n
        )
        for block, n in zip(blocks, map(length, blocks), strict=True)
    ]
    joined = np.concatenate(parts)
    if is_text and not set(map(type, joined)) <= {str}:
        return np.array([_as_text(cell) for cell in joined], object)
    return joined


def _as_text(cell: Any) -> str:
    if isinstance(cell, list):
        return ", ".join(map(str, cell))
    return "" if cell is None or cell != cell else str(cell)


def first_rows(blocks: Sequence[Block], limit: int) -> list[Row]:
    rows: list[Row] = []
    for block in blocks:
        count = min(length(block), limit - len(rows))
        cells = [[own] * count if isinstance(own, str) else own[:count].tolist() for own in block.values()]
        rows += [dict(zip(block, row, strict=True)) for row in zip(*cells, strict=True)]
    return rows


def block_of(rows: Sequence[Row], leading: Sequence[str] = ()) -> Block:
    """Rows of results.json as a block. `leading` names the columns that even an empty table has."""
    return {name: _array([row.get(name) for row in rows]) for name in names([dict.fromkeys(leading), *rows])}


def _array(cells: list[Any]) -> Array:
    if all(isinstance(cell, int | float | None) for cell in cells):
        return np.array(cells, float if None in cells else None)
    return np.fromiter(cells, object, len(cells))


def frame(blocks: Sequence[Block]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame({name: column(blocks, name) for name in names(blocks)})


def frame_of_rows(rows: Sequence[Row], leading: Sequence[str] = ()) -> "pd.DataFrame":
    """A column with no value at all is one of numbers, unless its name is that of a label."""
    return frame([block_of(rows, leading)])


def square(labels: Sequence[str], matrix: Any) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(np.array(matrix, float), list(labels), list(labels))


def as_float(value: float | None) -> float:
    return np.nan if value is None else float(value)
