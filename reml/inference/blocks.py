"""The two shapes in which results are tabled. Writing one needs no model, so this imports none."""

from typing import Any

from reml._core.arrays import Array

Row = dict[str, Any]  # one row, by column
Block = dict[str, Array | str]  # many rows, by column. A string stands for the same text in every row.
