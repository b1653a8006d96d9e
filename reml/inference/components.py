"""Variance components, their covariance matrices and the user's functions, with delta-method SEs."""

from collections.abc import Mapping

import numpy as np

from reml._core.arrays import Bools, Floats
from reml.errors import ConfigError, at_key, examples
from reml.inference.blocks import Row
from reml.inference.estimates import Fitted
from reml.model.scope import Scope, covariance_of
from reml.model.variance_terms import VarianceTerm
from reml.notes import Notes
from reml.spec.expressions import Quantity, evaluate_parameters, parse_expression
from reml.spec.expressions.quantity import correlation
from reml.structures.factor_analytic import ReducedRank

MAX_GRADIENT = 20_000_000  # entries x parameters, up to which a matrix gets standard errors


def components(fitted: Fitted) -> list[Row]:
    errors = np.sqrt(np.diag(fitted.sampling_covariance))
    rows = zip(
        fitted.model.parameter_names(), fitted.theta, errors, fitted.estimate.assessment.status, strict=True
    )
    return [
        {"term": term, "parameter": name, "estimate": value, "se": se or np.nan, "status": status}
        for (term, name), value, se, status in rows
    ]


def full_name(term: str, parameter: str) -> str:
    """As an expression would write it."""
    return term if parameter == "variance" else f"{term}.{parameter}"


def delta_errors(covariance: Floats, gradient: Floats) -> Floats:
    """NaN for what does not vary."""
    variance = np.sum((gradient @ covariance) * gradient, axis=-1)
    return np.sqrt(np.where(variance > 1e-14 * gradient**2 @ np.diag(covariance), variance, np.nan))


def standard_errors(fitted: Fitted, gradient: Floats) -> Floats:
    """NaN also for what the data cannot determine."""
    errors = delta_errors(fitted.sampling_covariance, gradient)
    return np.where(_is_identified(fitted, gradient), errors, np.nan)


def _is_identified(fitted: Fitted, gradient: Floats) -> Bools:
    """Whether it stays the same along every direction in which the likelihood is flat."""
    flat = np.array([*fitted.estimate.assessment.flat.values()]).reshape(-1, len(fitted.theta))
    flat = (flat * fitted.model.space.scale).T
    changes = np.abs(gradient @ flat) > 1e-5 * np.abs(gradient) @ np.abs(flat)
    return np.asarray(~changes.any(axis=-1))


def function_rows(fitted: Fitted, name: str, quantity: Quantity) -> list[Row]:
    return [
        {"name": row.name, "estimate": row.value, "se": float(standard_errors(fitted, row.gradient))}
        for row in quantity.rows(name)
    ]


def evaluate_functions(scope: Scope, functions: Mapping[str, str]) -> dict[str, Quantity]:
    """Each joins the scope, for later ones to use."""
    values = {}
    for name, text in functions.items():
        with at_key("functions", name):
            if name in scope.terms:
                raise ConfigError(f"'{name}' is the name of a term. Give the function another.")
            values[name] = scope.known[name] = evaluate_parameters(parse_expression(text), scope)
    return values


def functions(fitted: Fitted, texts: Mapping[str, str], notes: Notes) -> list[Row]:
    rows = []
    for name, quantity in evaluate_functions(Scope(fitted.model.terms, fitted.theta), texts).items():
        rows += function_rows(fitted, name, quantity)
        if loose := [row.name for row in quantity.rows(name) if not _is_identified(fitted, row.gradient)]:
            notes.warn(
                f"{examples(loose)}: rests on an unidentified parameter, so the data do not determine it."
            )
    return rows


def covariances(fitted: Fitted) -> dict[str, Row]:
    return {term.name: _covariance(fitted, term) for term in fitted.model.terms}


def _covariance(fitted: Fitted, term: VarianceTerm) -> Row:
    matrix = term.covariance(fitted.theta, term.shown)
    block: Row = {"labels": term.labels(term.shown), "matrix": matrix}
    if len(matrix) == 1:
        return block
    has_errors = matrix.size * len(fitted.theta) <= MAX_GRADIENT
    if has_errors:
        quantity = covariance_of(term, fitted.theta, term.shown)
    else:
        quantity = Quantity(matrix, np.zeros((*matrix.shape, 1)), block["labels"])
    with np.errstate(all="ignore"):
        correlations = correlation(quantity)
        block |= {
            "rank": _rank(matrix, all(fitted.estimate.assessment.status[term.span] == "free")),
            "correlations": correlations.value,
        }
        if has_errors:
            errors = standard_errors(fitted, correlations.gradient)
            np.fill_diagonal(errors, np.nan)
            errors[np.abs(np.abs(correlations.value) - 1) < 1e-7] = np.nan
            block |= {"se": standard_errors(fitted, quantity.gradient), "correlation_se": errors}
    if term.main and isinstance(term.main.structure, ReducedRank):
        block["factors"] = _factors(term.main.structure, fitted.theta[term.main.span])
    return block


def _rank(matrix: Floats, is_inside: bool) -> int:
    """Away from any bound, only rounding makes a zero eigenvalue."""
    sd = np.sqrt(np.abs(np.diag(matrix)))
    scaled = matrix[np.ix_(sd > 0, sd > 0)] / np.outer(sd[sd > 0], sd[sd > 0])
    return int(np.sum(np.abs(np.linalg.eigvalsh(scaled)) > (1e-13 if is_inside else 1e-9)))


def _factors(structure: ReducedRank, theta: Floats) -> Row:
    """The loadings, and the share of each level's variance, and of all, that each factor explains."""
    loadings, variances = structure.loadings(theta), np.diag(structure.matrix(theta))
    with np.errstate(all="ignore"):
        return {
            "loadings": loadings,
            "specific": structure.specific(theta) if structure.has_specific else np.zeros(len(variances)),
            "explained": loadings**2 / variances[:, None],
            "explained_overall": (loadings**2).sum(axis=0) / variances.sum(),
        }


def warn_of_statuses(fitted: Fitted, blocks: Mapping[str, Row], notes: Notes) -> None:
    assessment = fitted.estimate.assessment
    names = [full_name(term, name) for term, name in fitted.model.parameter_names()]
    silent = [names[place] for place in assessment.flat if not assessment.partners(place)]
    if silent:
        notes.warn(f"Unidentified, as the data hold no information on it: {examples(silent, 12)}.")
    for place in assessment.flat:
        if partners := [names[other] for other in assessment.partners(place)]:
            notes.warn(
                f"The data cannot separate {names[place]} from {examples(partners)}. It is unidentified and "
                f"held at {fitted.theta[place]:.6g}; the others' estimates depend on that choice."
            )
    for term in fitted.model.terms:
        block, on_edge = blocks[term.name], assessment.status[term.span] == "boundary"
        if on_edge.any() and block.get("rank", np.inf) < len(block["labels"]):
            notes.remark(
                f"The {term.name} matrix is on the boundary: rank {block['rank']} of {len(block['labels'])}."
            )
