"""The observations of a model: records crossed with traits, and their columns as factors or numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from reml._core.arrays import Array, Bools, Floats, Ints
from reml.data.checks import warn_of_case, warn_of_missing_codes
from reml.data.column import Column
from reml.data.labels import Labels, as_texts, match
from reml.data.records import evaluate
from reml.data.table import Table
from reml.errors import ConfigError, DataError, at_key, nearest
from reml.notes import Notes
from reml.spec.expressions import StrayTextError, parse_expression

TRAIT, UNITS = "trait", "units"


@dataclass
class Columns:
    """A table, with what the config says about its columns. A `name` may also be an expression."""

    table: Table
    traits: tuple[str, ...]
    factors: Mapping[str, Sequence[str] | None]
    notes: Notes
    are_thresholds: bool = False  # the traits are those of one ordinal response, and share their effects
    zero_is_unknown: set[str] = field(default_factory=set)
    taken_as: dict[str, list[str]] = field(default_factory=dict)  # for the summary
    _columns: dict[str, Column] = field(default_factory=dict)
    _labels: dict[str, Labels] = field(default_factory=dict)

    def __post_init__(self) -> None:
        with at_key("factors"):
            listed = {self.resolve(name): order for name, order in self.factors.items()}
        declared = {own.name: own.classes or None for own in self.table.columns if own.classes is not None}
        self.factors = declared | {name: order or declared.get(name) for name, order in listed.items()}

    def is_built_in(self, name: str) -> bool:
        """With one response, a column called `trait` is the user's own: the data are in long form."""
        if name == TRAIT:
            return len(self.traits) > 1 or TRAIT not in self.table
        return name == UNITS

    def resolve(self, name: str) -> str:
        """The name as the table spells it."""
        if self.is_built_in(name):
            return name
        if name not in self.table and name.casefold() in (TRAIT, UNITS):
            return name.casefold()
        return self.table.column(name).name if name in self.table else self.column(name).name

    def column(self, name: str) -> Column:
        if name not in self._columns:
            self._columns[name] = evaluate(self.table, name, self.notes)
        return self._columns[name]

    def sources(self, name: str) -> tuple[str, ...]:
        """The columns that a name or expression reads."""
        if self.is_built_in(name) or name in self.table:
            return (self.resolve(name),)
        return tuple(self.resolve(source) for source in sorted(parse_expression(name).names))

    def is_factor(self, name: str) -> bool:
        return self.is_built_in(name) or name in self.factors or not self.column(name).is_numeric

    def holds_numbers(self, name: str) -> bool:
        """Where the order matters. A word among numbers may be a slip, unless `factors` gives it a place."""
        try:
            return self.column(name).is_numeric
        except StrayTextError as error:
            if self.factors.get(name):
                return False
            raise DataError(f"{error} Give them in order, as in `factors: {{{name}: [1, 2, 3+]}}`.") from None

    def labels(self, name: str) -> Labels:
        if name not in self._labels:
            labels = self.column(name).labels()
            if name in self.zero_is_unknown:
                labels = labels.without(labels.levels == ("0" if labels.levels.dtype == object else 0))
            elif labels.levels.dtype == object:
                warn_of_case(self.column(name), self.notes)
            order = self.factors.get(name)
            self._labels[name] = labels if order is None else self._in_order(name, labels, order)
        return self._labels[name]

    def _in_order(self, name: str, labels: Labels, order: Sequence[str]) -> Labels:
        levels = np.array(order, dtype=object)
        position = match(labels.levels, levels, self.notes, f"'{name}' and its levels in `factors`")
        codes = np.append(position, -1)[labels.codes]
        if len(stray := np.flatnonzero((codes < 0) & (labels.codes >= 0))):
            value = str(labels.levels[labels.codes[stray[0]]])
            raise DataError(
                f"{self.table.where(stray[0])}: '{value}' in column '{name}' is not among the levels listed "
                f"in `factors`. Add it there, or correct it. {nearest(value, order)}"
            )
        return Labels(codes, levels)

    def note_use(self, name: str, how: str) -> None:
        uses = self.taken_as.setdefault(name, [])
        if how not in uses:
            uses.append(how)
            if how == "covariate" and not self.is_factor(name):
                warn_of_missing_codes(self.column(name), self.notes)


@dataclass(frozen=True)
class Frame:
    """Observations, each a row of the table and a trait."""

    columns: Columns
    record: Ints
    trait: Ints

    def __len__(self) -> int:
        return len(self.record)

    def take(self, rows: Ints | Bools) -> "Frame":
        return replace(self, record=self.record[rows], trait=self.trait[rows])

    def where(self, row: int) -> str:
        return self.columns.table.where(int(self.record[row]))

    def trait_names(self) -> list[str]:
        """Of the traits that occur in these observations."""
        return [self.columns.traits[trait] for trait in np.flatnonzero(np.bincount(self.trait))]

    def labels(self, name: str) -> Labels:
        """Each observation's level, among all the levels in the table."""
        if not self.columns.is_built_in(name):
            labels = self.columns.labels(name)
            return Labels(labels.codes[self.record], labels.levels)
        if name == TRAIT:
            return Labels(self.trait, np.array(self.columns.traits, dtype=object))
        return Labels(self.record, self.columns.table.records.astype(np.int64))

    def numbers(self, name: str) -> Floats:
        if self.columns.is_built_in(name):
            numbers = self.trait + 1 if name == TRAIT else self.columns.table.records[self.record]
            return numbers.astype(float)
        return self.columns.column(name).numbers()[self.record]

    def present(self, name: str) -> Array:
        """The levels that occur in these observations."""
        labels = self.labels(name)
        return labels.levels[np.bincount(labels.codes + 1, minlength=len(labels.levels) + 1)[1:] > 0]

    def level(self, name: str, label: str) -> int:
        """The code of a level that the user has named."""
        levels = self.labels(name).levels
        (code,) = match(np.array([label], dtype=object), levels, Notes(), f"'{name}' and the formula")
        if code < 0:
            raise ConfigError(f"'{name}' has no level '{label}'. {nearest(label, as_texts(levels[:5000]))}")
        return int(code)

    def among(self, name: str, labels: Sequence[str]) -> Bools:
        return np.isin(self.labels(name).codes, [self.level(name, label) for label in labels])
