"""What lies behind a column: text from a file, an array from a frame, or several of these stacked."""

import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from functools import cached_property
from typing import Protocol

import numpy as np

from reml._core.arrays import Array, Bools
from reml._core.textcells import read_integers
from reml.data.dates import spell_date
from reml.data.labels import Labels
from reml.data.numbers import Notation, Reading, read_cells
from reml.data.spans import Spans


class Cells(Protocol):
    """Cells that are converted when first asked for, and never raise: Column judges them."""

    def __len__(self) -> int: ...

    @property
    def reading(self) -> Reading: ...

    @property
    def labels(self) -> Labels: ...


class TextCells:
    def __init__(self, size: int, find: Callable[[], Spans], notation: Notation) -> None:
        self._size, self._find, self._notation = size, find, notation

    def __len__(self) -> int:
        return self._size

    @cached_property
    def reading(self) -> Reading:
        return read_cells(self._find(), self._notation)

    @cached_property
    def labels(self) -> Labels:
        spans = self._find()
        if (integers := read_integers(*spans.arrays)) is not None:
            return Labels.of_integers(*integers)
        codes, texts = spans.distinct()
        joined = "".join(texts)
        is_tidy = joined.isascii() and '"' not in joined
        return Labels.of_texts(codes, texts if is_tidy else list(map(tidy, texts)))


class NumberCells:
    def __init__(self, values: Array, missing: Bools | None = None) -> None:
        self._values = values
        self._missing = np.isnan(values) if missing is None else missing

    def __len__(self) -> int:
        return len(self._values)

    @cached_property
    def reading(self) -> Reading:
        none = np.zeros(len(self), bool)
        return Reading(np.where(self._missing, np.nan, self._values.astype(float, copy=False)), none, none)

    @cached_property
    def labels(self) -> Labels:
        known = self._values[~self._missing]
        exact = 2.0 ** (np.finfo(known.dtype).nmant + 1) if known.dtype.kind == "f" else 1e18
        if (np.abs(known.astype(float)) < exact).all() and (known == known.astype(np.int64)).all():
            return Labels.of_integers(self._values, self._missing)
        codes = np.full(len(self), -1, np.int32)
        levels, codes[~self._missing] = np.unique(known, return_inverse=True)
        return Labels.of_texts(codes, [spell(level, exact) for level in levels])


class StackedCells:
    def __init__(self, parts: Sequence[Cells]) -> None:
        self._parts = parts

    def __len__(self) -> int:
        return sum(map(len, self._parts))

    @cached_property
    def reading(self) -> Reading:
        return Reading(*map(np.concatenate, zip(*(part.reading for part in self._parts), strict=True)))

    @cached_property
    def labels(self) -> Labels:
        parts = [part.labels for part in self._parts]
        offsets = np.cumsum([0, *(len(part.levels) for part in parts[:-1])])
        codes = np.concatenate(
            [np.where(part.codes < 0, -1, part.codes + at) for part, at in zip(parts, offsets, strict=True)]
        )
        if any(part.levels.dtype == object for part in parts):
            return Labels.of_texts(codes, [text for part in parts for text in part.texts()])
        return Labels.of_integers(np.concatenate([*(part.levels for part in parts), [0]])[codes], codes < 0)


def cells_of(array: Array, notation: Notation) -> Cells:
    """The cells of an array of numbers or of any objects; None, NaN and masked entries are missing."""
    values = np.ma.getdata(array)
    masked = np.ma.getmaskarray(array)
    if values.dtype.kind in "fiub":
        return NumberCells(values, masked | np.isnan(values))

    def find() -> Spans:
        # In finer units, tolist() would give times as integers.
        objects = values.astype(f"{values.dtype.kind}8[us]") if values.dtype.kind in "Mm" else values
        pairs = zip(objects.tolist(), masked.tolist(), strict=True)
        return Spans.of(["" if hidden else spell(value, mark=notation.declared) for value, hidden in pairs])

    return TextCells(len(values), find, notation)


def spell(value: object, exact: float = 2.0**53, mark: str | None = None) -> str:
    """A value of a frame or sheet as text. Floats from `exact` up may have lost digits, and show it."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, timedelta):
        value = value / timedelta(days=1)
    if isinstance(value, float | np.floating):
        if exact <= abs(float(value)) < np.inf:
            text = np.format_float_scientific(value).upper().replace(".E", "E")
        else:
            text = str(int(value)) if value.is_integer() else str(value)
        return text.replace(".", mark or ".")
    if value is None or str(value) == "NaT":
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return spell_date(value) if isinstance(value, date) else str(value)


def tidy(text: str) -> str:
    """Undo the doubling of quotes, and give accented letters one spelling."""
    text = text.replace('""', '"')
    return text if text.isascii() else unicodedata.normalize("NFC", text)
