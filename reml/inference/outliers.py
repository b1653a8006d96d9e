"""Residuals and random effects over their own standard deviations, and those that stand out."""

import math

import numpy as np

from reml._core.arrays import Array, Floats, Sparse
from reml.engine.equations import Equations
from reml.inference import solutions
from reml.inference.blocks import Block
from reml.inference.combinations import batches
from reml.inference.estimates import Fitted
from reml.notes import Notes
from reml.spec.inference import OutlierOptions

MAX_WORK = 2e10  # observations x the entries that one solve reads
NO_VARIANCE = 1e-9  # as a share of the prior variance: the model reproduces the value exactly


def outlier_tables(fitted: Fitted, options: OutlierOptions, notes: Notes) -> dict[str, list[Block]]:
    """`standardised` has every random effect and residual, and `outliers` the large ones, largest first."""
    if not options.enabled:
        return {}
    blocks = [*standardised_effects(fitted), standardised_residuals(fitted, notes)]
    large = [beyond(block, options.threshold) for block in blocks]
    found, values = len(large[-1]["standardised"]), np.asarray(blocks[-1]["standardised"])
    expected = np.isfinite(values).sum() * math.erfc(options.threshold / math.sqrt(2))
    notes.remark(
        f"Standardised residuals beyond ±{options.threshold:g}: {found:,}, "
        f"where {expected:,.1f} are expected by chance."
    )
    return {"standardised": blocks, "outliers": large}


def standardised_effects(fitted: Fitted) -> list[Block]:
    """u / √(G - PEV), without any genetic groups."""
    equations, blocks = fitted.equations, []
    labelled = {str(block["term"]): block for block in solutions.solutions(fitted)}
    for term, span in zip(fitted.model.random, equations.effect_spans, strict=True):
        root, prior = equations.t[span], term.product.variances()
        effects = root @ equations.solution
        vanished = np.asarray(labelled[term.name]["se"]) == 0
        errors = equations.selected_variances(root)
        assert errors is not None
        variances = np.where(vanished, 0.0, prior - errors)
        labels = {column: labelled[term.name][column] for column in ("term", "level", "trait")}
        blocks.append({**labels, "estimate": effects, "standardised": _ratio(effects, variances, prior)})
    return blocks


def standardised_residuals(fitted: Fitted, notes: Notes) -> Block:
    """Py / √diag(P): the t value that an observation would have with a fixed effect of its own."""
    equations, count = fitted.equations, fitted.equations.count
    (table,) = solutions.residuals(fitted)
    explained = _variances(equations, (equations.r_inverse @ equations.w)[:count])
    if explained is not None:
        values, prior = equations.py[:count], equations.r_inverse.diagonal()[:count]
    else:
        notes.remark(
            "In a model of this size each residual is divided by its own standard deviation, "
            "without allowing for its neighbours."
        )
        whole = np.zeros(equations.row_count)
        for section in equations.problem.sections:
            whole[section.rows] = section.variances()
        values, prior, explained = equations.residuals[:count], whole[:count], fitted.fitted_variances[0]
    return {
        "term": "residual",
        "level": table["record"],
        "trait": table["trait"],
        "estimate": table["residual"],
        "standardised": _ratio(values, prior - explained, prior),
    }


def _ratio(values: Floats, variances: Floats, prior: Floats) -> Floats:
    return np.asarray(values / np.sqrt(np.where(variances > NO_VARIANCE * np.abs(prior), variances, np.nan)))


def _variances(equations: Equations, rows: Sparse) -> Floats | None:
    """diag(B C^-1 B'). Where residuals are correlated along a grid it takes a solve a row, if affordable."""
    if (variances := equations.selected_variances(rows)) is not None:
        return variances
    if rows.shape[0] * (equations.factor.nonzeros + 10 * equations.size) > MAX_WORK:
        return None
    sides = (rows[batch].T.toarray(order="C") for batch in batches(rows.shape[0], equations.size))
    return np.concatenate([np.sum(own * equations.solve(own), axis=0) for own in sides])


def beyond(block: Block, threshold: float) -> Block:
    """The rows whose standardised values exceed it in size, largest first."""
    size: Array = np.abs(np.asarray(block["standardised"]))
    rows = np.flatnonzero(size > threshold)
    rows = rows[np.argsort(-size[rows], kind="stable")]
    return {column: own if isinstance(own, str) else own[rows] for column, own in block.items()}
