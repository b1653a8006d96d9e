"""Labels of animals and levels: kept as typed, sorted, and matched between files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from reml._core.arrays import Array, Bools, Ints
from reml._core.textcells import read_integers
from reml._core.textlabels import find_texts
from reml.data.dates import calendar_ranks
from reml.data.numbers import plain_values
from reml.data.spans import Spans
from reml.errors import DataError, examples
from reml.notes import Notes

# How programs write a whole number that they hold as a float. 1E5 has no sign, and may be a plot's name.
FLOAT_FORM = re.compile(r"-?(?:0|[1-9]\d*)[.,]0+|-?(?:[1-9](?:[.,]\d+)?|0(?:[.,]0+)?)[eE]\+\d{1,3}", re.ASCII)


@dataclass
class Labels:
    """`levels[codes]` are the labels, and a code of -1 is a missing one.

    Levels are sorted, numerically where all are numbers. They are int64 where all are plain whole
    numbers, and otherwise strings exactly as typed.
    """

    codes: Ints
    levels: Array

    @classmethod
    def of_integers(cls, values: Ints, missing: Bools) -> "Labels":
        known = values[~missing].astype(np.int64, copy=False)
        codes = np.full(len(values), -1, np.int32)
        if len(known) and int(known.max()) - int(low := known.min()) < 4 * len(known):  # no need to sort
            known -= low
            seen = np.zeros(known.max() + 1, bool)
            seen[known] = True
            codes[~missing] = np.cumsum(seen, dtype=np.int32)[known] - 1
            return cls(codes, np.flatnonzero(seen) + low)
        levels, codes[~missing] = np.unique(known, return_inverse=True)
        return cls(codes, levels)

    @classmethod
    def of_texts(cls, codes: Ints, texts: Sequence[str]) -> "Labels":
        """From codes into texts that may be in any order, and may repeat."""
        if all(text.lstrip("-").isdigit() for text in texts) and (
            read := read_integers(*Spans.of(texts).arrays)
        ):
            ranks = cls.of_integers(*read)
            return cls(np.append(ranks.codes, np.int32(-1))[codes], ranks.levels)
        order = _order(texts)
        ordered = np.array(texts, object)[order]
        is_new = np.append(True, ordered[1:] != ordered[:-1])
        rank = np.full(len(texts) + 1, -1, np.int32)
        rank[order] = np.cumsum(is_new) - 1
        return cls(rank[codes], ordered[is_new])

    def texts(self) -> list[str]:
        """The levels as strings."""
        return as_texts(self.levels)

    def without(self, unwanted: Bools) -> "Labels":
        """The same labels, less the levels marked and those that no code refers to."""
        used = np.zeros(len(self.levels) + 1, bool)
        used[self.codes] = True
        kept = used[:-1] & ~unwanted
        if kept.all():
            return self
        codes = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1).astype(np.int32)[self.codes]
        levels = self.levels[kept]
        return Labels.of_texts(codes, levels.tolist()) if levels.dtype == object else Labels(codes, levels)


def as_texts(labels: Array) -> list[str]:
    return list(map(str, labels.tolist()))


def _order(texts: Sequence[str]) -> Ints:
    """Positions that sort the texts: as numbers or as dates if they all are, or else by character."""
    order = np.array(sorted(range(len(texts)), key=texts.__getitem__), np.int64)
    if not np.isnan(plain_values(texts[:1])[0]) and not np.isnan(values := plain_values(texts)).any():
        sizes = np.array(list(map(len, texts)))  # for ids too long for a float to tell apart
        return order[np.lexsort((sizes[order], values[order]))]
    readings = calendar_ranks(texts)
    return order[np.argsort(readings[0][order], kind="stable")] if len(readings) == 1 else order


def whole_number(text: str) -> str | None:
    """'7' for '7.0' and '100000' for '1e+05'; None for any label that is not such a spelling."""
    if not FLOAT_FORM.fullmatch(text):
        return None
    value = Decimal(text.replace(",", "."))
    return (
        format(value.to_integral_value() or Decimal(0), "f") if value == value.to_integral_value() else None
    )


def is_rounded(text: str) -> bool:
    """Whether a label is a long number that has lost its last digits, like 1.23E+15.

    Spreadsheets do that from 12 digits on, and C's %g from 7; R's 1e+05 is exact.
    """
    if not (whole := whole_number(text)):
        return False
    size = len(whole.lstrip("-"))
    mantissa, scientific, _ = text.lower().partition("e")
    if size > 15 and int(whole.lstrip("-")[:17]) >= 2**53:
        return True
    shown = sum(map(str.isdigit, mantissa))
    if not scientific or shown >= size:
        return False
    return size > 15 or (size > 11 and "E" in text) or len(whole.strip("-0")) > 4


def float_forms(texts: list[str]) -> dict[str, str]:
    """The labels that are whole numbers written as floats, each with its plain spelling."""
    candidates = (text for text in texts if "." in text or "+" in text or "," in text)
    return {text: whole for text in candidates if (whole := whole_number(text))}


def _are_numbers(*sides: Array) -> bool:
    return all(side.dtype.kind in "iuf" for side in sides)


def positions_in(labels: Array, known: Array) -> Ints:
    """Where each label stands in `known`, exactly as typed, or -1."""
    if len(labels) == 0 or len(known) == 0:
        return np.full(len(labels), -1, np.int64)
    if not _are_numbers(labels, known):
        return find_texts(labels.tolist(), known.tolist())
    order = np.argsort(known, kind="stable")
    nearest = order[np.minimum(np.searchsorted(known[order], labels), len(known) - 1)]
    return np.where(known[nearest] == labels, nearest, -1)


def match(labels: Array, known: Array, notes: Notes, what: str) -> Ints:
    """The position of each label in `known`, or -1. `what` names the two sides, for messages."""
    found = positions_in(labels, known)
    if not _are_numbers(labels, known) and len(known) and len(absent := np.flatnonzero(found < 0)):
        strays = as_texts(labels[absent])
        if twins := _twins(strays, labels, as_texts(known), notes, what):
            found[absent] = positions_in(np.array([twins.get(text, text) for text in strays], object), known)
    return found


def _loosely(texts: list[str]) -> list[str]:
    if wholes := float_forms(texts):
        texts = [wholes.get(text, text) for text in texts]
    return [text.casefold().lstrip("0") for text in texts]


def _twins(strays: list[str], labels: Array, known: list[str], notes: Notes, what: str) -> dict[str, str]:
    """Pair 7.0 with 7. Labels that differ in case or leading zeros stay apart, with a warning."""
    keys = _loosely(strays)
    alike: dict[str, list[str]] = {key: [] for key in keys}
    for text, key in zip(known, _loosely(known), strict=True):
        if key in alike:
            alike[key].append(text)
    twins, near, taken = {}, {}, set(as_texts(labels) if any(alike.values()) else ())
    for text, others in zip(strays, map(alike.__getitem__, keys), strict=True):
        same = [other for other in others if (whole_number(other) or other) == (whole_number(text) or text)]
        if same and (len(others) > 1 or is_rounded(text) or is_rounded(same[0])):
            raise DataError(
                f"{what}: '{text}' may or may not be {' or '.join(map(repr, others))}. "
                "Write the labels in full, and the same way in both."
            )
        if same:
            twins[text] = same[0]
        elif others and others[0] not in taken:
            near[text] = others[0]
    if twins:
        notes.remark(f"{what}: matched {examples((f'{a} with {b}' for a, b in twins.items()), 3)}.")
    if near:
        notes.warn(
            f"{what}: labels that differ only in letter case or leading zeros were not matched: "
            f"{examples((f'{a} and {b}' for a, b in near.items()), 3)}. Write equal ones alike."
        )
    return twins
