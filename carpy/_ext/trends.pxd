from .effects cimport Effect
from .families cimport Family
from .state cimport State


cdef enum:
    SAFEGUARD_PERIOD = 4  # this often, a step also does without the likelihood's expansion


cdef class Trends:
    cdef readonly object gamma_array, shares_array, counts_array, membership_array
    cdef Effect effect
    cdef Family family
    cdef int n_areas, n_periods, n_trends, n_coefficients
    cdef const double* basis
    cdef const int* starts
    cdef const double* signs
    cdef const double* prior_mean
    cdef const double* prior_precision
    cdef const double* concentration
    cdef const int* silent
    cdef double* gamma
    cdef double* shares
    cdef double* curves
    cdef double* counts
    cdef double* membership
    cdef int* labels
    cdef double* yielding  # w, divided by each cell's curvature

    cdef void write_curves(self, const double* gamma, double* curves) noexcept nogil
    cdef void set_yielding(self, bint field_gives_way) noexcept nogil
    cdef void retreat(self, const double* curve, double* out) noexcept nogil
    cdef void relabel_silent(self, int area, int label) noexcept nogil


cdef int pick(State state, int count, const double* weights, double total) noexcept nogil
