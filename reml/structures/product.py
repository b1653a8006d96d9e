"""A direct product of forms. Effects are in row-major order: the last form varies fastest."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from math import prod

import numpy as np

from reml._core.arrays import Array, Floats, Ints
from reml.structures.base import Entries
from reml.structures.forms import Form


def _outer(factors: Sequence[Floats]) -> Floats:
    return reduce(np.multiply.outer, factors, np.ones(())).ravel()


def flat_index(indices: Sequence[Ints], sizes: Sequence[int]) -> Ints:
    """The row-major position of every combination of the indices."""
    flat: Array = np.zeros((), dtype=np.int32 if prod(sizes) < 2**31 else np.int64)
    for index, size in zip(indices, sizes, strict=True):
        flat = np.add.outer(flat * size, index.astype(flat.dtype, copy=False))
    return flat.ravel()


def _contract(tensor: Floats, factors: Sequence[Floats], kept: int) -> Floats:
    """Σ tensor · the other factors: the slope by one factor of Σ tensor · ⊗ factors."""
    before, after = _outer(factors[:kept]), _outer(factors[kept + 1 :])
    return before @ (tensor.reshape(-1, len(after)) @ after).reshape(len(before), -1)


class DirectProduct:
    def __init__(self, forms: Sequence[Form]) -> None:
        self.forms = list(forms)
        self.sizes, self.widths = [form.size for form in forms], [form.width for form in forms]
        self.size, self.width = prod(self.sizes), prod(self.widths)
        self.root_count = prod(len(form.root_entries[0]) for form in forms)
        self.precision_count = prod(len(form.precision_entries[0]) for form in forms)
        self.precision_varies = any(form.varies == "precision" for form in forms)
        is_sparse = all(form.dense is None for form in forms)
        self.is_diagonal = is_sparse and self.precision_count == self.width and not self.precision_varies

    def update(self, theta: Floats) -> None:
        for form in self.forms:
            form.update(theta)

    def root_entries(self) -> Entries:
        rows, columns = zip(*(form.root_entries for form in self.forms), strict=True)
        return flat_index(rows, self.sizes), flat_index(columns, self.widths)

    def precision_entries(self) -> Entries:
        rows, columns = zip(*(form.precision_entries for form in self.forms), strict=True)
        return flat_index(rows, self.widths), flat_index(columns, self.widths)

    def root(self) -> Floats:
        return _outer([form.root for form in self.forms])

    def precision(self) -> Floats:
        """To be read only: a pedigree's own values are not copied just to multiply them by one."""
        factors = [form.precision for form in self.forms if not np.array_equal(form.precision, [1.0])]
        return np.asarray(factors[0], float) if len(factors) == 1 else _outer(factors)

    def variances(self) -> Floats:
        return _outer([form.variances() for form in self.forms])

    def nodes(self) -> Ints:
        nodes = [form.nodes() for form in self.forms]
        return flat_index(nodes, [int(node.max()) + 1 for node in nodes])

    @property
    def log_det(self) -> float:
        return sum(form.log_det * (self.width // form.width) for form in self.forms)

    @property
    def negatives(self) -> int:
        balance = prod(form.width - 2 * form.negatives for form in self.forms)
        return (self.width - balance) // 2

    def dense_blocks(self) -> Iterator[tuple[Ints, Floats, float]]:
        """Each copy of a relationship's dense inverse: its equations, the matrix and its sign.

        The other forms of such a product have diagonal precisions.
        """
        for axis, form in enumerate(self.forms):
            if form.dense is not None:
                levels = form.dense.levels * prod(self.widths[axis + 1 :])
                firsts = flat_index(
                    [np.arange(1 if own is form else own.width) for own in self.forms], self.widths
                )
                signs = _outer([own.precision for own in self.forms if own is not form])
                for first, sign in zip(firsts, signs, strict=True):
                    yield first + levels, form.dense.matrix, sign

    def add_traces(self, traces: Floats, by_root: Floats, by_precision: Floats) -> None:
        """Add tr(P ∂V) for each parameter, given the slopes of log|C| by this product's entries."""
        for axis, form in enumerate(self.forms):
            if form.varies == "root":
                slope = _contract(by_root, [other.root for other in self.forms], axis)
            elif form.varies == "precision":
                slope = _contract(by_precision, [other.precision for other in self.forms], axis)
            else:
                continue
            traces[form.span] += form.traces(slope, self.width // form.width)

    def times(self, m: Floats, but: Sequence[Form] = ()) -> Floats:
        """The covariance matrix times m, leaving out some forms."""
        for axis, form in enumerate(self.forms):
            if form not in but:
                unfolded, fold = self._unfold(m, axis)
                m = fold(form.times(unfolded))
        return m

    def slopes_times(self, m: Floats) -> Iterator[tuple[int, Floats]]:
        """Each parameter's place in the whole vector, and ∂(covariance) m."""
        varying = [form for form in self.forms if form.varies]
        known = [form for form in self.forms if not form.varies]
        m = self.times(m, but=varying)
        for form in varying:
            unfolded, fold = self._unfold(self.times(m, but=[form, *known]), self.forms.index(form))
            yield from enumerate(map(fold, form.slopes_times(unfolded)), form.span.start)

    def _unfold(self, m: Floats, axis: int) -> tuple[Floats, Callable[[Floats], Floats]]:
        """m with one form's levels as its rows, and the way back."""
        before, size = prod(self.sizes[:axis]), self.sizes[axis]
        if size == 1:
            return m.reshape(1, -1), lambda result: result.reshape(m.shape)
        unfolded = m.reshape(before, size, -1).swapaxes(0, 1).reshape(size, -1)
        return unfolded, lambda result: result.reshape(size, before, -1).swapaxes(0, 1).reshape(m.shape)
