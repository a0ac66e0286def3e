from .state cimport State

ctypedef double (*LogDensity)(void* context, double x) noexcept nogil

cdef double slice_sample(State state, LogDensity log_density, void* context, double x,
                         double width, double lower, double upper) noexcept nogil
cdef bint cholesky(int size, double* matrix) noexcept nogil
cdef void solve_lower(int size, const double* factor, double* x) noexcept nogil
cdef void solve_upper(int size, const double* factor, double* x) noexcept nogil
