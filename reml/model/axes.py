"""The margins of a direct product: a component, and what makes its levels covary."""

import re
from dataclasses import dataclass

import numpy as np

from reml._core.arrays import Array, Floats, Ints
from reml.data.labels import as_texts, positions_in
from reml.data.numbers import plain_values
from reml.errors import ConfigError, ModelError, examples
from reml.genetics.relationship import Relationship
from reml.model.components import Component, Cross, Factor, Padded, Stack
from reml.model.designer import Designer
from reml.model.frame import TRAIT
from reml.model.functions import component_of
from reml.model.terms import conditions, expand, meeting, members
from reml.spec.formula import Call, Name, Term, unquote
from reml.structures.base import Levels
from reml.structures.catalogue import Kind
from reml.structures.covariance import Diagonal

MAX_POSITIONS = 1_000_000
_WHOLE = re.compile(r"[+-]?[0-9]{1,15}(?:\.0*)?")


@dataclass
class Axis:
    """Without a structure or a relationship, the levels are independent."""

    component: Component
    call: Call | None = None
    kind: Kind | None = None
    relationship: Relationship | None = None
    coordinates: Floats | None = None
    observed: Ints | None = None  # of a completed range of positions

    @property
    def is_diagonal(self) -> bool:
        return self.kind is not None and self.kind.base is Diagonal

    @property
    def factors(self) -> list[str]:
        """The latent factors that follow the levels, in a random fa() or rr()."""
        return self.component.extra if isinstance(self.component, Padded) else []

    def levels(self) -> Levels:
        own = self.component.inner if isinstance(self.component, Padded) else self.component
        columns, labels, variance_of = own.columns or ("correlation",), own.texts(), None
        if self.observed is not None:
            variance_of = np.full(len(labels), -1)
            variance_of[self.observed] = np.arange(len(self.observed))
            labels = [labels[i] for i in self.observed]
        return Levels(
            columns, labels, self.coordinates, variances=np.ones(len(labels)), variance_of=variance_of
        )


def structured_axis(call: Call, kind: Kind, designer: Designer, all_factors: bool = False) -> Axis:
    """With `all_factors`, as in a residual, no column is a covariate."""
    kind.check(call)
    if kind.base.domain == "levels":
        component = _coefficients(call, designer, all_factors)
        if kind.base.follows_order and type(component) is Factor and component.size > 2:
            _warn_of_order(component, "taken in the order", designer)
        return Axis(component, call, kind)
    if kind.base.domain == "positions":
        factor, observed = _positions(designer.key(call), designer)
        return Axis(factor, call, kind, observed=observed)
    given = call.keyword("at")
    if given or (designer.name(call) == TRAIT and designer.columns.is_built_in(TRAIT)):
        return _placed(call, kind, given, designer)
    factors = [designer.values(designer.key(call, i), "coordinate") for i in range(kind.column_count)]
    points = Cross.observed(factors, designer.frame)
    coordinates = np.column_stack(
        [own.levels[level] for own, level in zip(factors, points.levels(), strict=True)]
    )
    return Axis(points, call, kind, coordinates=coordinates)


def _coefficients(call: Call, designer: Designer, all_factors: bool) -> Component:
    """The levels of us(f), or the coefficients of us(trait:leg(x, 2)) and us(1 + x)."""
    terms = [single for term in members(call) for single, _ in expand(term, designer.frame)]
    if not terms:
        raise ConfigError(f"No observation has any level of '{call.text}'. Check it, or remove it.")
    designer.warn_of_rounding(part for term in terms for part in term.parts)
    if len(terms) == 1 and len(terms[0].parts) == 1:
        return component_of(terms[0].parts[0], designer, as_factor=True)
    if not all_factors:
        _warn_of_bare_slopes(call, terms, designer)
    return Stack([coefficients_of(term, designer, all_factors) for term in terms])


def _warn_of_bare_slopes(call: Call, terms: list[Term], designer: Designer) -> None:
    """Whole numbers with a slope and no intercept, as in us(trait:site), are likely to be classes."""
    columns, present = designer.columns, {term.identity for term in terms}
    for term in terms:
        for part in term.parts:
            is_bare = isinstance(part, Name) and term.identity - {part} not in present
            if is_bare and not columns.is_factor(name := columns.resolve(unquote(part.text))):
                designer.warn_of_slopes(name, call.text)


def coefficients_of(term: Term, designer: Designer, all_factors: bool = False) -> Cross:
    own = designer.on(meeting(conditions(term, {}), designer.frame))
    return Cross.observed([component_of(part, own, all_factors) for part in term.parts], own.frame)


def _positions(name: str, designer: Designer) -> tuple[Factor, Ints | None]:
    """Every position from the first observed to the last: whole numbers, or else the column's levels."""
    present, levels = designer.factor(name).levels, designer.frame.labels(name).levels
    if not len(present):
        raise ConfigError(f"No observation has a value of '{name}'.")
    if (places := _whole_numbers(present)) is None:
        places = positions_in(present, levels)
        span = np.arange(places[0], places[-1] + 1)
        factor = Factor(name, levels[span])
        _warn_of_order(factor, "taken as evenly spaced in the order", designer, numbers_too=True)
        return factor, _observed(places, span)
    if int(places[-1]) - int(places[0]) >= MAX_POSITIONS:
        raise ModelError(
            f"'{name}' runs from {present[0]} to {present[-1]}, and each whole number between is a position. "
            "Number the positions 1, 2, 3, ... with `derive`, or use exp()."
        )
    span = np.arange(places[0], places[-1] + 1)
    labels = np.array(as_texts(span), dtype=object) if present.dtype == object else span.copy()
    labels[places - places[0]] = present
    return Factor(name, labels), _observed(places, span)


def _whole_numbers(levels: Array) -> Ints | None:
    """Labels such as 01, 02, 04 are whole numbers too, unless `factors` has put them out of order."""
    if levels.dtype != object:
        return levels
    if not all(_WHOLE.fullmatch(text) for text in levels):
        return None
    numbers = np.array([int(text.partition(".")[0]) for text in levels])
    return numbers if np.all(np.diff(numbers) > 0) else None


def _warn_of_order(factor: Factor, how: str, designer: Designer, numbers_too: bool = False) -> None:
    """Sorted as text, week10 comes before week2."""
    columns, name = designer.columns, factor.column
    if columns.is_built_in(name) or columns.factors.get(name):
        return
    if numbers_too or np.isnan(plain_values(as_texts(factor.levels))).any():
        columns.notes.warn(
            f"The levels of '{name}' are not whole numbers, so they are {how} {examples(factor.levels, 12)}. "
            "To set the order, list them under `factors`."
        )


def _observed(places: Ints, span: Ints) -> Ints | None:
    return None if len(places) == len(span) else places - span[0]


def _placed(call: Call, kind: Kind, given: str | None, designer: Designer) -> Axis:
    """exp(trait, at=[1, 3, 5]): the levels of a factor at given coordinates."""
    name = designer.key(call)
    factor = designer.whole_factor(name)
    places = np.array(call.numbers(given) if given else [])
    if kind.column_count > 1 or len(places) != factor.size or np.any(np.diff(places) <= 0):
        raise ConfigError(
            f"'{call.text}' needs a rising coordinate for each of the {factor.size} levels of '{name}', "
            f"as in {call.function}({name}, at=[1, 3, 5])."
        )
    _warn_of_order(factor, "given their coordinates in the order", designer)
    return Axis(factor, call, kind, coordinates=places[:, None])
