"""A fill-reducing order: the better, by counted flops, of METIS and AMD on a reduced graph."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from scipy import sparse

from reml._core import adjacency, symbolic
from reml._core.arrays import Bools, Ints
from reml._core.graph import Graph, Links, inverse_permutation

SMALL_GRAPH = 1000
NEGLIGIBLE_FLOPS = 1e6  # no ordering method can repay its own cost below this
LOW_DEGREE = 12
LEAST_SHRINKAGE = 0.1  # a round of peeling must remove this share of the nodes
MOST_GROWTH = 1.3  # and may multiply the edges by this
DENSE_DEGREE = 10  # times the square root of the number of nodes, as in AMD
HUB_DEGREE = 5  # times the mean
MOST_HUBS = 3  # times the square root of the number of nodes, which is the size of a grid's separator


class Method(NamedTuple):
    name: str
    order: Callable[[Links], Ints]
    repays_from: float = 0.0  # flops of the best order so far, per edge of the reduced graph


@dataclass(frozen=True)
class Elimination:
    """An order of the nodes in which every subtree is a range; `parent` and `counts` are by step."""

    method: str
    order: Ints
    parent: Ints
    counts: Ints  # entries in the first column of the node
    nonzeros: int
    flops: float


def has_amd() -> bool:
    """Whether the optional scikit-sparse is installed."""
    return find_spec("sksparse") is not None


def best_elimination(graph: Graph) -> Elimination:
    """Cheap nodes go first; hubs, dense rows and cliques go last; and an ordering method decides the rest."""
    free = np.ones(graph.size, bool)
    free[graph.last] = False
    if graph.size < SMALL_GRAPH:
        simple = eliminate(graph, np.concatenate([_by_degree(graph.links, free), graph.last]), "degree")
        if simple.flops < NEGLIGIBLE_FLOPS:
            return simple
    dense = free & (graph.links.degree > DENSE_DEGREE * np.sqrt(graph.size))
    early, kept, links = _peel(graph.links, free & ~dense)
    hubs = _hubs(links)
    late = [kept[_by_degree(links, hubs)], _by_degree(graph.links, dense), graph.last]
    kept, links = kept[~hubs], links.among(~hubs)
    if not len(links.indices):
        return eliminate(graph, np.concatenate([*early, kept, *late]), "degree")

    def attempt(method: Method) -> Elimination:
        return eliminate(graph, np.concatenate([*early, kept[method.order(links)], *late]), method.name)

    first, *others = _promising_methods(links.degree)
    best = attempt(first)
    for method in others:
        if best.flops > method.repays_from * len(links.indices):
            best = min(best, attempt(method), key=lambda tree: tree.flops)
    return best


def eliminate(graph: Graph, order: Ints, method: str) -> Elimination:
    """The tree and the cost of eliminating the nodes in this order."""
    order = order.astype(np.int32)
    parent = symbolic.elimination_tree(*graph.links, order, inverse_permutation(order))
    number = symbolic.postorder(parent)
    step = inverse_permutation(number)
    order, parent = order[step], np.where(parent < 0, -1, number[parent])[step]
    weight = graph.weight[order]
    rank = inverse_permutation(order)
    counts = symbolic.column_counts(*graph.links, order, rank, parent, weight)
    width = weight.astype(float)
    mean = counts - (width - 1) / 2  # a node's columns shorten by one each
    flops = np.sum(width * (mean**2 + (width**2 - 1) / 12))
    return Elimination(method, order, parent, counts, round(np.sum(width * mean)), float(flops))


def _by_degree(links: Links, wanted: Bools) -> Ints:
    nodes = np.flatnonzero(wanted).astype(np.int32)
    return nodes[np.argsort(links.degree[nodes], kind="stable")]


def _peel(links: Links, wanted: Bools) -> tuple[list[Ints], Ints, Links]:
    """Eliminate unlinked nodes of low degree (non-parents first) from among those wanted, in rounds.

    Returns the nodes of each round, those that remain, and the graph between these with its fill.
    """
    early: list[Ints] = []
    kept, links = np.flatnonzero(wanted).astype(np.int32), links.among(wanted)
    while len(links.indices):
        chosen = adjacency.independent_set(*links, _by_degree(links, links.degree <= LOW_DEGREE))
        if chosen.mean() < LEAST_SHRINKAGE:
            break
        if (reduced := links.after_eliminating(chosen, int(MOST_GROWTH * len(links.indices)))) is None:
            break
        early.append(kept[chosen])
        kept, links = kept[~chosen], reduced
    return early, kept, links


def _hubs(links: Links) -> Bools:
    """Popular sires end in the top separator anyway, and their links hide the herds from METIS."""
    degree = links.degree
    if not len(links.indices):
        return degree > 0
    most = min(int(MOST_HUBS * np.sqrt(len(degree))), len(degree) - 1)
    return np.asarray(degree > max(HUB_DEGREE * degree.mean(), np.sort(degree)[-most - 1]))


def _promising_methods(degree: Ints) -> list[Method]:
    """AMD is the quicker on a large grid. On a pedigree of many herds it is slower and fills far more."""
    quick = Method("metis", partial(_metis, tries=1, refinements=1))
    careful = Method("metis", partial(_metis, tries=3, refinements=10), repays_from=1.5e4)
    amd = Method("amd", _amd, repays_from=1e5)
    if not has_amd():
        return [quick, careful]
    is_grid = degree.sum() > 1e5 and degree.max() < 2 * np.median(degree)
    return [amd, careful] if is_grid else [quick, careful, amd]


def _amd(links: Links) -> Ints:
    from sksparse.cholmod import analyze

    shape = (len(links.degree),) * 2
    matrix = sparse.csc_matrix((np.ones(len(links.indices)), links.indices, links.indptr), shape)
    return np.array(analyze(matrix.sorted_indices(), mode="simplicial", ordering_method="amd").P())


def _metis(links: Links, tries: int, refinements: int) -> Ints:
    """Nested dissection, with the best of some tries at each separator, refined so often at each level."""
    import pymetis

    graph = pymetis.CSRAdjacency(*(own.astype(pymetis.zero_copy_dtype()) for own in links))
    options = pymetis.Options(seed=1, nseps=tries, niter=refinements, ufactor=100)
    return np.asarray(pymetis.nested_dissection(graph, options=options)[0])
