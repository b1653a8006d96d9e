"""The tables of effects and residuals, under the user's own labels."""

from collections.abc import Iterator, Sequence

import numpy as np

from reml._core.arrays import Array, Floats
from reml.data.labels import as_texts
from reml.inference.blocks import Block
from reml.inference.estimates import Fitted
from reml.model.components import LabelPart
from reml.model.frame import TRAIT
from reml.model.random import RandomTerm


def solutions(fitted: Fitted) -> list[Block]:
    return [*_fixed(fitted), *(block for term in fitted.model.random for block in _random(fitted, term))]


def _joined(parts: Sequence[LabelPart]) -> Array | str:
    if len(parts) < 2:
        return parts[0].labels if parts else ""
    return np.array(
        [":".join(row) for row in zip(*(as_texts(part.labels) for part in parts), strict=True)], object
    )


def _labels(fitted: Fitted, levels: Sequence[LabelPart], traits: Sequence[LabelPart]) -> Block:
    responses = fitted.model.frame.columns.traits
    traits = [*(part for part in levels if part.column == TRAIT), *traits]
    only = responses[0] if len(responses) == 1 else ""
    return {
        "level": _joined([p for p in levels if p.column != TRAIT]),
        "trait": _joined(traits) if traits else only,
    }


def _estimates(fitted: Fitted, span: slice, prior: Floats | None = None) -> Block:
    """accuracy = √(1 - PEV / prior variance). An effect with no prior variance is exactly zero."""
    estimate, variance = fitted.effects[span], fitted.error_variances[span]
    with np.errstate(all="ignore"):
        se = np.sqrt(variance)
        if prior is None:
            return {
                "estimate": estimate,
                "se": np.where(se > 0, se, np.nan),
                "accuracy": np.full(len(se), np.nan),
            }
        accuracy = np.where(prior > 0, np.sqrt(np.clip(1 - variance / prior, 0, 1)), np.nan)
    return {"estimate": estimate, "se": se, "accuracy": np.where(accuracy < 1e-6, 0.0, accuracy)}


def _fixed(fitted: Fitted) -> Iterator[Block]:
    for term in fitted.model.fixed.terms:
        yield {
            "term": term.name,
            **_labels(fitted, term.component.parts(), []),
            **_estimates(fitted, term.span),
        }


def _random(fitted: Fitted, term: RandomTerm) -> Iterator[Block]:
    parts = [axis.component.parts() for axis in term.axes]
    groups = [own for own in fitted.model.groups if own.term is term]
    for own in groups:
        grouped, sizes = list(parts), term.sizes
        grouped[own.axis], sizes[own.axis] = [LabelPart("", own.groups.labels)], len(own.groups.labels)
        yield {"term": term.name, **_crossed(fitted, term, grouped, sizes), **_estimates(fitted, own.span)}
    prior = _prior_variances(fitted, term)
    block = _estimates(fitted, term.span, prior)
    if not groups:
        block |= {column: np.where(prior == 0, 0.0, block[column]) for column in ("estimate", "se")}
    yield {"term": term.name, **_crossed(fitted, term, parts, term.sizes), **block}


def _prior_variances(fitted: Fitted, term: RandomTerm) -> Floats:
    """As fitted, but exactly zero where the reported variance is."""
    prior, main = term.product.variances().reshape(term.sizes), term.variance.main
    vanished = np.diag(term.variance.covariance(fitted.theta, main)) == 0
    for axis, piece in term.pieces.items():
        if piece is main and piece.structure.levels.variance_of is None:
            np.moveaxis(prior, axis, 0)[np.flatnonzero(vanished)] = 0
    return np.zeros(prior.size) if vanished.all() else prior.ravel()


def _crossed(fitted: Fitted, term: RandomTerm, parts: list[list[LabelPart]], sizes: list[int]) -> Block:
    """The rows of the term's covariance matrix go in `trait`, so that `level` is just the animal or line."""
    levels: list[LabelPart] = []
    traits: list[LabelPart] = []
    for axis, index in enumerate(np.unravel_index(np.arange(np.prod(sizes)), sizes)):
        is_main = (
            term.variance.repeats
            and term.variance.main is not None
            and term.pieces.get(axis) is term.variance.main
        )
        (traits if is_main else levels).extend(
            LabelPart(part.column, part.labels[index]) for part in parts[axis]
        )
    return _labels(fitted, levels, traits)


def residuals(fitted: Fitted) -> list[Block]:
    observations, equations = fitted.model.observations, fitted.solved
    frame = observations.frame
    residual = equations.residuals[: equations.count] / np.sqrt(observations.weights)
    traits = frame.columns.traits
    return [
        {
            "record": frame.columns.table.records[frame.record].astype(np.int64),
            "trait": traits[0] if len(traits) == 1 else np.array(traits, dtype=object)[frame.trait],
            "observed": observations.y,
            "fitted": observations.y - residual,
            "residual": residual,
            "hat": fitted.fitted_variances[1],
        }
    ]
