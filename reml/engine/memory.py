"""Refuse a model that will not fit in memory, before it is allocated."""

from collections.abc import Sequence

import numpy as np

from reml._core import machine
from reml._core.arrays import Sparse
from reml._core.cholesky import Cholesky
from reml.errors import ModelError

BASE_BYTES = 150e6  # Python and its libraries
BYTES_PER_ENTRY = 30  # a value, an index, a place in the factor or the transpose, and working copies
BYTES_PER_EQUATION = 400  # data, labels, right-hand sides and results
USE_PCG = (
    "Estimate the variances on part of the data, then hold them and get the breeding values "
    "with `options: {solver: pcg}`."
)


def estimate(factor: Cholesky, matrices: Sequence[Sparse], other_entries: int) -> int:
    entries = other_entries + sum(matrix.nnz for matrix in matrices)
    return int(BASE_BYTES + factor.bytes + BYTES_PER_ENTRY * entries + BYTES_PER_EQUATION * factor.size)


def check(needed: float, limit: float | None, equations: int | None = None, advice: str = USE_PCG) -> None:
    allowed = limit or machine.memory()
    if needed > allowed:
        source = "`options.memory_limit` allows" if limit else "this machine has"
        size = f"has {equations:,} equations and needs about" if equations else "needs over"
        raise ModelError(
            f"This model {size} {needed / 1e9:.3g} GB of memory, and {source} {allowed / 1e9:.3g} GB. "
            f"{advice}"
        )


def check_entries(count: int) -> None:
    """Before the patterns are built: they alone could exhaust the machine."""
    check(BYTES_PER_ENTRY * count, None)


def check_product(a: Sparse, b: Sparse) -> None:
    """b'a b holds a full block for the longest row of b, and a b repeats b's rows at least once."""
    check_entries(max(int(np.diff(b.indptr).max(initial=0)) ** 2, a.nnz, b.nnz))
