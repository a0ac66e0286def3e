from .class_marginal cimport Proposer


cdef class Templates(Proposer):
    cdef int count
    cdef bint keeps_pivot
    cdef const int* spans
    cdef const double* centres
    cdef const double* roots
    cdef const double* weights
    cdef const double* information
    cdef const double* targets
    cdef const double* levels
    cdef double* pulls  # each level's precision times its estimate, by template, class and period
    cdef double* precisions
    cdef double* messages

    cdef void condition(self) noexcept nogil
    cdef double draw(self) noexcept nogil
    cdef double log_density(self) noexcept nogil
    cdef double trace(self, int m, bint draw) noexcept nogil
    cdef double trace_hyperparameters(self, int m, bint draw) noexcept nogil
    cdef double trace_far_start(self, int m, int g, int side, bint draw) noexcept nogil
    cdef double trace_class(self, int m, int g, int side, bint draw) noexcept nogil
