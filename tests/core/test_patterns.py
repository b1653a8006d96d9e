"""Products on fixed patterns against SciPy's, with the rows shared among threads."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from reml._core import patterns, threads


@pytest.fixture(params=[1, 3], autouse=True)
def thread_count(request, monkeypatch):
    monkeypatch.setattr(threads, "WORK_PER_THREAD", 10)
    with threads.limit(request.param):
        yield


def uneven(rows, columns, seed):
    """Empty rows at both ends, and a full one."""
    rng = np.random.default_rng(seed)
    dense = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.05)
    dense[[0, 1, -1]], dense[5] = 0, 1
    matrix = sparse.csr_array(dense)
    return patterns.on_pattern(matrix, matrix.data)


@pytest.mark.parametrize("shape", [(), (0,), (1,), (5,)])
def test_times(shape):
    a, m = uneven(60, 40, 1), np.random.default_rng(2).normal(size=(40, *shape))
    assert_allclose(patterns.times(a, m), a @ m)
    assert_allclose(patterns.times(a, m, np.ones((60, *shape)), keep=True), a @ m + 1)
    with pytest.raises(ValueError, match="cannot multiply"):
        patterns.times(a, m[1:])
    with pytest.raises(ValueError, match="does not fit"):
        patterns.times(a, m, np.ones((59, *shape)))


def test_multiply():
    a, b = uneven(60, 40, 3), uneven(40, 50, 4)
    assert_allclose(patterns.multiply(a, b, patterns.product_pattern(a, b)).toarray(), (a @ b).toarray())


def test_gather_and_add_chosen():
    rng = np.random.default_rng(5)
    source, places, chosen = rng.normal(size=(90, 2)), rng.permutation(90), rng.random(90) < 0.5
    assert_array_equal(patterns.gather(source, places), source[places])
    target = np.ones(90)
    patterns.add_chosen(source[:, 0], chosen, places, target)
    assert_array_equal(target[places], 1 + source[:, 0] * chosen)
