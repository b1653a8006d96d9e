"""A prediction's keys, with their columns found in the data and their contradictions refused."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from reml.errors import ConfigError, nearest
from reml.inference.predict.margins import nesting_order
from reml.inference.predict.terms import named_terms, reads
from reml.inference.term_layout import all_terms
from reml.model.build import Model
from reml.model.frame import TRAIT, UNITS
from reml.spec.predict import PredictSpec, Weights, split_names


class Weighted(NamedTuple):
    """An entry of `average` or `sum`."""

    names: list[str]
    weights: Weights
    is_sum: bool


class Request:
    def __init__(self, model: Model, spec: PredictSpec) -> None:
        self.columns = columns = model.frame.columns
        self.in_model = [name for term in all_terms(model) for name in reads(term.component, columns)]
        self.classify, self.parallel = self._resolved(spec.classify), self._resolved(spec.parallel)
        self.at = dict(zip(self._resolved(spec.at), spec.at.values(), strict=True))
        self.present = [self._resolved(names) for names in spec.present]
        self.associate = [nesting_order(self._resolved(names), model.frame) for names in spec.associate]
        self.weighted = list(self._weighted(spec))
        self.use, self.ignore, self.only = (named_terms(model, t) for t in (spec.use, spec.ignore, spec.only))
        if len(columns.traits) > 1 and TRAIT not in (*self.classify, *self.averaged):
            self.classify.append(TRAIT)
        self._check()

    @property
    def averaged(self) -> list[str]:
        return [name for own in self.weighted for name in own.names]

    @property
    def tied(self) -> list[str]:
        """The columns whose combinations come from the data."""
        return [name for names in (*self.present, *self.associate) for name in names]

    @property
    def named(self) -> list[str]:
        return list(dict.fromkeys([*self.classify, *self.at, *self.averaged, *self.tied, *self.parallel]))

    def _resolved(self, names: Iterable[str]) -> list[str]:
        resolved = [self._column(name) for name in names]
        refuse_repeats(resolved, "is listed twice")
        return resolved

    def _column(self, name: str) -> str:
        if name.casefold() == UNITS:
            raise ConfigError("`units` takes no part in a prediction. Fitted values are in residuals.csv.")
        if name not in self.columns.table and name.casefold() != TRAIT:
            raise ConfigError(
                f"There is no column '{name}'. Predictions name columns, not terms or functions of columns. "
                + nearest(name, self.in_model)
            )
        return self.columns.resolve(name)

    def _weighted(self, spec: PredictSpec) -> Iterator[Weighted]:
        for entries, is_sum in ((spec.average, False), (spec.sum, True)):
            for key, weights in entries.items():
                names = [key] if key in self.columns.table else split_names(key) or [key]
                yield Weighted(self._resolved(names), weights, is_sum)
        if spec.index is not None:
            yield Weighted(self._resolved([TRAIT]), spec.index, True)

    def _check(self) -> None:
        for name in self.named:
            if name not in (*self.in_model, *self.tied) and not self.columns.is_built_in(name):
                raise ConfigError(
                    f"'{name}' is in no fixed or random term, so the predictions do not depend on it. "
                    f"If it groups the levels of a factor, list both under `associate`. "
                    + nearest(name, self.in_model)
                )
        for own in self.weighted:
            if set(own.names) <= set(self.classify):
                raise ConfigError(
                    f"'{own.names[0]}' cannot be both in `classify` and averaged or added over."
                )
        refuse_repeats(
            [name for name in self.averaged if name not in self.classify], "is given weights twice"
        )
        refuse_repeats([name for names in self.present for name in names], "is in two lists of `present`")
        refuse_repeats([name for names in self.associate for name in names], "is in two lists of `associate`")
        refuse_repeats(
            [*set(self.tied), *self.parallel], "cannot be in `parallel` and in `present` or `associate`"
        )
        refuse_repeats(
            [*{t.name for t in self.use}, *{t.name for t in self.ignore}], "is in both `use` and `ignore`"
        )
        for name in self.parallel:
            if name not in self.at:
                raise ConfigError(f"'{name}' is in `parallel`, so it needs its values in `at`.")


def refuse_repeats(names: Sequence[str], fault: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ConfigError(f"'{name}' {fault}.")
