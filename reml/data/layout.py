"""Sort the lines of a text into header, records and the rest, and check that the records are whole."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from reml._core.arrays import Ints
from reml.data.grid import COMMENT, Grid, commonest
from reml.data.header import RULE, find_start
from reml.errors import DataError, examples
from reml.notes import Notes

SUMMARY = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)
LOWER_CASE = 0x20  # the bit that tells a from A
DELIMITER_WORDS = {" ": "spaces", "\t": "tabs", ",": "commas", ";": "semicolons"}


@dataclass
class Layout:
    body: Grid
    header: list[str] | None  # a name, perhaps empty, for each column
    width: int


def lay_out(grid: Grid, header: bool | None, expected: Collection[str], at: str, notes: Notes) -> Layout:
    """`at` starts a message about a line, such as 'records.csv, line'."""
    start, names = find_start(grid, header, expected)
    above = range(start - (names is not None))
    if titles := [grid.lines[row] for row in above if not COMMENT.match(grid.line(row))]:
        notes.remark(f"{at} {examples(titles)}: passed over as a title above the table.")
    body = _records(grid.take(slice(start, None)), names, at, notes)
    if not len(body):
        return Layout(body, names, len(names or ()))
    width = _width(body, names)
    if names is not None:
        names = names[:width]
        if len(names) == width - 1 and _has_row_names(body, names, at, notes):
            names = ["", *names]
        width = len(names)
    _check_quotes(body, width, at)
    _check_widths(body, width, names is not None, at)
    return Layout(_without_totals(body, at, notes), names, width)


def _width(body: Grid, names: list[str] | None) -> int:
    """The number of columns, not counting those made by delimiters at the ends of lines."""
    usual = commonest(body.fields[:: len(body) // 1000 + 1])
    named = max((j + 1 for j, name in enumerate(names or ()) if name), default=0)
    used = int(body.filled.max())
    return max(named, min(usual, used), min(len(names or ()), used))


def _records(body: Grid, names: list[str] | None, at: str, notes: Notes) -> Grid:
    """Leave out comments, rules, repeats of the header and closing remarks."""
    usual = commonest(body.fields[:1000])
    marked = [row for row in body.starting_with(b"#/") if COMMENT.match(body.line(row))]
    comments = [row for row in marked if body.fields[row] != usual or re.match(rb"(#+|//)\s", body.line(row))]
    if 0 < len(doubtful := np.setdiff1d(marked, comments)) < len(body) / 2:
        notes.warn(
            f"{at} {examples(body.lines[doubtful])}: read as records, though they start with a comment sign. "
            "To leave one out, put a space after the sign."
        )
    ruled = body.starting_with(b"-=_+|")
    rules = [row for row in ruled[(ruled < 2) | (ruled == len(body) - 1)] if RULE.fullmatch(body.line(row))]
    others = np.unique(np.array([*comments, *rules, *_repeats(body, names), *_footer(body, usual)], np.int64))
    if not len(others):
        return body
    notes.remark(f"{at} {examples(body.lines[others])}: passed over as a comment or a repeat of the header.")
    return body.take(np.delete(np.arange(len(body)), others))


def _repeats(body: Grid, names: list[str] | None) -> Ints:
    """The rows that say what the header says in any letter case, as in files joined end to end."""
    if not names or not any(map(str.isalpha, "".join(names))):
        return np.arange(0)
    text = np.frombuffer(body.text, np.uint8)
    rows = np.arange(len(body))
    for j, name in enumerate(names[:50]):
        wanted = name.encode()
        cells = body.block(np.array([j]))
        alike = np.flatnonzero(cells.stops - cells.starts == len(wanted))
        for k, byte in enumerate(wanted):
            alike = alike[text[cells.starts[alike] + k] | LOWER_CASE == byte | LOWER_CASE]
        rows, body = rows[alike], body.take(alike)
    return rows


def _footer(body: Grid, usual: int) -> range:
    """Closing lines of prose, such as '(500 rows)'."""
    first = len(body)
    while first > 1 and usual > 1 and body.filled[first - 1] == 1:
        prose = body.cells(first - 1)[0]
        if not re.search(r"\s[^\W\d]{2}|[^\W\d]{2}:?\s", prose) or len(body) - first >= 10:
            break
        if body.fields[first - 1] == usual and " " in body.cells(0)[0] + body.cells(first // 2 - 1)[0]:
            break
        first -= 1
    return range(first, len(body))


def _without_totals(body: Grid, at: str, notes: Notes) -> Grid:
    """Leave out last rows called Total or Mean, unless records above go by that label too."""
    while len(body) > 2:
        cells = body.cells(len(body) - 1)
        j = next(j for j, cell in enumerate(cells) if cell)
        if not SUMMARY.fullmatch(cells[j]) or body.block(np.array([j])).strings().count(cells[j]) > 1:
            break
        notes.warn(f"{at} {body.lines[-1]} starts with '{cells[j]}', and was left out as a summary row.")
        body = body.take(slice(-1))
    return body


def _has_row_names(body: Grid, names: list[str], at: str, notes: Notes) -> bool:
    """Whether a header that is one name short leaves out the first column, as R writes it."""
    labels = body.block(np.array([0])).strings()
    if (body.fields <= len(names)).any() or len(set(labels)) < len(labels):
        return False
    if set(labels) == set(names) or body.line(0).lstrip().startswith(b'"'):
        return True
    if len(names) < 2 or (body.delimiter == "," and len(names) < 20):  # more likely a decimal comma
        return False
    notes.warn(
        f"{at} {body.lines[0]} has one value more than the header has names. The first was taken as the "
        f"row's name, so '{names[0]}' starts with '{body.cells(0)[1]}'. If not, complete the header."
    )
    return True


def _check_quotes(body: Grid, width: int, at: str) -> None:
    """A quoted value may have line breaks, but not lines that look like records."""
    separator = None if body.delimiter == " " else body.delimiter.encode()
    for row in np.flatnonzero(body.heights > 1).tolist():
        first = body.line(row)
        start = int(body.offsets[row]) + len(first) + 1
        second = body.text[start : body.text.index(b"\n", start)]
        if len(first.split(separator)) >= width and len(second.split(separator)) == width:
            raise DataError(
                f"{at} {body.lines[row]}: a quote opens here and closes only on line "
                f"{body.lines[row] + body.heights[row] - 1}, hiding the records between. Remove or pair it."
            )


def _check_widths(body: Grid, width: int, has_header: bool, at: str) -> None:
    wrong = (body.fields < width) | (body.filled > width)
    if (body.filled < width).any():  # then one more empty field may be a split cell pushing it along
        wrong |= (body.fields > max(commonest(body.fields[:1000]), width)) & (body.filled == width)
    ragged = np.flatnonzero(wrong)
    if not len(ragged):
        return
    row = int(ragged[0])
    count, between = int(body.fields[row]), DELIMITER_WORDS.get(body.delimiter, f"'{body.delimiter}'")
    advice = (
        "Write a missing value as NA, or give `widths` if the columns are of fixed width."
        if count < width
        else f"Put quotes around a value that holds {between}, or give the right `delimiter`."
    )
    values = "value" if count == 1 else "values"
    more = f" The same goes for line {examples(body.lines[ragged[1:]])}." if len(ragged) > 1 else ""
    raise DataError(
        f"{at} {body.lines[row]} has {count} {values} separated by {between}, but "
        f"{'the header has' if has_header else 'other lines have'} {width}: "
        f"'{body.line(row).decode()[:80]}'.{more} {advice}"
    )
