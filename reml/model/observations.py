"""Which observations enter the fit, with their responses and weights."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reml._core.arrays import Bools, Floats
from reml.data.checks import warn_of_missing_codes, warn_of_placeholders
from reml.data.labels import as_texts
from reml.errors import ConfigError, DataError, Key, at_key
from reml.model.frame import Columns, Frame
from reml.model.terms import Use, meeting

_PARENT = re.compile(
    r"(?:^|[\W_])(?:dam|sire|mother|father|mum|mom|dad|mgs|mgd|parent|recipient|foster)s?(?:id|no)?(?:$|[\W_\d])"
)
_ABOUT_PARENT = re.compile(
    r"(?:^|[\W_])(?:age|parity|lact|lactation|breed|line|strain|genotype|type|class|group|origin|herd|year"
    r"|wt|weight|score|status)(?:$|[\W_\d])"
)


def is_parent(name: str, whole_name: bool = False) -> bool:
    """Whether a column is named like a dam or a sire: with `whole_name`, dam_id is but dam_age is not."""
    name = name.casefold()
    return bool(_PARENT.fullmatch(re.sub(r"[\W_]", "", name)) if whole_name else _PARENT.search(name))


def _names_parents(name: str) -> bool:
    """Whether a column seems to hold their ids, as foster_dam does. A 0 in dam_parity is a value."""
    return is_parent(name) and not _ABOUT_PARENT.search(name.casefold())


@dataclass(frozen=True)
class Need:
    """A column that the model reads, and the config entry that asks for it."""

    use: Use
    key: Key

    @property
    def in_random(self) -> bool:
        return self.key[0] == "random"


@dataclass
class Observations:
    frame: Frame
    y: Floats
    weights: Floats


def read_responses(columns: Columns) -> Floats:
    """Records x traits."""
    values = []
    for position, text in enumerate(columns.traits):
        with at_key("response", position):
            column = columns.column(text)
        values.append(column.numbers())
        warn_of_missing_codes(column, columns.notes)
        if text in columns.table:
            warn_of_placeholders(column, columns.notes)
        columns.note_use(column.name, "response")
    return np.column_stack(values)


def select(columns: Columns, responses: Floats, weights: str | None, needs: Sequence[Need]) -> Observations:
    """Drop what lacks a response, a weight, or a column of a term that applies to it."""
    record, trait = (index.astype(np.int32) for index in np.nonzero(~np.isnan(responses)))
    frame = Frame(columns, record, trait)
    parents = _parent_columns(columns, needs)
    weight = _weights(frame, weights)
    dropped = {f"'{weights}' is missing or zero": ~(weight > 0)}
    orphans: dict[str, Bools] = {}
    for need in dict.fromkeys(needs):
        with at_key(*need.key):
            name = columns.resolve(need.use.name)
            lacking = _lacking(frame, name) & meeting(need.use.conditions, frame)
        if columns.is_built_in(name) and name in columns.table and need.key[0] != "residual":
            columns.notes.warn(
                f"'{name}' in a formula is the built-in factor, not the column of {columns.table.source}. "
                f"To use the column, give it another name: `derive: {{own_{name}: {name}}}`."
            )
        if need.in_random and name in parents:
            orphans[name] = lacking
        else:
            dropped[f"'{name}' is missing"] = dropped.get(f"'{name}' is missing", False) | lacking
    kept = ~np.any(list(dropped.values()), axis=0)
    _report(frame, dropped, {name: lacking & kept for name, lacking in orphans.items()})
    _check_traits(frame, kept, dropped)
    return Observations(frame.take(kept), responses[record, trait][kept], weight[kept])


def _parent_columns(columns: Columns, needs: Sequence[Need]) -> set[str]:
    """Columns in which a missing value is an unknown parent, which only drops that effect.

    They are named like parents, or overlaid, or refer to the pedigree beside the animal's own id.
    """
    parents, in_pedigree = set(), []
    for need in (need for need in needs if need.in_random):
        with at_key(*need.key):
            name = columns.resolve(need.use.name)
        if is_parent(name) or any(call.function == "overlay" for call in need.use.within):
            parents.add(name)
        if (call := need.use.relationship) and call.function == "nrm":
            if columns.is_built_in(name):
                raise ConfigError(f"'{call.text}' takes a column of ids, as in nrm(id).", need.key)
            in_pedigree.append(name)
    others = [name for name in dict.fromkeys(in_pedigree) if name not in parents]
    if len(others) > 1:
        others.sort(key=lambda name: columns.column(name).missing().sum())
    if in_pedigree:
        columns.zero_is_unknown |= {*in_pedigree, *filter(_names_parents, parents)}
    for name in parents - columns.zero_is_unknown:
        if _names_parents(name) and as_texts(columns.labels(name).levels[:1]) == ["0"]:
            columns.notes.warn(
                f"0 in '{name}' is fitted as a level like any other. If it stands for an unknown parent, "
                f"say so with `missing: {{{name}: [0]}}` under `data`."
            )
    return parents | set(others[1:])


def _lacking(frame: Frame, name: str) -> Bools:
    columns = frame.columns
    if columns.is_built_in(name):
        return np.zeros(len(frame), dtype=bool)
    if name in columns.zero_is_unknown:
        return frame.labels(name).codes < 0
    return columns.column(name).missing()[frame.record]


def _weights(frame: Frame, name: str | None) -> Floats:
    if name is None:
        return np.ones(len(frame))
    with at_key("weights"):
        weights = frame.numbers(name)
    frame.columns.note_use(name, "weights")
    if len(negative := np.flatnonzero(weights < 0)):
        raise DataError(
            f"{frame.where(negative[0])}: the weight {weights[negative[0]]:g} in '{name}' is negative. "
            "Correct it; a weight of 0 leaves a record out."
        )
    return weights


def _count(frame: Frame, chosen: Bools) -> str:
    count = len(np.unique(frame.record[chosen]))
    return "1 record" if count == 1 else f"{count:,} records"


def _report(frame: Frame, dropped: dict[str, Bools], orphans: dict[str, Bools]) -> None:
    notes = frame.columns.notes
    for reason, chosen in dropped.items():
        if chosen.any():
            first = frame.where(int(chosen.argmax()))
            notes.warn(f"Dropped {_count(frame, chosen)} where {reason} (first: {first}).")
    for name, chosen in orphans.items():
        if chosen.any():
            notes.warn(f"'{name}' is unknown in {_count(frame, chosen)}, fitted without that effect.")


def _check_traits(frame: Frame, kept: Bools, dropped: dict[str, Bools]) -> None:
    for trait, name in enumerate(frame.columns.traits):
        own = frame.trait == trait
        if not kept[own].any():
            reasons = [reason for reason, chosen in dropped.items() if chosen[own].any()]
            why = f"in every record with a value, {' or '.join(reasons)}" if reasons else "it has no values"
            raise DataError(
                f"{frame.columns.table.source}: no record is left for '{name}': {why}. "
                "Check the column, `filter` and `missing`."
            )
