"""The generalised heritability of Cullis, Smith and Coombes (2006)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from reml.errors import ConfigError
from reml.inference.combinations import mean_variance_of_difference, selected_variances
from reml.inference.estimates import Fitted
from reml.inference.term_layout import by_subject, effect_span, existing_terms
from reml.model.build import Model
from reml.model.frame import TRAIT
from reml.model.random import RandomTerm

NEGLIGIBLE = 1e-9  # a variance of zero is fitted as a tiny one


def check_heritability(model: Model, term: str) -> list[tuple[RandomTerm, int]]:
    """The random terms of this name, each with the axis of its genotypes or animals."""
    terms = [own for own in existing_terms(model, term) if isinstance(own, RandomTerm)]
    if not terms:
        raise ConfigError(f"'{term}' is fixed, and only a random term has a heritability.")
    return [(own, _subject_axis(own)) for own in terms]


def _subject_axis(term: RandomTerm) -> int:
    related = [i for i, axis in enumerate(term.axes) if axis.relationship]
    plain = [
        i
        for i, axis in enumerate(term.axes)
        if not axis.kind and axis.component.size > 1 and axis.component.columns != (TRAIT,)
    ]
    if not related and not plain:
        raise ConfigError(f"'{term.name}' has no genotypes or other subjects, so it has no heritability.")
    return (related or plain)[0]


def generalised_heritability(fitted: Fitted, term: str) -> list[dict[str, Any]]:
    """1 - (mean error variance of a difference) / (mean variance of a difference), by trait or site.

    The means are over the pairs of levels with records there. With independent levels the divisor is 2σ².
    """
    return [row for own, axis in check_heritability(fitted.model, term) for row in _rows(fitted, own, axis)]


def _rows(fitted: Fitted, term: RandomTerm, axis: int) -> Iterator[dict[str, Any]]:
    equations, priors = fitted.equations, term.product.variances()
    root = equations.t[effect_span(fitted, term)]  # to the effects less any genetic groups
    has_groups = any(own.term is term for own in fitted.model.groups)
    errors = selected_variances(equations, root) if has_groups else fitted.error_variances[term.span]
    if errors is None:
        raise ConfigError(f"'{term.name}' has too many effects for a generalised heritability.")
    recorded = np.bincount(term.design.indices, minlength=len(priors)) > 0
    for trait, effects in by_subject(fitted, term, axis):
        if len(chosen := effects[recorded[effects]]) < 2:
            continue
        ones = np.bincount(chosen, minlength=len(priors)).astype(float)
        side = root.T @ ones
        error = mean_variance_of_difference(errors[chosen].sum(), side @ equations.solve(side), len(chosen))
        total = term.product.times(ones[:, None])[chosen].sum()
        prior = mean_variance_of_difference(priors[chosen].sum(), total, len(chosen))
        yield {
            "term": term.name,
            "trait": trait,
            "levels": len(chosen),
            "heritability": float(1 - error / prior) if error < (1 - NEGLIGIBLE) * prior else 0.0,
            "mean_sed": float(np.sqrt(error)),
        }
