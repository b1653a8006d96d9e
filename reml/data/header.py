"""Find where a table starts, below any titles and comments, and whether its first row is a header."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from reml._core.textcells import Spelling, read_numbers
from reml.data.grid import COMMENT, Grid, commonest
from reml.data.numbers import plain_values

ROWS, COLUMNS = 100, 40  # enough to tell a header from a record
RULE = re.compile(rb"[-=+_|:,; \t]*(?:---|===|___)[-=+_|:,; \t]*")
DIGIT = re.compile(r"\d")
POSITION = re.compile(r"\d+[:_-]\d+")
NUMBERED_ID = re.compile(r"#\w*\d\w*")


@dataclass
class Row:
    """The first cells of one of the first rows. A cell is a word, a number or missing."""

    index: int
    width: int
    is_comment: bool
    cells: list[str]
    is_word: list[bool]
    is_number: list[bool]

    @classmethod
    def of(cls, grid: Grid, index: int) -> "Row":
        width = int(grid.fields[index])
        spans = grid.take(np.array([index])).block(np.arange(min(width, COLUMNS)))
        cells = spans.strings()
        spelt = list(zip(cells, read_numbers(*spans.arrays)[1].tolist(), strict=True))
        words = [kind == Spelling.OTHER and any(map(str.isalpha, cell)) for cell, kind in spelt]
        numbers = [kind != Spelling.EMPTY and not word for (_, kind), word in zip(spelt, words, strict=True)]
        return cls(index, width, bool(COMMENT.match(grid.line(index))), cells, words, numbers)

    @property
    def used(self) -> int:
        return sum(map(bool, self.cells))


def find_start(grid: Grid, header: bool | None, expected: Collection[str]) -> tuple[int, list[str] | None]:
    """The first row of data, and the header if there is one.

    `header` says whether there is one, if that is known; `expected` are names that it may hold.
    """
    top = Top(grid)
    if header is not False and (row := top.header_by_name(expected, header) or top.header_by_shape(header)):
        return row.index + 1, top.names(row)
    return next((row for row in top.plain if not top.is_title(row)), top.plain[0]).index, None


class Top:
    """The first rows of a file."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        comments = next((i for i in range(len(grid)) if not COMMENT.match(grid.line(i))), 0)
        if NUMBERED_ID.fullmatch(grid.cells(max(comments - 1, 0))[0]):
            comments = 0
        first = range(len(grid))[max(comments - ROWS, 0) : comments + ROWS]
        self.rows = [Row.of(grid, i) for i in [i for i in first if not RULE.fullmatch(grid.line(i))] or first]
        self.plain = [
            row for row in self.rows if not row.is_comment or NUMBERED_ID.fullmatch(row.cells[0])
        ] or self.rows
        self.width = commonest(np.array([row.width for row in self.plain]))

    def names(self, row: Row) -> list[str]:
        """The whole row as a header, without any comment sign."""
        first, *rest = self.grid.cells(row.index)
        if row.is_comment and (name := first.lstrip("#/ ")):
            return [name, *rest]
        only_a_sign = row.is_comment and self.grid.delimiter == " " and row.width > self.width
        return rest if only_a_sign else [first, *rest]

    def header_by_name(self, expected: Collection[str], header: bool | None) -> Row | None:
        """The row with the most expected names. One name alone may be a value, or a word of the title."""
        wanted = {name.casefold() for name in expected}
        best, most, records = None, (0, False, False), 0
        for at, row in enumerate(self.rows if wanted else []):
            names = self.names(row)
            hits = len(wanted & {name.casefold() for name in names})
            is_record = not row.is_comment and row.width == self.width and any(row.is_number)
            spans = len(names) >= self.width - 1 and 2 * sum(map(bool, names)) >= self.width
            if row.is_comment:
                credible = hits > (header is None) and len(names) == self.width
            elif hits == 1 and records:
                credible = spans and not is_record and _heads(row, self.rows[at + 1 :])
            else:
                credible = hits > 1 or (hits == 1 and spans and (header or not is_record))
            score = (hits if spans else 1, not row.is_comment, len(names) == self.width)
            if credible and score > most:
                best, most = row, score
            if (records := records + is_record) > 5:
                break
        # A comment that lists the columns gives way to a real header.
        return (self.header_by_shape(None) or best) if best and best.is_comment else best

    def header_by_shape(self, header: bool | None) -> Row | None:
        """The first row that spans the table, if it is unlike those below."""
        usual = commonest(np.array([row.used for row in self.plain]))
        for at, row in enumerate(self.plain):
            below = self.plain[at + 1 :]
            if below and self._is_preamble(row, below, usual):
                continue
            is_header = (
                header or _heads(row, below) or self._labels_a_matrix(row) or _names_markers(row, below)
            )
            return row if is_header else None
        return None

    def _is_preamble(self, row: Row, below: list[Row], usual: int) -> bool:
        if row.width < self.width - 1 or 2 * row.used <= usual or row.used == 1 < self.width:
            return row.width != self.width or any(row.is_word)
        if row.width == self.width and self.grid.delimiter != " " and row.used >= usual:
            return False
        # A title may fall into about as many pieces as there are columns.
        second = below[0]
        return second.width == self.width and not any(second.is_number) and _heads(second, below[1:])

    def is_title(self, row: Row) -> bool:
        """Whether a row above a table with no header is prose, and not a short record."""
        if not any(row.is_word):
            return False
        if row.width != self.width and row.used > 1:
            spaced = self.grid.delimiter == " " and sum(row.is_word) > 1
            return not any(row.is_number[1:-1]) and (spaced or " " in row.cells[0])
        if row.used > 1 or self.width == 1 or self.grid.text.count(row.cells[0].encode()) > 1:
            return False
        spaced_ids = any(" " in other.cells[0] for other in self.plain[len(self.plain) // 2 :])
        return row.width != self.width or (" " in row.cells[0] and not spaced_ids)

    def _labels_a_matrix(self, row: Row) -> bool:
        """Whether the row lists the labels that start the rows below, or leaves a corner above them."""
        below = self.grid.take(slice(row.index + 1, None))
        if not len(below) or row.width not in (self.width - 1, self.width):
            return False
        first = Row.of(below, 0)
        if any(first.is_word[1:]):
            return False
        cornered = row.width < self.width or not row.cells[0]
        if len(below) == self.width - 1 and set(first.cells[1:]) != {"0"}:
            labels = set(below.block(np.array([0])).strings())
            if len(labels) == len(below) and labels == set(self.names(row)[-len(below) :]):
                return cornered or row.is_word[0]
        return cornered and self.width > 2 and all(row.is_word[1:])


def _names_markers(row: Row, below: Sequence[Row]) -> bool:
    """Whether names with no letters stand over numbers: positions such as 1:5200, or 0, 1, 2, ..."""
    corner, *names = row.cells
    if len(set(names)) < max(len(names), 4) or not below:
        return False
    if all(map(POSITION.fullmatch, names)):
        return not any(map(POSITION.fullmatch, below[0].cells[1:]))
    values = plain_values(names)
    has_corner = corner.casefold() in ("", "id", "iid") or row.width == below[0].width - 1
    return has_corner and bool(values[0] <= 2 and (np.diff(values) == 1).all())


def _heads(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row's words stand over numbers or codes, and are not themselves ids."""
    if any(row.is_number) and row.cells[0]:  # then only something like: id, 1, 2, 3
        named = row.is_word[0] and not DIGIT.search(row.cells[0])
        if not named or len(row.cells) <= 3 or len(set(row.cells)) < len(row.cells):
            return False
    folded = [cell.casefold() for cell in row.cells]
    below = [other for other in below if [cell.casefold() for cell in other.cells] != folded]
    words = {cell: j for j, cell in enumerate(row.cells) if row.is_word[j]}
    if any(cell in words for other in below for cell in other.cells):
        return False
    for word, j in words.items():
        under = [other for other in below if j < len(other.cells)]
        codes = [other.cells[j] for other in under if other.is_word[j]]
        numbers = sum(other.is_number[j] and other.cells[j] != "0" for other in under)  # 0 is no parent
        if numbers > 10 * len(codes):
            return True
        if codes and all(map(DIGIT.search, codes)) and not DIGIT.search(word) and not any(row.is_number):
            return True
    return False
