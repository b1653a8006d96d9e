"""Sections of paragraphs and tables, which the summary shows as text and the report as HTML."""

import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

WIDTH = 100
MAX_ROWS = 60
MAX_CELL = 60
CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
DECIMALS = {"loglik": 4, "den_df": 1, "seconds": 2, "accuracy": 3, "aic": 2, "bic": 2}
HEADINGS = {
    "se": "SE",
    "sd": "SD",
    "aic": "AIC",
    "bic": "BIC",
    "f": "F",
    "f_inc": "F incremental",
    "f_con": "F conditional",
    "num_df": "df",
    "loglik": "log-likelihood",
}


@dataclass
class Table:
    header: list[str]
    rows: list[list[str]]
    to_right: list[bool]
    caption: str = ""
    footnote: str = ""


@dataclass
class Section:
    title: str
    parts: list[str | Table] = field(default_factory=list)


def printable(text: object) -> str:
    """Labels come from users' files, and must not steer a terminal."""
    return CONTROLS.sub(" ", str(text))


def is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and not math.isfinite(value))


def number(value: Any, decimals: int | None = None) -> str:
    """Five significant digits, unless `decimals` are given."""
    if is_missing(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if decimals is not None:
        return f"{value:z.{decimals}f}"
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e10 else f"{value:z.5g}"


def numbers(values: Sequence[Any]) -> list[str]:
    """With the same decimals, where that leaves the largest five digits and the smallest two."""
    sizes = [
        math.floor(math.log10(abs(x))) for x in values if isinstance(x, float) and x and not is_missing(x)
    ]
    decimals = max(4 - max(sizes), 2 - sorted(sizes)[len(sizes) // 10], 1 - min(sizes), 0) if sizes else 0
    fits = not sizes or (decimals <= 7 and max(sizes) + decimals < 7)
    return [number(value, decimals if fits else None) for value in values]


def _cells(name: str, values: list[Any]) -> tuple[list[str], bool]:
    """The texts of a column, and whether it is numeric."""
    if name == "level" or not all(isinstance(value, int | float | None) for value in values):
        return [_text(value) for value in values], False
    if name == "p":
        return ["<0.0001" if p is not None and p < 1e-4 else number(p, 4) for p in values], True
    if name in DECIMALS:
        return [number(value, DECIMALS[name]) for value in values], True
    return numbers(values), True


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{printable(key)} = {_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    text = "" if is_missing(value) else number(value) if isinstance(value, float) else printable(value)
    return text if len(text) <= 4 * MAX_CELL else text[: 4 * MAX_CELL] + "..."


def table(
    rows: Sequence[Mapping[str, Any]],
    caption: str = "",
    rest: str = "results.json",
    total: int | None = None,
    limit: int = MAX_ROWS,
) -> Table:
    """Empty columns are left out. `rest` is the file that has all `total` rows."""
    shown, total = rows[:limit], len(rows) if total is None else total
    names = dict.fromkeys(name for row in shown for name in row)
    columns = {name: _cells(name, [row.get(name) for row in shown]) for name in names}
    columns = {name: column for name, column in columns.items() if any(column[0])}
    return Table(
        [printable(HEADINGS.get(name, name.replace("_df", " df"))) for name in columns],
        [list(row) for row in zip(*(cells for cells, _ in columns.values()), strict=True)],
        [is_numeric for _, is_numeric in columns.values()],
        caption,
        f"{len(shown)} of {total:,} rows. All are in {rest}." if total > len(shown) else "",
    )


def facts(entries: Mapping[str, Any], caption: str = "") -> Table:
    """Names and values, without a header."""
    rows = [
        [name, number(value) if isinstance(value, int | float) else _text(value)]
        for name, value in entries.items()
        if not is_missing(value)
    ]
    return Table([], rows, [False, False], caption)


def matrix(labels: Sequence[str], columns: Sequence[str], cells: list[list[str]], caption: str) -> Table:
    rows = [[printable(label), *row] for label, row in zip(labels, cells, strict=True)]
    return Table(["", *map(printable, columns)], rows, [False] + [True] * len(columns), caption)


def section_lines(section: Section) -> Iterator[str]:
    title = printable(section.title)
    yield from ("", title, "-" * min(len(title), WIDTH))
    for place, part in enumerate(section.parts):
        if place:
            yield ""
        yield from wrapped(part) if isinstance(part, str) else table_lines(part)


def wrapped(text: str, indent: str = "  ") -> list[str]:
    return textwrap.wrap(
        printable(text),
        WIDTH,
        initial_indent=indent,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def table_lines(own: Table) -> Iterator[str]:
    rows = [own.header, *own.rows] if own.header else own.rows
    widths = [min(max(map(len, column)), MAX_CELL) for column in zip(*rows, strict=True)]
    yield from wrapped(own.caption)
    for row in rows:
        cells = zip(row, widths, own.to_right, strict=True)
        line = "  ".join(cell.rjust(width) if right else cell.ljust(width) for cell, width, right in cells)
        yield ("    " if own.caption else "  ") + line.rstrip()
    yield from wrapped(own.footnote)
