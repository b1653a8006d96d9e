"""The equations solved directly: the likelihood, and what needs the selected inverse of C."""

import numpy as np
from scipy import sparse

from reml._core import threads
from reml._core.arrays import Bools, Floats, Ints, Sparse
from reml._core.cholesky import Cholesky, NotPositiveDefinite
from reml._core.patterns import (
    RANDOM_ACCESS,
    Refillable,
    add_chosen,
    gather,
    multiply,
    multiply_transposed,
    on_pattern,
    pattern_of,
    product_pattern,
    rows_of,
    scatter_lower,
    times,
)
from reml.engine import memory
from reml.engine.matrices import Solver
from reml.model.problem import Problem
from reml.structures.base import Entries, Infeasible


class Equations(Solver):
    """An equation with no observation and no relative (a line's specific effect at a site where it was not
    grown) is *idle*: its row of C is just Q's diagonal. Only the others, the *linked*, are factorised.
    """

    def __init__(self, problem: Problem, memory_limit: int | None = None) -> None:
        super().__init__(problem)
        memory.check_product(self.r_inverse, self.w)
        self._is_linked = self._find_linked()
        self._linked, self._idle = np.flatnonzero(self._is_linked), np.flatnonzero(~self._is_linked)
        self._number = np.cumsum(self._is_linked, dtype=np.int32) - 1
        self._w = self._renumbered(self.w)  # shares its values with w
        with threads.meanwhile(self._prior_pattern, RANDOM_ACCESS * self.w.nnz) as prior_pattern:
            self._z = product_pattern(self.r_inverse, self._w)  # R^-1 W
            self._zt = Refillable.transpose_of(self._z)
            self._c = product_pattern(self._zt.matrix, self._w)  # W'R^-1 W, and later C^-1 at its entries
            (rows, columns), pattern = prior_pattern()
        self.factor = Cholesky(pattern_of(self._c) + pattern, self.nodes()[self._linked], self._cliques())
        self.bytes = memory.estimate(self.factor, [self.design, self.w, self._z, self._c, self.t], len(rows))
        memory.check(self.bytes, memory_limit, self.size)
        self._c_places = self.factor.positions(rows_of(self._c), self._c.indices)
        self._q_places = self.factor.positions(rows, columns)
        self._q_is_lower = rows >= columns
        self._is_inverted = False
        self._watched_columns: Floats | None = None

    def _find_linked(self) -> Bools:
        linked = np.ones(self.size, dtype=bool)
        observed = np.bincount(self.w.indices, minlength=self.size) > 0
        for product, span in zip(self.products, self.equation_spans, strict=True):
            if product.is_diagonal:
                linked[span] = observed[span]
        return linked

    def _renumbered(self, matrix: Sparse) -> Sparse:
        """A matrix with no entries in idle columns, over the linked ones."""
        indices = self._number[matrix.indices] if len(self._idle) else matrix.indices
        narrow = sparse.csr_array((matrix.data, indices, matrix.indptr), (matrix.shape[0], len(self._linked)))
        return on_pattern(narrow, matrix.data)

    def _prior_pattern(self) -> tuple[Entries, Sparse]:
        """Q's linked entries; and a pattern with those, and all that the prediction error variances need."""
        rows, columns = self.precision_entries()
        self._q_is_linked = self._is_linked[rows]
        effects = pattern_of(self.reported()) @ pattern_of(self.t)
        if len(self._idle):
            rows, columns = (self._number[own[self._q_is_linked]] for own in (rows, columns))
            effects = effects[:, self._linked]
        q = sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), (len(self._linked),) * 2)
        assert q.nnz == len(rows), "threads would race to add a repeated entry"
        return (rows, columns), q + effects.T.tocsr() @ effects

    def _cliques(self) -> list[Ints]:
        """Last to first, so that the factors of fa() come after the specific effects."""
        cliques: list[Ints] = [self._number[rows] for rows, _, _ in self.dense_blocks()]
        return cliques[::-1]

    def evaluate(self, theta: Floats) -> float:
        self._watched_columns = None
        self.update(theta)
        multiply(self.r_inverse, self._w, self._z)
        self._zt.fill(self._z.data)
        self._factorise()
        self.solution = np.zeros(self.size)
        self.solution[self._linked] = self.factor.solve(times(self._zt.matrix, self.y))
        self.finish(theta)
        self.ypy = float(np.sum(self.y * self.py))
        log_dets = sum(own.log_det for own in self.products)
        log_dets += sum(own.log_det for own in self.problem.sections)
        log_dets += self.weights_log_det + self.problem.x_log_det
        log_dets += self.factor.log_det + np.log(np.abs(self._idle_diagonal)).sum()
        self.loglik = float(-0.5 * (log_dets + self.ypy))
        if not np.isfinite(self.loglik):
            raise Infeasible("the likelihood is not finite")
        return self.loglik

    def description(self) -> dict[str, object]:
        factor = self.factor
        return {
            "solver": "direct",
            "size": self.size,
            "factor_nonzeros": factor.nonzeros,
            "factor_flops": factor.flops,
            "ordering": factor.ordering,
        }

    def _factorise(self) -> None:
        factor, self._is_inverted = self.factor, False
        factor.clear()
        scatter_lower(multiply(self._zt.matrix, self._w, self._c), self._c_places, factor.values)
        q = self.precision_values()
        self._idle_diagonal = q[~self._q_is_linked] if len(self._idle) else q[:0]
        linked = q[self._q_is_linked] if len(self._idle) else q
        add_chosen(linked, self._q_is_lower, self._q_places, factor.values)
        for rows, matrix, sign in self.dense_blocks():
            factor.add_dense(self._number[rows], matrix, sign)
        # V is positive definite just when C has as many negative eigenvalues as Q and R together.
        negatives = self.negatives - int(np.sum(self._idle_diagonal < 0))
        try:
            factor.factor(indefinite=negatives > 0)
        except NotPositiveDefinite:
            raise Infeasible("the equations are singular") from None
        if factor.negative_pivots != negatives:
            raise Infeasible("the covariance matrix of the data is not positive definite")

    def solve(self, rhs: Floats) -> Floats:
        """C^-1 rhs."""
        if not len(self._idle):
            return self._solve_linked(rhs)
        solution = np.empty(rhs.shape)
        solution[self._linked] = self._solve_linked(rhs[self._linked])
        solution[self._idle] = (rhs[self._idle].T / self._idle_diagonal).T
        return solution

    def _solve_linked(self, rhs: Floats) -> Floats:
        return self._factored().solve(rhs)

    def _factored(self) -> Cholesky:
        """The inverse overwrites the factor, and Ctrl-C may leave half of either. Then factorise again."""
        if not self.factor.is_factored:
            self._factorise()
        return self.factor

    def project(self, m: Floats) -> Floats:
        """P m, for the rows of the equations."""
        return times(self.r_inverse, m - times(self._w, self._solve_linked(times(self._zt.matrix, m))))

    def inverse_columns(self, wanted: Ints) -> Floats:
        """Of C^-1."""
        if self._watched_columns is not None and np.array_equal(wanted, self.problem.watched):
            return self._watched_columns
        units = np.zeros((self.size, len(wanted)))
        units[wanted, np.arange(len(wanted))] = 1
        return self.solve(units) if len(wanted) else units

    def invert(self, keep_watched: bool = True) -> None:
        """A few columns of C^-1 cost little now, and a whole factorisation afterwards."""
        if self._is_inverted:
            return
        if keep_watched:
            self._watched_columns = self.inverse_columns(self.problem.watched)
        self._factored().invert()
        gather(self.factor.values, self._c_places, self._c.data)
        self._is_inverted = True

    def _w_times_inverse(self) -> Sparse:
        """W C^-1, at the entries of R^-1 W."""
        self.invert()
        return on_pattern(
            self._z, self._zt.entries_of(multiply_transposed(self._c, self._w, self._zt.blank()))
        )

    def _hat_matrix(self, wc: Sparse) -> Sparse:
        """W C^-1 W', at the entries of R^-1."""
        return multiply_transposed(wc, self._w, self.r_store.blank())

    def traces(self, count: int) -> Floats:
        """tr(P ∂V) for each parameter: the slope of log|R| + log|G| + log|C|, by the chain rule."""
        wc, traces = self._w_times_inverse(), np.zeros(count)
        by_section = self.section_values(self._hat_matrix(wc))
        for section, hats in zip(self.problem.sections, by_section, strict=True):
            section.add_traces(traces, hats)
        # ∂log|C| / ∂T = 2 [X Z]'R^-1 W C^-1
        by_w = multiply(self.r_inverse, wc, on_pattern(self._w, np.empty(self.w.nnz)))
        by_t = multiply(self.design_transposed(), on_pattern(self.w, by_w.data), self.t_store.blank())
        varies = [product.precision_varies for product in self.products]
        counts = [product.precision_count for product in self.products]
        wanted = self._q_places[np.repeat(varies, counts)[self._q_is_linked]] if any(varies) else slice(0)
        by_q = np.split(self.factor.values[wanted], np.cumsum(np.multiply(varies, counts), dtype=int))
        for product, by_root, by_precision in zip(self.products, self.root_values(by_t), by_q, strict=False):
            product.add_traces(traces, 2 * by_root, by_precision)
        return traces

    def fitted_variances(self) -> tuple[Floats, Floats]:
        hats = self._hat_matrix(self._w_times_inverse())
        leverages = np.bincount(rows_of(hats), hats.data * self.r_inverse.data)
        return hats.diagonal()[: self.count], np.asarray(leverages[: self.count], dtype=float)

    def error_variances(self) -> Floats:
        variances = self.selected_variances(self.effect_map())
        assert variances is not None
        return variances

    def selected_variances(self, rows: Sparse) -> Floats | None:
        """The diagonal of rows C^-1 rows', if the selected inverse has every entry that it needs."""
        from_idle = rows[:, self._idle].power(2) @ (1 / self._idle_diagonal) if len(self._idle) else 0.0
        rows = rows[:, self._linked] if len(self._idle) else rows
        rows = on_pattern(rows, rows.data)
        transposed = Refillable.transpose_of(rows)
        inverse = product_pattern(transposed.matrix, rows)
        try:
            places = self.factor.positions(rows_of(inverse), inverse.indices)
        except ValueError:
            return None
        self.invert()
        inverse.data = self.factor.values[places]
        products = transposed.entries_of(multiply_transposed(inverse, rows, transposed.blank()))
        return np.asarray(on_pattern(rows, products * rows.data).sum(axis=1) + from_idle)
