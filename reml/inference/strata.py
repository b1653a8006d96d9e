"""Approximate stratum variances of a variance components model (Thompson 1980)."""

from typing import Any

import numpy as np

from reml.inference.estimates import Fitted


def strata(fitted: Fitted) -> list[dict[str, Any]]:
    """A row for each component above zero, coarsest first. Only a model of plain components has any.

    With the information U'U, the rows of U give uncorrelated sums of components. Scaled to hold the residual
    variance once, each is taken for a mean square, whose df is 2 variance² / var(variance).
    """
    if not _has_plain_components(fitted):
        return []
    model = fitted.model
    ordered = sorted(model.random, key=lambda term: len(np.unique(term.design.indices)))
    terms = [*(term.variance for term in ordered), model.residual[0].variance]
    terms = [term for term in terms if fitted.theta[term.offset] != 0]
    places = [term.offset for term in terms]
    if np.any(fitted.estimate.assessment.status[places] != "free") or not terms[-1].is_residual:
        return []
    upper = np.linalg.cholesky(np.linalg.inv(fitted.sampling_covariance[np.ix_(places, places)])).T
    with np.errstate(all="ignore"):
        coefficients = upper / upper[:, -1:]
    return [
        {
            "stratum": term.name,
            "df": 2 * float(row @ fitted.theta[places]) ** 2,
            "variance": float(own @ fitted.theta[places]),
            "coefficients": {other.name: float(value) for other, value in zip(terms, own + 0.0, strict=True)},
        }
        for term, row, own in zip(terms, upper, coefficients, strict=True)
    ]


def _has_plain_components(fitted: Fitted) -> bool:
    """Independent levels of factors, with one variance a term."""
    model = fitted.model
    return (
        bool(model.random)
        and len(model.residual) == 1
        and all(len(term.parameters) == 1 for term in model.terms)
        and not any(axis.relationship for term in model.random for axis in term.axes)
        and all(np.all(term.design.data == 1) for term in model.random)
        and not model.space.equalities.any()
    )
