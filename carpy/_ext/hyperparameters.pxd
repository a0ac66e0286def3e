from .chain cimport Step
from .effects cimport Effect
from .reflection cimport Reflection


cdef class LogDeterminant:
    cdef const double* table
    cdef int n_knots
    cdef double limit, spacing

    cdef double at(self, double logit) noexcept nogil


cdef void write_autoregression(int n_layers, int order, const double* coefficients,
                               double* coupling) noexcept nogil
cdef void self_products(Effect effect, const double* other, double* out) noexcept nogil


# The innovations' sum of squares under one matrix is initial + w' lagged w, w = (1, -rho.T).
ctypedef struct Squares:
    double initial
    double lagged[3][3]


cdef class LerouxStep(Step):
    cdef Effect effect
    cdef LogDeterminant determinant
    cdef double shape, prior_scale, temporal_precision
    cdef int order
    cdef bint temporal_is_free
    cdef double* temporal
    cdef double* logit
    cdef double* structured
    cdef double* products
    cdef Reflection* reflections
    cdef Squares under_structure, under_identity
    cdef double structure_total, identity_total

    cdef void summarise(self, const double* other, Squares* out) noexcept nogil
    cdef double total(self, const Squares* squares, const double* temporal) noexcept nogil
    cdef double posterior_scale(self, const double* temporal) noexcept nogil
    cdef void draw_second_order(self) noexcept nogil
