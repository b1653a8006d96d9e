"""The hyper-table of a prediction, as a product of small tables that is never formed.

Columns share a margin only where `present`, `associate`, `parallel` or joint weights tie them together.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from reml._core.arrays import Bools, Floats, Ints
from reml._core.patterns import combine_codes
from reml.errors import ConfigError, DataError
from reml.inference.predict.variables import NOT_CHOSEN, Variable
from reml.inference.predict.weights import Weighting
from reml.model.frame import Frame

Cells = dict[str, Ints]  # each cell's place among each variable's values, or -1 for a missing value


def _count(cells: Cells) -> int:
    return len(next(iter(cells.values())))


def _take(cells: Cells, chosen: Ints | Bools) -> Cells:
    return {name: codes[chosen] for name, codes in cells.items()}


def _numbered(cells: Cells, names: Collection[str]) -> tuple[Ints, Ints]:
    return combine_codes([cells[name] + 1 for name in names], _count(cells))


@dataclass
class Margin:
    """Weighted cells, each adding to one row. The rows are the combinations of its classify columns."""

    cells: Cells
    weight: Floats
    row: Ints
    rows: Cells
    row_count: int

    def over(self, names: Collection[str], kept: Bools | None = None) -> "Margin":
        """With the weights added up over every other column."""
        chosen = np.arange(len(self.row)) if kept is None else np.flatnonzero(kept)
        cells = {name: codes[chosen] for name, codes in self.cells.items() if name in names}
        row, weight = self.row[chosen], self.weight[chosen]
        merged, first = combine_codes([row, *(codes + 1 for codes in cells.values())], len(row))
        total = np.bincount(merged, weight).astype(float)
        left = np.abs(total) > 1e-12 * np.bincount(merged, np.abs(weight))  # a contrast cancels exactly
        return Margin(_take(cells, first[left]), total[left], row[first[left]], self.rows, self.row_count)

    def totals(self) -> Floats:
        own = self.over(())
        return np.bincount(own.row, own.weight, self.row_count).astype(float)


@dataclass
class Layout:
    """The cells of a margin, and the stages in which they are averaged, outermost first."""

    cells: Cells
    stages: list[list[str]]

    @classmethod
    def crossed(cls, variables: Sequence[Variable]) -> "Layout":
        codes = np.indices([len(own.values) for own in variables]).reshape(len(variables), -1)
        return cls._in_one_stage(variables, list(codes))

    @classmethod
    def paired(cls, variables: Sequence[Variable]) -> "Layout":
        if len({len(own.values) for own in variables}) > 1:
            counts = ", ".join(f"{len(own.values)} of '{own.name}'" for own in variables)
            raise ConfigError(f"Columns in `parallel` need equally many values in `at`, not {counts}.")
        return cls._in_one_stage(variables, [np.arange(len(own.values)) for own in variables])

    @classmethod
    def present(cls, variables: Sequence[Variable]) -> "Layout":
        layout = cls._in_one_stage(variables, [own.observed for own in variables])
        cells = _take(layout.cells, np.min(list(layout.cells.values()), axis=0) != NOT_CHOSEN)
        return cls(_take(cells, _numbered(cells, cells)[1]), layout.stages)

    @classmethod
    def nested(cls, variables: Sequence[Variable], averaged: Collection[str]) -> "Layout":
        """From the coarsest factor to the base. Only the base and those in `averaged` are stages."""
        names, cells = [own.name for own in variables], cls.present(variables).cells
        stages = [[name] for name in names if name in averaged or name == names[-1]]
        return cls(_take(cells, cells[names[-1]] >= 0), stages)

    @classmethod
    def _in_one_stage(cls, variables: Sequence[Variable], codes: Sequence[Ints]) -> "Layout":
        names = [own.name for own in variables]
        return cls(dict(zip(names, codes, strict=True)), [names])

    def joined(self, nested: "Layout", shared: str) -> "Layout":
        """Each cell with all the associated cells that have its level of `shared`."""
        order = np.argsort(nested.cells[shared], kind="stable")
        low, high = np.searchsorted(nested.cells[shared][order], [self.cells[shared], self.cells[shared] + 1])
        own = np.repeat(np.arange(len(low)), high - low)
        other = order[np.arange(len(own)) + (high - np.cumsum(high - low))[own]]
        coarser = list(nested.cells)[: list(nested.cells).index(shared)]
        before = [stage for stage in nested.stages if stage[0] in coarser]
        stages = [*before, *self.stages, *nested.stages[len(before) :]]
        return Layout(_take(self.cells, own) | _take(nested.cells, other), stages)

    def margin(self, classify: Sequence[str], weightings: Sequence[Weighting], classes: Cells) -> Margin:
        """`classes` has each value's class, for the columns that are averaged class by class."""
        labelled = [name for name in classify if name in self.cells]
        own = [weighting for weighting in weightings if weighting.names[0] in self.cells]
        sums = [weighting for weighting in own if weighting.is_sum]
        usable = [self.cells[name] >= 0 for name in labelled] + [w.of(self.cells) != 0 for w in own]
        cells = _take(self.cells, np.all(usable, axis=0)) if usable else self.cells
        cells = _take(cells, _complete(cells, labelled, sums))
        if not _count(cells):
            raise ConfigError(f"No combination of {', '.join(cells)} has both data and a weight.")
        within = [*labelled, *(name for weighting in sums for name in weighting.names)]
        weight = _shares(self._by_class(cells, classes), within, [w for w in own if not w.is_sum])
        for weighting in sums:
            weight *= weighting.of(cells)
        row, first = _numbered(cells, labelled)
        return Margin(cells, weight, row, {name: cells[name][first] for name in labelled}, len(first))

    def _by_class(self, cells: Cells, classes: Cells) -> "Layout":
        """Classes take their column's place, and its values share each class's weight in a last stage."""
        keys = {name: f"`{name}` class" for name in classes if name in cells}
        stages = [[keys.get(name, name) for name in stage] for stage in self.stages]
        added = {key: np.append(classes[name], -1)[cells[name]] for name, key in keys.items()}
        return Layout(cells | added, [*stages, list(keys)] if keys else stages)


def _shares(layout: Layout, within: list[str], weightings: list[Weighting]) -> Floats:
    """Each stage divides a cell's share of the stage before it."""
    cells, share = layout.cells, np.ones(_count(layout.cells))
    for stage in layout.stages:
        finer, weight = [*within, *stage], np.ones(len(share))
        for weighting in weightings:
            if set(weighting.names) <= set(finer) and not set(weighting.names) <= set(within):
                weight *= weighting.of(cells)
        parent, first = _numbered(cells, within)[0], _numbered(cells, finer)[1]
        share *= weight / np.bincount(parent[first], weight[first])[parent]
        within = finer
    return share


def _complete(cells: Cells, labelled: list[str], sums: list[Weighting]) -> Bools:
    """The cells of those rows that have every level of their sums: part of a sum is not the sum."""
    needed = np.ones(_count(cells))
    for own in sums:
        added = tuple(axis for axis, name in enumerate(own.names) if name not in labelled)
        counts = np.asarray(np.count_nonzero(own.table, axis=added))
        needed *= counts[tuple(cells[name] for name in own.names if name in labelled)]
    row = _numbered(cells, labelled)[0]
    first = _numbered(cells, [*labelled, *(name for own in sums for name in own.names)])[1]
    return np.asarray(np.bincount(row[first])[row] == needed)


def nesting_order(names: Sequence[str], data: Frame) -> list[str]:
    """Associated factors from the coarsest to the finest, each checked to lie within the one before."""
    ordered = sorted(names, key=lambda name: len(data.present(name)))
    for outer, inner in pairwise(ordered):
        groups, members = data.labels(outer), data.labels(inner)
        first = np.zeros(len(members.levels) + 1, dtype=int)
        first[members.codes[::-1]] = np.arange(len(data))[::-1]
        stray = (groups.codes != groups.codes[first[members.codes]]) & (members.codes >= 0)
        for row in np.flatnonzero(stray)[:1]:
            other, levels = first[members.codes[row]], [*groups.texts(), "(missing)"]
            raise DataError(
                f"{data.where(row)}: {inner} '{members.levels[members.codes[row]]}' is in {outer} "
                f"'{levels[groups.codes[row]]}', but in '{levels[groups.codes[other]]}' "
                f"at {data.where(other)}. "
                "Associated factors must be nested. Correct the record, or use `present` for crossed factors."
            )
    return ordered


def table_rows(margins: Sequence[Margin], classify: Sequence[str]) -> list[Ints]:
    """Each row of the table as a row of each margin, with the last classify column varying fastest."""
    rows = np.indices([margin.row_count for margin in margins]).reshape(len(margins), -1 if margins else 0)
    codes = row_codes(margins, list(rows))
    return list(rows[:, np.lexsort([codes[name] for name in classify[::-1]])] if classify else rows)


def row_codes(margins: Sequence[Margin], rows: Sequence[Ints]) -> Mapping[str, Ints]:
    pairs = zip(margins, rows, strict=True)
    return {name: codes[row] for margin, row in pairs for name, codes in margin.rows.items()}
