"""Scores of ranks, for the convergence checks."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int64_t


cdef void score(Py_ssize_t size, const double* ascending, const int64_t* places,
                const double* table, double* out) noexcept nogil:
    cdef Py_ssize_t i, last, first = 0
    while first < size:
        last = first
        while last + 1 < size and ascending[last + 1] == ascending[first]:
            last += 1
        for i in range(first, last + 1):
            out[places[i]] = table[first + last]
        first = last + 1


def rank_scores(const double[:, ::1] ascending, const int64_t[:, ::1] places,
                const double[::1] table):
    """The scores of each row's values, and of their distances from its median.

    The values are `ascending`, and their scores go to `places`. table[k] is the score of rank
    k / 2, counted from 0: ties share their average rank.
    """
    cdef Py_ssize_t row, i, low, high, taken, size = ascending.shape[1]
    if np.shape(places) != np.shape(ascending) or len(table) != 2 * size - 1:
        raise ValueError("The places and the table must match the values.")
    scores = np.empty((2, len(ascending), size))
    cdef double[:, :, ::1] out = scores
    cdef double[::1] distances = np.empty(size)
    cdef int64_t[::1] by_distance = np.empty(size, np.int64)
    cdef const double* x
    cdef double median
    cdef bint lower
    with nogil:
        for row in range(ascending.shape[0]):
            x = &ascending[row, 0]
            score(size, x, &places[row, 0], &table[0], &out[0, row, 0])
            median = 0.5 * (x[(size - 1) // 2] + x[size // 2])
            # The furthest value that is left is at one end or the other.
            low, high = 0, size - 1
            for i in range(size - 1, -1, -1):
                lower = median - x[low] > x[high] - median
                taken = low if lower else high
                distances[i], by_distance[i] = fabs(x[taken] - median), places[row, taken]
                low, high = low + lower, high - 1 + lower
            score(size, &distances[0], &by_distance[0], &table[0], &out[1, row, 0])
    return scores
