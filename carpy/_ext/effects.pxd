from libc.stdint cimport int64_t, uint64_t

from .bands cimport SeriesFactor
from .families cimport Family
from .state cimport State


cdef class Structure:
    cdef readonly int n_areas
    cdef const int* starts
    cdef const int* neighbours
    cdef double* weights
    cdef double* diagonal
    cdef double* row_sums
    cdef bint is_laplacian
    cdef int64_t* version
    cdef readonly object adjacency
    cdef const int* slice_starts
    cdef const uint64_t* sliced_neighbours
    cdef const double* sliced_weights
    cdef const double* padding  # set if all weights are 1: minus each row's count of pads
    cdef double* interleaved

    cdef void neighbour_sums(self, int first, int last, const double* x,
                             double* out) noexcept nogil
    cdef void multiply(self, int n_layers, const double* x, double* out) noexcept nogil


cdef class Level:
    cdef double slope(self, int group) noexcept nogil
    cdef double curvature(self, int group) noexcept nogil
    cdef void absorb(self, int group, double amount) noexcept nogil


cdef class Effect:
    cdef State state
    cdef readonly Family family
    cdef readonly Structure structure
    cdef readonly Level level
    cdef readonly int n_areas, n_layers, n_sites, n_groups, band
    cdef readonly bint direct
    cdef readonly object values_array, tau2_array, rho_array, coupling_array
    cdef double* values
    cdef double* tau2
    cdef double* rho
    cdef double* coupling
    cdef const int* site_of_cell
    cdef const double* loadings
    cdef const int* cell_starts
    cdef const int* cells
    cdef double* work
    cdef SeriesFactor series

    cdef double coupling_sum(self, int first, int last, int other_first,
                             int other_last) noexcept nogil
    cdef double area_precision(self, int area) noexcept nogil
    cdef void couple(self, const double* x, double* out) noexcept nogil
    cdef void apply(self, const double* x, const double* structured, double* out) noexcept nogil
    cdef void layer_products(self, const double* x, const double* y, double* out) noexcept nogil
    cdef double contract(self, const double* products) noexcept nogil
    cdef void centre(self, double* x) noexcept nogil
    cdef void gather(self, const double* per_cell, double* out) noexcept nogil
    cdef void spread(self, double factor, const double* per_site, double* out) noexcept nogil
    cdef void data_precision(self, double* out) noexcept nogil
    cdef void precondition(self, const double* data, const double* x, double* out) noexcept nogil
    cdef void solve(self, const double* target, double* x, bint roughly) noexcept nogil
