from libc.stdint cimport int64_t

from .chain cimport Step
from .effects cimport Effect
from .families cimport Family
from .simd cimport Proposal


ctypedef struct SweepTuning:
    int64_t batch_size
    int64_t walk_period
    double relaxation
    double batches
    double vetoes
    double log_gain


cdef class Sweep(Step):
    cdef Effect effect
    cdef Family family
    cdef SweepTuning* tuning
    cdef int span, n_colours
    cdef const int* colour_starts
    cdef Proposal proposal
    cdef double* deviation
    # Of the run of layers being swept:
    cdef double scale, mean_per_step, pull_per_step
    # Of the constraint on its group:
    cdef bint constrained
    cdef double mean, pull, stiffness, slope, curvature

    cdef double open_group(self, int group, int first, int last) noexcept nogil
    cdef void close_group(self, int group, int first, int last) noexcept nogil
    cdef bint group_allows(self, double drift, double push) noexcept nogil
    cdef void resize_batches(self, int largest) noexcept nogil
    cdef void sweep_group(self, int group, int first, int last) noexcept nogil
    cdef void sweep_layers(self, int first, int last) noexcept nogil
    cdef void move_batch(self, int first_layer, int last_layer, int first, int last) noexcept nogil
    cdef bint constraint_allows(self, double step_sum, double row_weighted) noexcept nogil
