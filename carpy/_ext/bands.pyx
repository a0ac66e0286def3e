"""The conditional precision of an area's series, Q[k, k] R / tau2 + diag(data), factorised."""

from .simd cimport CARPY_TILE, vector


cdef class SeriesFactor:
    """The factors of up to CARPY_TILE areas, for an R with at most two diagonals on each side.

    `prior` holds those areas' Q[k, k], and `tile` is a spare tile.
    """

    def __init__(self, State state, int n_layers, int width):
        if not 0 <= width <= 2:
            raise ValueError("The band is too wide.")
        cdef Py_ssize_t size = CARPY_TILE * <Py_ssize_t> n_layers
        self.band.n_layers, self.band.width = n_layers, width
        self.band.coupling = self.coupling = state.scratch(3 * (n_layers + 2))
        self.band.zeros = state.scratch(CARPY_TILE)
        self.band.root = state.scratch(size)
        self.band.inverse = state.scratch(size)
        self.band.first = state.scratch(size)
        self.band.second = state.scratch(size)
        self.prior = state.scratch(CARPY_TILE)
        self.tile = state.scratch(size)

    cdef void set_coupling(self, const double* coupling, double tau2) noexcept nogil:
        cdef int t, lag, n_layers = self.band.n_layers
        for t in range(n_layers):
            for lag in range(min(t, self.band.width) + 1):
                self.coupling[3 * t + lag] = coupling[t * (n_layers + 1) - lag] / tau2

    cdef void set_areas(self, int count, double rho, const double* diagonal,
                        const double* mass) noexcept nogil:
        """Q[k, k] = rho diagonal[k] + (1 - rho) mass[k], where a NULL mass is 1."""
        self.band.count = count
        vector.combine(count, rho, diagonal, 1.0 - rho, self.band.zeros if mass == NULL else mass,
                       self.prior)
        if mass == NULL:
            vector.add_constant(count, 1.0 - rho, self.prior)

    cdef void factor(self, double weight, const double* curvature, long stride) noexcept nogil:
        vector.factor_band(&self.band, self.prior, weight, curvature, stride)
