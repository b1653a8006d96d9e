"""Numbers as people spell them: decimal commas, thousands separators, typographic minus signs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reml._core.arrays import Array, Bools, Floats, Ints
from reml._core.textcells import Spelling, read_numbers
from reml.data.spans import Spans

CERTAIN = {".": Spelling.POINT, ",": Spelling.COMMA}
DOUBTFUL = {".": Spelling.POINT_OR_GROUP, ",": Spelling.COMMA_OR_GROUP}
OTHER_MARK = {".": ",", ",": "."}
PLAIN = str.maketrans("−–‐‑’\u2009\u202f\u00a0Dd", "----'   ee")
GROUPED = re.compile(
    r"(?P<whole>[-+]?[1-9]\d{0,2}(?P<group>[ ',.])\d{3}(?:(?P=group)\d{3})*)"
    r"(?:(?!(?P=group))(?P<mark>[.,])(?P<fraction>\d*))?",
    re.ASCII,
)
FORTRAN = re.compile(r"[-+]?\d*\.\d+[Dd][-+]?\d+")
LOGICAL = {"FALSE": 0, "False": 0, "false": 0, "TRUE": 1, "True": 1, "true": 1}


class Reading(NamedTuple):
    """Cells read as numbers. Those that are missing, bad or ambiguous are NaN."""

    values: Floats
    bad: Bools
    ambiguous: Bools  # 1,234 where nothing tells what the comma is


@dataclass(frozen=True)
class Notation:
    """What is known of a file's decimal mark before a column is read."""

    declared: str | None = None
    likely: str | None = "."


def plain_values(strings: Sequence[str] | Array) -> Floats:
    """The value of each string that is a simple number with either decimal mark, else NaN."""
    return read_numbers(*Spans.of(strings).arrays)[0]


def are_codes(values: Array, codes: Sequence[str]) -> Bools:
    """Which values are missing-value codes. In single precision, -99.9 is stored as -99.90000153."""
    numbers = plain_values(codes)
    fractions = numbers[np.isfinite(numbers) & (numbers != np.trunc(numbers))]
    return np.isin(values, [*numbers, *fractions.astype(np.float32)])


def commoner_mark(counts: Ints) -> str | None:
    """The decimal mark of most of the cells that leave no doubt, given the count of each Spelling."""
    points, commas = counts[Spelling.POINT], counts[Spelling.COMMA]
    return None if points == commas == 0 else "." if points >= commas else ","


def read_cells(spans: Spans, notation: Notation) -> Reading:
    """Read one column. It has one decimal mark: a cell with the other is bad, or has thousands."""
    values, spellings, counts = read_numbers(*spans.arrays)
    groups = _respell(spans, values, spellings, counts) if counts[Spelling.OTHER] else set()
    mark = notation.declared or commoner_mark(counts) or notation.likely
    bad = spellings == Spelling.OTHER
    ambiguous = np.zeros(len(values), bool)
    for symbol in ".,":
        if symbol == mark:
            continue
        if counts[CERTAIN[symbol]]:
            bad |= spellings == CERTAIN[symbol]
        if counts[DOUBTFUL[symbol]]:
            doubtful = spellings == DOUBTFUL[symbol]
            if notation.declared or symbol in groups:
                values[doubtful] = np.rint(1000 * values[doubtful])
            else:
                ambiguous |= doubtful
    values[bad | ambiguous] = np.nan
    return Reading(values, bad, ambiguous)


def _respell(spans: Spans, values: Floats, spellings: Ints, counts: Ints) -> set[str]:
    """Read the rarer spellings in place, each distinct one once; return the thousands separators met."""
    cells = np.flatnonzero(spellings == Spelling.OTHER)
    codes, texts = spans.take(cells).distinct()
    simpler, groups = zip(*map(_simplify, texts), strict=True)
    read, spelt, _ = read_numbers(*Spans.of(simpler).arrays)
    spelt[spelt == Spelling.EMPTY] = Spelling.OTHER
    values[cells], spellings[cells] = read[codes], spelt[codes]
    counts[:] = np.bincount(spellings, minlength=len(counts))
    return set(groups)


def _simplify(text: str) -> tuple[str, str]:
    """A spelling that the kernel may know, and the thousands separator taken out of it."""
    if text[0].isalpha():
        return str(LOGICAL.get(text, "")), ""
    if ("d" in text or "D" in text) and not FORTRAN.fullmatch(text):
        return "", ""
    plain = text.translate(PLAIN)
    found = GROUPED.fullmatch(plain)
    if not found or (found["group"] in ".," and plain.count(".") + plain.count(",") == 1):
        return plain, ""
    # The mark is spelt out even for 1,234,567, as evidence of which one the column uses.
    mark = found["mark"] or OTHER_MARK.get(found["group"])
    whole = found["whole"].replace(found["group"], "")
    return whole + (f"{mark}{found['fraction'] or ''}" if mark else ""), found["group"]
