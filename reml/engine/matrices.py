"""The matrices behind the mixed model equations C b = W'R^-1 y, with C = W'R^-1 W + Q.

Each random term's covariance is B P^-1 B'. The roots B form T, so that W = [X Z] T, and the
precisions P form Q. Weights are taken into the rows of [X Z] and y. Every pattern is found once.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from reml._core.arrays import Floats, Ints, Sparse
from reml._core.patterns import (
    Refillable,
    multiply,
    on_pattern,
    product_pattern,
    times,
)
from reml.engine import memory
from reml.model.problem import Problem
from reml.structures.base import Entries


def spans(sizes: Sequence[int], first: int = 0) -> list[slice]:
    stops = first + np.cumsum(sizes, dtype=int)
    return [slice(int(stop - size), int(stop)) for size, stop in zip(sizes, stops, strict=True)]


def _joined(entries: Sequence[Entries]) -> Entries:
    none = np.zeros(0, dtype=np.int32)
    rows, columns = (
        np.concatenate(side, dtype=np.int32) for side in zip((none, none), *entries, strict=True)
    )
    return rows, columns


class Solver(ABC):
    """[X Z], T, R^-1 and the patterns of Q. A subclass solves the equations that they make.

    After `evaluate`: the `solution`, the weighted `residuals` e, and `py` = R^-1 e.
    """

    solution: Floats
    _transposed: Sparse | None
    loglik = float("nan")
    bytes: int  # an estimate of the whole run's peak memory

    def __init__(self, problem: Problem) -> None:
        self.problem, self.products = problem, [block.product for block in problem.random]
        self.count, self.rank = problem.x.shape
        self.row_count = sum(len(section.rows) for section in problem.sections)
        self.fixed_count = self.rank + self.row_count - self.count
        self.effect_spans = spans([product.size for product in self.products], self.fixed_count)
        self.equation_spans = spans([product.width for product in self.products], self.fixed_count)
        self.size = self.fixed_count + sum(product.width for product in self.products)
        memory.check_entries(sum(p.root_count + p.precision_count for p in self.products))
        self.design = self._design()
        self._root_weights = np.ones(self.row_count)
        self.set_response(problem.y, problem.weights)
        self.t_store = Refillable(*self._root_entries(), (self.design.shape[1], self.size))
        entries = [own.precision_entries() for own in problem.sections]
        self.section_spans = spans([len(rows) for rows, _ in entries])
        placed = [(own.rows[i], own.rows[j]) for own, (i, j) in zip(problem.sections, entries, strict=True)]
        self.r_store = Refillable(*_joined(placed), (self.row_count,) * 2)
        self.t, self.r_inverse = self.t_store.matrix, self.r_store.matrix
        self.w = product_pattern(self.design, self.t)

    def _design(self) -> Sparse:
        gaps = self.row_count - self.count
        x, z = self.problem.x, [block.design for block in self.problem.random]
        observed = sparse.hstack([x, sparse.csr_array((self.count, gaps)), *z], format="csr")
        filled = sparse.eye_array(gaps, observed.shape[1], k=self.rank, format="csr")
        design = sparse.vstack([observed, filled], format="csr")
        return on_pattern(design, design.data)

    def _root_entries(self) -> Entries:
        entries: list[Entries] = [(np.arange(self.fixed_count),) * 2]
        for product, effects, equations in zip(
            self.products, self.effect_spans, self.equation_spans, strict=True
        ):
            rows, columns = product.root_entries()
            entries.append((rows + effects.start, columns + equations.start))
        return _joined(entries)

    def precision_entries(self) -> Entries:
        """Of Q, apart from its dense blocks."""
        entries = zip(
            (product.precision_entries() for product in self.products), self.equation_spans, strict=True
        )
        return _joined([(rows + span.start, columns + span.start) for (rows, columns), span in entries])

    def precision_values(self) -> Floats:
        values = [product.precision() for product in self.products]
        return values[0] if len(values) == 1 else np.concatenate([np.zeros(0), *values])

    def design_transposed(self) -> Sparse:
        if self._transposed is None:
            transposed = self.design.T.tocsr()
            self._transposed = on_pattern(transposed, transposed.data)
        return self._transposed

    def dense_blocks(self) -> Iterator[tuple[Ints, Floats, float]]:
        """The rest of Q: equations, a matrix of which the lower triangle counts, and its sign."""
        for product, span in zip(self.products, self.equation_spans, strict=True):
            yield from ((span.start + rows, matrix, sign) for rows, matrix, sign in product.dense_blocks())

    def nodes(self) -> Ints:
        own = [
            self.problem.x_nodes,
            np.arange(self.fixed_count - self.rank),
            *(p.nodes() for p in self.products),
        ]
        firsts = np.cumsum([0] + [int(nodes.max(initial=-1)) + 1 for nodes in own])
        return np.concatenate([nodes + first for nodes, first in zip(own, firsts, strict=False)])

    def set_response(self, y: Floats, weights: Floats) -> None:
        """Change the response and the weights, as each round of a generalised model does."""
        root_weights = self.padded(np.sqrt(weights), 1.0)
        if not np.array_equal(root_weights, self._root_weights):
            self.design.data *= np.repeat(root_weights / self._root_weights, np.diff(self.design.indptr))
        self._root_weights, self.weights_log_det = root_weights, -np.log(weights).sum()
        self.y = self.weighted(y - self.problem.x @ self.problem.shift)
        self.theta: Floats | None = None
        self._transposed = None

    def padded(self, m: Floats, value: float = 0.0) -> Floats:
        gaps = self.row_count - self.count
        return np.concatenate([m, np.full((gaps, *m.shape[1:]), value)]) if gaps else m

    def weighted(self, m: Floats) -> Floats:
        """From the observations to the rows of the equations: times √weight, and zero in the gaps."""
        return (self.padded(m).T * self._root_weights).T

    def weighted_back(self, m: Floats) -> Floats:
        """The transpose of `weighted`."""
        return (m.T * self._root_weights).T[: self.count]

    @property
    def negatives(self) -> int:
        """The negative eigenvalues of Q and R."""
        return sum(own.negatives for own in self.products) + sum(
            own.negatives for own in self.problem.sections
        )

    def update(self, theta: Floats) -> None:
        self.theta = None
        for product in self.products:
            product.update(theta)
        self.t_store.fill(np.concatenate([np.ones(self.fixed_count), *(p.root() for p in self.products)]))
        self.r_store.fill(np.concatenate([section.update(theta) for section in self.problem.sections]))
        multiply(self.design, self.t, self.w)

    def root_values(self, on_t: Sparse) -> list[Floats]:
        """A matrix on T's pattern, as the values at each term's root entries."""
        values = self.t_store.entries_of(on_t)
        return [values[span] for span in spans([p.root_count for p in self.products], self.fixed_count)]

    def section_values(self, on_r: Sparse) -> list[Floats]:
        values = self.r_store.entries_of(on_r)
        return [values[span] for span in self.section_spans]

    def variance_slopes(self, m: Floats) -> Iterator[tuple[int, Floats]]:
        """Each parameter's place, and ∂V m. `m` has the rows of the equations, and one or more columns."""
        plain = self.weighted_back(m)
        for block in self.problem.random:
            for place, spread in block.product.slopes_times(block.design.T @ plain):
                yield place, self.weighted(block.design @ spread)
        for section in self.problem.sections:
            for place, spread in section.slopes_times(m[section.rows]):
                whole = np.zeros_like(m)
                whole[section.rows] = spread
                yield place, whole

    def effect_map(self) -> Sparse:
        """From the unknowns of the equations to the reported effects."""
        return (self.reported() @ self.t).tocsr()

    def reported(self) -> Sparse:
        reported = self.problem.reported
        if reported is None:
            return sparse.csr_array((0, self.design.shape[1]))
        indices = np.where(reported.indices < self.rank, 0, self.fixed_count - self.rank) + reported.indices
        moved = sparse.csr_array(
            (reported.data, indices, reported.indptr), (reported.shape[0], self.t.shape[0])
        )
        return on_pattern(moved, moved.data)

    def effects(self, solution: Floats) -> Floats:
        fitted = self.t @ solution
        fitted[: self.rank] += self.problem.shift
        return np.asarray(self.reported() @ fitted)

    @abstractmethod
    def evaluate(self, theta: Floats) -> float:
        """Solve at these parameter values, and give the log-likelihood. Raises Infeasible."""

    def finish(self, theta: Floats) -> None:
        self.residuals = self.y - times(self.w, self.solution)
        self.py = times(self.r_inverse, self.residuals)
        self.theta = theta.copy()

    def move_to(self, theta: Floats) -> None:
        if self.theta is None or not np.array_equal(theta, self.theta):
            self.evaluate(theta)

    @abstractmethod
    def description(self) -> dict[str, object]:
        """For the results."""

    @abstractmethod
    def fitted_variances(self) -> tuple[Floats, Floats]:
        """For each observation: the diagonals of W C^-1 W' (weighted) and of W C^-1 W'R^-1, its leverage."""

    @abstractmethod
    def error_variances(self) -> Floats:
        """The prediction error variance of each reported effect: the diagonal of E C^-1 E'."""
