from libc.stdint cimport int64_t

from .state cimport State


cdef class Family:
    cdef readonly int n_cells
    cdef readonly object eta_array
    cdef double* y
    cdef double* size
    cdef double* eta
    cdef double* loglik
    cdef double* weight
    cdef double* linear
    cdef double* curvature
    cdef int64_t* version
    cdef double* new_eta
    cdef double* new_loglik
    cdef double* gathered

    cdef void kernel(self, int count, const double* y, const double* size, const double* eta,
                     double* out) noexcept nogil
    cdef void derivatives(self, const double* eta, double* gradient,
                          double* curvature) noexcept nogil
    cdef void evaluate_cells(self, int count, const int* cells, const double* eta,
                             double* out) noexcept nogil
    cdef void refresh(self) noexcept nogil
    cdef double try_shift(self, const double* shift) noexcept nogil
    cdef void commit_shift(self) noexcept nogil


cdef class Gaussian(Family):
    cdef readonly object nu2_array
    cdef double* nu2
    cdef double shape, prior_scale

    cdef void set_variance(self, double nu2) noexcept nogil
