"""First guesses at variances and correlations, from the residuals of the fixed effects."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from reml._core.arrays import Floats, Ints
from reml.errors import DataError, examples
from reml.model.factor_start import factor_correlations
from reml.model.fixed import FixedEffects, least_squares
from reml.model.frame import TRAIT, Frame
from reml.model.observations import Observations
from reml.structures.base import Levels, correlations_of

PRIOR_RECORDS = 3  # how strongly a level's own variance and correlations are drawn to the common ones
EXACT = 1e-10  # an eigenvalue of the traits' correlations that is as good as zero
MAX_TABLE = 50_000_000


@dataclass
class Guide:
    solution: Floats  # of the fixed effects alone
    residuals: Floats  # each scaled to the variance of an observation with weight 1
    trait_variances: Floats  # of each observation's trait
    weights: Floats
    collinear: Floats | None  # the traits' covariance, if one is all but a combination of the others
    traits: tuple[str, ...]

    @classmethod
    def of(cls, observations: Observations, fixed: FixedEffects) -> "Guide":
        frame, y, weights = observations.frame, observations.y, observations.weights
        counts = np.bincount(frame.trait)

        def mean(values: Floats) -> Floats:
            return (np.bincount(frame.trait, values) / counts)[frame.trait]

        size = mean(weights * y**2)
        spread = np.maximum(mean(weights * (y - mean(y)) ** 2), 1e-24 * size + 1e-200)
        # Without a mean per trait, weights that differ hugely would make the equations singular.
        has_shared_effects = any(
            term.name != "intercept" and TRAIT not in term.component.columns for term in fixed.terms
        )
        balance = np.minimum(spread.max() / spread, 1e6) if has_shared_effects else 1
        solution, _ = least_squares(fixed, y, weights * balance)
        residuals = (y - fixed.basis.design @ solution) * np.sqrt(weights * len(y) / (len(y) - fixed.rank))
        variances = mean(residuals**2)
        if len(flat := np.flatnonzero(variances <= 1e-27 * size)):
            name = frame.columns.traits[frame.trait[flat[0]]]
            raise DataError(
                f"'{name}' has no variation left after the fixed effects, so it has no variance to estimate. "
                "Check that it is not constant, and that no fixed term is a copy of it."
            )
        return cls(
            solution, residuals, variances, weights, _collinear(frame, y, residuals), frame.columns.traits
        )

    def variances(self, rows: Ints, level: Ints, squares: Floats, size: int, weighted: bool) -> Floats:
        """The variance of each level's effects that would explain all the variation where they apply.

        The arrays describe the entries of a design; `squares` is the variance that each adds per unit.
        """
        scale = np.ones(len(rows)) if weighted else 1 / self.weights[rows]
        counts = np.maximum(np.bincount(level, minlength=size), 1)
        own = np.bincount(level, self.residuals[rows] ** 2 * scale, size)
        common = np.bincount(level, self.trait_variances[rows] * scale, size)
        total = (own + PRIOR_RECORDS * common / counts) / (1 + PRIOR_RECORDS / counts)
        reach = np.bincount(level, squares, size)
        seen = reach > 0
        typical = float(np.median(total[seen] / reach[seen])) if seen.any() else self.trait_variances.mean()
        return np.where(seen, total / np.where(seen, reach, 1), typical)

    def follow_collinear_traits(self, levels: Levels, is_residual: bool) -> None:
        """Start a matrix over such traits in the shape of their own, which the optimiser then works in."""
        if self.collinear is None or levels.columns != (TRAIT,) or tuple(levels.labels) != self.traits:
            return
        variances, correlations = np.diag(self.collinear), correlations_of(self.collinear)
        values, vectors = np.linalg.eigh(correlations)
        if values[0] > EXACT:
            levels.correlations = correlations
            levels.variances = variances * np.exp(np.log(levels.variances / variances).mean())
        elif is_residual:
            names = [
                name for name, weight in zip(self.traits, vectors[:, 0], strict=True) if abs(weight) > 1e-4
            ]
            raise DataError(
                f"Each of the traits {examples(names, 12)} is an exact combination of the others, so the "
                "likelihood has no maximum. Leave one out; `functions` can give its variance from the rest."
            )

    def correlations(
        self, rows: Ints, level: Ints, subject: Ints, size: int, factors: int = 0
    ) -> Floats | None:
        """Between levels, of the mean residuals of the subjects that they share."""
        subjects = int(subject.max(initial=0)) + 1
        if size < 2 or size > 1000 or size * subjects > MAX_TABLE:
            return None
        cell = level.astype(np.int64) * subjects + subject
        counts = np.bincount(cell, minlength=size * subjects).reshape(size, subjects)
        sums = np.bincount(cell, self.residuals[rows], size * subjects).reshape(size, subjects)
        means = sums / np.maximum(counts, 1)
        seen = (counts > 0) * 1.0
        shared, squares = seen @ seen.T, means**2 @ seen.T
        raw = means @ means.T / np.sqrt(np.maximum(squares * squares.T, 1e-300))
        between = shared * (1 - np.eye(size))
        common = (raw * between).sum() / max(between.sum(), 1)
        shrunk = (raw * shared + PRIOR_RECORDS * common) / (shared + PRIOR_RECORDS)
        is_sparse = seen[:, seen.any(axis=0)].mean() < 0.8
        if 1 < factors < size and is_sparse and means.any():
            table = sparse.csr_array(means[:, seen.any(axis=0)].T)
            return factor_correlations(table, factors, _well_inside(shrunk))
        return _well_inside(shrunk)


def _collinear(frame: Frame, y: Floats, residuals: Floats) -> Floats | None:
    """From the records with every trait. The raw values keep a relation that unequal fixed effects blur."""
    count = len(frame.columns.traits)
    complete = np.bincount(frame.record)[frame.record] == count
    if count < 2 or frame.columns.are_thresholds or complete.sum() < count * (3 * count + 5):
        return None
    raw, adjusted = (np.cov(values[complete].reshape(-1, count).T) for values in (y, residuals))
    for covariance, limit in ((raw, 1e-3), (adjusted, 0.05)):
        if not np.diag(covariance).all() or np.linalg.eigvalsh(correlations_of(covariance))[0] > limit:
            return None
    return raw


def _well_inside(correlations: Floats) -> Floats:
    """The nearest correlation matrix that is clearly positive definite."""
    np.fill_diagonal(correlations, 1.0)
    values, vectors = np.linalg.eigh(correlations)
    return correlations_of((vectors * np.maximum(values, 0.02)) @ vectors.T)
