"""Text files as ASReml reads them."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from reml.asreml.source import text_lines
from reml.asreml.words import Qualifier, unquoted
from reml.errors import DataError

MISSING = frozenset(("", "NA", "*", "."))
Row = list[str | None]
_CELL = re.compile(r"""'[^']*'(?![^\s,])|"[^"]*"(?![^\s,])|[^\s,]+""")
_CSV_CELL = re.compile(r"""\s*('[^']*'|"[^"]*"|[^,]*?)\s*,""")
_INCLUDE = re.compile(r"""(?i)!INC\w*\s+('[^']*'|"[^"]*"|\S+)(?:\s+!SKIP?\s*(\d{1,9}))?""")


@dataclass
class Rows:
    path: Path
    skip: int = 0
    is_csv: bool = False
    header: Row = field(default_factory=list)  # the last line skipped
    cells: list[Row] = field(default_factory=list)
    places: list[tuple[str, int]] = field(default_factory=list)

    def where(self, row: int) -> str:
        return "{}, line {}".format(*self.places[row])

    def take(self, chosen: slice) -> "Rows":
        return replace(self, cells=self.cells[chosen], places=self.places[chosen])

    def records(self, width: int) -> "Rows":
        """A short line goes on in the next, except in a CSV file, where the rest is missing."""
        records = Rows(self.path, self.skip, self.is_csv, self.header)
        for row, place in zip(self.cells, self.places, strict=True):
            if records.cells and len(records.cells[-1]) < width:
                records.cells[-1] = records.cells[-1] + row
            else:
                records.cells.append(row + [None] * (width - len(row)) if self.is_csv else row)
                records.places.append(place)
        if not records.cells:
            raise DataError(f"{self.path.name} has no records.")
        if len(records.cells[-1]) < width:
            raise DataError(
                f"{records.where(-1)}: the file ends after {len(records.cells[-1])} of this record's {width} "
                "fields. Check the field definitions and !SKIP."
            )
        return records


def read_rows(
    path: Path, skip: int = 0, csv: bool = False, keep_hashes: bool = False, depth: int = 0
) -> Rows:
    if path.suffix.lower() in (".bin", ".dbl", ".xls", ".xlsx", ".gsh"):
        raise DataError(f"{path.name} is not a text file. Save it as CSV, and name that in the job.")
    rows, lines = Rows(path, skip, csv or path.suffix.lower() == ".csv"), text_lines(path)
    if 0 < skip <= len(lines):
        rows.header = _cells(lines[skip - 1], rows.is_csv)
    for number, text in enumerate(lines[skip:], skip + 1):
        text = text if keep_hashes else text.partition("#")[0]
        if included := _INCLUDE.match(text.lstrip()):
            if depth:
                raise DataError(f"{path.name}, line {number}: an included file cannot include another.")
            name = unquoted(included[1]).replace("\\", "/")
            inner = read_rows(path.parent / name, int(included[2] or 0), rows.is_csv, keep_hashes, depth + 1)
            rows.cells += inner.cells
            rows.places += inner.places
        elif not text.startswith("! "):
            for piece in text.split("//"):
                if cells := _cells(piece, rows.is_csv):
                    rows.cells.append(cells)
                    rows.places.append((path.name, number))
    return rows


def _cells(text: str, is_csv: bool) -> Row:
    has_quotes = "'" in text or '"' in text
    if is_csv and "," in text:
        cells = _CSV_CELL.findall(text + ",") if has_quotes else list(map(str.strip, text.split(",")))
    elif "\t" in text.strip(" ") and text.strip():
        cells = [cell for piece in text.split("\t") for cell in _CELL.findall(piece) or [""]]
    else:
        cells = _CELL.findall(text) if has_quotes else text.replace(",", " ").split()
    cells = list(map(unquoted, cells)) if has_quotes else cells
    return cells if MISSING.isdisjoint(cells) else [None if cell in MISSING else cell for cell in cells]


def read_formatted(path: Path, skip: int, qualifier: Qualifier) -> Rows:
    """A file of fixed columns, by its Fortran format."""
    items, rows = _descriptors(qualifier), Rows(path, skip, is_csv=True)
    lines = [(n, text) for n, text in enumerate(text_lines(path)[skip:], skip + 1) if text.strip()]
    height = items.count(("/", 0, 0)) + 1
    for first in range(0, len(lines), height):
        texts = [text for _, text in lines[first : first + height]] + [""] * height
        row: Row = []
        position, blank = 0, ""
        for kind, width, decimals in items:
            if kind in ("BZ", "BM"):
                blank = "0" if kind == "BZ" else ""
            elif kind == "/":
                texts, position = texts[1:], 0
            elif kind == "T":
                position = width
            else:
                cell, position = texts[0][position : position + width].strip() or blank, position + width
                cell += f"e-{decimals}" if decimals and re.fullmatch(r"[-+]?\d+", cell) else ""
                row += [] if kind == "X" else [None if cell in MISSING else cell]
        rows.cells.append(row)
        rows.places.append((path.name, lines[first][0]))
    return rows


def _descriptors(qualifier: Qualifier) -> list[tuple[str, int, int]]:
    """Each as its letter, width and decimals."""
    text = ",".join(qualifier.arguments).upper().removeprefix("(").removesuffix(")").rstrip("/")
    text = re.sub(r"(\d{0,3})\(([^()]*)\)", lambda found: f"{found[2]}," * int(found[1] or 1), text)
    items = []
    for word in filter(None, text.replace("/", ",/,").split(",")):
        if found := re.fullmatch(r"(\d{0,4})([AIFT])(\d{1,4})(?:\.(\d\d?))?", word):
            items += [(found[2], int(found[3]), int(found[4] or 0))] * int(found[1] or 1)
        elif found := re.fullmatch(r"(\d{0,4})X", word):
            items.append(("X", int(found[1] or 1), 0))
        elif word in ("/", "BZ", "BM"):
            items.append((word, 0, 0))
        elif word != "D":
            raise qualifier.line.error(f"'{word}' is not part of a format such as !FORMAT(3I4,2X,F6.2).")
    return items
