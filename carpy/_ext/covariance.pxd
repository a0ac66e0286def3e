from .effects cimport Effect


cdef class Covariance:
    cdef readonly Effect effect
    cdef readonly int n_outcomes, n_periods, n_sites
    cdef readonly object sigma_array
    cdef double* sigma
    cdef double* precision
    cdef double* in_time
    cdef const double* floors
    cdef double df, rank

    cdef void write_coupling(self) noexcept nogil
