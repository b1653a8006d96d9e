"""Labels that are text: the distinct ones among cells, and the place of each among others.

Half a million strings do not fit in the cache, so both work in passes whose loads are independent.
"""

import numpy as np

from cpython.object cimport PyObject_Hash
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcmp


cdef struct Cell:
    uint64_t key  # its first eight bytes after those that all cells share
    const uint8_t* at
    int32_t size, number


cdef int compare(const void* first, const void* second) noexcept nogil:
    cdef const Cell* a = <const Cell*>first
    cdef const Cell* b = <const Cell*>second
    if a.key != b.key:
        return -1 if a.key < b.key else 1
    cdef int sign = memcmp(a.at, b.at, min(a.size, b.size))
    return sign if sign else a.size - b.size


cdef void set_keys(Cell* cells, int64_t count) noexcept nogil:
    cdef int64_t i
    cdef int place, shared = cells[0].size
    for i in range(count):
        place = 0
        while place < min(shared, cells[i].size) and cells[i].at[place] == cells[0].at[place]:
            place += 1
        shared = place
    for i in range(count):
        cells[i].key = 0
        for place in range(shared, shared + 8):
            cells[i].key = cells[i].key << 8 | (cells[i].at[place] if place < cells[i].size else 0)


def sorted_texts(bytes text, const int64_t[::1] starts, const int64_t[::1] stops):
    """The rank of each cell, and the cells as strings, which are made in order so that they lie in order."""
    cdef int64_t i, count = starts.shape[0]
    ranks = np.empty(count, np.int32)
    if not count:
        return ranks, []
    cdef int32_t[::1] rank = ranks
    cdef uint64_t[::1] room = np.empty(count * sizeof(Cell) // 8, np.uint64)
    cdef Cell* cells = <Cell*>&room[0]
    cdef const uint8_t* base = text
    with nogil:
        for i in range(count):
            cells[i].at, cells[i].size, cells[i].number = base + starts[i], stops[i] - starts[i], i
        set_keys(cells, count)
        qsort(cells, count, sizeof(Cell), compare)
        for i in range(count):
            rank[cells[i].number] = i
    return ranks, [cells[i].at[:cells[i].size].decode("utf-8", "replace") for i in range(count)]


cdef int64_t[::1] hashes_of(list labels):
    cdef int64_t[::1] hashes = np.empty(len(labels), np.int64)
    cdef Py_ssize_t i
    for i in range(len(labels)):
        hashes[i] = PyObject_Hash(str(labels[i]))
    return hashes


cdef inline uint64_t slot_of(int64_t wanted, const int32_t* table, uint64_t mask,
                             const int64_t* hashes) noexcept nogil:
    """Where a table with open addressing has the label with this hash, or else is free."""
    cdef uint64_t slot = wanted & mask
    while table[slot] >= 0 and hashes[table[slot]] != wanted:
        slot = (slot + 1) & mask
    return slot


def find_texts(list labels, list known):
    """The place in `known`, which is not empty, of the text of each label; or -1."""
    cdef int64_t[::1] wanted = hashes_of(labels), held = hashes_of(known)
    cdef uint64_t mask = (1 << int(2 * len(known)).bit_length()) - 1
    places = np.empty(len(labels), np.int64)
    cdef int64_t[::1] place = places
    cdef int32_t[::1] table = np.full(mask + 1, -1, np.int32)
    cdef Py_ssize_t i
    with nogil:
        for i in range(held.shape[0]):
            table[slot_of(held[i], &table[0], mask, &held[0])] = i
        for i in range(wanted.shape[0]):
            place[i] = table[slot_of(wanted[i], &table[0], mask, &held[0])]
    for i in range(len(labels)):
        if place[i] >= 0 and str(labels[i]) != str(known[place[i]]):  # two texts with one hash
            place[i] = dict(zip(map(str, known), range(len(known)))).get(str(labels[i]), -1)
    return places
