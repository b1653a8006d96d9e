"""The effects of the markers behind a genomic matrix, from the fitted breeding values.

A term with covariance Σ ⊗ K has u = K w for each trait, where w = M'Py and M = Z (Σ[:, trait] ⊗ I).
A marker's estimate is linear in w, and var(w) = M'PM.
"""

import numpy as np
from scipy import sparse

from reml._core.arrays import Floats, Ints, Sparse
from reml.engine.equations import Equations
from reml.errors import ConfigError
from reml.genetics.relationship import MarkerEffects, Operator
from reml.inference.blocks import Block
from reml.inference.combinations import batches
from reml.inference.estimates import Fitted
from reml.inference.term_layout import by_subject, effect_span
from reml.model.build import Model
from reml.model.random import RandomTerm

MAX_DENSE = 10_000  # levels up to which var(w) may be formed
MAX_TRAITS = 1_000


class _VarianceOfW:
    """M'PM as an operator, for when there are many levels or few markers."""

    def __init__(self, equations: Equations, m: Sparse) -> None:
        self.equations, self.m = equations, m

    def __matmul__(self, columns: Floats) -> Floats:
        product = np.empty(columns.shape)
        for batch in batches(columns.shape[1], max(self.equations.size, self.equations.row_count)):
            product[:, batch] = self.m.T @ self.equations.project(self.m @ columns[:, batch])
        return product


def check_marker_effects(model: Model) -> list[tuple[RandomTerm, int, MarkerEffects]]:
    """The terms whose matrix was asked for `effects`, each with the axis of that matrix."""
    found = [
        (term, position, axis.relationship.markers)
        for term in model.random
        for position, axis in enumerate(term.axes)
        if axis.relationship and axis.relationship.markers
    ]
    for term, position, _ in found:
        if (count := np.prod(term.sizes) // term.sizes[position]) > MAX_TRAITS:
            raise ConfigError(
                f"'{term.name}' would give each marker {count:,} effects. Use a matrix without `effects`.",
                ("matrices",),
            )
    return found


def marker_effects(fitted: Fitted) -> list[Block]:
    """`se` is the root of the error variance; `z` is the estimate over its own SD, as in a GWAS."""
    return [
        {
            "term": term.name,
            "marker": markers.names,
            "trait": trait,
            **_estimates(fitted, term, axis, effects, markers),
        }
        for term, axis, markers in check_marker_effects(fitted.model)
        for trait, effects in by_subject(fitted, term, axis)
    ]


def _estimates(fitted: Fitted, term: RandomTerm, axis: int, effects: Ints, markers: MarkerEffects) -> Block:
    from scipy.special import ndtr

    equations, spread = fitted.equations, _spread(term, axis, effects)
    m = equations.design[:, effect_span(fitted, term)] @ spread
    variance_of_w: Operator = _VarianceOfW(equations, m)
    if len(effects) <= min(MAX_DENSE, len(markers.names)):
        variance_of_w = variance_of_w @ np.eye(len(effects))
    estimate, sd, prior = markers.effects(m.T @ equations.py, variance_of_w)
    prior = prior * spread[effects[0], 0]
    z = np.divide(estimate, sd, out=np.full(len(sd), np.nan), where=sd > 0)
    return {"estimate": estimate, "se": np.sqrt(np.maximum(prior - sd**2, 0)), "z": z, "p": 2 * ndtr(-abs(z))}


def _spread(term: RandomTerm, axis: int, effects: Ints) -> Sparse:
    """Σ[:, trait] ⊗ I, for the trait that has these effects."""
    unit = np.zeros((term.product.size, 1))
    unit[effects[0]] = 1
    column = term.product.times(unit, but=[term.product.forms[len(term.variance.scales) + axis]]).ravel()
    firsts = np.flatnonzero(column)
    rows = np.add.outer(firsts, effects - effects[0]).ravel()
    entries = np.repeat(column[firsts], len(effects)), (rows, np.tile(np.arange(len(effects)), len(firsts)))
    return sparse.csr_array(entries, (len(column), len(effects)))
