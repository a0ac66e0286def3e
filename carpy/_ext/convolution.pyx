"""A field made by smoothing independent noise with a Gaussian kernel, afresh in each period.

phi[t] = F(rho) X[t], with X ~ N(0, tau2). Row i of F is exp(-d[i, j]^2 / (2 rho)) over j != i,
scaled to sum to one.
"""

import numpy as np

from libc.math cimport INFINITY, exp, expm1, sqrt
from libc.string cimport memcpy, memset

from .chain cimport Step
from .classes cimport Classes, Parabola
from .families cimport Family
from .numerics cimport slice_sample
from .simd cimport vector
from .state cimport State

cdef int BATCH = 16
cdef int WALK_PERIOD = 16
cdef double TINY = 1e-100  # smaller weights are dropped: their products would be subnormal


cdef class ConvolutionStep(Step):
    """All the field's moves. tau2 ~ IG(prior_tau2) and rho ~ U(0, upper); the noise starts at 0.

    `excess[j, i]` is d[i, j]^2 less its least value over j, and infinite where j is i.
    """

    cdef Classes classes
    cdef Family family
    cdef readonly object values_array, tau2_array, rho_array
    cdef int n_areas, n_periods
    cdef double prior_shape, prior_scale, upper
    cdef const double* excess
    cdef double* values
    cdef double* noise
    cdef double* tau2
    cdef double* rho
    cdef double* columns  # F transposed, at columns_rho
    cdef double* spare_columns
    cdef double columns_rho
    cdef double* shift
    cdef double* gradient
    cdef double* steps

    def __init__(self, State state, Classes classes, excess, double tau2, prior_tau2, double rho,
                 double upper):
        super().__init__(state)
        cdef Py_ssize_t n = classes.n_cells, K = classes.n_areas
        self.classes, self.family = classes, classes.family
        self.n_areas, self.n_periods, self.upper = K, classes.n_periods, upper
        self.prior_shape, self.prior_scale = prior_tau2
        self.excess = state.doubles(excess, K * K)
        self.values_array = state.variable(np.zeros(n))
        self.tau2_array, self.rho_array = state.variable(tau2), state.variable(rho)
        self.values, self.noise = state.doubles(self.values_array, n), state.zeros(n)
        self.tau2, self.rho = state.doubles(self.tau2_array, 1), state.doubles(self.rho_array, 1)
        self.columns, self.spare_columns = state.scratch(K * K), state.scratch(K * K)
        self.shift, self.gradient = state.scratch(n), state.scratch(K)
        self.steps = state.scratch(BATCH)

    cdef void write_columns(self, double rho, double* out) noexcept nogil:
        cdef Py_ssize_t i, j, K = self.n_areas
        cdef double* totals = self.gradient
        cdef double* column
        memset(totals, 0, K * sizeof(double))
        for j in range(K):
            column = out + j * K
            for i in range(K):
                self.shift[i] = -0.5 / rho * self.excess[j * K + i]
            vector.exp(K, self.shift, column)
            for i in range(K):
                column[i] = column[i] if column[i] > TINY else 0.0
            vector.add_scaled(K, 1.0, column, totals)
        for i in range(K):
            totals[i] = 1.0 / totals[i]
        for j in range(K):
            column = out + j * K
            for i in range(K):
                column[i] *= totals[i]

    cdef void run(self) noexcept nogil:
        cdef int t, j, n = self.family.n_cells, K = self.n_areas
        cdef bint walk = self.counters.runs % WALK_PERIOD == 1
        cdef int size = 1 if walk else BATCH
        if self.columns_rho != self.rho[0]:
            self.columns_rho = self.rho[0]
            self.write_columns(self.rho[0], self.columns)
        for t in range(self.n_periods):
            for j in range((K + size - 1) // size):
                self.move_noise(t, j * size, min((j + 1) * size, K), walk)
            self.trade_with_levels(t)
        self.tau2[0] = ((self.prior_scale + 0.5 * vector.dot(n, self.noise, self.noise))
                        / self.state.gamma(self.prior_shape + 0.5 * n))
        self.rescale()
        self.tally(1, self.move_bandwidth())

    cdef void move_noise(self, int t, int first, int last, bint walk) noexcept nogil:
        """Gibbs steps under the likelihood's expansion, up or down the batch with equal chance.

        That is reversible, so one test corrects it. A `walk` frees a site where the expansion fits
        badly.
        """
        cdef int j, m, K = self.n_areas, start = t * K
        cdef const double* curvature = self.family.curvature + start
        cdef const double* column
        cdef double* noise = self.noise + start
        cdef double weight = self.family.weight[0], slope, precision, step, log_ratio = 0.0
        cdef bint upwards = self.state.uniform() < 0.5
        vector.expansion_gradient(K, self.family.linear + start, curvature, self.family.eta + start,
                                  self.gradient)
        memset(self.shift, 0, K * sizeof(double))
        for m in range(last - first):
            j = first + m if upwards else last - 1 - m
            column = self.columns + <Py_ssize_t> j * K
            precision = (1.0 / self.tau2[0]
                         + weight * vector.weighted_dot(K, curvature, column, column))
            step = self.state.normal() / sqrt(precision)
            if walk:
                step *= 2.4
                log_ratio -= step * (noise[j] + 0.5 * step) / self.tau2[0]
            else:
                slope = weight * (vector.dot(K, column, self.gradient)
                                  - vector.weighted_dot(K, curvature, column, self.shift))
                step += (slope - noise[j] / self.tau2[0]) / precision
            self.steps[j - first] = step
            vector.add_scaled(K, step, column, self.shift)
        if not walk:
            log_ratio = weight * (0.5 * vector.weighted_dot(K, curvature, self.shift, self.shift)
                                  - vector.dot(K, self.gradient, self.shift))
        vector.combine(K, 1.0, self.family.eta + start, 1.0, self.shift, self.family.new_eta)
        self.family.kernel(K, self.family.y + start, self.family.size + start, self.family.new_eta,
                           self.family.new_loglik)
        log_ratio += weight * (vector.sum(K, self.family.new_loglik)
                               - vector.sum(K, self.family.loglik + start))
        if self.state.accepts(log_ratio):
            memcpy(self.family.eta + start, self.family.new_eta, K * sizeof(double))
            memcpy(self.family.loglik + start, self.family.new_loglik, K * sizeof(double))
            vector.add_scaled(K, 1.0, self.shift, self.values + start)
            vector.add_scaled(last - first, 1.0, self.steps, noise + first)

    cdef void trade_with_levels(self, int t) noexcept nogil:
        """The rows of F sum to one, so the levels can rise by what the noise falls."""
        cdef int K = self.n_areas, G = self.classes.n_classes
        cdef Parabola walk = self.classes.walk(0, G, t, t + 1)
        cdef double precision = walk.curvature + K / self.tau2[0]
        cdef double slope = vector.sum(K, self.noise + t * K) / self.tau2[0] - walk.slope
        cdef double x = slope / precision + self.state.normal() / sqrt(precision)
        self.classes.shift(0, G, t, t + 1, x)
        vector.add_constant(K, -x, self.noise + t * K)
        vector.add_constant(K, -x, self.values + t * K)

    cdef double scale_prior(self, double u) noexcept nogil:
        """With the Jacobian, as the noise and its standard deviation are multiplied by exp(u)."""
        return -2.0 * self.prior_shape * u - self.prior_scale / self.tau2[0] * expm1(-2.0 * u)

    cdef double scale_density(self, double u) noexcept nogil:
        vector.combine(self.family.n_cells, expm1(u), self.values, 0.0, self.values, self.shift)
        return self.scale_prior(u) + self.family.weight[0] * self.family.try_shift(self.shift)

    cdef void commit(self, double u) noexcept nogil:
        cdef int n = self.family.n_cells
        self.family.commit_shift()
        vector.add_scaled(n, 1.0, self.shift, self.values)
        vector.add_scaled(n, expm1(u), self.noise, self.noise)
        self.tau2[0] = self.tau2[0] * exp(2.0 * u)

    cdef void rescale(self) noexcept nogil:
        cdef double u = slice_sample(self.state, scale_density, <void*> self, 0.0, 0.5,
                                     -INFINITY, INFINITY)
        self.scale_density(u)
        self.commit(u)

    cdef bint move_bandwidth(self) noexcept nogil:
        """A random walk on log rho. A wider kernel averages more noise, so the noise grows too."""
        cdef Py_ssize_t t, j, K = self.n_areas
        cdef double step = 2.0 * exp(-4.0 * self.state.uniform()) * self.state.normal()
        cdef double rho = self.rho[0] * exp(step), u = 0.5 * step * self.state.uniform()
        cdef double factor = exp(u)
        if not rho < self.upper:
            return False
        self.write_columns(rho, self.spare_columns)
        vector.combine(self.family.n_cells, -1.0, self.values, 0.0, self.values, self.shift)
        for j in range(K):
            for t in range(self.n_periods):
                vector.add_scaled(K, factor * self.noise[t * K + j], self.spare_columns + j * K,
                                  self.shift + t * K)
        if not self.state.accepts(step + self.scale_prior(u)
                                  + self.family.weight[0] * self.family.try_shift(self.shift)):
            return False
        self.commit(u)
        self.columns, self.spare_columns = self.spare_columns, self.columns
        self.rho[0] = self.columns_rho = rho
        return True


cdef double scale_density(void* step, double u) noexcept nogil:
    return (<ConvolutionStep> step).scale_density(u)
