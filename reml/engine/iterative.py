"""The equations solved by preconditioned conjugate gradients: BLUP where C is too large to factor.

C is never formed. There is no likelihood and no inverse, and so no standard error.
"""

import numpy as np
from scipy import linalg, sparse

from reml._core import pcg
from reml._core.arrays import Floats, Sparse
from reml._core.blas_pools import serial_blas
from reml._core.patterns import multiply, on_pattern, product_pattern, rows_of, times
from reml.engine import memory
from reml.engine.matrices import Solver
from reml.errors import ConfigError
from reml.model.problem import Problem
from reml.notes import Notes

TOLERANCE = 1e-10  # the norm of the residual, relative to that of the right-hand side
ROUNDING = 1e-7  # a true residual below this is as small as an ill-conditioned C allows
MAX_ROUNDS = 20_000
BYTES_PER_ENTRY, BYTES_PER_EQUATION = 12, 350


class IterativeEquations(Solver):
    def __init__(
        self,
        problem: Problem,
        notes: Notes,
        tolerance: float | None,
        max_rounds: int | None,
        memory_limit: int | None,
    ) -> None:
        super().__init__(problem)
        self.notes, self.tolerance, self.max_rounds = notes, tolerance or TOLERANCE, max_rounds or MAX_ROUNDS
        entries = 4 * self.w.nnz + 3 * sum(product.precision_count for product in self.products)
        self.bytes = int(memory.BASE_BYTES + BYTES_PER_ENTRY * entries + BYTES_PER_EQUATION * self.size)
        memory.check(self.bytes, memory_limit, self.size, "Split the population, or use a larger machine.")
        self.solution = np.zeros(self.size)
        self.rounds, self.residual_norm = 0, np.inf

    def evaluate(self, theta: Floats) -> float:
        self.update(theta)
        if self.negatives:
            raise ConfigError(
                "`solver: pcg` needs positive variances and a matrix of full rank.", ("options", "solver")
            )
        transposed = self.w.T.tocsr()
        self._wt = on_pattern(transposed, transposed.data)
        q = sparse.csr_array((self.precision_values(), self.precision_entries()), (self.size,) * 2)
        self._q = on_pattern(q, q.data)
        self._dense = list(self.dense_blocks())
        self._iterate(self._wt @ (self.r_inverse @ self.y), self._preconditioner())
        del self._q, self._wt
        self.notes.remark(
            f"Conjugate gradients took {self.rounds:,} {'round' if self.rounds == 1 else 'rounds'}, "
            f"to a relative residual norm of {self.residual_norm:.1e}."
        )
        self.finish(theta)
        return self.loglik

    def _preconditioner(self) -> Sparse:
        """The inverse of C's diagonal blocks: one for each animal's traits, or each fixed level's."""
        nodes = self.nodes()
        member = sparse.csr_array((np.ones(self.size), nodes, np.arange(self.size + 1)))
        blocks = product_pattern(member, member.T.tocsr())
        blocks.sort_indices()
        multiply(self._wt, multiply(self.r_inverse, self.w, product_pattern(self.r_inverse, self.w)), blocks)
        blocks.data += self._q[rows_of(blocks), blocks.indices]
        diagonal = np.flatnonzero(rows_of(blocks) == blocks.indices)
        for rows, matrix, _ in self._dense:
            blocks.data[diagonal[rows]] += np.diagonal(matrix)
        order, sizes = np.argsort(nodes, kind="stable"), np.diff(blocks.indptr)
        for size in np.unique(sizes):
            rows = order[sizes[order] == size].reshape(-1, size)
            places = blocks.indptr[rows][:, :, None] + np.arange(size)
            blocks.data[places] = 1 / blocks.data[places] if size == 1 else np.linalg.inv(blocks.data[places])
        return blocks

    def _c_times(self, x: Floats, out: Floats) -> Floats:
        times(self.r_inverse, times(self.w, x, self._work[0]), self._work[1])
        times(self._q, x, times(self._wt, self._work[1], out), keep=True)
        for rows, matrix, _ in self._dense:
            out[rows] += linalg.blas.dsymv(1.0, matrix.T, x[rows], lower=0)
        return out

    def _iterate(self, rhs: Floats, preconditioner: Sparse) -> None:
        """Sizes are √(r'M^-1 r): unlike the plain norm, that does not depend on the units of the traits."""
        self._work = np.zeros((2, self.row_count))
        x, image, preconditioned, direction = self.solution, *np.zeros((3, self.size))

        def square(vector: Floats) -> float:
            return float(vector @ times(preconditioner, vector, preconditioned))

        with serial_blas:
            whole, residual = max(square(rhs), 1e-300), rhs - self._c_times(x, image)
            self.rounds, before, product = 0, np.inf, square(residual)
            while product > whole * self.tolerance**2 and self.rounds < self.max_rounds:
                pcg.turn(direction, preconditioned, product / before)
                length = product / float(direction @ self._c_times(direction, image))
                pcg.advance(x, residual, direction, image, length)
                self.rounds, before, product = self.rounds + 1, product, square(residual)
                if self.rounds % 50 == 0:
                    self.notes.progress(
                        f"  round {self.rounds}: relative residual {(product / whole) ** 0.5:.1e}"
                    )
            self.residual_norm = (square(rhs - self._c_times(x, image)) / whole) ** 0.5
        # The running residual drifts from the true one, which rounding may keep over a tight tolerance.
        self.is_converged = product <= whole * self.tolerance**2 and self.residual_norm <= max(
            2 * self.tolerance, ROUNDING
        )

    def failure(self) -> str | None:
        if self.is_converged:
            return None
        advice = (
            "Raise `options.max_iterations`." if self.rounds == self.max_rounds else "Use `solver: direct`."
        )
        return (
            f"After round {self.rounds} the relative residual is {self.residual_norm:.1e}, which is over "
            f"the tolerance of {self.tolerance:g}. {advice}"
        )

    def description(self) -> dict[str, object]:
        return {
            "solver": "pcg",
            "size": self.size,
            "rounds": self.rounds,
            "residual_norm": self.residual_norm,
        }

    def fitted_variances(self) -> tuple[Floats, Floats]:
        return np.full(self.count, np.nan), np.full(self.count, np.nan)

    def error_variances(self) -> Floats:
        return np.full(self.reported().shape[0], np.nan)
