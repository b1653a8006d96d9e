"""The columns that a prediction sets, their values, and a frame of such values for the terms to encode."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reml._core.arrays import Array, Floats, Ints
from reml._core.patterns import combine_codes
from reml.data.labels import Labels, as_texts, match, positions_in
from reml.data.numbers import plain_values
from reml.data.records import evaluate
from reml.data.table import Column, Table
from reml.errors import ConfigError, nearest
from reml.inference.pinning import pinned
from reml.inference.predict.terms import leaves, reads
from reml.inference.term_layout import ModelTerm, all_terms
from reml.model.build import Model
from reml.model.components import Basis, Component, Factor, Values
from reml.model.frame import Frame
from reml.notes import Notes

NOT_CHOSEN = -2  # the place of an observed value that the prediction does not use


def joined_labels(first: Array, second: Array) -> Array:
    if first.dtype == second.dtype or not len(second):
        return np.concatenate([first, second.astype(first.dtype)])
    return np.array(as_texts(first) + as_texts(second), dtype=object)


@dataclass
class Variable:
    """A column at chosen values: floats, or a factor's labels. The model may read it in either way."""

    name: str
    values: Array
    data: Frame

    @property
    def is_numeric(self) -> bool:
        return bool(self.values.dtype.kind == "f")

    @cached_property
    def texts(self) -> list[str]:
        return [text.removesuffix(".0") if self.is_numeric else text for text in as_texts(self.values)]

    @cached_property
    def observed(self) -> Ints:
        """Each observation's place among the values: -1 if it is missing, or else NOT_CHOSEN."""
        if self.is_numeric:
            numbers = self.data.numbers(self.name)
            found, missing = positions_in(numbers, self.values), np.isnan(numbers)
        else:
            own = self.data.labels(self.name)
            found, missing = positions_in(own.levels, self.values)[own.codes], own.codes < 0
        return np.where(missing, -1, np.where(found < 0, NOT_CHOSEN, found))

    @cached_property
    def labels(self) -> Array:
        if not self.is_numeric:
            return self.values
        own, labels = self.data.labels(self.name), np.array(self.texts, dtype=object)
        rows = positions_in(self.values, self.data.numbers(self.name))
        labels[rows >= 0] = as_texts(own.levels[own.codes[rows[rows >= 0]]])
        return labels

    @cached_property
    def numbers(self) -> Floats:
        if self.is_numeric:
            return self.values
        numbers, seen = plain_values(self.texts).copy(), self.observed >= 0
        numbers[self.observed[seen]] = self.data.numbers(self.name)[seen]
        return numbers

    def places(self, labels: Sequence[str]) -> Ints:
        """Where the levels that a user has named stand among the values."""
        if self.is_numeric:
            found = positions_in(plain_values(labels), self.values)
        else:
            found = match(np.array(labels, dtype=object), self.values, Notes(), f"'{self.name}' in `predict`")
        for label in np.array(labels, dtype=object)[found < 0]:
            raise ConfigError(f"'{self.name}' has no level '{label}'. {nearest(label, self.texts[:5000])}")
        return found


class Points(Frame):
    """Cells of the hyper-table, in place of observations. A code of -1 is a missing value."""

    def __init__(self, data: Frame, variables: Mapping[str, Variable], codes: Mapping[str, Ints]) -> None:
        rows = np.zeros(max(map(len, codes.values()), default=1), dtype=np.int32)
        super().__init__(data.columns, rows, rows)
        self.variables, self.codes = variables, codes

    def labels(self, name: str) -> Labels:
        if name not in self.codes:
            return self._evaluated(name).labels()
        return Labels(self.codes[name], self.variables[name].labels)

    def numbers(self, name: str) -> Floats:
        if name not in self.codes:
            return self._evaluated(name).numbers()
        return np.append(self.variables[name].numbers, np.nan)[self.codes[name]]

    def where(self, row: int) -> str:
        chosen = ((name, codes[row]) for name, codes in self.codes.items() if codes[row] >= 0)
        return ", ".join(f"{name} {self.variables[name].texts[code]}" for name, code in chosen)

    def _evaluated(self, expression: str) -> Column:
        columns = [Column.of(name, self._cells(name)) for name in self.codes]
        records = np.arange(1, len(self) + 1)
        table = Table("predict", columns, records, lambda row: f"The prediction at {self.where(row)}")
        return evaluate(table, pinned(expression, self.columns.table))

    def _cells(self, name: str) -> Array:
        if self.variables[name].is_numeric:
            return self.numbers(name)
        return np.array([*self.variables[name].texts, None], dtype=object)[self.codes[name]]


class Usage:
    """How the model reads one column, and so which values it takes by default."""

    def __init__(self, model: Model, name: str) -> None:
        self.name, self.data = name, model.frame
        self.leaves, self.in_fixed = self._leaves(all_terms(model)), self._leaves(model.fixed.terms)
        self.as_number = any(isinstance(leaf, Basis | Values) for leaf in self.leaves)
        self.is_numeric = self.as_number and not self.data.columns.is_factor(name)

    def _leaves(self, terms: Sequence[ModelTerm]) -> list[Component]:
        every = (leaf for term in terms for leaf in leaves(term.component))
        return [leaf for leaf in every if self.name in reads(leaf, self.data.columns)]

    @property
    def is_covariate(self) -> bool:
        """Whether it is held at its mean, where a factor would be averaged over."""
        has_slope = any(isinstance(leaf, Basis) for leaf in self.leaves)
        return self.is_numeric and has_slope and not any(isinstance(own, Factor) for own in self.in_fixed)

    def classes(self, variable: Variable) -> Ints | None:
        """The class of each observed value, where the model has only classes such as fac(round(x / 30))."""
        names = {leaf.column for leaf in self.in_fixed or self.leaves if isinstance(leaf, Factor)}
        if not names or self.name in names:
            return None
        codes, _ = combine_codes([self.data.labels(name).codes + 1 for name in sorted(names)], len(self.data))
        classes, seen = np.zeros(len(variable.values), dtype=np.int64), variable.observed >= 0
        classes[variable.observed[seen]] = codes[seen]
        return classes

    def at_mean(self) -> Variable:
        records = np.unique(self.data.record)
        return self._variable(np.array([np.nanmean(self.data.columns.column(self.name).numbers()[records])]))

    def as_observed(self) -> Variable:
        if not self.is_numeric:
            return self._variable(self.data.present(self.name))
        numbers = self.data.numbers(self.name)
        return self._variable(np.unique(numbers[~np.isnan(numbers)]))

    def as_classified(self) -> Variable:
        """A straight line at its mean, a curve at its points, and a factor at each level with an effect."""
        if not self.is_numeric:
            return self._variable(self._levels(self.in_fixed or self.leaves))
        is_line = all(isinstance(leaf, Basis) and leaf.functions is None for leaf in self.leaves)
        return self.at_mean() if is_line else self.as_observed()

    def at(self, labels: Sequence[str]) -> Variable:
        numbers = plain_values(labels)
        if self.is_numeric:
            for label in np.array(labels, dtype=object)[~np.isfinite(numbers)]:
                raise ConfigError(f"'{self.name}' is a covariate, and '{label}' is not a number.")
            return self._variable(numbers)
        known = _united(self._levels(self.leaves), self.data.labels(self.name).levels)
        if self.as_number:  # lin(f) has a value between the levels of f
            given = np.array(labels, dtype=object)[np.isfinite(numbers)]
            known = joined_labels(known, given[match(given, known, Notes(), f"'{self.name}'") < 0])
        return self._variable(known[self._variable(known).places(labels)])

    def _levels(self, leaves: Sequence[Component]) -> Array:
        """Relationship matrices, overlays and series have more levels than the column's records."""
        present = self.data.present(self.name)
        whole = [
            leaf.levels
            for leaf in leaves
            if isinstance(leaf, Factor) and leaf.column == self.name and not isinstance(leaf, Values)
        ]
        return _united(max([present, *whole], key=len), present)

    def _variable(self, values: Array) -> Variable:
        return Variable(self.name, values, self.data)


def _united(levels: Array, in_data: Array) -> Array:
    """Both sets of levels, in the order of the first and the spelling of the second."""
    found = match(in_data, levels, Notes(), "The levels to predict")
    both = joined_labels(levels, in_data)
    both[found[found >= 0]] = both[len(levels) :][found >= 0]
    return both[np.concatenate([np.ones(len(levels), dtype=bool), found < 0])]
