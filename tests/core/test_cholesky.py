"""The direct solver against dense algebra and CHOLMOD."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from reml._core import ordering, schedule, threads
from reml._core.cholesky import Cholesky, NotPositiveDefinite
from reml._core.graph import inverse_permutation, node_graph


def dominant(links, rng):
    """A positive definite matrix with random values on a pattern."""
    lower = sparse.csr_array(sparse.tril(links, -1), dtype=float)
    lower.data = rng.uniform(-1, 1, lower.nnz)
    both = lower + lower.T
    return sparse.csr_array(both + sparse.diags_array(abs(both).sum(axis=1) + 0.1))


def scattered(size, per_row, rng):
    return dominant(sparse.random_array((size, size), density=min(1, per_row / size), rng=rng), rng)


def grid(side, rng):
    line = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    return dominant(sparse.kron(line, line, format="csr"), rng)


def incidence(levels):
    return sparse.csr_array((np.ones(len(levels)), (np.arange(len(levels)), levels)))


def animal_model(size, rng):
    young = np.arange(50, size)
    parents = [rng.integers(young // 10), rng.integers(young // 2, young)]
    halves = sum(sparse.csr_array((np.full(len(young), 0.5), (young, p)), (size, size)) for p in parents)
    mendelian = sparse.eye_array(size) - halves
    fixed = sparse.hstack([incidence(np.arange(size) % 40), rng.normal(size=(size, 1))])
    design = sparse.hstack([fixed, sparse.eye_array(size)])
    prior = sparse.block_diag([sparse.csr_array((41, 41)), 4.6 * mendelian.T @ mendelian])
    return sparse.csr_array(design.T @ design + prior)


def two_wings(rng):
    """Two supernodes of several panels, each linked to scattered rows of a third."""
    links = np.zeros((1800, 1800), bool)
    links[900:, 900:] = True
    for wing in (np.arange(450), np.arange(450, 900)):
        reached = np.concatenate([wing, 900 + rng.choice(900, 560, replace=False)])
        links[np.ix_(reached, wing)] = True
    return dominant(sparse.csr_array(links), rng)


MATRICES = {
    "single": lambda rng: scattered(1, 1, rng),
    "diagonal": lambda rng: scattered(1200, 0, rng),
    "tiny": lambda rng: scattered(50, 4, rng),
    "forest": lambda rng: scattered(1100, 1.5, rng),
    "chain": lambda rng: dominant(sparse.eye_array(1100, k=-1), rng),
    "grid": lambda rng: grid(36, rng),
    "animals": lambda rng: animal_model(1500, rng),
    "filled": lambda rng: scattered(1500, 14, rng),
    "wings": two_wings,
}


@pytest.fixture(params=MATRICES)
def matrix(request):
    return MATRICES[request.param](np.random.default_rng(1))


def fill(solver, matrix):
    return solver.load(sparse.csr_array(matrix))


def loaded(matrix, **options):
    return fill(Cholesky(matrix, **options), matrix)


def check_against_dense(solver, dense, wanted=None):
    """Given the factor, check the determinant, solves and selected inverse."""
    inverse = np.linalg.inv(dense)
    assert solver.log_det == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-8)
    for shape in [(), (3,), (70,)]:
        rhs = np.random.default_rng(2).normal(size=(len(dense), *shape))
        assert_allclose(solver.solve(rhs), inverse @ rhs, rtol=0, atol=1e-10)
    solver.invert()
    rows, columns = np.nonzero(dense if wanted is None else wanted)
    assert_allclose(
        solver.values[solver.positions(rows, columns)], inverse[rows, columns], rtol=0, atol=1e-11
    )


def test_factor_solve_and_inverse(matrix):
    solver = loaded(matrix)
    solver.factor()
    assert solver.negative_pivots == 0
    check_against_dense(solver, matrix.toarray())


@pytest.mark.parametrize("name", ["tiny", "grid", "filled", "wings"])
def test_signed_factor(name):
    rng = np.random.default_rng(3)
    matrix = MATRICES[name](rng)
    negative = rng.random(matrix.shape[0]) < 0.3
    matrix = sparse.csr_array(matrix - sparse.diags_array(2 * negative * matrix.diagonal()))
    solver = loaded(matrix)
    with pytest.raises(NotPositiveDefinite):
        solver.factor()
    fill(solver, matrix).factor(indefinite=True)
    assert solver.negative_pivots == negative.sum()
    check_against_dense(solver, matrix.toarray())


@pytest.mark.parametrize("heavy", [2e4, 2e5])
@pytest.mark.parametrize("name", ["grid", "animals", "chain"])
def test_small_panels_in_the_top_and_shared(monkeypatch, name, heavy):
    monkeypatch.setattr(schedule, "HEAVY", heavy)
    monkeypatch.setattr(threads, "WORK_PER_THREAD", 1e4)
    matrix = MATRICES[name](np.random.default_rng(4))
    with threads.limit(3):
        solver = loaded(matrix)
        solver.factor()
        check_against_dense(solver, matrix.toarray())


def test_thread_count_and_reuse_change_nothing():
    matrix = scattered(2500, 10, np.random.default_rng(5))
    solver, results = Cholesky(matrix), []
    for count in (1, 2, 5):
        with threads.limit(count):
            fill(solver, matrix).factor()
            solver.invert()
        results.append(solver.values[solver.positions(*matrix.nonzero())])
    assert_allclose(results[1:], [results[0]] * 2, rtol=0, atol=1e-14)


@pytest.mark.parametrize("name", ["tiny", "animals", "filled"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e3])
def test_unusable_entries_are_refused(name, bad):
    matrix = MATRICES[name](np.random.default_rng(6))
    solver = Cholesky(matrix)
    rows, columns = matrix.nonzero()
    for pick in np.random.default_rng(7).choice(len(rows), 4):
        fill(solver, matrix).values[solver.positions(rows[[pick]], columns[[pick]])] = bad
        with pytest.raises(NotPositiveDefinite):
            solver.factor()
        with pytest.raises(RuntimeError):
            solver.solve(np.ones(solver.size))


def test_traits_of_a_node_form_full_blocks():
    rng = np.random.default_rng(8)
    single = animal_model(400, rng)
    size = single.shape[0]
    kept = np.flatnonzero(rng.random(3 * size) < 0.8)
    full = sparse.kron(np.eye(3) + 0.5, single, format="csr")[kept][:, kept]
    listed = sparse.kron(np.ones((3, 3)), single - sparse.diags_array(single.diagonal()), format="csr")
    solver = fill(Cholesky(listed[kept][:, kept], nodes=2 * (kept % size)), full)
    solver.factor()
    check_against_dense(solver, full.toarray())


@pytest.mark.parametrize("members", [5, 230])
def test_cliques(members):
    rng = np.random.default_rng(9)
    single = animal_model(400, rng)
    size = single.shape[0]
    matrix = sparse.block_diag([single, single], format="csr")
    chosen = rng.permutation(size)
    first, second, apart = chosen[:members], chosen[:members] + size, chosen[-members // 2 :]
    solver = loaded(matrix, nodes=np.tile(np.arange(size), 2), cliques=[first, apart, second])
    dense = matrix.toarray()
    for rows, scale in [(np.concatenate([first, second]), 2), (second, 3), (apart, 1)]:
        root = rng.normal(size=(len(rows), 7))
        block = root @ root.T
        solver.add_dense(rows, np.where(np.tri(len(rows), dtype=bool), block, np.nan), scale)
        dense[np.ix_(rows, rows)] += scale * block
    solver.factor()
    check_against_dense(solver, dense)
    rows, columns = np.meshgrid(first, second)
    found = solver.values[solver.positions(rows.ravel(), columns.ravel())]
    np.testing.assert_allclose(found, np.linalg.inv(dense)[rows, columns].ravel(), atol=1e-10)


@pytest.mark.parametrize(("records", "levels"), [(30, 4), (600, 150), (4000, 700)])
def test_semidefinite_rank_and_null_space(records, levels):
    rng = np.random.default_rng(11)
    herd, sire = rng.integers(levels, size=(2, records))
    age = rng.normal(size=(records, 1))
    factors = [incidence(f) for f in (herd, herd // 3, sire, sire // 2)]
    design = sparse.hstack([np.ones((records, 1)), *factors, age, 1e3 * age, 0 * age], format="csr")
    matrix = sparse.csr_array(design.T @ design)
    solver = loaded(matrix)
    dependent = solver.factor_semidefinite(1e-9)
    unit = 1 / np.sqrt(np.maximum(matrix.diagonal(), 1))
    eigenvalues = np.linalg.eigvalsh(matrix.toarray() * np.outer(unit, unit))
    assert dependent.sum() == np.sum(eigenvalues < 1e-9)
    null = solver.null_space().toarray()
    assert_allclose(null[dependent], np.eye(dependent.sum()), rtol=0, atol=0)
    assert_allclose(design @ null, 0, atol=1e-8)
    free = matrix[~dependent][:, ~dependent].toarray()
    assert solver.log_det == pytest.approx(np.linalg.slogdet(free)[1])


def test_null_vectors_of_nested_factors_are_sparse():
    cell = np.arange(40_000) // 2
    design = sparse.hstack([np.ones((len(cell), 1)), incidence(cell // 2), incidence(cell)], format="csr")
    solver = loaded(sparse.csr_array(design.T @ design))
    assert solver.factor_semidefinite(1e-9).sum() == 10_001
    null = solver.null_space()
    assert null.nnz <= 5 * 10_001
    assert abs(design @ null).max() < 1e-9


def test_counts_are_those_of_the_dense_factor():
    rng = np.random.default_rng(12)
    between = scattered(200, 5, rng)
    nodes = np.repeat(np.arange(200, dtype=np.int32), rng.integers(1, 4, 200))
    matrix = dominant(between[nodes][:, nodes], rng)
    tree = ordering.best_elimination(node_graph(matrix, nodes, []))
    order = np.argsort(inverse_permutation(tree.order)[nodes])
    counts = np.count_nonzero(np.linalg.cholesky(matrix.toarray()[np.ix_(order, order)]), axis=0)
    solver = Cholesky(matrix, nodes)
    assert solver.nonzeros == counts.sum()
    assert solver.flops == pytest.approx(np.sum(counts**2), rel=1e-14)


def test_against_cholmod():
    cholmod = pytest.importorskip("sksparse.cholmod")
    matrix = animal_model(8000, np.random.default_rng(13))
    theirs = cholmod.cholesky(sparse.csc_matrix(matrix))
    solver = loaded(matrix)
    solver.factor()
    assert solver.log_det == pytest.approx(theirs.logdet(), rel=1e-12)
    picked = np.arange(0, solver.size, 400)
    units = sparse.eye_array(solver.size, format="csr")[:, picked].toarray()
    columns = theirs(units)
    assert_allclose(solver.solve(units), columns, rtol=0, atol=1e-12)
    solver.invert()
    rows, which = matrix[:, picked].nonzero()
    assert_allclose(solver.values[solver.positions(rows, picked[which])], columns[rows, which], atol=1e-12)


def test_without_scikit_sparse(monkeypatch):
    monkeypatch.setattr(ordering, "has_amd", lambda: False)
    matrix = grid(36, np.random.default_rng(14))
    solver = loaded(matrix)
    assert solver.ordering != "amd"
    solver.factor()
    check_against_dense(solver, matrix.toarray())


def test_no_equations():
    solver = Cholesky(sparse.csr_array((0, 0)))
    solver.clear()
    assert len(solver.factor_semidefinite(1e-9)) == 0
    assert solver.null_space().shape == (0, 0)
    assert solver.log_det == 0
    assert solver.solve(np.empty((0, 2))).shape == (0, 2)


def test_misuse_is_refused():
    solver = loaded(sparse.eye_array(4, format="csr"))
    for row in (1, 4, -1):
        with pytest.raises(ValueError, match="pattern|numbered"):
            solver.positions(np.array([row]), np.array([0]))
    with pytest.raises(ValueError, match="pattern"):
        solver.add_dense(np.arange(2), np.eye(2), 1.0)
    fill(solver, sparse.eye_array(4)).factor()
    solver.invert()
    for step in (solver.factor, solver.invert, lambda: solver.solve(np.ones(4))):
        with pytest.raises(RuntimeError, match="holds the inverse"):
            step()


@pytest.mark.parametrize("name", ["amd", "metis"])
def test_each_ordering_reduces_fill_and_the_better_is_kept(monkeypatch, name):
    pytest.importorskip("sksparse.cholmod")
    matrix = grid(120, np.random.default_rng(15))
    methods = [own._replace(repays_from=0) for own in ordering._promising_methods(np.full(20_000, 8))]
    monkeypatch.setattr(ordering, "_promising_methods", lambda degree: methods)
    best = Cholesky(matrix)
    methods = [own for own in methods if own.name == name]
    solver = Cholesky(matrix)
    banded_flops = solver.size * 121**2
    assert best.flops <= solver.flops < banded_flops / 3
    assert (solver.flops == best.flops) == (name == best.ordering)


def test_hubs_are_ordered_last():
    rng = np.random.default_rng(16)
    links = sparse.lil_array(sparse.block_diag([np.ones((15, 15))] * 200))
    hubs = np.arange(2990, 3000)
    for hub in hubs:
        links[hub, rng.choice(2990, 300, replace=False)] = 1
    matrix = dominant(links.tocsr(), rng)
    tree = ordering.best_elimination(node_graph(matrix, np.arange(3000, dtype=np.int32), []))
    assert set(hubs) <= set(tree.order[-15:])


def test_a_pattern_with_one_sided_entries_is_completed():
    rng = np.random.default_rng(17)
    matrix = scattered(1500, 6, rng)
    upper = sparse.csr_array(sparse.triu(matrix, 1))
    upper.data *= rng.random(upper.nnz) < 0.99
    solver = Cholesky(sparse.csr_array(sparse.tril(matrix)) + upper).load(matrix)
    solver.factor()
    check_against_dense(solver, matrix.toarray())
