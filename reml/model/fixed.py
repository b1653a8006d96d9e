"""The fixed terms, and their design matrix of full rank."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from reml._core.arrays import Floats, Ints, Sparse
from reml._core.cholesky import Cholesky
from reml._core.patterns import combine_codes, on_pattern
from reml.errors import ConfigError, ModelError
from reml.model.aliasing import FixedBasis, fixed_basis
from reml.model.components import Component, Cross, Factor, Indicator, Overlay
from reml.model.designer import Designer
from reml.model.frame import TRAIT, Frame
from reml.model.functions import FUNCTIONS, TRANSFORMS, component_of
from reml.model.observations import is_parent
from reml.model.terms import conditions, expand, meeting
from reml.spec.formula import Call, Formula, Name, Term

_CLASS_NAME = re.compile(
    r"(?:(?:herd|hys?|cg|flock|farm|pen|batch|group|season|year|breed|line|block|rep|site|loc|env|trial|variety"
    r"|genotype|treatment|tmt)(?:_|\.|id|no)?)+"
)


@dataclass
class FixedTerm:
    name: str
    term: Term
    component: Cross
    span: slice = field(init=False)  # among the effects


@dataclass
class FixedEffects:
    """The terms' columns, followed by those of any genetic groups."""

    terms: list[FixedTerm]
    design: Sparse  # as the user wrote it: every level, and covariates as given
    basis: FixedBasis
    nodes: Ints  # of the basis's columns: one level's effects on several traits share a node

    @property
    def rank(self) -> int:
        return int(self.basis.design.shape[1])


def fixed_terms(formula: Formula, designer: Designer) -> list[FixedTerm]:
    frame = designer.frame
    mean = Term((Name(TRAIT),) if len(frame.columns.traits) > 1 else ())
    written = [term for term in formula.terms if term.parts]
    if not formula.no_intercept:
        written = [term for term in written if term != mean]
    terms = [] if formula.no_intercept else [_fixed_term("intercept", mean, designer)]
    for term in written:
        _refuse_structures(term)
        terms += [_fixed_term(single.text, single, designer) for single, _ in expand(term, frame)]
    offset, crossed = 0, {term.identity for term in written}
    for own in terms:
        own.span, offset = slice(offset, offset + own.component.size), offset + own.component.size
        if own.term.identity | mean.identity not in crossed:
            warn_if_shared(own.name, own.component, frame)
    return terms


def _refuse_structures(term: Term) -> None:
    for part in term.parts:
        if isinstance(part, Call) and part.function not in (*FUNCTIONS, *TRANSFORMS):
            advice = (
                "Compute an exponential with `derive`." if part.function == "exp" else "Move it to `random`."
            )
            raise ConfigError(f"'{part.text}' is a variance structure, so it cannot be fixed. {advice}")


def _fixed_term(name: str, term: Term, designer: Designer) -> FixedTerm:
    own = designer.on(meeting(conditions(term, {}), designer.frame))
    for part in term.parts:
        if isinstance(part, Name):
            _warn_of_classes(own, own.columns.resolve(part.column))
    return FixedTerm(name, term, Cross.observed([component_of(part, own) for part in term.parts], own.frame))


def _warn_of_classes(designer: Designer, name: str) -> None:
    columns = designer.columns
    is_named_like_classes = _CLASS_NAME.fullmatch(name.casefold()) or is_parent(name, whole_name=True)
    if is_named_like_classes and not columns.is_factor(name):
        values = designer.values(name, "covariate").levels
        if len(values) > 2 and np.all(values == np.round(values)):
            columns.notes.warn(
                f"'{name}' is numeric, so it is fitted as one slope. If its {len(values):,} values are "
                f"classes, list it under `factors`; if a slope is meant, lin({name}) says so."
            )


def warn_if_shared(name: str, component: Component, frame: Frame) -> None:
    if len(frame.columns.traits) > 1 and TRAIT not in component.columns and not frame.columns.are_thresholds:
        frame.columns.notes.warn(
            f"The effects of '{name}' are shared by all the traits. For separate ones, cross it with `trait`."
        )


def fixed_effects(terms: list[FixedTerm], groups: Sequence[Sparse], frame: Frame) -> FixedEffects:
    blocks = [term.component.design(frame) for term in terms] + list(groups)
    design = sparse.hstack([sparse.csr_array((len(frame), 0)), *blocks], format="csr")
    orders = [_priority(term.component) for term in terms] + [np.arange(b.shape[1])[::-1] for b in groups]
    nodes = [_nodes(term.component) for term in terms] + [np.arange(b.shape[1]) for b in groups]
    offsets = np.cumsum([0] + [block.shape[1] for block in blocks])

    def joined(pieces: list[Ints]) -> Ints:
        return np.concatenate([np.zeros(0, dtype=int), *map(np.add, pieces, offsets)])

    basis = fixed_basis(design, joined(orders))
    if basis.design.shape[1] >= len(frame):
        raise ModelError(
            f"The fixed effects use up all {len(frame):,} observations, leaving none to estimate a variance. "
            "Remove a fixed term, or make it random."
        )
    return FixedEffects(terms, design, basis, joined(nodes)[~basis.aliased])


def _priority(cross: Cross) -> Ints:
    """The order in which columns are kept: a factor's last level first, a curve's lowest degree first."""
    keys = [
        -level if isinstance(component, Factor | Cross | Overlay) else level
        for component, level in zip(cross.components, cross.levels(), strict=True)
    ]
    return np.lexsort(keys[::-1]) if keys else np.zeros(1, dtype=int)


def _nodes(cross: Cross) -> Ints:
    pairs = zip(cross.components, cross.levels(), strict=True)
    levels = [level for own, level in pairs if own.columns != (TRAIT,) or isinstance(own, Indicator)]
    return combine_codes(levels, cross.size)[0]


def least_squares(fixed: FixedEffects, y: Floats, weights: Floats) -> tuple[Floats, float]:
    """The solution for one or more columns y, and the log-determinant of the normal equations."""
    x = fixed.basis.design
    if not fixed.rank:
        return y[:0], 0.0
    weighted = on_pattern(x, x.data * np.repeat(weights, np.diff(x.indptr))).T.tocsr()
    normal = weighted @ x
    factor = Cholesky(normal, fixed.nodes).load(normal)
    factor.factor()
    solution = factor.solve(weighted @ y)
    # A large mean costs the first solution its digits.
    return solution + factor.solve(weighted @ (y - x @ solution)), factor.log_det
