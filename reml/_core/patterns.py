"""Sparse matrices whose pattern is set once and whose values are refilled."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from reml._core import products, threads
from reml._core.arrays import Array, Bools, Floats, Ints, Sparse
from reml.errors import ModelError

MAX_ENTRIES = 2**31 - 1
RANDOM_ACCESS = 10  # its cost in operations
PIECES_PER_THREAD = 4


def on_pattern(matrix: Sparse, values: Array) -> Sparse:
    """Other values on the same pattern, with the 32-bit indices that the kernels take."""
    if matrix.nnz > MAX_ENTRIES:
        raise ModelError(f"The equations would have {matrix.nnz:,} entries, more than {MAX_ENTRIES:,}.")
    indices, starts = (np.asarray(part, dtype=np.int32) for part in (matrix.indices, matrix.indptr))
    return sparse.csr_array((values, indices, starts), shape=matrix.shape)


def pattern_of(matrix: Sparse) -> Sparse:
    """True at every stored entry, so that none is lost for being zero."""
    return on_pattern(matrix, np.ones(matrix.nnz, dtype=bool))


def product_pattern(a: Sparse, b: Sparse) -> Sparse:
    """Room for a @ b."""
    pattern = pattern_of(a) @ pattern_of(b)
    return on_pattern(pattern, np.zeros(pattern.nnz))


def rows_of(matrix: Sparse) -> Ints:
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def starts_of(sizes: Ints) -> Ints:
    """Where each of some pieces starts when they are laid end to end, and then their total."""
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


def even_pieces(indptr: Ints, work: float) -> list[tuple[int, int]]:
    """Ranges of rows with about as many entries each. The few rows of covariates may hold most of them."""
    rows, workers = len(indptr) - 1, threads.workers_for(work)
    if workers == 1 or not rows:
        return [(0, rows)]
    shares = np.linspace(0, indptr[-1], PIECES_PER_THREAD * workers, endpoint=False).astype(indptr.dtype)
    return list(pairwise(sorted({*np.searchsorted(indptr, shares).tolist(), rows})))


def _by_rows(kernel: Callable[[int, int], None], matrix: Sparse, work_per_entry: float) -> None:
    work = matrix.nnz * work_per_entry
    threads.run_each(kernel, even_pieces(matrix.indptr, work), work)


def multiply(a: Sparse, b: Sparse, out: Sparse) -> Sparse:
    """a @ b at the entries of out."""
    _by_rows(partial(products.multiply_rows, a, b, out), a, RANDOM_ACCESS + _row_length(b))
    return out


def multiply_transposed(a: Sparse, b: Sparse, out: Sparse) -> Sparse:
    """a @ b' at the entries of out; a must be stored wherever the product reads it."""
    _by_rows(partial(products.dot_rows, a, b, out), out, RANDOM_ACCESS + _row_length(b))
    return out


def times(matrix: Sparse, m: Floats, out: Floats | None = None, keep: bool = False) -> Floats:
    """matrix @ m, for a vector or columns. With `keep`, it is added to what `out` holds."""
    if len(m) != matrix.shape[1]:
        raise ValueError(f"a matrix of shape {matrix.shape} cannot multiply {len(m)} rows")
    shape = matrix.shape[0], *m.shape[1:]
    out = np.empty(shape) if out is None else out
    if out.shape != shape:
        raise ValueError(f"a product of shape {shape} does not fit in {out.shape}")
    given, result = (own if own.ndim == 2 else own[:, None] for own in (np.ascontiguousarray(m, float), out))
    _by_rows(partial(products.times_columns, matrix, given, result, keep), matrix, 4 + given.shape[1])
    return out


def gather(source: Floats, places: Ints, out: Floats | None = None) -> Floats:
    """source[places], of a vector or of the rows of a matrix. Checking the places would cost a copy."""
    source = np.ascontiguousarray(source, float)
    result = np.empty((len(places), *source.shape[1:])) if out is None else out

    def run(start: int, stop: int) -> None:
        np.take(source, places[start:stop], axis=0, out=result[start:stop], mode="clip")

    threads.run_ranges(run, len(places), RANDOM_ACCESS * result.size)
    return result


def scatter(values: Floats, places: Ints, target: Floats) -> None:
    """target[places] = values. No place repeats."""

    def run(start: int, stop: int) -> None:
        target[places[start:stop]] = values[start:stop]

    threads.run_ranges(run, len(places), RANDOM_ACCESS * len(places))


def scatter_lower(matrix: Sparse, places: Ints, target: Floats) -> None:
    """The same for a symmetric matrix, whose entries (i, j) and (j, i) have one place."""
    if len(places) != matrix.nnz:
        raise ValueError("each entry needs a place")
    _by_rows(partial(products.scatter_lower, matrix, places, target), matrix, RANDOM_ACCESS)


def add_chosen(values: Floats, chosen: Bools, places: Ints, target: Floats) -> None:
    """target[places[chosen]] += values[chosen]. No chosen place repeats."""
    if not len(values) == len(chosen) == len(places):
        raise ValueError("values, choices and places differ in length")
    kernel = partial(products.add_chosen, np.ascontiguousarray(values, float), chosen, places, target)
    threads.run_ranges(kernel, len(places), RANDOM_ACCESS * len(places))


def _row_length(matrix: Sparse) -> float:
    return float(1 + matrix.nnz / max(matrix.shape[0], 1))


class Refillable:
    """A CSR matrix whose values come in the order of the entries that it was made from."""

    def __init__(self, rows: Ints, columns: Ints, shape: tuple[int, int]) -> None:
        ranks = sparse.coo_array((np.arange(len(rows), dtype=np.int32), (rows, columns)), shape).tocsr()
        self._source = ranks.data
        self.matrix = on_pattern(ranks, np.zeros(len(rows)))

    @classmethod
    def transpose_of(cls, matrix: Sparse) -> "Refillable":
        return cls(matrix.indices, rows_of(matrix), matrix.shape[::-1])

    def fill(self, values: Floats) -> Sparse:
        gather(values, self._source, self.matrix.data)
        return self.matrix

    def blank(self) -> Sparse:
        return on_pattern(self.matrix, np.empty(self.matrix.nnz))

    def entries_of(self, matrix: Sparse) -> Floats:
        """The values of a matrix on this pattern, back in the order of the entries."""
        values = np.empty(matrix.nnz)
        scatter(matrix.data, self._source, values)
        return values


def combine_codes(codes: list[Ints], count: int) -> tuple[Ints, Ints]:
    """Number the distinct combinations in sorted order. Also gives a position of each."""
    key, span = np.zeros(count, dtype=np.int64), 1
    for column in codes:
        levels = int(column.max(initial=0)) + 1
        if span * levels >= 2**62:
            key, span = np.unique(key, return_inverse=True)[1], count
        key, span = key * levels + column, span * levels
    if span > 4 * count:
        _, first, numbered = np.unique(key, return_index=True, return_inverse=True)
        return numbered, first
    position = np.full(span, -1)
    position[key] = np.arange(count)
    return (np.cumsum(position >= 0) - 1)[key], position[position >= 0]
