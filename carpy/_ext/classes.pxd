from .effects cimport Effect, Level
from .families cimport Family


# Along a line, minus a log density changes by slope * x + curvature * x^2 / 2.
ctypedef struct Parabola:
    double slope, curvature


ctypedef struct Interval:
    double lower, upper


cdef class Penalties:
    cdef int n_classes, n_entries
    cdef bint tied, sided
    cdef double middle, lower, upper
    cdef readonly object alpha_array, delta_array
    cdef double* alpha
    cdef double* delta
    cdef double* table

    cdef bint supports(self, double alpha, double delta) noexcept nogil
    cdef void tabulate(self, double alpha, double delta) noexcept nogil
    cdef double log_prior(self, const double* counts, double alpha, double delta) noexcept nogil


cdef class Classes(Level):
    cdef Family family
    cdef readonly Penalties penalties
    cdef int n_classes, n_areas, n_periods, n_cells, n_rows, stride, anchor
    cdef double min_gap, reach, centre, spread
    cdef bint is_poisson
    cdef readonly object levels_array, sigma2_array, allocation_array
    cdef double* levels
    cdef double* sigma2
    cdef int* allocation
    cdef int* held

    cdef void cell_levels(self, double* out) noexcept nogil
    cdef void count_transitions(self, double* counts) noexcept nogil
    cdef double mean_level(self, const double* levels, int g) noexcept nogil
    cdef bint supports(self, const double* levels) noexcept nogil
    cdef double walk_squares(self, const double* levels) noexcept nogil
    cdef Interval room(self, int g, int first_row, int last_row) noexcept nogil
    cdef Parabola walk(self, int first, int last, int first_row, int last_row) noexcept nogil
    cdef void shift(self, int first, int last, int first_row, int last_row,
                    double x) noexcept nogil


cdef class FieldLink:
    cdef Effect effect
    cdef double shape, prior_scale
    cdef double mean, pull, stiffness
    cdef const int* period_of
    cdef const int* area_of
    cdef double* image
    cdef double* ridge
    cdef double* layer_sums
    cdef double* dense

    cdef void begin(self) noexcept nogil
    cdef void end(self) noexcept nogil
    cdef double gradient(self, int t, int k) noexcept nogil
    cdef double energy(self) noexcept nogil
    cdef void shares(self, bint lasting, double* out) noexcept nogil
    cdef int period_for(self, int longest) noexcept nogil
    cdef double pull_change(self, int count, const int* cells, const double* change) noexcept nogil
    cdef Parabola measure(self, int count, const int* cells, const double* change) noexcept nogil
    cdef void commit(self, int count, const int* cells, const double* change,
                     double factor) noexcept nogil
