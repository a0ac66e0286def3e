from .edge_field cimport Factor


cdef class CutGraph:
    cdef int n_areas, n_edges
    cdef const int* first
    cdef const int* second
    cdef const double* uncut
    cdef Factor factor
    cdef double* ridge

    cdef void cut(self, const int* labels, double* weights) noexcept nogil
    cdef double log_determinant(self, const double* weights, double rho) noexcept nogil
    cdef double squares(self, const double* weights, double rho, const double* x) noexcept nogil


cdef class Approximation:
    cdef int n_areas
    cdef bint level_is_free
    cdef Factor factor
    cdef double* direction
    cdef double* centre
    cdef double* ones
    cdef double* work
    cdef double level_precision, level_centre, log_volume

    cdef void shape(self, const double* weights, double rho, double tau2,
                    const double* curvature) noexcept nogil
    cdef void locate(self, const double* gradient) noexcept nogil
    cdef double log_peak(self) noexcept nogil
    cdef void standardise(self, const double* field, double* scores) noexcept nogil
    cdef void restore(self, const double* scores, double* field) noexcept nogil
    cdef void align(self, Approximation source, double* scores) noexcept nogil
