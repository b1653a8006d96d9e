"""Solves with the triangular factor: for right-hand sides, and for null vectors."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

from .blocks cimport SMALL, Block, add_multiple, block, cell, corner, divide, multiply, rescale
from .panels cimport TILE, WIDEST, Panel, Panels, Scratch, Store, Workspace, entry, panel

cdef double NEGLIGIBLE = 1e-11  # share of a dependent column's length that is taken for rounding error


cdef struct Sides:
    Block own, aside
    const int32_t* slot
    int reach


def forward_panels(Panels panels, const int32_t[::1] which, double[:, ::1] rhs, const int32_t[::1] reach,
                   const int32_t[::1] slot, double[:, ::1] aside):
    """Some panels' steps of rhs = L^-1 rhs, in the factor's numbering.

    The changes that panel k makes to its rows from reach[k] on go to those rows' `slot` in `aside`.
    """
    cdef Workspace space = Workspace()
    cdef Panel p
    cdef Sides x
    cdef int i
    x.own, x.aside, x.slot = transposed(rhs), transposed(aside), &slot[0]
    with nogil:
        for i in range(which.shape[0]):
            p, x.reach = panel(&panels.store, which[i]), reach[which[i]]
            forward(&p, x, rhs.shape[1], space.scratch)


def backward_panels(Panels panels, const int32_t[::1] which, double[:, ::1] rhs):
    """Some panels' steps of rhs = L^-T rhs, last first."""
    cdef Workspace space = Workspace()
    cdef Block x = transposed(rhs)
    cdef Panel p
    cdef int i
    with nogil:
        for i in range(which.shape[0] - 1, -1, -1):
            p = panel(&panels.store, which[i])
            backward(&p, x, rhs.shape[1], space.scratch)


cdef Block transposed(double[:, ::1] rhs):
    """One column for each equation."""
    return block(&rhs[0, 0] if rhs.shape[0] else NULL, rhs.shape[1])


cdef inline double* side_of(Sides x, Panel* p, int i) noexcept nogil:
    return cell(x.own, 0, p.rows[i]) if i < x.reach else cell(x.aside, 0, x.slot[p.rows[i]])


cdef inline bint is_small(Panel* p, int count) noexcept nogil:
    return p.width <= 2 or <int64_t>p.width * p.height * count <= SMALL


cdef void forward(Panel* p, Sides x, int count, Scratch* scratch) noexcept nogil:
    """x_K = L_KK^-1 x_K, then x_R -= L_RK x_K."""
    cdef Block own = corner(x.own, 0, p.first), tile = block(scratch.block, count)
    cdef int i, j, height, top = p.width
    if is_small(p, count):
        for j in range(p.width):
            rescale(count, 1 / entry(p, j, j)[0], cell(own, 0, j))
            for i in range(j + 1, p.height):
                add_multiple(count, -entry(p, i, j)[0], cell(own, 0, j), side_of(x, p, i))
        return
    divide(b"T", count, p.width, block(p.values, p.height), own)
    while top < p.height:
        height = min(TILE * WIDEST // count, p.height - top)
        multiply(b"N", b"T", count, height, p.width, 1, own, block(p.values + top, p.height), 0, tile)
        for i in range(height):
            add_multiple(count, -1, cell(tile, 0, i), side_of(x, p, top + i))
        top += height


cdef void backward(Panel* p, Block x, int count, Scratch* scratch) noexcept nogil:
    """x_K = L_KK^-T (x_K - L_RK' x_R)."""
    cdef Block own = corner(x, 0, p.first), tile = block(scratch.block, count)
    cdef int i, j, t, height, top = p.width
    if is_small(p, count):
        for j in range(p.width - 1, -1, -1):
            for i in range(j + 1, p.height):
                add_multiple(count, -entry(p, i, j)[0], cell(x, 0, p.rows[i]), cell(own, 0, j))
            rescale(count, 1 / entry(p, j, j)[0], cell(own, 0, j))
        return
    while top < p.height:
        height = min(TILE * WIDEST // count, p.height - top)
        for i in range(height):
            for t in range(count):
                cell(tile, t, i)[0] = cell(x, t, p.rows[top + i])[0]
        multiply(b"N", b"N", count, p.width, height, -1, tile, block(p.values + top, p.height), 1, own)
        top += height
    divide(b"N", count, p.width, block(p.values, p.height), own)


def null_vectors(Panels panels, const int32_t[::1] dependent, const int32_t[::1] span,
                 const double[::1] lengths):
    """Data, indices and indptr of the solutions of L'x = e_j, for each dependent column j.

    `span` counts the panels in each panel's subtree, and lengths = sqrt(diag C).
    """
    cdef const Store* store = &panels.store
    indptr = np.zeros(dependent.shape[0] + 1, np.int64)
    data, indices = np.empty(2 * store.size), np.empty(2 * store.size, np.int32)
    cdef double[::1] x = np.zeros(store.size), values = data
    cdef int32_t[::1] rows = indices
    cdef int64_t[::1] ends = indptr
    cdef int64_t at, used = 0
    cdef int i
    for i in range(dependent.shape[0]):
        if used + store.size > values.shape[0]:
            values = data = np.resize(data, 2 * len(data))
            rows = indices = np.resize(indices, len(data))
        with nogil:
            used += null_vector(store, dependent[i], &span[0], &lengths[0], &x[0], &rows[used])
            for at in range(ends[i], used):
                values[at] = x[rows[at]]
                x[rows[at]] = 0
            ends[i + 1] = used
    return data[:used], indices[:used], indptr


cdef int null_vector(const Store* store, int column, const int32_t* span, const double* lengths,
                     double* x, int32_t* found) noexcept nogil:
    """Fill x, list its nonzeros and count them. A subtree that no nonzero reaches is skipped."""
    cdef int k = store.owner[column], end = k - span[k], count = 1, i, j, last
    cdef double value
    cdef Panel p
    x[column] = 1
    found[0] = column
    while k > end:
        p = panel(store, k)
        last = p.height - 1
        while last >= 0 and x[p.rows[last]] == 0:
            last -= 1
        for j in range(min(p.width, last) - 1, -1, -1):
            value = 0
            for i in range(j + 1, last + 1):
                value -= entry(&p, i, j)[0] * x[p.rows[i]]
            value /= entry(&p, j, j)[0]
            if fabs(value) * lengths[p.first + j] > NEGLIGIBLE * lengths[column]:
                x[p.first + j] = value
                found[count] = p.first + j
                count += 1
        k -= span[k] if last < 0 and first_of_supernode(store, k) else 1
    return count


cdef inline bint first_of_supernode(const Store* store, int k) noexcept nogil:
    """Only then do a panel's rows cover all that its subtree reaches outside itself."""
    return k == 0 or store.row_start[k] >= store.row_start[k - 1] + store.height[k - 1]
