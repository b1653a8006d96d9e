"""A term's parameter values from the `components` and `covariances` of another fit. Unknown ones are NaN."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reml._core.arrays import Floats
from reml.model.scope import other_names
from reml.model.variance_terms import VarianceTerm


def earlier_estimates(term: VarianceTerm, earlier: Mapping[str, Any]) -> Floats:
    """Values to hold: the same parameters by name, or else read off the earlier matrix."""
    values, block = _by_name(term, earlier), earlier["covariances"].get(term.name)
    has_loadings = term.main and term.main.structure.factor_count  # which a matrix only suggests
    if not np.isnan(values).any() or block is None or has_loadings:
        return values
    return np.where(np.isnan(values), term.fitted_to(_shared_part(term, block)), values)


def earlier_start(term: VarianceTerm, earlier: Mapping[str, Any]) -> Floats:
    """Values to start from: the same parameters by name, or else whatever gives the nearest matrix."""
    values, block = _by_name(term, earlier), earlier["covariances"].get(term.name)
    if not np.isnan(values).any() or block is None:
        return values
    shared, default = _shared_part(term, block), np.diag(term.matrix_at(term.default_start))
    if not np.isnan(shared).all():
        matrix = np.where(np.isnan(shared), np.diag(default), shared)
    elif len(block["labels"]) == 1:
        matrix = np.array(block["matrix"], dtype=float) * np.eye(len(default))
    else:
        return values
    # Zero variances would trap a richer structure, so add a little to the diagonal.
    fitted = term.fitted_to(matrix + 0.01 * np.diag(np.abs(np.diag(matrix)) + 0.1 * default))
    return np.where(np.isnan(fitted), values, fitted)


def _by_name(term: VarianceTerm, earlier: Mapping[str, Any]) -> Floats:
    estimates = {
        name: row["estimate"]
        for row in earlier["components"]
        if row["term"] == term.name
        for name in (row["parameter"], *other_names(row["parameter"]))
    }
    return np.array([estimates.get(parameter.name, np.nan) for parameter in term.parameters], dtype=float)


def _shared_part(term: VarianceTerm, block: Mapping[str, Any]) -> Floats:
    """The earlier matrix over this term's labels."""
    place = {label: i for i, label in enumerate(block["labels"])}
    rows = [place.get(label, -1) for label in term.labels(term.main)]
    padded = np.pad(np.array(block["matrix"], dtype=float), (0, 1), constant_values=np.nan)
    return padded[np.ix_(rows, rows)]
