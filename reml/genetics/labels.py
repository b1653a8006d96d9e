"""Arrays of labels, which are int64 while all are plain whole numbers and str objects otherwise."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from reml._core.arrays import Array, Bools
from reml.data import Column, Labels
from reml.data.escapes import unescaped
from reml.data.labels import as_texts
from reml.errors import DataError

ZERO = re.compile(r"0+(?:[.,]0+)?(?:[eE]\+0+)?")


def joined(*parts: Array) -> Array:
    filled = [part for part in parts if len(part)] or [parts[0]]
    if any(part.dtype == object for part in filled):
        filled = [part if part.dtype == object else np.array(as_texts(part), object) for part in filled]
    return np.concatenate(filled)


def are_unknown(labels: Array) -> Bools:
    """Which labels are the 0 that stands for an unknown parent."""
    if labels.dtype != object:
        return np.asarray(labels == 0)
    found = labels < "1"  # only these can start with a zero
    found[found] = [ZERO.fullmatch(label) is not None for label in labels[found]]
    return np.asarray(found)


def labels_of(column: Column) -> Labels:
    """The labels, without the apostrophes that keep a spreadsheet from running them."""
    labels = column.labels()
    if labels.levels.dtype != object or not any(label.startswith("'") for label in labels.levels):
        return labels
    return Labels.of_texts(labels.codes, list(map(unescaped, labels.levels)))


def complete_labels(column: Column) -> Labels:
    """Codes for missing values are meant for the cells beside the labels: an individual may be called 9."""
    labels = labels_of(replace(column, missing_codes=()))
    if (labels.codes < 0).any():
        raise DataError(f"{column.where(int(labels.codes.argmin()))}: the label is missing. Fill it in.")
    return labels


def distinct_labels(column: Column) -> Array:
    """A label for each row, where no two rows may share one."""
    labels = complete_labels(column)
    if len(labels.levels) < len(labels.codes):
        code = np.bincount(labels.codes).argmax()
        first, second = np.flatnonzero(labels.codes == code)[:2]
        raise DataError(
            f"{column.where(second)}: '{labels.levels[code]}' is also the label at {column.where(first)}. "
            "Keep one of the two, or give them different labels."
        )
    return labels.levels[labels.codes]


def labels_from(items: Iterable[object], what: str) -> Array:
    """Distinct labels from a list or an array."""
    column = Column.of(what, np.fromiter(items, object))
    return distinct_labels(replace(column, place=lambda item: f"{what}, item {item + 1}"))
