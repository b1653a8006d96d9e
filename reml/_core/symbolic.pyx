"""The structure of a Cholesky factor, from the graph of the matrix alone.

A node stands for weight[node] equations. Trees are arrays of parents, -1 at a root, and a
parent always comes after its children.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t

# What else a supernode costs, in floating-point operations at the dense rate.
cdef double SCATTER_COST = 20  # per squared row below it
cdef double STORAGE_COST = 100  # per stored entry
cdef double FIXED_COST = 500


def elimination_tree(const int64_t[::1] indptr, const int32_t[::1] indices,
                     const int32_t[::1] order, const int32_t[::1] rank):
    """The parent of each step when nodes are eliminated in `order` (Liu 1986)."""
    parents = np.full(order.shape[0], -1, np.int32)
    cdef int32_t[::1] parent = parents, shortcut = parents.copy()
    cdef int64_t at
    cdef int step, below, above
    with nogil:
        for step in range(order.shape[0]):
            for at in range(indptr[order[step]], indptr[order[step] + 1]):
                below = rank[indices[at]]
                while 0 <= below < step:
                    above = shortcut[below]
                    shortcut[below] = step
                    if above < 0:
                        parent[below] = step
                    below = above
    return parents


def subtree_sizes(const int32_t[::1] parent):
    """The number of vertices in each vertex's subtree, itself included."""
    sizes = np.ones(parent.shape[0], np.int32)
    cdef int32_t[::1] size = sizes
    cdef int j
    with nogil:
        for j in range(parent.shape[0]):
            if parent[j] >= 0:
                size[parent[j]] += size[j]
    return sizes


def postorder(const int32_t[::1] parent):
    """New numbers for the vertices that make every subtree a range, ending at its root."""
    numbers = np.empty(parent.shape[0], np.int32)
    cdef int32_t[::1] number = numbers, size = subtree_sizes(parent)
    cdef int32_t[::1] free = np.empty(parent.shape[0] + 1, np.int32)  # shifted by one, for the roots
    cdef int j
    with nogil:
        free[0] = parent.shape[0] - 1
        for j in range(parent.shape[0] - 1, -1, -1):
            number[j] = free[parent[j] + 1]
            free[parent[j] + 1] -= size[j]
            free[j + 1] = number[j] - 1
    return numbers


def column_counts(const int64_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] order,
                  const int32_t[::1] rank, const int32_t[::1] parent, const int32_t[::1] weight):
    """Entries in the first column of each step of a postorder (Gilbert, Ng and Peyton 1994).

    Row i of the factor is a union of paths up to i. Its weight is added where each path starts and
    taken off where it meets the one before, so a sum over a subtree counts the row once.
    """
    cdef int size = order.shape[0], j, i
    counts = np.zeros(size, np.int64)
    cdef int64_t[::1] count = counts
    cdef int32_t[::1] previous = np.full(size, -1, np.int32), merged = np.arange(size, dtype=np.int32)
    cdef int64_t at
    with nogil:
        for j in range(size):
            if previous[j] < 0:
                count[j] += weight[j]
            for at in range(indptr[order[j]], indptr[order[j] + 1]):
                i = rank[indices[at]]
                if i > j:
                    count[j] += weight[i]
                    if previous[i] >= 0:
                        count[find_root(&merged[0], previous[i])] -= weight[i]
                    previous[i] = j
            if parent[j] >= 0:
                count[parent[j]] += count[j] - weight[j]
                merged[j] = parent[j]
    return counts


cdef inline int find_root(int32_t* merged, int j) noexcept nogil:
    while merged[j] != j:
        merged[j] = merged[merged[j]]
        j = merged[j]
    return j


def amalgamate(const int32_t[::1] parent, const int32_t[::1] weight, const int64_t[::1] below):
    """The last step of the relaxed supernode that each step joins.

    A child joins its parent when the zeros this stores cost less than scattering its update would.
    """
    cdef int size = parent.shape[0], j, child
    heads = np.arange(size, dtype=np.int32)
    cdef int32_t[::1] head = heads, width = np.array(weight), span = subtree_sizes(parent)
    cdef int tallest
    with nogil:
        for j in range(size):
            tallest = child = j - 1
            while child > j - span[j]:
                if below[child] > below[tallest]:
                    tallest = child
                child -= span[child]
            if span[j] > 1 and worth_joining(width[tallest], below[tallest], width[j] + below[j]):
                head[tallest] = j
                width[j] += width[tallest]
            child = j - 1
            while child > j - span[j]:
                if child != tallest and worth_joining(width[child], below[child], width[j] + below[j]):
                    head[child] = j
                    width[j] += width[child]
                child -= span[child]
        for j in range(size - 1, -1, -1):
            head[j] = head[head[j]]
    return heads


cdef inline bint worth_joining(double width, double below, double parent_height) noexcept nogil:
    cdef double zeros = width * (parent_height - below)
    return zeros * (parent_height + below + width + STORAGE_COST) <= SCATTER_COST * below * below + FIXED_COST


def supernode_rows(const int64_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] order,
                   const int32_t[::1] column, const int32_t[::1] supernode, const int32_t[::1] parent,
                   const int64_t[::1] starts):
    """The rows of every supernode, ascending, end to end from `starts`.

    Step k has the columns column[k] to column[k + 1]; `supernode` is indexed by node.
    """
    all_rows = np.empty(starts[parent.shape[0]], np.int32)
    cdef int32_t[::1] rows = all_rows, seen = np.full(parent.shape[0], -1, np.int32)
    cdef int64_t[::1] end = np.array(starts)
    cdef int64_t at
    cdef int step, own, s
    with nogil:
        for step in range(order.shape[0]):
            own = supernode[order[step]]
            end[own] = append_range(&rows[0], end[own], column[step], column[step + 1])
            for at in range(indptr[order[step]], indptr[order[step] + 1]):
                s = supernode[indices[at]]
                while s < own and seen[s] != step:
                    seen[s] = step
                    end[s] = append_range(&rows[0], end[s], column[step], column[step + 1])
                    s = parent[s]
    return all_rows


cdef inline int64_t append_range(int32_t* rows, int64_t end, int start, int stop) noexcept nogil:
    cdef int row
    for row in range(start, stop):
        rows[end + row - start] = row
    return end + stop - start
