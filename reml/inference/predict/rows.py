"""The rows of a table as combinations of the fitted effects, and their error variances."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from reml._core.arrays import Bools, Floats, Ints, Sparse
from reml.inference.combinations import Combinations, batches
from reml.inference.estimates import Fitted
from reml.inference.predict.design import TermDesign
from reml.inference.predict.new_effects import NewEffects
from reml.inference.predict.plan import Used
from reml.model.random import RandomTerm

FEW_PIECES = 200  # a term with no more than this is cheap to solve for, piece by piece
NEW_ROWS_AT_ONCE = 256


def placed(design: Sparse, span: slice, count: int) -> Sparse:
    """A design over the effects of one span, as a design over all `count` effects."""
    return sparse.csr_array(
        (design.data, design.indices + span.start, design.indptr), (design.shape[0], count)
    )


def _on_reported(fitted: Fitted, used: Used, design: Sparse) -> Sparse:
    count = len(fitted.effects)
    if not used.groups_only:
        return placed(design, used.term.span, count)
    return sum(
        placed(design @ own.term.along(own.axis, own.groups.contributions), own.span, count)
        for own in fitted.model.groups
        if own.term is used.term
    )


@dataclass
class Rows:
    """The design is `in_rows @ pieces`, so an average that all the rows share is stored once."""

    fitted: Fitted
    in_rows: Sparse
    pieces: Sparse  # over the reported effects
    is_shared: Bools  # the piece is one of few in its term
    new: list[tuple[Sparse, NewEffects]]  # each with its own `in_rows`

    @classmethod
    def of(cls, fitted: Fitted, terms: Sequence[TermDesign]) -> "Rows":
        in_rows, pieces, new = [], [], []
        for own in terms:
            in_rows.append(sparse.hstack([part.in_rows for part in own.summands], format="csr"))
            design = sparse.vstack([part.design for part in own.summands], format="csr")
            if isinstance(own.used.term, RandomTerm):
                effects = NewEffects(own.used.term, own.axes, design)
                design = effects.on_fitted
                new += [(in_rows[-1], effects)] if effects.on_new.nnz and not own.used.groups_only else []
            pieces.append(_on_reported(fitted, own.used, design))
        stacked = sparse.vstack(pieces, format="csr")
        counts = [len(part.unknown) for own in terms for part in own.summands]
        is_shared = np.repeat(np.less_equal(counts, FEW_PIECES), counts)
        used = np.diff(stacked.indptr) > 0
        return cls(fitted, sparse.hstack(in_rows, format="csr")[:, used], stacked[used], is_shared[used], new)

    def __len__(self) -> int:
        return int(self.in_rows.shape[0])

    def take(self, chosen: Ints | Bools) -> "Rows":
        return replace(self, in_rows=self.in_rows[chosen], new=[(m[chosen], own) for m, own in self.new])

    def estimates(self) -> Floats:
        return np.asarray(self.in_rows @ (self.pieces @ self.fitted.effects))

    def covariance(self) -> Floats:
        matrix = Combinations(self.fitted, self.pieces).covariance(self.in_rows)
        for in_rows, own in self.new:
            rows = in_rows @ own.on_new
            for batch in self._new_batches():
                matrix[batch] += own.covariance(rows[batch], rows)
        return matrix

    def variances(self) -> Floats:
        variances = self._fitted_variances()
        for in_rows, own in self.new:
            for batch in self._new_batches():
                rows = in_rows[batch] @ own.on_new
                variances[batch] += own.covariance(rows, rows).diagonal()
        return np.maximum(variances, 0)

    def variance_of_total(self) -> float:
        ones = sparse.csr_array(np.ones((1, len(self))))
        variance = Combinations(self.fitted, self.pieces).variances(ones @ self.in_rows).item()
        for in_rows, own in self.new:
            total = ones @ in_rows @ own.on_new
            for batch in self._new_batches():
                part = ones[:, batch] @ in_rows[batch] @ own.on_new
                variance += own.covariance(part, total).item()
        return float(variance)

    def _new_batches(self) -> list[slice]:
        return [slice(start, start + NEW_ROWS_AT_ONCE) for start in range(0, len(self), NEW_ROWS_AT_ONCE)]

    def _fitted_variances(self) -> Floats:
        """A row is s + o, its shared pieces and its own. var(o) is looked up in the selected inverse if it
        can be, and the rest, cov(s + 2 o, s), takes one solve for each shared piece instead of each row."""
        pieces, shared = Combinations(self.fitted, self.pieces), np.flatnonzero(self.is_shared)
        own = self.in_rows @ sparse.diags_array(1.0 * ~self.is_shared)
        if len(self) <= len(shared) or (variances := pieces.looked_up(own)) is None:
            return pieces.variances(self.in_rows)
        units, in_shared = sparse.eye_array(len(self.is_shared), format="csr"), self.in_rows.tocsc()
        for batch in batches(len(shared), max(len(self), pieces.width)):
            covariances = (self.in_rows + own) @ pieces.with_all(units[shared[batch]])
            variances += in_shared[:, shared[batch]].multiply(covariances).sum(axis=1)
        return variances
