from .effects cimport Effect


cdef class LogDeterminant:
    cdef const double* table
    cdef int n_knots
    cdef double limit, spacing

    cdef double at(self, double logit) noexcept nogil


cdef void write_autoregression(int n_layers, int order, const double* coefficients,
                               double* coupling) noexcept nogil
cdef void self_products(Effect effect, const double* other, double* out) noexcept nogil
