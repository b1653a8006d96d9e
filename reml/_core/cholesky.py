"""The sparse direct solver: analyse a pattern once, then fill, factor, solve and invert in place."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from reml._core import symbolic, threads, triangular
from reml._core.arrays import Bools, Floats, Ints, Sparse
from reml._core.blas_pools import serial_blas
from reml._core.graph import inverse_permutation, node_graph
from reml._core.layout import lay_out
from reml._core.ordering import best_elimination
from reml._core.panels import SCRATCH_BYTES, Panels
from reml._core.patterns import gather, on_pattern, rows_of, scatter_lower
from reml._core.schedule import Schedule

NUMBERS_PER_SOLVE = 4_000_000  # bounds a thread's copy of the right-hand sides
COLUMNS_PER_SOLVE = 16, 4096  # with fewer, threads share the panels and not the columns
ENTRY_WORK = 200  # what finding one entry costs, in operations


class NotPositiveDefinite(ArithmeticError):
    """A pivot was zero, not finite, or negative where that is not allowed."""


class _Numbers(NamedTuple):
    values: Floats
    pivots: Floats  # the diagonal of D in C = L D L'
    buffer: Floats  # holds the largest panel that threads share


class Cholesky:
    """One store that holds in turn a symmetric matrix C, its factor, and C^-1 on the factor's pattern.

    pattern: both triangles of C; its values are ignored and the diagonal is implied.
    nodes: equations with the same number (an animal's traits) are ordered as one, and form full blocks.
    cliques: disjoint sets of equations that are fully linked though `pattern` does not say so.
        Cliques that share a node are fully linked to each other too.
    """

    def __init__(self, pattern: Sparse, nodes: Ints | None = None, cliques: Sequence[Ints] = ()) -> None:
        self.size: int = pattern.shape[0]
        if pattern.shape[1] != self.size or (nodes is not None and len(nodes) != self.size):
            raise ValueError("the pattern must be square, with one node for each equation")
        if nodes is None:
            nodes = np.arange(self.size, dtype=np.int32)
        else:
            nodes = (np.cumsum(np.bincount(nodes) > 0, dtype=np.int32) - 1)[nodes]
        graph = node_graph(pattern.tocsr(), nodes, [self._equations(clique) for clique in cliques])
        tree = best_elimination(graph)
        self.ordering, self.nonzeros, self.flops = tree.method, tree.nonzeros, tree.flops
        self._layout = lay_out(graph, nodes, tree)
        self._order = inverse_permutation(self._layout.rank)  # the equation in each column of the factor
        self._panels = Panels(self._layout)
        self._schedule = Schedule(self._layout, self._panels)
        numbers = int(self._layout.offset[-1]) + self._schedule.buffer_size + self.size
        self.bytes: int = 8 * numbers + threads.count() * SCRATCH_BYTES
        self.log_det = float("nan")
        self.negative_pivots = 0
        self._holds = "matrix"
        self._diagonal: Floats | None = None  # of a semidefinite matrix, by column of the factor

    @property
    def values(self) -> Floats:
        """The store, addressed through `positions`."""
        return self._numbers.values

    @property
    def is_factored(self) -> bool:
        """Whether the store holds a whole factor, as `solve` and `invert` need."""
        return self._holds == "factor"

    @cached_property
    def _numbers(self) -> _Numbers:
        values, pivots = np.zeros(self._layout.offset[-1]), np.zeros(self.size)
        self._panels.attach(values, pivots)
        return _Numbers(values, pivots, np.empty(self._schedule.buffer_size))

    def positions(self, rows: Ints, columns: Ints) -> NDArray[np.int64]:
        """Offsets into `values`, the same for (i, j) as for (j, i)."""
        if len(rows) != len(columns):
            raise ValueError("rows and columns differ in length")
        found = np.empty(len(rows), np.int64)

        def find(start: int, stop: int) -> None:
            part = slice(start, stop)
            self._panels.positions(self._equations(rows[part]), self._equations(columns[part]), found[part])

        threads.run_ranges(find, len(found), ENTRY_WORK * len(found))
        if found.min(initial=0) < 0:
            first = found.argmin()
            raise ValueError(f"entry ({rows[first]}, {columns[first]}) is not in the pattern")
        return found

    def clear(self) -> None:
        """Start a new matrix, all zero."""
        values, self._holds = self.values, "matrix"
        threads.run_ranges(lambda start, stop: values[start:stop].fill(0), len(values), 4 * len(values))

    def load(self, matrix: Sparse) -> "Cholesky":
        """Start from this matrix, of which only the lower triangle is read."""
        self.clear()
        matrix = on_pattern(matrix, np.asarray(matrix.data, float))
        scatter_lower(matrix, self.positions(rows_of(matrix), matrix.indices), self.values)
        return self

    def add_dense(self, rows: Ints, matrix: Floats, scale: float) -> None:
        """C[rows, rows] += scale * matrix. Only the lower triangle of the symmetric `matrix` is read."""
        rows, size = self._equations(rows), len(rows)
        if matrix.shape != (size, size):
            raise ValueError("the dense block does not match its rows")
        self._require("matrix")

        def sweep(start: int, stop: int) -> None:  # longest rows first
            self._panels.add_dense(rows, matrix, scale, size - stop, size - start)

        threads.run_ranges(sweep, size, ENTRY_WORK * size**2 / 2)

    def factor(self, indefinite: bool = False) -> None:
        """C = L L' or, if `indefinite`, L S L' with S = +-1 on the diagonal and no pivoting."""
        self._diagonal = None
        self._factor(indefinite, None)

    def factor_semidefinite(self, tolerance: float) -> Bools:
        """Factor C, and mark as dependent each equation whose pivot is at most tolerance * its diagonal."""
        self._diagonal = np.maximum(self.values[self.positions(self._order, self._order)], 0)
        return self._factor(False, tolerance * self._diagonal)[self._layout.rank] == 0

    def _factor(self, indefinite: bool, floors: Floats | None) -> Floats:
        self._require("matrix")
        self._holds = "unfinished factor"
        self._panels.use_signs(indefinite)
        with serial_blas:
            failed = self._schedule.factor(floors)
        if failed >= 0:
            raise NotPositiveDefinite(f"no usable pivot at equation {self._order[failed]}")
        pivots = self._numbers.pivots
        self.log_det = float(np.log(np.abs(pivots[pivots != 0])).sum())
        self.negative_pivots = int(np.count_nonzero(pivots < 0))
        self._holds = "factor"
        return pivots

    def null_space(self) -> sparse.csc_array:
        """A null vector for each dependent equation, in their order: 1 there and 0 at the others."""
        self._require("factor")
        if self._diagonal is None:
            raise RuntimeError("null_space must follow factor_semidefinite")
        rank, span = self._layout.rank, symbolic.subtree_sizes(self._layout.parent)
        dependent = rank[self._numbers.pivots[rank] == 0]
        data, rows, indptr = triangular.null_vectors(self._panels, dependent, span, np.sqrt(self._diagonal))
        shape = self.size, len(dependent)
        return sparse.csc_array((data, self._order[rows], indptr), shape=shape).sorted_indices()

    def solve(self, rhs: Floats) -> Floats:
        """C^-1 rhs, for a vector or the columns of a matrix."""
        self._require("factor")
        if rhs.ndim not in (1, 2) or len(rhs) != self.size:
            raise ValueError(f"the right-hand side has shape {rhs.shape}, for {self.size} equations")
        given = rhs if rhs.ndim == 2 else rhs[:, None]
        count = given.shape[1]
        if not given.size:
            return np.empty(rhs.shape)
        most = int(np.clip(NUMBERS_PER_SOLVE // self.size, *COLUMNS_PER_SOLVE))
        pieces = max(min(threads.count(), count // COLUMNS_PER_SOLVE[0]), -(-count // most))
        if pieces == 1:
            return self._solve_columns(given).reshape(rhs.shape)
        solution = np.empty(given.shape)

        def solve_piece(start: int, stop: int) -> None:
            solution[:, start:stop] = self._solve_columns(given[:, start:stop])

        cuts = [count * piece // pieces for piece in range(pieces + 1)]
        threads.run_each(solve_piece, list(pairwise(cuts)), 4.0 * self.nonzeros * count)
        return solution

    def _solve_columns(self, rhs: Floats) -> Floats:
        """L^-T S L^-1 rhs."""
        x = gather(rhs, self._order)
        with serial_blas:
            self._schedule.forward(x)
            if self.negative_pivots:
                x[self._numbers.pivots < 0] *= -1
            self._schedule.backward(x)
        return gather(x, self._layout.rank)

    def invert(self) -> None:
        """Replace the factor by the entries of C^-1 on its pattern."""
        self._require("factor")
        self._holds = "unfinished inverse"
        with serial_blas:
            self._schedule.invert(self._numbers.buffer)
        self._holds = "inverse"

    def _require(self, content: str) -> None:
        """Check what the store holds. The kernels rely on this having allocated it."""
        if len(self.values) and self._holds != content:
            raise RuntimeError(f"the store holds the {self._holds}, not the {content}")

    def _equations(self, numbers: Ints) -> Ints:
        numbers = np.asarray(numbers)
        if len(numbers) and not 0 <= numbers.min() <= numbers.max() < self.size:
            raise ValueError(f"equations must be numbered from 0 to {self.size - 1}")
        return np.ascontiguousarray(numbers, np.int32)
