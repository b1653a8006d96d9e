"""Graphs made from other graphs, a range of nodes at a time: each gives their degrees and neighbours."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint64_t


def compressed(const int64_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] nodes,
               const int32_t[::1] members, const int64_t[::1] first_member, const int64_t[::1] entries,
               int start, int stop):
    """The graph between the nodes that a matrix's equations belong to, without loops.

    `members` lists the equations by node, and `entries` accumulates the lengths of their rows by node.
    """
    degrees, linked = np.zeros(stop - start, np.int32), np.empty(entries[stop] - entries[start], np.int32)
    cdef int32_t[::1] degree = degrees, link = linked, seen = np.full(entries.shape[0], -1, np.int32)
    cdef int64_t i, at, before, used = 0
    cdef int node, other
    with nogil:
        for node in range(start, stop):
            seen[node], before = node, used
            for i in range(first_member[node], first_member[node + 1]):
                for at in range(indptr[members[i]], indptr[members[i] + 1]):
                    other = nodes[indices[at]]
                    if seen[other] != node:
                        seen[other] = node
                        link[used] = other
                        used += 1
            degree[node - start] = used - before
    return degrees, linked[:used]


def reduced(const int64_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] kept,
            const int32_t[::1] number, const unsigned char[::1] eliminated, int64_t room,
            int start, int stop):
    """The graph on `kept`, with the fill from eliminating an independent set. Other nodes are dropped.

    `number` is each node's place in `kept`, or -1. It stops short once it has over `room` neighbours.
    """
    degrees, linked = np.zeros(stop - start, np.int32), np.empty(room + kept.shape[0], np.int32)
    cdef int32_t[::1] degree = degrees, link = linked, seen = np.full(kept.shape[0], -1, np.int32)
    cdef int64_t at, reach, first, last, before, used = 0
    cdef int node, other
    with nogil:
        for node in range(start, stop):
            seen[node], before = node, used
            for at in range(indptr[kept[node]], indptr[kept[node] + 1]):
                first, last = at, at + 1
                if eliminated[indices[at]]:
                    first, last = indptr[indices[at]], indptr[indices[at] + 1]
                for reach in range(first, last):
                    other = number[indices[reach]]
                    if other >= 0 and seen[other] != node:
                        seen[other] = node
                        link[used] = other
                        used += 1
            degree[node - start] = used - before
            if used > room:
                break
    link = None
    linked.resize(used, refcheck=False)  # or every piece would hold on to room for the whole graph
    return degrees, linked


def independent_set(const int64_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] candidates):
    """A mask of candidates, taken in turn unless a neighbour has been."""
    mask = np.zeros(indptr.shape[0] - 1, np.uint8)
    cdef unsigned char[::1] chosen = mask, barred = mask.copy()
    cdef int64_t at
    cdef int i
    with nogil:
        for i in range(candidates.shape[0]):
            if not barred[candidates[i]]:
                chosen[candidates[i]] = True
                for at in range(indptr[candidates[i]], indptr[candidates[i] + 1]):
                    barred[indices[at]] = True
    return mask.view(bool)


def is_symmetric(const int64_t[::1] indptr, const int32_t[::1] indices):
    """By a 64-bit checksum in which each link cancels its reverse, at a twentieth of a transpose's cost."""
    cdef uint64_t total = 0
    cdef int64_t at
    cdef int node
    with nogil:
        for node in range(indptr.shape[0] - 1):
            for at in range(indptr[node], indptr[node + 1]):
                total += scrambled(node, indices[at]) - scrambled(indices[at], node)
    return total == 0


cdef inline uint64_t scrambled(uint64_t high, uint64_t low) noexcept nogil:
    cdef uint64_t bits = (high << 32 | low) * 0x9E3779B97F4A7C15ULL  # 2^64 / the golden ratio
    bits = (bits ^ bits >> 29) * 0x9E3779B97F4A7C15ULL
    return bits ^ bits >> 32
