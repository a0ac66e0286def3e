"""A field made by smoothing independent noise with a Gaussian kernel, afresh in each period.

phi[t] = F(rho) X[t], with X ~ N(0, tau2). Row i of F is exp(-d[i, j]^2 / (2 rho)) over j != i,
scaled to sum to one.
"""

import numpy as np

from libc.math cimport INFINITY, exp, expm1, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from .chain cimport Step
from .classes cimport Classes, Parabola
from .families cimport Family
from .numerics cimport slice_sample
from .simd cimport CARPY_LANES, vector
from .state cimport State


cdef extern from "convolution.h" nogil:
    ctypedef struct SmoothingKernels:
        void (*columns)(Py_ssize_t count, Py_ssize_t width, double rate, const double* excess,
                        double* totals, double* out) noexcept nogil
        void (*smooth)(Py_ssize_t count, Py_ssize_t width, int n_periods, const double* columns,
                       const double* noise, double* out) noexcept nogil
        void (*measure)(Py_ssize_t width, const double* column, const double* curvature,
                        const double* gradient, double* slope, double* bend) noexcept nogil
        void (*push)(Py_ssize_t width, double step, const double* column, const double* curvature,
                     double* gradient, double* shift) noexcept nogil

    const SmoothingKernels* smoothing_kernels(const char* name)

cdef int FIRST_BATCH = 16
cdef int WALK_PERIOD = 16  # while batches are small; walks get rarer as they grow


ctypedef struct BatchTuning:
    int64_t size
    double tried, accepted


cdef double* aligned(State state, Py_ssize_t size) except NULL:
    """Scratch space that starts on a cache line, which its spare room allows."""
    return <double*> ((<size_t> state.scratch(size) + 63) // 64 * 64)


cdef class ConvolutionStep(Step):
    """All the field's moves. tau2 ~ IG(prior_tau2) and rho ~ U(0, upper); the noise starts at 0.

    `excess[j, i]` is d[i, j]^2 less its least value over j, and infinite where j is i.
    """

    cdef Classes classes
    cdef Family family
    cdef readonly object values_array, noise_array, tau2_array, rho_array
    cdef int n_areas, n_periods
    cdef Py_ssize_t width  # n_areas, padded with zeros to whole vectors
    cdef const SmoothingKernels* kernels
    cdef BatchTuning* tuning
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
    cdef double* smoothed
    # Of one period:
    cdef double* curvature
    cdef double* gradient
    cdef double* moved
    cdef double* steps

    def __init__(self, State state, Classes classes, excess, double tau2, prior_tau2, double rho,
                 double upper):
        super().__init__(state)
        cdef Py_ssize_t n = classes.n_cells, K = classes.n_areas
        self.classes, self.family = classes, classes.family
        self.n_areas, self.n_periods, self.upper = K, classes.n_periods, upper
        self.prior_shape, self.prior_scale = prior_tau2
        self.excess = state.doubles(excess, K * K)
        self.width = (K + CARPY_LANES - 1) // CARPY_LANES * CARPY_LANES
        self.kernels = smoothing_kernels(vector.name)
        self.tuning = <BatchTuning*> state.record(sizeof(BatchTuning))
        self.tuning.size = FIRST_BATCH
        self.values_array = state.variable(np.zeros(n))
        self.noise_array = state.variable(np.zeros(n))
        self.tau2_array, self.rho_array = state.variable(tau2), state.variable(rho)
        self.values = state.doubles(self.values_array, n)
        self.noise = state.doubles(self.noise_array, n)
        self.tau2, self.rho = state.doubles(self.tau2_array, 1), state.doubles(self.rho_array, 1)
        self.columns = aligned(state, K * self.width)
        self.spare_columns = aligned(state, K * self.width)
        self.shift, self.smoothed = state.scratch(n), aligned(state, self.n_periods * self.width)
        self.curvature, self.gradient = aligned(state, self.width), aligned(state, self.width)
        self.moved, self.steps = aligned(state, self.width), state.scratch(self.width)

    cdef void write_columns(self, double rho, double* out) noexcept nogil:
        self.kernels.columns(self.n_areas, self.width, -0.5 / rho, self.excess, self.steps, out)

    cdef void adapt(self) noexcept nogil:
        cdef BatchTuning* tuning = self.tuning
        if tuning.accepted > 0.9 * tuning.tried and tuning.size < self.n_areas:
            tuning.size *= 2
        elif tuning.accepted < 0.7 * tuning.tried and tuning.size > 2:
            tuning.size //= 2
        tuning.tried = tuning.accepted = 0.0

    cdef void run(self) noexcept nogil:
        cdef int t, j, size, n = self.family.n_cells, K = self.n_areas
        cdef int64_t walk_period = WALK_PERIOD * max(self.tuning.size // FIRST_BATCH, 1)
        cdef bint walk
        if self.columns_rho != self.rho[0]:
            self.columns_rho = self.rho[0]
            self.write_columns(self.rho[0], self.columns)
        for t in range(self.n_periods):
            walk = (self.counters.runs + t) % walk_period == 1
            size = 1 if walk else self.tuning.size
            memcpy(self.curvature, self.family.curvature + t * K, K * sizeof(double))
            for j in range((K + size - 1) // size):
                self.move_noise(t, j * size, min((j + 1) * size, K), walk)
            self.trade_with_levels(t)
        self.tau2[0] = ((self.prior_scale + 0.5 * vector.dot(n, self.noise, self.noise))
                        / self.state.gamma(self.prior_shape + 0.5 * n))
        if self.counters.runs % 2 == 0:
            self.rescale()
        self.tally(1, self.move_bandwidth())

    cdef void move_noise(self, int t, int first, int last, bint walk) noexcept nogil:
        """Gibbs steps under the likelihood's expansion, up or down the batch with equal chance.

        That is reversible, so one test corrects it. A `walk` frees a site where the expansion fits
        badly.
        """
        cdef int j, m, K = self.n_areas, start = t * K
        cdef const double* column
        cdef double* noise = self.noise + start
        cdef double weight = self.family.weight[0], inverse = 1.0 / self.tau2[0]
        cdef double slope = 0.0, bend = 0.0, variance, step, log_ratio = 0.0
        cdef bint upwards = self.state.uniform() < 0.5
        vector.expansion_gradient(K, self.family.linear + start, self.curvature,
                                  self.family.eta + start, self.gradient)
        memset(self.moved, 0, K * sizeof(double))
        for m in range(last - first):
            j = first + m if upwards else last - 1 - m
            column = self.columns + j * self.width
            self.kernels.measure(self.width, column, self.curvature, self.gradient, &slope, &bend)
            variance = 1.0 / (inverse + weight * bend)
            step = self.state.normal() * sqrt(variance)
            if walk:
                step *= 2.4
                log_ratio -= step * (noise[j] + 0.5 * step) * inverse
            else:
                step += (weight * slope - noise[j] * inverse) * variance
                log_ratio -= weight * step * (slope - 0.5 * step * bend)
            self.steps[j - first] = step
            self.kernels.push(self.width, step, column, self.curvature, self.gradient, self.moved)
        vector.combine(K, 1.0, self.family.eta + start, 1.0, self.moved, self.family.new_eta)
        self.family.kernel(K, self.family.y + start, self.family.size + start, self.family.new_eta,
                           self.family.new_loglik)
        log_ratio += weight * (vector.sum(K, self.family.new_loglik)
                               - vector.sum(K, self.family.loglik + start))
        cdef bint accepted = self.state.accepts(log_ratio)
        if not walk:
            self.tuning.tried += 1
            self.tuning.accepted += accepted
        if accepted:
            memcpy(self.family.eta + start, self.family.new_eta, K * sizeof(double))
            memcpy(self.family.loglik + start, self.family.new_loglik, K * sizeof(double))
            vector.add_scaled(K, 1.0, self.moved, self.values + start)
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
        cdef Py_ssize_t t, K = self.n_areas
        cdef double step = 2.0 * exp(-3.0 * self.state.uniform()) * self.state.normal()
        cdef double rho = self.rho[0] * exp(step), u = step * (0.2 + 0.6 * self.state.uniform())
        cdef double factor = exp(u)
        if not rho < self.upper:
            return False
        self.write_columns(rho, self.spare_columns)
        self.kernels.smooth(K, self.width, self.n_periods, self.spare_columns, self.noise,
                            self.smoothed)
        for t in range(self.n_periods):
            vector.combine(K, factor, self.smoothed + t * self.width, -1.0, self.values + t * K,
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
