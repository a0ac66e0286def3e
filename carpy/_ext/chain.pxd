from libc.stdint cimport int64_t

from .state cimport State


cdef enum:
    LONG_WINDOW = 100  # iterations of warm-up whose averages are worth more than their last draw


ctypedef struct Counters:
    int64_t period
    int64_t runs
    double proposed
    double accepted


cdef class Step:
    cdef State state
    cdef Counters* counters

    cdef void run(self) noexcept nogil
    cdef void observe(self) noexcept nogil
    cdef void adapt(self) noexcept nogil
    cdef void tally(self, double proposed, double accepted) noexcept nogil
