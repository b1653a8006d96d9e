"""The graph of a symmetric matrix, with one node for each group of equations that stay together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from reml._core import adjacency, threads
from reml._core.arrays import Bools, Ints, Sparse
from reml._core.patterns import RANDOM_ACCESS, even_pieces, starts_of


class Links(NamedTuple):
    """Each node's neighbours: symmetric, and without loops."""

    indptr: Ints
    indices: Ints

    @property
    def degree(self) -> Ints:
        return np.diff(self.indptr)

    def among(self, kept: Bools) -> "Links":
        """The links between these nodes, renumbered."""
        links = self._reduced(kept, np.zeros_like(kept), len(self.indices))
        assert links is not None
        return links

    def after_eliminating(self, nodes: Bools, room: int) -> "Links | None":
        """The links between the others, with the fill; None if over `room`. The nodes must be unlinked."""
        return self._reduced(~nodes, nodes, room)

    def _reduced(self, is_kept: Bools, eliminated: Bools, room: int) -> "Links | None":
        kept = np.flatnonzero(is_kept).astype(np.int32)
        number = np.where(is_kept, np.cumsum(is_kept, dtype=np.int32) - 1, np.int32(-1))
        kernel = partial(adjacency.reduced, *self, kept, number, eliminated, room)
        links = _in_pieces(kernel, starts_of(self.degree[kept]))
        return links if len(links.indices) <= room else None


@dataclass(frozen=True)
class Graph:
    """The nodes in `last` must be eliminated last, in that order."""

    links: Links
    weight: Ints  # equations in each node
    last: Ints

    @property
    def size(self) -> int:
        return len(self.weight)


def node_graph(pattern: Sparse, nodes: Ints, cliques: Sequence[Ints]) -> Graph:
    """`nodes` must use every number from 0 to its largest.

    A clique enters as a star on its first node, whose elimination fills in all the rest.
    """
    weight = np.bincount(nodes).astype(np.int32)
    links = _between_nodes(pattern, nodes, weight)
    groups = _disjoint([nodes[clique] for clique in cliques if len(clique)], len(weight))
    last = np.concatenate([np.empty(0, np.int32), *groups])
    # Every kernel relies on symmetry, which a product loses where one side cancels to zero.
    if groups or not adjacency.is_symmetric(*links):
        centres = np.concatenate([last[:0], *(np.full(len(group), group[0]) for group in groups)])
        links = _symmetric_with(links, centres[centres != last], last[centres != last])
    return Graph(links, weight, last)


def _between_nodes(pattern: Sparse, nodes: Ints, weight: Ints) -> Links:
    rows = pattern.indptr.astype(np.int64), np.ascontiguousarray(pattern.indices, np.int32)
    members, first_member = np.argsort(nodes, kind="stable").astype(np.int32), starts_of(weight)
    entries = starts_of(np.diff(pattern.indptr)[members])[first_member]
    return _in_pieces(partial(adjacency.compressed, *rows, nodes, members, first_member, entries), entries)


def _in_pieces(kernel: Callable[[int, int], tuple[Ints, Ints]], entries: Ints) -> Links:
    """A kernel gives the degrees and neighbours of a range of nodes. `entries` accumulates what they read."""
    work = RANDOM_ACCESS * float(entries[-1])
    degrees, neighbours = zip(*threads.run_each(kernel, even_pieces(entries, work), work), strict=True)
    indices = neighbours[0] if len(neighbours) == 1 else np.concatenate(neighbours)
    return Links(starts_of(np.concatenate(degrees)), indices)


def _symmetric_with(links: Links, rows: Ints, columns: Ints) -> Links:
    shape = (len(links.indptr) - 1,) * 2
    given = sparse.csr_array((np.ones(len(links.indices), bool), links.indices, links.indptr), shape)
    both = given + sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape)
    both = both + both.T
    return Links(both.indptr.astype(np.int64), both.indices.astype(np.int32, copy=False))


def inverse_permutation(order: Ints) -> Ints:
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order), dtype=np.int32)
    return rank


def _disjoint(groups: list[Ints], size: int) -> list[Ints]:
    """Unite the groups that share a node, keeping nodes in the order they first appear."""
    united: dict[int, Ints] = {}
    label = np.full(size, -1)
    for number, group in enumerate(groups):
        met = [united.pop(other) for other in np.unique(label[group]).tolist() if other >= 0]
        members = np.concatenate([*met, group])
        united[number] = members[np.sort(np.unique(members, return_index=True)[1])]
        label[members] = number
    return list(united.values())
