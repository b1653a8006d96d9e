"""Aliased columns and the basis for the rest, against dense QR and rational arithmetic."""

from fractions import Fraction
from math import log

import numpy as np
import pytest
from scipy import sparse

from reml.model.aliasing import fixed_basis

pytestmark = pytest.mark.filterwarnings("error")


def dummies(*factors, times=1.0):
    codes = np.unique(np.ravel_multi_index(factors, [f.max() + 1 for f in factors]), return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(codes)) * times, (np.arange(len(codes)), codes)))


def design(*terms):
    """X and its priority: earlier terms first, levels last to first."""
    blocks = [term if sparse.issparse(term) else sparse.csr_array(term[:, None] * 1.0) for term in terms]
    ends = np.cumsum([block.shape[1] for block in blocks])
    priority = [end - 1 - np.arange(block.shape[1]) for end, block in zip(ends, blocks, strict=True)]
    return sparse.hstack(blocks, format="csr"), np.concatenate(priority)


def sequential_qr(x, priority):
    q, aliased = np.zeros((x.shape[0], 0)), np.ones(x.shape[1], dtype=bool)
    for j, column in zip(priority, x.toarray().T[priority], strict=True):
        rest = column - q @ (q.T @ column)
        rest -= q @ (q.T @ rest)
        if np.linalg.norm(rest) > 1e-9 * np.linalg.norm(column):
            q, aliased[j] = np.column_stack([q, rest / np.linalg.norm(rest)]), False
    return aliased


def exact_log_det(x):
    """log|X'X| in rational arithmetic."""
    exact = np.vectorize(Fraction, otypes=[object])(x.toarray())
    gram, total = exact.T @ exact, 0.0
    while len(gram):
        total += log(gram[0, 0])
        gram = gram[1:, 1:] - np.outer(gram[1:, 0], gram[0, 1:]) / gram[0, 0]
    return total


def checked_basis(x, priority):
    basis = fixed_basis(x, priority)
    kept, place = np.flatnonzero(~basis.aliased), np.argsort(priority)
    for product, target in ((basis.to_user, basis.design), (basis.null_space, 0)):
        error, size = (x @ product - target).power(2).sum(0), (abs(x) @ abs(product)).power(2).sum(0)
        assert (error <= 1e-22 * size).all()
    to_user, null_space = basis.to_user.tocoo(), basis.null_space.tocoo()
    assert not basis.aliased[to_user.row].any()
    assert (place[to_user.row] <= place[kept[to_user.col]]).all()
    assert (place[null_space.row] <= place[np.flatnonzero(basis.aliased)[null_space.col]]).all()
    assert (basis.null_space[basis.aliased].diagonal() == 1).all()
    return basis


def random_terms(rng):
    n = rng.integers(3, 150)
    a, b, c = (rng.integers(rng.integers(1, 12), size=n) for _ in range(3))
    u, v, w = rng.normal(size=n), rng.normal(50, 5, size=n), rng.integers(3, size=n)
    by_a, by_b = rng.normal(size=12)[a], rng.normal(size=12)[b]
    pool = [
        np.ones(n),
        np.zeros(n),
        u,
        v,
        w,
        w**2,
        by_a,
        by_b,
        by_a + 0.3 * by_b + u,
        0.1 * u - v / 3,
        1e-8 * v,
    ]
    pool += [dummies(*f) for f in ([a], [a], [b], [c], [a // 3], [a, b], [b, c], [a, b, c], [a // 4, c], [w])]
    pool += [dummies(a, times=v), dummies(b, times=v), dummies(a, b, times=u), dummies(b, times=w)]
    pool += [dummies(a, times=by_a), dummies(c, times=by_b), dummies(a // 3, times=v)]
    return [pool[i] for i in rng.choice(len(pool), rng.integers(1, 9))]


@pytest.mark.parametrize("seed", [*range(150), 273, 485, 486, 758])
def test_random_designs_against_dense_qr(seed):
    rng = np.random.default_rng(seed)
    x, priority = design(*random_terms(rng))
    priority = rng.permutation(priority) if seed % 3 == 0 else priority
    basis = checked_basis(x, priority)
    np.testing.assert_array_equal(basis.aliased, sequential_qr(x, priority))
    ours, theirs = (
        np.linalg.qr(m.toarray(), mode="r").diagonal() for m in (basis.design, x[:, ~basis.aliased])
    )
    assert 2 * np.log(abs(ours)).sum() + basis.log_det == pytest.approx(
        2 * np.log(abs(theirs)).sum(), abs=1e-6
    )


def hard_cases():
    rng, n = np.random.default_rng(0), 120
    one, sex, herd = np.ones(n), rng.integers(2, size=n), rng.integers(5, size=n)
    year, u = rng.integers(2015, 2025, size=n) * 1.0, rng.normal(size=n)
    big, part = 1e9 + 0.01 * rng.normal(size=n), rng.normal(size=n) * sex
    by_sex = [dummies(sex, times=year**k) for k in (1, 2, 3)]
    return {
        "large mean": ([one, dummies(herd), big], [1]),
        "large mean, no intercept": ([dummies(herd), big], []),
        "large mean first": ([big, dummies(herd)], []),
        "raw powers": ([one, year, year**2, year**3], []),
        "raw powers, no intercept": ([dummies(herd), year, year**2, year**3], []),
        "raw powers by level": ([one, dummies(sex), *by_sex], [1]),
        "raw powers by level alone": ([one, *by_sex], []),
        "slopes by level": ([one, big, dummies(sex), dummies(sex, times=big)], [2, 4]),
        "slopes without their levels": ([one, dummies(sex, times=big)], []),
        "tiny and huge units": ([one, 1e-8 * u, 1e30 * year, 1e-30 * part], []),
        "rounded sum": ([one, big, u, big + u], [3]),
        "rounded sum over other records": ([one, big, part, big + part], [3]),
        "shifted square": ([one, year, year**2, (year / 7 - 288.3) ** 2], [3]),
        "small part in a sum": ([one, u, u + 1e-7 * part, part], [3]),
        "almost constant within herds": ([one, dummies(herd), 1e6 * herd + 0.1 * u], [1]),
        "constant within herds": ([one, dummies(herd), 1e9 + herd / 7, u], [1, 6]),
        "constant within later herds": ([one, 1e9 + herd / 7, dummies(herd)], [2, 3]),
    }


@pytest.mark.parametrize("case", hard_cases())
def test_badly_scaled_covariates(case):
    terms, aliased = hard_cases()[case]
    x, priority = design(*terms)
    basis = checked_basis(x, priority)
    assert np.flatnonzero(basis.aliased).tolist() == aliased
    gram = (basis.design.T @ basis.design).toarray()
    assert np.linalg.cond(gram) < 1e4
    expected = exact_log_det(x[:, ~basis.aliased])
    assert np.linalg.slogdet(gram)[1] + basis.log_det == pytest.approx(expected, abs=1e-6)


def test_large_nested_factors_stay_sparse():
    rng, n = np.random.default_rng(1), 60_000
    herd, year, age = rng.integers(5000, size=n), rng.integers(4, size=n), rng.normal(1e6, 1, size=n)
    terms = [np.ones(n), dummies(herd), dummies(herd, year), dummies(herd), dummies(herd, times=age)]
    x, priority = design(*terms)
    basis = checked_basis(x, priority)
    slopes = (np.bincount(herd) > np.bincount(np.unique(herd * 4 + year) // 4)).sum()
    assert basis.design.shape[1] == terms[2].shape[1] + slopes
    assert basis.design.nnz <= x.nnz
    assert basis.to_user.nnz < 3 * x.shape[1]


def test_disconnected_crossed_factors_lose_one_level_in_each_part():
    part, a, b = np.indices((300, 3, 4)).reshape(3, -1)
    basis = checked_basis(*design(np.ones(len(a)), dummies(part, a), dummies(part, b)))
    assert np.flatnonzero(basis.aliased).tolist() == [1, *range(901, 2101, 4)]


@pytest.mark.parametrize("width", [0, 2])
def test_nothing_to_estimate(width):
    basis = fixed_basis(sparse.csr_array((5, width)), np.arange(width))
    assert (basis.design.shape, basis.to_user.shape) == ((5, 0), (width, 0))
    assert (basis.aliased.all(), basis.null_space.shape, basis.log_det) == (True, (width, width), 0)
