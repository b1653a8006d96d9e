"""The model's terms as a prediction sees them: sums of parts, each reading some columns."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from reml.inference.term_layout import ModelTerm, all_terms, existing_terms, find_terms
from reml.model.build import Model
from reml.model.components import Coding, Component, Contrasts, Cross, Factor, Overlay, Padded, Stack
from reml.model.fixed import FixedTerm
from reml.model.frame import Columns, Frame
from reml.model.terms import expand
from reml.spec.formula import Term, parse_formula


class _Placed(Component):
    """A component's columns, from `offset` among `size`."""

    def __init__(self, inner: Component, offset: int, size: int) -> None:
        self.inner, self.offset, self.size, self.columns = inner, offset, size, inner.columns

    def encode(self, frame: Frame) -> Coding:
        own = self.inner.encode(frame)
        return Coding(np.where(own.index < 0, -1, own.index + self.offset), own.value, own.unknown)


def summands(component: Component) -> list[Component]:
    """Designs that add up to this one. Linked and overlaid members are used and averaged one by one."""
    match component:
        case Overlay():
            return [Overlay([f], [w]) for f, w in zip(component.factors, component.weights, strict=True)]
        case Cross():
            return [Cross(own, component.cells) for own in product(*map(summands, component.components))]
        case Padded():
            return [_Placed(own, 0, component.size) for own in summands(component.inner)]
        case Stack():
            offsets = np.cumsum([0] + [member.size for member in component.members]).tolist()
            members = zip(component.members, offsets, strict=False)
            return [_Placed(own, at, component.size) for member, at in members for own in summands(member)]
    return [component]


def leaves(component: Component) -> Iterator[Component]:
    """The factors and covariates that a component is made of."""
    inside: Sequence[Component]
    match component:
        case Cross(components=inside) | Stack(members=inside) | Overlay(factors=inside):
            for own in inside:
                yield from leaves(own)
        case Padded(inner=own) | _Placed(inner=own) | Contrasts(factor=own):
            yield from leaves(own)
        case _:
            yield component


def restrictions(summand: Component) -> list[Factor]:
    """The at() and subset() factors, outside whose levels a summand is zero."""
    return [leaf for leaf in leaves(summand) if isinstance(leaf, Factor) and leaf.partial]


def reads(component: Component, columns: Columns) -> list[str]:
    """The columns of the data behind a component: `x` for log(x)."""
    return list(dict.fromkeys(source for name in component.columns for source in columns.sources(name)))


def named_terms(model: Model, texts: Sequence[str]) -> list[ModelTerm]:
    """Each text is a term's name, or a formula of terms as they are written in the model."""
    found: list[ModelTerm] = []
    for text in texts:
        found += find_terms(model, text) or [
            term for written in parse_formula(text).terms for term in _by_formula(model, written)
        ]
    return found


def _by_formula(model: Model, written: Term) -> list[ModelTerm]:
    wanted = {single.identity for single, _ in expand(written, model.frame)}
    found = [term for term in all_terms(model) if _written(term).identity in wanted]
    return found or existing_terms(model, written.text)


def _written(term: ModelTerm) -> Term:
    return term.term if isinstance(term, FixedTerm) else parse_formula(term.variance.text).terms[0]
