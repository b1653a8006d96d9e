"""The starting variances and correlations of one term's structures, whether it is random or residual."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from reml._core.arrays import Floats, Ints
from reml._core.patterns import combine_codes
from reml.model.axes import Axis
from reml.model.guess import Guide
from reml.model.variance_terms import VarianceTerm
from reml.structures.base import Levels, correlations_of
from reml.structures.covariance import Unstructured


@dataclass
class Starts:
    """The arrays run over the entries of the term's design, row by row. A residual's is the identity."""

    term: VarianceTerm
    guide: Guide
    rows: Ints
    values: Floats
    squares: Floats  # the variance that an entry adds per unit, over the term's share of the whole

    def levels(self, axis: Axis, codes: Ints, subject: Ints) -> Levels:
        """An axis's levels, with first guesses. `subject` is each entry's cell in the other axes."""
        assert axis.kind
        kind, levels = axis.kind, axis.levels()
        levels.in_residual = self.term.is_residual
        if kind.has_level_variances and not self._has_variance:
            levels.variances = self._variances(levels.label_of(codes), len(levels.labels))
        one_level_each = np.all(np.diff(self.rows) > 0)
        if one_level_each and kind.base.domain == "levels" and not axis.is_diagonal:
            factors = len(axis.factors)
            levels.correlations = self.guide.correlations(self.rows, codes, subject, levels.size, factors)
        if kind.base is Unstructured:
            if not one_level_each:
                self._allow_for_collinearity(levels, codes, subject)
            self.guide.follow_collinear_traits(levels, self.term.is_residual)
        return levels

    def add_scales(self, written: int) -> None:
        """A variance for each `v` in the term, or one if it has none. Only the first carries the size."""
        for _ in range(written if self._has_variance else max(written, 1)):
            guess = 1.0 if self._has_variance else self._variances(np.zeros_like(self.rows), 1)[0]
            self.term.add_variance(guess)

    @property
    def _has_variance(self) -> bool:
        return any(piece.structure.has_variance for piece in self.term.pieces)

    def _variances(self, level: Ints, size: int) -> Floats:
        return self.guide.variances(self.rows, level, self.squares, size, weighted=self.term.is_residual)

    def _allow_for_collinearity(self, levels: Levels, codes: Ints, subject: Ints) -> None:
        """Start coefficients as if their covariates were centred: at the inverse of their cross-products."""
        cell, _ = combine_codes([self.rows, subject], len(self.rows))
        covariates = sparse.csr_array((self.values, (cell, codes)), (cell.max() + 1, levels.size))
        values, vectors = np.linalg.eigh(correlations_of((covariates.T @ covariates).toarray()))
        if 1e-12 < values[0] < 0.1:
            inverse = (vectors / values) @ vectors.T
            levels.variances = levels.variances * np.diag(inverse)
            levels.correlations = correlations_of(inverse)
