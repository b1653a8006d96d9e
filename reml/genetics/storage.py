"""Two rules for large matrices: sparse ones are tidy, and dense ones are made a block at a time."""

import numpy as np
from scipy import sparse

from reml._core.arrays import Sparse

BLOCK_CELLS = 8_000_000


def tidy(matrix: Sparse) -> Sparse:
    """CSR with sorted, distinct int32 indices."""
    matrix = sparse.csr_array(matrix)
    matrix.sum_duplicates()
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix


def blocks(count: int, other_side: int) -> list[slice]:
    """Slices of range(count), each of which makes a dense block of modest size."""
    step = max(8, BLOCK_CELLS // max(other_side, 1))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
