"""The values of a response that is not normal: checked against its family, and per unit of their total."""

from typing import NamedTuple

import numpy as np

from reml._core.arrays import Bools, Floats
from reml.data.checks import warn_of_missing_codes
from reml.errors import ConfigError, DataError, at_key
from reml.model.frame import Columns
from reml.model.observations import read_responses
from reml.spec.family import FamilySpec

MOST_CLASSES = 100


class FamilyValues(NamedTuple):
    responses: Floats  # records x traits; for ordered classes, the proportion up to each threshold
    totals: Floats
    offsets: Floats
    classes: list[str | None]  # None is what a total leaves over


def read_values(columns: Columns, spec: FamilySpec, trait: int) -> FamilyValues:
    totals, offsets = _column(columns, spec.total, "total", 1.0), _column(columns, spec.offset, "offset", 0.0)
    _require(columns, spec.total or "", totals, ~(totals < 0), "a total cannot be negative")
    if spec.name == "ordinal":
        counts, classes = _classes(columns, spec, totals)
        totals = counts.sum(axis=1)
        cumulative = np.cumsum(counts, axis=1)
        responses = cumulative[:, :-1] / np.where(totals > 0, cumulative[:, -1], np.nan)[:, None]
        return FamilyValues(responses, totals, offsets, classes)
    responses, name = read_responses(columns), columns.traits[trait]
    _check_range(columns, name, spec, responses[:, trait])
    if spec.name == "binomial":
        responses[:, trait] = _proportions(columns, name, spec.total, responses[:, trait], totals)
    responses[totals == 0, trait] = np.nan
    return FamilyValues(responses, totals, offsets, [])


def _column(columns: Columns, name: str | None, use: str, default: float) -> Floats:
    if name is None:
        return np.full(len(columns.table), default)
    columns.note_use(name, use)
    with at_key("family", use):
        return columns.column(name).numbers()


def _require(columns: Columns, name: str, values: Floats, allowed: Bools, rule: str) -> None:
    if len(bad := np.flatnonzero(~allowed)):
        raise DataError(
            f"{columns.table.where(bad[0])}: '{name}' is {values[bad[0]]:g}, but {rule}. "
            "Correct it, or list it under `missing`."
        )


def _is_whole(y: Floats) -> Bools:
    return np.isnan(y) | (y == np.round(y))


def _check_range(columns: Columns, name: str, spec: FamilySpec, y: Floats) -> None:
    family = spec.name.replace("_", " ")
    if spec.name == "gamma":
        _require(columns, name, y, ~(y <= 0), "a gamma response must be positive")
    elif spec.name != "normal":
        _require(columns, name, y, ~(y < 0), f"a {family} response cannot be negative")
    if spec.name in ("poisson", "negative_binomial") and len(odd := np.flatnonzero(~_is_whole(y))):
        columns.notes.warn(
            f"'{name}' is not always a whole number (first: {columns.table.where(odd[0])}), as a {family} "
            "response should be. For a rate, give the count with `offset: log(exposure)`."
        )


def _proportions(columns: Columns, name: str, total: str | None, y: Floats, totals: Floats) -> Floats:
    if total is None:
        rule = "without `total` a binomial response must be 0 or 1 (recode it, as in `response: score == 2`)"
        _require(columns, name, y, _is_whole(y) & ~(y > 1), rule)
        return y
    # Most values decide the form, so that an error points at the odd one.
    if np.sum((y > 0) & (y < 1)) > np.sum(y > 1):
        _require(columns, name, y, ~(y > 1), "a proportion cannot be over 1")
        columns.notes.remark(f"'{name}' is taken as proportions of '{total}'.")
        return y
    _require(columns, name, y, _is_whole(y) & ~(y > totals), f"a count must be whole, and at most '{total}'")
    return y / np.where(totals > 0, totals, 1.0)


def _classes(columns: Columns, spec: FamilySpec, totals: Floats) -> tuple[Floats, list[str | None]]:
    """The count of each record in each class.

    A 1 stands in for a missing total, so that the record is later dropped with a warning.
    """
    if len(columns.traits) == 1:
        counts, classes = _scores(columns)
        return counts * np.nan_to_num(totals, nan=1.0)[:, None], [*classes]
    counts = read_responses(columns)
    partial = np.isnan(counts) & ~np.isnan(counts).all(axis=1, keepdims=True)
    for name, own, gaps in zip(columns.traits, counts.T, partial.T, strict=True):
        _require(columns, name, own, ~(own < 0) & ~gaps, "each class needs a count of 0 or more")
    if spec.total is None:
        return counts, [*columns.traits]
    rest = totals - counts.sum(axis=1)
    _require(columns, spec.total, totals, ~(rest < 0), "the classes add up to more than this total")
    return np.c_[counts, np.where(np.isnan(totals), 1.0, rest)], [*columns.traits, None]


def _scores(columns: Columns) -> tuple[Floats, list[str]]:
    with at_key("response"):
        name = columns.resolve(columns.traits[0])
    columns.note_use(name, "response")
    if not columns.factors.get(name):
        if not columns.holds_numbers(name):
            raise ConfigError(
                f"The classes of '{name}' are text. Give their order, "
                f"as in `factors: {{{name}: [low, high]}}`.",
                ("response",),
            )
        warn_of_missing_codes(columns.column(name), columns.notes)
    labels = columns.labels(name)
    if not 2 <= len(labels.levels) <= MOST_CLASSES:
        raise DataError(
            f"{columns.table.source}: an ordinal response needs 2 to {MOST_CLASSES} classes, and '{name}' "
            f"has {len(labels.levels)}."
        )
    counts = labels.codes[:, None] == np.arange(len(labels.levels))
    return np.where(labels.codes[:, None] < 0, np.nan, counts), labels.texts()
