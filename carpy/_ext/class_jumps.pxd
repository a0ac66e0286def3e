cdef class Mode:
    cdef int size
    cdef double log_determinant
    cdef const double* mean
    cdef const int* order
    cdef const int* starts
    cdef const int* columns
    cdef const double* entries

    cdef void standardise(self, const double* x, double* out) noexcept nogil
    cdef void restore(self, double* standard, double* x) noexcept nogil
