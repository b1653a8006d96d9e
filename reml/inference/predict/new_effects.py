"""Effects that were not fitted: what the fitted ones say of them, and the variance that is left.

On each axis of a term the levels are A u + e, with A = K[all, fitted] K[fitted, fitted]^-1. For new
independent levels A is zero; for new points it holds the kriging weights. Over the whole term
var(e) = ⊗ K - ⊗ A K A', and e is independent of the data.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np
from scipy import linalg, sparse

from reml._core.arrays import Bools, Floats, Ints, Sparse
from reml._core.patterns import combine_codes
from reml.data.labels import positions_in
from reml.inference.combinations import batches
from reml.inference.predict.widening import WideAxis, is_independent
from reml.model.axes import Axis
from reml.model.random import RandomTerm
from reml.structures.base import Levels
from reml.structures.forms import Form, StructureForm

Submatrix = Callable[[Ints, Ints], Floats]  # of a matrix over an axis, at these rows and columns


@dataclass
class _Entries:
    """Of a sparse matrix whose columns are a term's effects, each as its level on every axis."""

    row: Ints
    levels: list[Ints]
    value: Floats

    def take(self, chosen: Bools) -> "_Entries":
        return _Entries(self.row[chosen], [level[chosen] for level in self.levels], self.value[chosen])

    def times(self, axis: int, block: Submatrix, wanted: Ints) -> "_Entries":
        """Times I ⊗ block ⊗ I, for the wanted levels of one axis."""
        had, place = np.unique(self.levels[axis], return_inverse=True)
        others = [level for other, level in enumerate(self.levels) if other != axis]
        rest, first = combine_codes([self.row, *others], len(self.row))
        product = sparse.csr_array((self.value, (rest, place)), (len(first), len(had))) @ block(had, wanted)
        levels = [np.repeat(level[first], len(wanted)) for level in others]
        levels.insert(axis, np.tile(wanted, len(first)))
        return _Entries(np.repeat(self.row[first], len(wanted)), levels, product.ravel())


class _Kriging:
    """A structure over the fitted points, followed by new ones."""

    def __init__(self, axis: Axis, form: Form, new: Floats) -> None:
        assert axis.kind and axis.call and axis.coordinates is not None and isinstance(form, StructureForm)
        points, count = np.vstack([axis.coordinates, new]), len(axis.coordinates)
        levels = Levels(axis.component.columns, [""] * len(points), points)
        self._structure, self._theta = axis.kind.build(axis.call, levels), form.theta
        self._with_fitted = self.prior(np.arange(len(points)), np.arange(count))
        values, vectors = linalg.eigh(self._with_fitted[:count])
        kept = values > 1e-12  # a smooth correlation is singular to rounding
        weights = self._with_fitted[count:] @ vectors[:, kept] / values[kept] @ vectors[:, kept].T
        self._weights = np.vstack([np.eye(count), weights])

    def prior(self, rows: Ints, columns: Ints) -> Floats:
        return np.asarray(self._structure.entries(self._theta, rows[:, None], columns[None, :]))

    def weights(self, rows: Ints, columns: Ints) -> Floats:
        return self._weights[np.ix_(rows, columns)]

    def explained(self, rows: Ints, columns: Ints) -> Floats:
        return self._weights[rows] @ self._with_fitted[columns].T


def _form_block(form: Form, rows: Ints, columns: Ints) -> Floats:
    block = np.empty((len(rows), len(columns)))
    for batch in batches(len(rows), form.size):
        block[batch] = form.times(np.equal.outer(np.arange(form.size), rows[batch]) * 1.0)[columns].T
    return block


class NewEffects:
    """Splits a design over widened axes into `on_fitted`, over u, and `on_new`, over e."""

    def __init__(self, term: RandomTerm, axes: Sequence[WideAxis], design: Sparse) -> None:
        self._term, scales = term, len(term.variance.scales)
        self._forms = term.product.forms[scales:]
        self._scale = prod(form.times(np.ones((1, 1))).item() for form in term.product.forms[:scales])
        self._kriging: dict[int, _Kriging] = {}
        given = design.tocoo()
        wide = np.unravel_index(given.col, [axis.component.size for axis in axes])
        levels = [self._levels(i, axis, wide[i]) for i, axis in enumerate(axes)]
        entries = _Entries(given.row, levels, given.data)
        is_new = np.any([level >= size for level, size in zip(levels, term.sizes, strict=True)], axis=0)
        new, count = entries.take(is_new), design.shape[0]
        effect, first = combine_codes(new.levels, len(new.row))
        self._new_levels = [level[first] for level in new.levels]
        self.on_new = sparse.csr_array((new.value, (new.row, effect)), (count, len(first)))
        self.on_fitted = self._matrix(entries.take(~is_new), count) + self._matrix(self._kriged(new), count)

    def _levels(self, position: int, axis: WideAxis, wide: Ints) -> Ints:
        """The fitted levels keep their numbers, and new ones follow."""
        levels = positions_in(wide, axis.fitted)
        new, number = np.unique(wide[levels < 0], return_inverse=True)
        levels[levels < 0] = len(axis.fitted) + number
        if len(new) and not is_independent(own := self._term.axes[position]):
            self._kriging[position] = _Kriging(own, self._forms[position], axis.coordinates(new))
        return levels

    def _matrix(self, entries: _Entries, count: int) -> Sparse:
        effect = np.ravel_multi_index(entries.levels, self._term.sizes)
        return sparse.csr_array((entries.value, (entries.row, effect)), (count, prod(self._term.sizes)))

    def _informed(self, entries: _Entries) -> _Entries:
        """Without the new independent levels, of which the data say nothing."""
        for axis, size in enumerate(self._term.sizes):
            entries = entries if axis in self._kriging else entries.take(entries.levels[axis] < size)
        return entries

    def _kriged(self, entries: _Entries) -> _Entries:
        entries = self._informed(entries)
        for axis, kriging in self._kriging.items():
            entries = entries.times(axis, kriging.weights, np.arange(self._term.sizes[axis]))
        return entries

    def covariance(self, left: Sparse, right: Sparse) -> Floats:
        """left var(e) right', for rows over the columns of `on_new`."""
        a, b = (
            _Entries(own.row, [level[own.col] for level in self._new_levels], own.data)
            for own in (left.tocoo(), right.tocoo())
        )
        shape = left.shape[0], right.shape[0]
        prior = self._product(a, b, shape, {axis: own.prior for axis, own in self._kriging.items()})
        explained = {axis: own.explained for axis, own in self._kriging.items()}
        return self._scale * (prior - self._product(self._informed(a), self._informed(b), shape, explained))

    def _product(
        self, a: _Entries, b: _Entries, shape: tuple[int, int], blocks: Mapping[int, Submatrix]
    ) -> Floats:
        if not len(a.row) or not len(b.row):
            return np.zeros(shape)
        for axis, form in enumerate(self._forms):
            if not is_independent(self._term.axes[axis]):
                a = a.times(axis, blocks.get(axis, partial(_form_block, form)), np.unique(b.levels[axis]))
        both = [np.concatenate(pair) for pair in zip(a.levels, b.levels, strict=True)]
        effect, first = combine_codes(both, len(a.row) + len(b.row))
        left = sparse.csr_array((a.value, (a.row, effect[: len(a.row)])), (shape[0], len(first)))
        right = sparse.csr_array((b.value, (effect[len(a.row) :], b.row)), (len(first), shape[1]))
        return np.asarray((left @ right).toarray())
