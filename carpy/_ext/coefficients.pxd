from .effects cimport Level


cdef class Coefficients:
    cdef readonly int count
    cdef readonly object values_array
    cdef double* values
    cdef const double* design
    cdef const double* prior_mean
    cdef const double* prior_precision


cdef class CoefficientLevel(Level):
    cdef Coefficients coefficients
    cdef const double* directions
