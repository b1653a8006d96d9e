"""Warnings about columns that can be read, but probably do not say what was meant."""

import unicodedata
from collections import defaultdict

import numpy as np

from reml.data.column import Column
from reml.data.dates import calendar_ranks
from reml.data.numbers import plain_values
from reml.data.table import Table
from reml.errors import examples, nearest
from reml.notes import Notes
from reml.spec.expressions.operands import only_numbers
from reml.spec.expressions.tree import Expression, Number

USUAL_CODES = (-9, -99, -999, -9999, -99999)
PLACEHOLDERS = (0, 999, 9999, 99999)


def warn_of_missing_codes(column: Column, notes: Notes) -> None:
    """Warn of values such as -99 that have no neighbours, or are far commoner than them."""
    values = column.numbers()
    negative = values[values < 0]
    for code in USUAL_CODES:
        count = int(np.count_nonzero(negative == code))
        neighbours = negative[(negative != code) & (np.abs(negative / code - 1) < 0.5)]
        usual = len(neighbours) / max(len(np.unique(neighbours)), 1)
        if count > 5 * usual and (code != -9 or count == len(negative)):
            _warn_of_code(column, code, count, notes)


def warn_of_placeholders(column: Column, notes: Notes) -> None:
    """Warn of 0, which BLUPF90 reads as missing, or 999 and its like, far outside a measured response."""
    values = column.numbers()
    values = values[~np.isnan(values)]
    for code in PLACEHOLDERS:
        others = values[values != code]
        if len(others) == len(values) or len(np.unique(others)) <= 10:
            continue
        gap = (code - others.max()) / 5 if code else others.min() / 2
        if gap > others.std():
            _warn_of_code(column, code, len(values) - len(others), notes)


def _warn_of_code(column: Column, code: int, count: int, notes: Notes) -> None:
    # These are real values in other columns.
    listed = f"{{{column.name}: [{code}]}}" if code in PLACEHOLDERS else f"[{code}]"
    notes.warn(
        f"Column '{column.name}' has the value {code} in {count} of its rows, and it was taken as "
        f"a number. If it marks a missing value, add `missing: {listed}` beside the `file`."
    )


def warn_of_case(column: Column, notes: Notes) -> None:
    """Warn of levels that differ only in letter case or in spelling, and of dates in a doubtful order."""
    levels = column.labels().levels
    if levels.dtype != object:
        return
    texts = levels.tolist()
    if groups := _alike(texts, list(map(_bare, texts))):
        notes.warn(
            f"Column '{column.name}' has levels that differ only in letter case, spaces or punctuation, and "
            f"were kept apart: {groups}. If they are the same, write them alike."
        )
    decimals = [text for text in texts if "." in text or "," in text]
    if groups := _alike(decimals, plain_values(decimals).tolist()):
        notes.warn(
            f"Column '{column.name}' has levels that are equal as numbers, and were kept apart: {groups}. "
            "If they are the same, write them alike."
        )
    if len(calendar_ranks(texts)) > 1:
        notes.warn(
            f"Column '{column.name}' has dates such as {texts[0]} that could be day or month first, or year "
            "first, so its levels are in the order of their text. Write dates as 2024-01-31, or order them "
            "in `factors`."
        )


def warn_of_absent_levels(expression: Expression, table: Table, notes: Notes) -> None:
    """sex == "m" is false everywhere if the levels are M and F. Those that a filter removed still count."""
    for name, value in expression.levels:
        column = table.column(name)
        if isinstance(value, Number) and only_numbers(column):
            continue
        if value.text not in (levels := column.all_levels):
            notes.warn(
                f"No record has '{value.text}' in column '{column.name}', which '{expression.text}' "
                f"looks for. {nearest(value.text, levels[:5000])}".strip()
            )


def _bare(text: str) -> str:
    plain = text if text.isascii() else unicodedata.normalize("NFKC", text)
    return " ".join(plain.casefold().strip('"').rstrip(".,;").split())


def _alike(texts: list[str], keys: list[str] | list[float]) -> str:
    if len(set(keys)) == len(keys):
        return ""
    groups = defaultdict(list)
    for text, key in zip(texts, keys, strict=True):
        groups[key].append(f"'{text}'")
    return examples(" and ".join(group) for group in groups.values() if len(group) > 1)
