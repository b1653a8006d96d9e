"""From an elimination order to the dense panels that hold the factor.

Wide supernodes are cut into panels. That stores little more than their lower triangle, and
bounds every buffer and every call to BLAS.
"""

from dataclasses import dataclass

import numpy as np

from reml._core import symbolic
from reml._core.arrays import Ints
from reml._core.graph import Graph, inverse_permutation
from reml._core.ordering import Elimination
from reml._core.panels import MAX_WIDTH
from reml._core.patterns import starts_of


@dataclass(frozen=True)
class Layout:
    """Panels in postorder. Rows and columns are numbered as they are eliminated."""

    rank: Ints  # the column of each of the caller's equations
    owner: Ints  # the panel of each column
    first: Ints  # each panel's first column, then the number of columns
    height: Ints
    parent: Ints
    offset: Ints  # where each panel's values start, then the number of values
    row_start: Ints  # where its rows start; the panels of a supernode share one list
    rows: Ints

    @property
    def width(self) -> Ints:
        return np.diff(self.first)


def lay_out(graph: Graph, nodes: Ints, tree: Elimination) -> Layout:
    weight = graph.weight[tree.order]
    below = tree.counts - weight
    head = symbolic.amalgamate(tree.parent, weight, below)
    is_head = head == np.arange(len(head))
    of_step = (np.cumsum(is_head, dtype=np.int32) - 1)[head]
    parent = np.where(tree.parent[is_head] < 0, -1, of_step[tree.parent[is_head]])
    width = np.bincount(of_step, weight).astype(np.int64)
    height = width + below[is_head]

    step_of_node = inverse_permutation(tree.order)
    order = tree.order[np.lexsort([_first_reached(graph, step_of_node)[tree.order], of_step])]
    column = starts_of(graph.weight[order]).astype(np.int32)
    of_node = of_step[step_of_node]
    row_start = starts_of(height)
    rows = symbolic.supernode_rows(*graph.links, order, column, of_node, parent, row_start)
    rank = inverse_permutation(np.argsort(inverse_permutation(order)[nodes], kind="stable"))
    return _cut_into_panels(rank, rows, width, height, parent, row_start)


def _first_reached(graph: Graph, step_of_node: Ints) -> Ints:
    """The step of each node's earliest neighbour.

    Sorting a supernode by it puts the rows that one subtree touches close together in memory.
    Cliques keep their order, so that a dense block is copied in sequence.
    """
    (indptr, indices), linked = graph.links, graph.links.degree > 0
    steps = np.zeros(graph.size, np.int32)
    steps[linked] = np.minimum.reduceat(step_of_node[indices], indptr[:-1][linked])
    steps[graph.last] = graph.size
    return steps


def _cut_into_panels(
    rank: Ints, rows: Ints, width: Ints, height: Ints, parent: Ints, row_start: Ints
) -> Layout:
    """The last four arguments describe supernodes."""
    pieces = -(-width // MAX_WIDTH)
    first_panel = starts_of(pieces)
    supernode = np.repeat(np.arange(len(width)), pieces)
    skipped = (np.arange(len(supernode)) - first_panel[supernode]) * MAX_WIDTH
    panel_width = np.minimum(width[supernode] - skipped, MAX_WIDTH)
    panel_height = height[supernode] - skipped
    panel_parent = np.arange(1, len(supernode) + 1, dtype=np.int32)
    panel_parent[first_panel[1:] - 1] = np.where(parent < 0, -1, first_panel[parent])
    return Layout(
        rank=rank,
        owner=np.repeat(np.arange(len(supernode), dtype=np.int32), panel_width),
        first=starts_of(panel_width).astype(np.int32),
        height=panel_height.astype(np.int32),
        parent=panel_parent,
        offset=starts_of(panel_width * panel_height),
        row_start=row_start[supernode] + skipped,
        rows=rows,
    )
