"""Sparse products whose result has a fixed pattern. All matrices are CSR with 32-bit indices."""

from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free

from .blocks cimport add_multiple


cdef double* workspace(Py_ssize_t size) except NULL:
    cdef double* work = <double*> calloc(size + 1, sizeof(double))
    if work == NULL:
        raise MemoryError()
    return work


def multiply_rows(a, b, out, Py_ssize_t start, Py_ssize_t stop):
    """out = a @ b at out's entries, for rows start to stop."""
    cdef const int[::1] a_start = a.indptr, a_index = a.indices
    cdef const int[::1] b_start = b.indptr, b_index = b.indices
    cdef const int[::1] out_start = out.indptr, out_index = out.indices
    cdef const double[::1] a_value = a.data, b_value = b.data
    cdef double[::1] out_value = out.data
    cdef double* work = workspace(b.shape[1])
    cdef Py_ssize_t row, p, q
    cdef double weight
    with nogil:
        for row in range(start, stop):
            for p in range(out_start[row], out_start[row + 1]):
                work[out_index[p]] = 0.0
            for p in range(a_start[row], a_start[row + 1]):
                weight = a_value[p]
                for q in range(b_start[a_index[p]], b_start[a_index[p] + 1]):
                    work[b_index[q]] += weight * b_value[q]
            for p in range(out_start[row], out_start[row + 1]):
                out_value[p] = work[out_index[p]]
    free(work)


def dot_rows(a, b, out, Py_ssize_t start, Py_ssize_t stop):
    """out = a @ b' at out's entries, for rows start to stop.

    Wherever out has an entry (i, j), row i of a must hold every column that row j of b holds.
    """
    cdef const int[::1] a_start = a.indptr, a_index = a.indices
    cdef const int[::1] b_start = b.indptr, b_index = b.indices
    cdef const int[::1] out_start = out.indptr, out_index = out.indices
    cdef const double[::1] a_value = a.data, b_value = b.data
    cdef double[::1] out_value = out.data
    cdef double* work = workspace(b.shape[1])
    cdef Py_ssize_t row, p, q
    cdef double total
    with nogil:
        for row in range(start, stop):
            for p in range(a_start[row], a_start[row + 1]):
                work[a_index[p]] = a_value[p]
            for p in range(out_start[row], out_start[row + 1]):
                total = 0.0
                for q in range(b_start[out_index[p]], b_start[out_index[p] + 1]):
                    total += work[b_index[q]] * b_value[q]
                out_value[p] = total
    free(work)


def times_columns(matrix, const double[:, ::1] x, double[:, ::1] out, bint keep,
                  Py_ssize_t start, Py_ssize_t stop):
    """out = matrix @ x, or with `keep` out += matrix @ x, for rows start to stop."""
    cdef const int[::1] first = matrix.indptr, index = matrix.indices
    cdef const double[::1] value = matrix.data
    cdef Py_ssize_t row, p, j, count = x.shape[1]
    cdef double total
    with nogil:
        for row in range(start, stop):
            if count == 1:
                total = out[row, 0] if keep else 0
                for p in range(first[row], first[row + 1]):
                    total += value[p] * x[index[p], 0]
                out[row, 0] = total
            elif count:
                for j in range(0 if keep else count):
                    out[row, j] = 0
                for p in range(first[row], first[row + 1]):
                    add_multiple(count, value[p], &x[index[p], 0], &out[row, 0])


def scatter_lower(matrix, const int64_t[::1] places, double[::1] storage, Py_ssize_t start, Py_ssize_t stop):
    """Put the entries on and below the diagonal at their places, for rows start to stop."""
    cdef const int[::1] first = matrix.indptr, index = matrix.indices
    cdef const double[::1] value = matrix.data
    cdef Py_ssize_t row, p
    with nogil:
        for row in range(start, stop):
            for p in range(first[row], first[row + 1]):
                if index[p] <= row:
                    storage[places[p]] = value[p]


def add_chosen(const double[::1] values, const unsigned char[::1] chosen, const int64_t[::1] places,
               double[::1] storage, Py_ssize_t start, Py_ssize_t stop):
    """storage[places] += values, for the chosen entries from start to stop."""
    cdef Py_ssize_t p
    with nogil:
        for p in range(start, stop):
            if chosen[p]:
                storage[places[p]] += values[p]
