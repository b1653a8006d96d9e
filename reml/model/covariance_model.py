"""All the random terms and residual sections of a model: named, built and given their parameters."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from reml._core.arrays import Floats
from reml.errors import ConfigError, DataError, at_key
from reml.model import random, residual
from reml.model.description import Description
from reml.model.designer import Designer
from reml.model.fixed import warn_if_shared
from reml.model.frame import Frame
from reml.model.guess import Guide
from reml.model.random import RandomTerm
from reml.model.random_axes import AxisFinder
from reml.model.relationships import Relationships
from reml.model.residual import ResidualTerm
from reml.model.terms import conditions, expand, is_call, meeting
from reml.model.variance_terms import VarianceTerm
from reml.spec.formula import Term, parse_formula
from reml.spec.terms import TermSpec
from reml.structures.catalogue import Kind
from reml.structures.sections import Section

RESIDUAL_SHARE = 0.6  # of the variance at the start, where there are random terms


def _named(
    spec: TermSpec, name: str | None, term: Term, frame: Frame, alone: bool
) -> Iterator[tuple[VarianceTerm, Term]]:
    """A term for each level of its at(). They are `name[level]`, or go by their own text."""
    singles = list(expand(term, frame))
    for single, level in singles:
        if name and level and (len(singles) > 1 or not alone):
            yield VarianceTerm(f"{name}[{level}]", single.text, spec, group=name, level=level), single
        else:
            yield VarianceTerm(name or single.text, single.text, spec), single


def random_terms(
    description: Description, designer: Designer, relationships: Relationships
) -> Iterator[RandomTerm]:
    frame, kinds = designer.frame, description.kinds
    alone = {term.parts[0] for _, term in description.random if len(term.parts) == 1}
    for spec, term in description.random:
        with at_key(*spec.key):
            for variance, single in _named(spec, spec.name, term, frame, alone=True):
                own = designer.on(meeting(conditions(single, kinds), frame))
                axes, design = AxisFinder(own, kinds, relationships, alone).axes(single)
                built = random.random_term(variance, axes, design, frame)
                warn_if_shared(variance.name, built.component, frame)
                yield built


def residual_terms(description: Description, designer: Designer) -> list[ResidualTerm]:
    frame, kinds, sections = designer.frame, description.kinds, []
    covered = np.zeros(len(frame), dtype=int)
    for number, (spec, term) in enumerate(description.residual, 1):
        alone = len(description.residual) == 1
        with at_key(*spec.key):
            for variance, single in _named(spec, "residual", term, frame, alone):
                if not alone and not variance.group:
                    variance.name, variance.group, variance.level = (
                        f"residual[{number}]",
                        "residual",
                        str(number),
                    )
                variance.is_residual = True
                inside = meeting(conditions(single, kinds), frame)
                if not inside.any():
                    raise ConfigError(f"No observation is in the residual '{single.text}'. Remove it.")
                covered += inside
                own = designer.on(inside)
                sections.append(residual.residual_term(variance, single, np.flatnonzero(inside), own, kinds))
    if len(wrong := np.flatnonzero(covered != 1)):
        raise DataError(
            f"{frame.where(wrong[0])} is in {covered[wrong[0]]} sections of the residual, and must "
            "be in exactly one. List each level once, in at(f, a, b)."
        )
    return sections


def multinomial_term(description: Description, frame: Frame) -> ResidualTerm:
    """Only the dispersion is a parameter: the family gives the covariances between thresholds."""
    ((spec, term),), rows = description.residual, np.arange(len(frame))
    variance = VarianceTerm("residual", term.text, spec, is_residual=True, label="dispersion")
    return ResidualTerm(variance, rows, rows, [], [])


def _explicit_scales(variance: VarianceTerm, kinds: Mapping[str, Kind]) -> int:
    with_variance = ["idv", *(name for name, kind in kinds.items() if kind.suffix == "v")]
    return sum(is_call(part, with_variance) for part in parse_formula(variance.text).terms[0].parts)


def add_structures(
    terms: Sequence[RandomTerm], sections: Sequence[ResidualTerm], guide: Guide, kinds: Mapping[str, Kind]
) -> list[VarianceTerm]:
    """Start with the variance split between the residual and, equally, the terms of each observation."""
    counts: Floats = sum((np.diff(term.design.indptr) > 0 for term in terms), np.zeros(len(guide.residuals)))
    share = (1 - RESIDUAL_SHARE) / np.maximum(counts, 1)
    variances: list[VarianceTerm] = []
    owners: list[RandomTerm | ResidualTerm] = [*terms, *sections]
    for term in owners:
        term.variance.offset = variances[-1].span.stop if variances else 0
        variances.append(term.variance)
        with at_key(*term.variance.spec.key):
            scales = _explicit_scales(term.variance, kinds)
            if isinstance(term, RandomTerm):
                random.add_structures(term, guide, share, scales)
            else:
                residual.add_structures(term, guide, RESIDUAL_SHARE if terms else 1.0, scales)
    for name, count in Counter(variance.name for variance in variances).items():
        if count > 1:
            raise ConfigError(
                f"The term '{name}' is in the model twice. Remove one, or name them.", ("random",)
            )
    return variances


def built_sections(terms: Sequence[ResidualTerm], next_row: int) -> Iterator[Section]:
    for term in terms:
        section = residual.build_section(term, next_row)
        next_row += len(section.rows) - len(term.rows)
        yield section
