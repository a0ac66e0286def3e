from .effects cimport Effect
from .state cimport State


cdef class Factor:
    cdef int size, n_edges
    cdef const int* rank
    cdef const int* column_starts
    cdef const int* rows
    cdef const int* columns
    cdef const int* row_starts
    cdef const int* row_entries
    cdef const int* entry_of_edge
    cdef double* lower
    cdef double* pivots
    cdef double* work

    cdef double factorise(self, double scale, const double* weights,
                          const double* ridge) noexcept nogil
    cdef double resistance(self, int edge) noexcept nogil
    cdef void add_weight(self, int edge, double amount) noexcept nogil
    cdef void whiten(self, const double* x, double* out) noexcept nogil
    cdef void solve_half(self, const double* x, double* out) noexcept nogil
    cdef void colour(self, double* z, double* out) noexcept nogil


cdef class EdgeField:
    cdef State state
    cdef readonly Effect effect
    cdef Factor factor
    cdef readonly int n_edges
    cdef readonly object weights_array
    cdef double shape, prior_scale
    cdef const int* first
    cdef const int* second
    cdef const int* entries
    cdef double* weights
    cdef double* ridge
    cdef double* coupled
    # Of the innovations, summed over the layers:
    cdef double* edge_squares
    cdef double anchored_squares, identity_squares

    cdef void summarise(self, const double* values) noexcept nogil
    cdef double squares(self, const double* weights, double rho) noexcept nogil
    cdef double log_determinant(self, const double* weights, double rho) noexcept nogil
    cdef double log_marginal(self, double log_determinant, double squares) noexcept nogil
    cdef void install(self, const double* weights) noexcept nogil
    cdef void draw_variance(self) noexcept nogil
