"""Read cells, given as spans of UTF-8 text, as numbers or as codes."""

import numpy as np

from libc.math cimport NAN
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.stdio cimport snprintf
from libc.stdlib cimport strtod
from libc.string cimport memcmp


cpdef enum Spelling:
    EMPTY  # or one of the usual words for a missing value
    WHOLE  # 12, 1e5
    POINT  # 1.5
    COMMA  # 1,5
    POINT_OR_GROUP  # 1.234
    COMMA_OR_GROUP  # 1,234
    OTHER

cdef enum:
    MOST_DIGITS = 60

cdef double[23] POWERS = [float(f"1e{power}") for power in range(23)]


cdef inline bint is_digit(uint8_t byte) noexcept nogil:
    return c"0" <= byte <= c"9"


cdef inline bint is_empty(const uint8_t* cell, int64_t size) noexcept nogil:
    if size == 1:
        return cell[0] == c"." or cell[0] == c"*"
    if size == 2:
        return memcmp(cell, b"NA", 2) == 0 or memcmp(cell, b"na", 2) == 0
    if size == 3:
        return (
            memcmp(cell, b"N/A", 3) == 0 or memcmp(cell, b"n/a", 3) == 0
            or memcmp(cell, b"NaN", 3) == 0 or memcmp(cell, b"nan", 3) == 0
        )
    if size == 4:
        return memcmp(cell, b"#N/A", 4) == 0 or memcmp(cell, b"<NA>", 4) == 0 or memcmp(cell, b"NULL", 4) == 0
    return size == 0


cdef inline bint read_exponent(const uint8_t* at, const uint8_t* end, int* exponent) noexcept nogil:
    """Whether what is left of a cell is an exponent such as e-05."""
    if end - at < 2 or (at[0] != c"e" and at[0] != c"E"):
        return False
    cdef int sign = -1 if at[1] == c"-" else 1
    at += 1 + (at[1] == c"-" or at[1] == c"+")
    if not 0 < end - at <= 3:
        return False
    while at < end and is_digit(at[0]):
        exponent[0] = 10 * exponent[0] + sign * (at[0] - c"0")
        at += 1
    return at == end


cdef inline Spelling read_number(const uint8_t* at, const uint8_t* end, double* value) noexcept nogil:
    """Read a cell that is not empty, correctly rounded, taking a point or a comma as the decimal mark."""
    cdef char[MOST_DIGITS + 16] digits
    cdef int count = 0, before = -1, exponent = 0
    cdef uint64_t mantissa = 0
    cdef bint negative = at[0] == c"-", comma = False
    at += negative or at[0] == c"+"
    while at < end and count < MOST_DIGITS:
        if is_digit(at[0]):
            mantissa = 10 * mantissa + (at[0] - c"0")
            digits[count] = at[0]
            count += 1
        elif before < 0 and (at[0] == c"." or at[0] == c","):
            before, comma = count, at[0] == c","
        else:
            break
        at += 1
    if count == 0 or (at < end and not read_exponent(at, end, &exponent)):
        return OTHER
    if before >= 0:
        exponent -= count - before
    if count <= 15 and -22 <= exponent <= 22:  # both operands are exact, so one rounding (Clinger 1990)
        value[0] = mantissa / POWERS[-exponent] if exponent < 0 else mantissa * POWERS[exponent]
    else:  # with no decimal mark, the locale cannot matter
        snprintf(&digits[count], 16, "e%d", exponent)
        value[0] = strtod(digits, NULL)
    if negative:
        value[0] = -value[0]
    if before < 0:
        return WHOLE
    if at == end and 1 <= before <= 3 and count - before == 3 and digits[0] != c"0":
        return COMMA_OR_GROUP if comma else POINT_OR_GROUP
    return COMMA if comma else POINT


def read_numbers(bytes text, const int64_t[::1] starts, const int64_t[::1] stops):
    """The value (NaN if none) and Spelling of each cell, and how many cells have each Spelling."""
    values = np.empty(starts.shape[0])
    spellings = np.empty(starts.shape[0], np.uint8)
    counts = np.zeros(OTHER + 1, np.int64)
    cdef double[::1] value = values
    cdef uint8_t[::1] spelling = spellings
    cdef int64_t[::1] count = counts
    cdef const uint8_t* base = text
    cdef int64_t i
    with nogil:
        for i in range(starts.shape[0]):
            value[i] = NAN
            if is_empty(base + starts[i], stops[i] - starts[i]):
                spelling[i] = EMPTY
            else:
                spelling[i] = read_number(base + starts[i], base + stops[i], &value[i])
            count[spelling[i]] += 1
    return values, spellings, counts


cdef inline bint read_integer(const uint8_t* at, const uint8_t* end, int64_t* value) noexcept nogil:
    """Whether a cell that is not empty is an int64 that would be written back the same."""
    cdef bint negative = at[0] == c"-"
    at += negative
    if not 0 < end - at <= 18 or (at[0] == c"0" and (negative or end - at > 1)):
        return False
    while at < end and is_digit(at[0]):
        value[0] = 10 * value[0] + (at[0] - c"0")
        at += 1
    if negative:
        value[0] = -value[0]
    return at == end


def read_integers(bytes text, const int64_t[::1] starts, const int64_t[::1] stops):
    """The cells as integers, and which are empty; None unless all are plain whole numbers."""
    values = np.zeros(starts.shape[0], np.int64)
    empties = np.empty(starts.shape[0], np.uint8)
    cdef int64_t[::1] value = values
    cdef uint8_t[::1] empty = empties
    cdef const uint8_t* base = text
    cdef int64_t i
    cdef bint plain = True
    with nogil:
        for i in range(starts.shape[0]):
            empty[i] = is_empty(base + starts[i], stops[i] - starts[i])
            if not (empty[i] or read_integer(base + starts[i], base + stops[i], &value[i])):
                plain = False
                break
    return (values, empties.view(bool)) if plain else None


cdef inline uint64_t hash_cell(const uint8_t* cell, int64_t size) noexcept nogil:
    cdef uint64_t state = 14695981039346656037ULL  # FNV-1a
    cdef int64_t i
    for i in range(size):
        state = (state ^ cell[i]) * 1099511628211ULL
    return state ^ (state >> 32)


def find_distinct(bytes text, const int64_t[::1] starts, const int64_t[::1] stops):
    """Each cell's position (-1 if empty) among the distinct texts, and the first cell with each."""
    cdef int64_t size = starts.shape[0]
    cdef uint64_t mask = (1 << int(2 * size).bit_length()) - 1, slot
    codes = np.full(size, -1, np.int32)
    cdef int32_t[::1] code = codes
    cdef int32_t[::1] table = np.zeros(mask + 1, np.int32)  # open addressing; a code + 1, or 0 if free
    firsts = np.empty(size, np.int64)
    cdef int64_t[::1] first = firsts
    cdef const uint8_t* base = text
    cdef int64_t i, j, length
    cdef int32_t found = 0
    with nogil:
        for i in range(size):
            length = stops[i] - starts[i]
            if is_empty(base + starts[i], length):
                continue
            slot = hash_cell(base + starts[i], length) & mask
            while table[slot]:
                j = first[table[slot] - 1]
                if stops[j] - starts[j] == length and memcmp(base + starts[i], base + starts[j], length) == 0:
                    break
                slot = (slot + 1) & mask
            if not table[slot]:
                first[found] = i
                found += 1
                table[slot] = found
            code[i] = table[slot] - 1
    return codes, firsts[:found]
