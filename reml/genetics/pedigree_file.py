"""From the rows of a pedigree file to checked animals, parents first."""

import re
from dataclasses import dataclass

import numpy as np

from reml._core.arrays import Array, Bools, Ints
from reml._core.pedigree import generations
from reml.data import Column, Labels, Table, match
from reml.data.labels import as_texts
from reml.errors import ConfigError, DataError, examples, nearest
from reml.genetics.descent import UNKNOWN, Descent
from reml.genetics.labels import are_unknown, joined, labels_of
from reml.genetics.pedigree_columns import read_pedigree_table, warn_of_other_ids
from reml.notes import Notes
from reml.spec.genetics import PedigreeSpec

LIKE_UNKNOWN = re.compile(r"-+\d*|\?+|9{3,}|#.+[!?]|unk|unknown|none|null|missing|nil|op|open", re.IGNORECASE)


@dataclass
class Animals:
    """One entry for each animal. In `parents` a group is an unknown parent, and is found in `groups`."""

    labels: Array
    parents: Descent
    group_names: list[str]
    groups: tuple[Ints, Ints] | None  # in the place of the sire and of the dam, or -1
    rows: Ints  # in the table; -1 for a parent with no row
    animal_of_row: Ints  # -1 for a row that is no animal
    table: Table

    def where(self, animal: int) -> str:
        return self.table.where(self.rows[animal]) if self.rows[animal] >= 0 else self.table.source


def read_animals(spec: PedigreeSpec, notes: Notes) -> Animals:
    table, columns = read_pedigree_table(spec, notes)
    ids, sires, dams = (_known(columns.get(role), len(table)) for role in ("id", "sire", "dam"))
    names = _group_names(spec, table, ids, sires, dams, notes)
    ids, own_group = _without_groups(ids, names, notes)
    sires, sire_group = _without_groups(sires, names, notes)
    dams, dam_group = _without_groups(dams, names, notes)
    has_parent = (sires.codes >= 0) | (dams.codes >= 0) | (sire_group >= 0) | (dam_group >= 0)
    _check_rows_without_animal(table, ids, has_parent, own_group, names)
    labels, sire, dam = _with_unlisted_parents(table, ids.levels, sires, dams, notes)
    unlisted = labels[len(ids.levels) :]
    if not spec.columns and 2 * len(unlisted) > len(sires.levels) + len(dams.levels):
        warn_of_other_ids(table, columns, unlisted, notes)
    rows = _first_rows(table, ids, (sire, dam, sire_group, dam_group), columns, notes)
    rows = np.pad(rows, (0, len(labels) - len(rows)), constant_values=-1)
    parents = Descent(by_animal(sire, rows), by_animal(dam, rows))
    order = _parents_first(table, labels, parents, rows)
    rows, place = rows[order], np.full(len(order) + 1, -1, np.int32)
    place[order] = np.arange(len(order))
    animals = Animals(labels[order], parents.take(order), [], None, rows, place[ids.codes], table)
    if names:
        _attach_groups(animals, names, by_animal(sire_group, rows), by_animal(dam_group, rows), notes)
    _note_roles(animals, spec, notes)
    return animals


def by_animal(by_row: Array, rows: Ints, absent: float = UNKNOWN) -> Array:
    """by_row[rows], with `absent` where the row is -1."""
    return np.append(by_row, np.array(absent, by_row.dtype))[rows]


def _known(column: Column | None, size: int) -> Labels:
    if column is None:
        return Labels(np.full(size, UNKNOWN, np.int32), np.empty(0, np.int64))
    labels = labels_of(column)
    return labels.without(are_unknown(labels.levels))


def _group_names(
    spec: PedigreeSpec, table: Table, ids: Labels, sires: Labels, dams: Labels, notes: Notes
) -> list[str]:
    if isinstance(spec.groups, int):
        if spec.groups >= len(table) or (ids.codes[: spec.groups] < 0).any():
            raise ConfigError(
                f"`groups: {spec.groups}` means that {table.source} starts with that many groups."
            )
        return list(dict.fromkeys(as_texts(ids.levels[ids.codes[: spec.groups]])))
    names = list(dict.fromkeys(spec.groups))
    if names and are_unknown(np.array(names, object)).any():
        raise ConfigError("0 is an unknown parent and cannot be a group. Give the group another label.")
    if names and not any((_positions(names, side, notes) >= 0).any() for side in (sires, dams)):
        hint = nearest(names[0], as_texts(joined(sires.levels[:5000], dams.levels[:5000])))
        raise ConfigError(
            f"No parent in {table.source} is one of the `groups` {examples(names)}. {hint}".strip()
        )
    return names


def _positions(names: list[str], labels: Labels, notes: Notes) -> Ints:
    if labels.levels.dtype == object:
        return match(np.array(names, object), labels.levels, notes, "The `groups` and the pedigree")
    numbers = [int(name) if re.fullmatch(r"-?[1-9]\d{0,17}", name) else 0 for name in names]
    return match(np.array(numbers, np.int64), labels.levels, notes, "The `groups` and the pedigree")


def _without_groups(labels: Labels, names: list[str], notes: Notes) -> tuple[Labels, Ints]:
    """The labels that are animals, and the group in each row or -1."""
    if not names:
        return labels, np.broadcast_to(np.int32(-1), len(labels.codes))
    levels = _positions(names, labels, notes)
    group = np.full(len(labels.levels) + 1, -1, np.int32)
    group[levels[levels >= 0]] = np.flatnonzero(levels >= 0)
    return labels.without(group[:-1] >= 0), group[labels.codes]


def _check_rows_without_animal(
    table: Table, ids: Labels, has_parent: Bools, group: Ints, names: list[str]
) -> None:
    if len(faulty := np.flatnonzero((ids.codes < 0) & has_parent)):
        row = faulty[0]
        if group[row] >= 0:
            raise DataError(
                f"{table.where(row)}: '{names[group[row]]}' is one of the `groups` but has a parent. "
                "A group needs no line, or one with unknown parents."
            )
        raise DataError(f"{table.where(row)} has a parent, but its animal is missing or 0. Give it an id.")
    if not len(ids.levels):
        raise DataError(f"{table.source} lists no animals.")


def _with_unlisted_parents(
    table: Table, labels: Array, sires: Labels, dams: Labels, notes: Notes
) -> tuple[Array, Ints, Ints]:
    """Add the parents that have no row, and give the position of each row's parents."""
    listed, positions = len(labels), []
    for parents in (sires, dams):
        found = match(parents.levels, labels, notes, f"Parents and animals in {table.source}")
        unlisted = np.flatnonzero(found < 0)
        found[unlisted] = len(labels) + np.arange(len(unlisted))
        labels = joined(labels, parents.levels[unlisted])
        positions.append(by_animal(found.astype(np.int32), parents.codes))
    if len(added := labels[listed:]):
        notes.remark(f"{table.source}: {len(added)} parents with no line are founders: {examples(added)}.")
        _check_added_parents(table, labels, listed, positions, notes)
    return labels, positions[0], positions[1]


def _check_added_parents(table: Table, labels: Array, listed: int, parents: list[Ints], notes: Notes) -> None:
    """A code for unknown, taken as an animal, would make all the founders relatives."""
    added = np.arange(listed, len(labels))
    if labels.dtype != object:
        added = added[(labels[added] < 0) | np.isin(labels[added], 10 ** np.arange(3, 12) - 1)]
    advice = "List it under `missing` if it means unknown, or under `groups` if it is a genetic group."
    pairs = zip(added, as_texts(labels[added]), strict=True)
    # Among animals that are all numbered, a word may be a group, or a slip.
    numbered = labels.dtype == object and all(map(str.isdecimal, labels[:listed]))
    doubtful = {
        animal: label
        for animal, label in pairs
        if LIKE_UNKNOWN.fullmatch(label) or (numbered and not (label.isascii() and label.isdecimal()))
    }
    if not doubtful:
        return
    no_ids = [
        own for own, label in doubtful.items() if LIKE_UNKNOWN.fullmatch(label) and not label.isdecimal()
    ]
    if len(rows := np.flatnonzero((parents[0] == parents[1]) & np.isin(parents[0], no_ids))):
        raise DataError(
            f"{table.where(rows[0])}: both parents are '{doubtful[parents[0][rows[0]]]}', which has no line "
            f"of its own. {advice} If it is a real parent, give it a line."
        )
    shown = examples(map(repr, doubtful.values()))
    notes.warn(f"{table.source}: the parent {shown} was taken as a real animal. {advice}")


def _first_rows(
    table: Table, ids: Labels, parents: tuple[Ints, ...], columns: dict[str, Column], notes: Notes
) -> Ints:
    """Each animal's first row. Any later one must say the same."""
    rows = np.flatnonzero(ids.codes >= 0)
    first = np.full(len(ids.levels), len(table))
    np.minimum.at(first, ids.codes[rows], rows)
    repeats = rows[first[ids.codes[rows]] != rows]
    earlier = first[ids.codes[repeats]]
    if len(clashes := np.flatnonzero(np.any([side[repeats] != side[earlier] for side in parents], axis=0))):
        pair = np.array([earlier[clashes[0]], repeats[clashes[0]]])
        said = [columns[role].take(pair).texts() for role in ("sire", "dam") if role in columns]
        one, other = (" and ".join(texts[k] or "unknown" for texts in said) for k in (0, 1))
        raise DataError(
            f"'{ids.levels[ids.codes[pair[0]]]}' has parents {one} at {table.where(pair[0])}, but {other} at "
            f"{table.where(pair[1])}. Keep the right line. Lines in conflict: {len(clashes)}."
        )
    if len(repeats):
        notes.remark(
            f"{table.source}: {len(repeats)} repeated lines were merged, such as {table.where(repeats[0])}."
        )
    return first


def _parents_first(table: Table, labels: Array, parents: Descent, rows: Ints) -> Ints:
    """The file's own order if that will do, and otherwise generation by generation."""
    generation, loop = generations(parents.sire, parents.dam)
    if loop:
        chain = [f"'{labels[animal]}'" for animal in (*loop, loop[0])]
        relative = "ancestor" if len(loop) > 1 else "parent"
        shown = chain if len(chain) <= 20 else [*chain[:10], f"({len(chain) - 13} more)", *chain[-3:]]
        raise DataError(
            f"{table.where(rows[loop[0]])}: {chain[0]} is its own {relative}: "
            f"{' -> '.join(shown)}, where each arrow leads to a parent. Correct one of them."
        )
    order = np.argsort(rows, kind="stable")
    listed = np.flatnonzero(rows >= 0)
    if all((by_animal(rows, parent[listed]) < rows[listed]).all() for parent in (parents.sire, parents.dam)):
        return order
    return order[np.argsort(generation[order], kind="stable")]


def _attach_groups(animals: Animals, names: list[str], by_sire: Ints, by_dam: Ints, notes: Notes) -> None:
    used = np.isin(np.arange(len(names)), np.union1d(by_sire, by_dam))
    if not used.any():
        raise ConfigError(f"No parent in {animals.table.source} is one of the `groups` {examples(names)}.")
    if not used.all():
        notes.warn(
            f"The groups {examples(np.array(names)[~used])} are nobody's parent and were left out. "
            "To make groups sum to zero, use `sum_to_zero`."
        )
    renumbered = np.cumsum(used, dtype=np.int32) - 1
    animals.group_names = [name for name, kept in zip(names, used, strict=True) if kept]
    animals.groups = by_animal(renumbered, by_sire), by_animal(renumbered, by_dam)


def _note_roles(animals: Animals, spec: PedigreeSpec, notes: Notes) -> None:
    if spec.third == "mgs":
        return
    source = animals.table.source
    is_sire, is_dam = animals.parents.sires_and_dams()
    if len(both := animals.labels[is_sire & is_dam]):
        notes.remark(f"{source}: {len(both)} ids are used as both sire and dam: {examples(both)}.")
    if len(selfed := animals.labels[animals.parents.is_selfed]):
        notes.remark(
            f"{source}: {len(selfed)} ids come from selfing (their sire is their dam): {examples(selfed)}."
        )
