from .simd cimport Band
from .state cimport State


cdef class SeriesFactor:
    cdef Band band
    cdef double* coupling
    cdef double* prior
    cdef double* tile

    cdef void set_coupling(self, const double* coupling, double tau2) noexcept nogil
    cdef void set_areas(self, int count, double rho, const double* diagonal,
                        const double* mass) noexcept nogil
    cdef void factor(self, double weight, const double* curvature, long stride) noexcept nogil
