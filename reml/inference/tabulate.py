"""Counts, means, standard deviations and ranges of the raw data, by class."""

from collections.abc import Sequence

import numpy as np

from reml._core.arrays import Floats, Ints
from reml._core.patterns import combine_codes
from reml.errors import ConfigError
from reml.inference.blocks import Block
from reml.model.frame import Columns

HEADINGS = ("variable", "count", "mean", "sd", "min", "max")


def tabulate(columns: Columns, values: Sequence[str], by: Sequence[str]) -> list[Block]:
    """A block for each variable, over the records that pass the filter and have all their classes."""
    by = list(dict.fromkeys(_column(columns, name) for name in by))
    labels, known = [columns.labels(name) for name in by], np.ones(len(columns.table), dtype=bool)
    for own in labels:
        known &= own.codes >= 0
    cell, first = combine_codes([own.codes[known] for own in labels], int(known.sum()))
    classes: Block = {
        f"{name}_" if name in HEADINGS else name: own.levels[own.codes[known][first]]
        for name, own in zip(by, labels, strict=True)
    }
    variables = [_column(columns, name) for name in values]
    for name in (name for name in variables if name in columns.factors):
        if not columns.column(name).is_numeric:
            raise ConfigError(f"'{name}' holds classes, which have no mean. List numbers under `values`.")
    return [
        {**classes, "variable": name, **_statistics(columns.column(name).numbers()[known], cell, len(first))}
        for name in variables
    ]


def _column(columns: Columns, name: str) -> str:
    if columns.is_built_in(resolved := columns.resolve(name)):
        raise ConfigError(
            f"'{name}' is not a column of the data, so it cannot be tabulated. List traits under `values`."
        )
    return resolved


def _statistics(values: Floats, cell: Ints, size: int) -> Block:
    cell, values = cell[~np.isnan(values)], values[~np.isnan(values)]
    count, low, high = np.bincount(cell, minlength=size), np.full(size, np.nan), np.full(size, np.nan)
    np.fmin.at(low, cell, values)
    np.fmax.at(high, cell, values)
    mean = np.bincount(cell, values, size) / np.where(count > 0, count, np.nan)
    variance = np.bincount(cell, (values - mean[cell]) ** 2, size) / np.where(count > 1, count - 1, np.nan)
    return {"count": count, "mean": mean, "sd": np.sqrt(variance), "min": low, "max": high}
