"""Finding a term by name, and a random term's effects: in the equations, and by trait or site."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from reml._core.arrays import Ints
from reml.data.labels import as_texts
from reml.errors import ConfigError, nearest
from reml.inference.estimates import Fitted
from reml.model.build import Model
from reml.model.components import Component
from reml.model.fixed import FixedTerm
from reml.model.frame import TRAIT
from reml.model.random import RandomTerm

ModelTerm = FixedTerm | RandomTerm


def all_terms(model: Model) -> list[ModelTerm]:
    return [*model.fixed.terms, *model.random]


def find_terms(model: Model, name: str) -> list[ModelTerm]:
    """The term of this name, or the terms for each level of its at()."""
    fixed = [term for term in model.fixed.terms if term.name == name]
    return [*fixed, *(term for term in model.random if name in (term.name, term.variance.group))]


def existing_terms(model: Model, name: str) -> list[ModelTerm]:
    if not (terms := find_terms(model, name)):
        known = [term.name for term in all_terms(model)]
        raise ConfigError(f"There is no fixed or random term '{name}'. {nearest(name, known)}")
    return terms


def effect_span(fitted: Fitted, term: RandomTerm) -> slice:
    """Among the columns of the equations' design, and the rows of T."""
    pairs = zip(fitted.model.random, fitted.equations.effect_spans, strict=True)
    return next(span for own, span in pairs if own is term)


def by_subject(fitted: Fitted, term: RandomTerm, axis: int) -> Iterator[tuple[str, Ints]]:
    """Each trait, site or coefficient of a term, with its effect for every level of the subjects' axis."""
    effects = np.moveaxis(np.arange(np.prod(term.sizes)).reshape(term.sizes), axis, -1)
    others = [_labels(own.component) for i, own in enumerate(term.axes) if i != axis]
    traits = fitted.model.frame.columns.traits
    # The subjects' own axis may hold at(trait, ...), or cross them with the traits.
    inner = next((part.labels for part in term.axes[axis].component.parts() if part.column == TRAIT), None)
    for labels, own in zip(product(*others), effects.reshape(-1, term.sizes[axis]), strict=True):
        for trait in [""] if inner is None else dict.fromkeys(inner):
            label = ":".join(filter(None, [trait, *labels])) or (traits[0] if len(traits) == 1 else "")
            yield label, own if inner is None else own[inner == trait]


def _labels(component: Component) -> list[str]:
    parts = [as_texts(part.labels) for part in component.parts()]
    return [":".join(row) for row in zip(*parts, strict=True)] or [""] * component.size
