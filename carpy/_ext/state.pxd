from libc.stdint cimport uint64_t
from numpy.random cimport bitgen_t


cdef class State:
    cdef list variables
    cdef list borrowed
    cdef readonly object generator
    cdef bitgen_t* bits
    cdef uint64_t* lanes
    cdef int stop_requested

    cdef void* borrow(self, array, dtype, Py_ssize_t size) except NULL
    cdef double* doubles(self, array, Py_ssize_t size) except NULL
    cdef int* ints(self, array, Py_ssize_t size) except NULL
    cdef double* zeros(self, Py_ssize_t size) except NULL
    cdef void* record(self, size_t n_bytes) except NULL
    cdef double* scratch(self, Py_ssize_t size) except NULL
    cdef bint stopping(self) noexcept nogil

    cdef double uniform(self) noexcept nogil
    cdef double normal(self) noexcept nogil
    cdef double exponential(self) noexcept nogil
    cdef double gamma(self, double shape) noexcept nogil
    cdef int index(self, int count) noexcept nogil
    cdef bint accepts(self, double log_ratio) noexcept nogil
    cdef void fill_normals(self, int count, double* scratch) noexcept nogil
    cdef void fill_exponentials(self, int count, double* scratch) noexcept nogil
