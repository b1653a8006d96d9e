"""Delimited text as rows of fields, and the search for its delimiter."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from reml._core.arrays import Bools, Ints
from reml._core.textscan import find_fields, find_rows
from reml.data.cells import tidy
from reml.data.spans import Spans

SAMPLE_LINES = 200
SAMPLE_BYTES = 1 << 20
COMMENT = re.compile(rb"[ \t]*(?:#(?!N/A|[A-Z/0]+[!?])|//)")
TAB_BETWEEN_VALUES = re.compile(rb"[^,;|\s] *\t+ *[^,;|\s]")  # and not mere padding
COMMA_BETWEEN_NAMES = re.compile(rb"\S,[^\d\s]")
DECIMAL_COMMA = re.compile(rb'"?(?:-|\+|\xe2\x88\x92)?[\d.]*,\d+(?:[eE][-+]?\d+)?"?')


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty. The arrays have an entry for each."""

    text: bytes
    delimiter: str  # a space stands for any run of spaces and tabs
    offsets: Ints
    lines: Ints
    heights: Ints  # lines covered: more than one if a quoted field has line breaks
    fields: Ints
    filled: Ints  # fields up to the last that is not empty

    @classmethod
    def of(cls, text: bytes, delimiter: str) -> "Grid":
        return cls(text, delimiter, *find_rows(text, ord(delimiter)))

    def __len__(self) -> int:
        return len(self.offsets)

    def take(self, rows: Ints | Bools | slice) -> "Grid":
        arrays = ("offsets", "lines", "heights", "fields", "filled")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    def line(self, row: int) -> bytes:
        start = int(self.offsets[row])
        return self.text[start : self.text.index(b"\n", start)]

    def cells(self, row: int) -> list[str]:
        return list(map(tidy, self.take(np.array([row])).block(np.arange(self.fields[row])).strings()))

    def block(self, columns: Ints) -> Spans:
        """The cells of these columns, row after row."""
        first, count = int(columns.min()), int(np.ptp(columns)) + 1
        starts, stops = find_fields(self.text, ord(self.delimiter), self.offsets.copy(), first, count)
        if not np.array_equal(columns, first + np.arange(count)):
            starts, stops = starts[:, columns - first], stops[:, columns - first]
        return Spans(self.text, starts.ravel(), stops.ravel())

    def starting_with(self, characters: bytes) -> Ints:
        """The rows whose first byte is one of these."""
        return np.flatnonzero(np.isin(np.frombuffer(self.text, np.uint8)[self.offsets], list(characters)))


class ColumnFinder:
    """Finds one column at a time, going on from the last so that a wide file is scanned just once."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._position = (0, grid.offsets)

    def __call__(self, column: int) -> Spans:
        grid = self._grid
        reached, offsets = self._position if self._position[0] <= column else (0, grid.offsets)
        cursor = offsets.copy()
        starts, stops = find_fields(grid.text, ord(grid.delimiter), cursor, column - reached, 1)
        self._position = (column + 1, cursor)
        return Spans(grid.text, starts.ravel(), stops.ravel())


def commonest(counts: Ints) -> int:
    """The most frequent count; of several, the largest."""
    tally = Counter(counts.tolist())
    return max(tally, key=lambda count: (tally[count], count), default=0)


def find_delimiter(text: bytes) -> str:
    """The delimiter that cuts most of the first lines into the same number of fields."""
    head = text[: text.find(b"\n", SAMPLE_BYTES) + 1 or len(text)].split(b"\n")
    plain = (line for line in head if line.strip() and not COMMENT.match(line))
    lines = list(islice(plain, SAMPLE_LINES)) or head[:SAMPLE_LINES]
    sample = b"\n".join(lines) + b"\n"
    shares = {mark: _agreement(Grid.of(sample, mark)) for mark in "\t;|, "}
    spaces = shares.pop(" ")
    if 0 < shares["\t"] < sum(shares.values()) and not TAB_BETWEEN_VALUES.search(sample):
        shares["\t"] = 0
    # Under the header `born,y`, a line such as `1 Oct 2023,5` has no decimal comma.
    heads_csv = shares[","] == 1 > spaces and COMMA_BETWEEN_NAMES.search(lines[0])
    if shares[","] and not heads_csv and _has_decimal_commas(lines) and (spaces or b"," not in lines[0]):
        shares[","] = 0
    best = max(shares, key=shares.__getitem__)
    if spaces > shares[best] > 0:
        aligned_with_tabs = best == "\t" and (b"\t\t" in sample or b"  " in sample)
        if aligned_with_tabs or (spaces == 1 and best.encode() not in lines[0]):
            return " "
    if shares[best]:
        return best
    # One column, or rows so ragged that they will be refused.
    in_first_line = [mark for mark in "\t;," if mark.encode() in lines[0]]
    return " " if spaces or not in_first_line else in_first_line[0]


def _agreement(grid: Grid) -> float:
    width = commonest(grid.fields)
    return float(np.mean(grid.fields == width)) if width > 1 else 0.0


def _has_decimal_commas(lines: list[bytes]) -> bool:
    words = [word for line in lines[len(lines) // 2 :] for word in line.split() if b"," in word]
    return all(map(DECIMAL_COMMA.fullmatch, words))
