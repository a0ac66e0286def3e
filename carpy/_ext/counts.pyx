"""Counts with more spread, or more zeros, than the Poisson allows."""

import numpy as np

from libc.math cimport INFINITY, exp, isnan, lgamma, log
from libc.string cimport memcpy, memset

from .chain cimport Step
from .coefficients cimport Coefficients
from .families cimport Family
from .numerics cimport cholesky, slice_sample
from .simd cimport vector
from .state cimport State

cdef double LOG_DISPERSION_LIMIT = log(1e8)  # beyond it, rounding would show in the likelihood
cdef int WIDE_PERIOD = 4
cdef double WIDE_FACTOR = 100.0


cdef class NegativeBinomial(Family):
    """y x - (y + size / k) log(1 + exp(x)), where x = eta + log k and k is the dispersion."""

    cdef readonly object dispersion_array
    cdef double* dispersion
    cdef double* logit
    cdef double* trials

    def __init__(self, State state, y, size, eta, double dispersion):
        super().__init__(state, y, size, eta)
        self.dispersion_array = state.variable(dispersion)
        self.dispersion = state.doubles(self.dispersion_array, 1)
        self.logit = state.scratch(self.n_cells)
        self.trials = state.scratch(self.n_cells)

    cdef void kernel(self, int count, const double* y, const double* size, const double* eta,
                     double* out) noexcept nogil:
        memcpy(self.logit, eta, count * sizeof(double))
        vector.add_constant(count, log(self.dispersion[0]), self.logit)
        vector.combine(count, 1.0, y, 1.0 / self.dispersion[0], size, self.trials)
        vector.binomial(count, y, self.trials, self.logit, out)

    cdef void derivatives(self, const double* eta, double* gradient,
                          double* curvature) noexcept nogil:
        cdef int i
        cdef double k = self.dispersion[0], mean, damping
        vector.exp(self.n_cells, eta, curvature)
        for i in range(self.n_cells):
            mean = self.size[i] * curvature[i]
            damping = 1.0 / (1.0 + k * mean)
            gradient[i] = (self.y[i] - mean) * damping
            curvature[i] = mean * damping * (1.0 + k * self.y[i]) * damping


cdef class DispersionStep(Step):
    """A slice update of log k, where k ~ IG(prior). `counts` are the observed responses."""

    cdef NegativeBinomial family
    cdef double shape, prior_scale
    cdef int n_distinct
    cdef const double* distinct
    cdef const double* frequencies

    def __init__(self, State state, NegativeBinomial family, counts, prior):
        super().__init__(state)
        self.family = family
        self.shape, self.prior_scale = prior
        distinct, frequencies = np.unique(counts[counts > 0], return_counts=True)
        self.n_distinct = len(distinct)
        self.distinct = state.doubles(distinct, self.n_distinct)
        self.frequencies = state.doubles(frequencies.astype(float), self.n_distinct)

    cdef double log_density(self, double log_k) noexcept nogil:
        """It leaves the family at this dispersion."""
        cdef int j
        cdef double r = exp(-log_k)
        cdef double base = lgamma(r), total = -self.shape * log_k - self.prior_scale * r
        for j in range(self.n_distinct):
            total += self.frequencies[j] * (lgamma(self.distinct[j] + r) - base)
        self.family.dispersion[0] = 1.0 / r
        self.family.refresh()
        return total + vector.sum(self.family.n_cells, self.family.loglik)

    cdef void run(self) noexcept nogil:
        self.family.dispersion[0] = exp(slice_sample(
            self.state, dispersion_density, <void*> self, log(self.family.dispersion[0]), 0.5,
            -LOG_DISPERSION_LIMIT, LOG_DISPERSION_LIMIT))
        self.family.refresh()


cdef double dispersion_density(void* step, double log_k) noexcept nogil:
    return (<DispersionStep> step).log_density(log_k)


cdef class ZeroInflatedPoisson(Family):
    """The Poisson's kernel for a positive count, and log(1 + size exp(-exp(eta))) for a zero.

    The structural zeros are summed out. `size` is the odds against one, and is zero for a
    missing response; `InflationStep` keeps it current.
    """

    cdef double* mean
    cdef double* survival

    def __init__(self, State state, y, size, eta):
        super().__init__(state, y, state.variable(size), eta)
        self.mean = state.scratch(self.n_cells)
        self.survival = state.scratch(self.n_cells)

    cdef void odds_of_a_chance_zero(self, int count, const double* size, const double* eta,
                                    double* out) noexcept nogil:
        """It also fills `mean`."""
        cdef int i
        vector.exp(count, eta, self.mean)
        for i in range(count):
            self.survival[i] = -self.mean[i]
        vector.exp(count, self.survival, out)
        for i in range(count):
            out[i] *= size[i]

    cdef void kernel(self, int count, const double* y, const double* size, const double* eta,
                     double* out) noexcept nogil:
        cdef int i
        self.odds_of_a_chance_zero(count, size, eta, out)
        for i in range(count):
            self.survival[i] = 1.0 + out[i]
        vector.log(count, self.survival, out)
        for i in range(count):
            # Written so that a NaN in eta gives NaN, which the vector logarithm would not.
            out[i] = y[i] * eta[i] + (-self.mean[i] if y[i] > 0.0 else out[i])

    cdef void derivatives(self, const double* eta, double* gradient,
                          double* curvature) noexcept nogil:
        cdef int i
        cdef double chance, mean
        self.odds_of_a_chance_zero(self.n_cells, self.size, eta, curvature)
        for i in range(self.n_cells):
            mean = self.mean[i]
            chance = 1.0 if self.y[i] > 0.0 else curvature[i] / (1.0 + curvature[i])
            gradient[i] = self.y[i] - chance * mean
            curvature[i] = chance * mean * max(1.0 - (1.0 - chance) * mean, 0.0)


cdef class InflationStep(Step):
    """Updates the coefficients of logit(omega), and then draws which zeros are structural.

    With x the logit and mu the Poisson mean, an observed cell contributes -log(1 + exp(x)), and a
    zero a further x + log(1 + exp(-x - mu)). The updates are slices, along the columns of a root
    of the warm-up covariance. Where the data allow omega to vanish the likelihood is flat for
    hundreds of units, so some of the slices are very wide. A NaN put in `structural_array` stays.
    """

    cdef ZeroInflatedPoisson family
    cdef Coefficients delta
    cdef readonly object structural_array
    cdef double* structural
    cdef const double* offset
    cdef const double* observed
    cdef const double* is_zero
    cdef const double* nothing
    cdef double* root
    cdef double* moments  # the count, the sums, and the sums of products
    cdef double* work
    cdef double* logit
    cdef double* slope  # of the logit, along the present direction
    cdef double* mean
    cdef double* moved
    cdef double* terms
    cdef double prior_gradient, prior_precision

    def __init__(self, State state, ZeroInflatedPoisson family, Coefficients delta, offset,
                 observed, is_zero, root):
        super().__init__(state)
        cdef int n = family.n_cells, q = delta.count
        self.family, self.delta = family, delta
        self.structural_array = state.variable(np.zeros(n))
        self.structural = state.doubles(self.structural_array, n)
        self.offset = state.doubles(offset, n)
        self.observed, self.is_zero = state.doubles(observed, n), state.doubles(is_zero, n)
        self.root = state.doubles(state.variable(root), q * q)
        self.nothing = state.scratch(n)
        self.moments = state.zeros(1 + q + q * q)
        self.work = state.scratch(q * q)
        self.logit, self.slope, self.mean = state.scratch(n), state.scratch(n), state.scratch(n)
        self.moved, self.terms = state.scratch(n), state.scratch(n)
        self.compute_logit()
        self.write_odds()

    cdef void compute_logit(self) noexcept nogil:
        cdef Py_ssize_t j, n = self.family.n_cells
        memcpy(self.logit, self.offset, n * sizeof(double))
        for j in range(self.delta.count):
            vector.add_scaled(n, self.delta.values[j], self.delta.design + j * n, self.logit)

    cdef void write_odds(self) noexcept nogil:
        cdef int i, n = self.family.n_cells
        vector.combine(n, -1.0, self.logit, 0.0, self.logit, self.moved)
        vector.exp(n, self.moved, self.terms)
        for i in range(n):
            self.family.size[i] = self.observed[i] * self.terms[i]
        self.family.refresh()

    cdef double log_density(self, double step) noexcept nogil:
        cdef int n = self.family.n_cells
        vector.combine(n, 1.0, self.logit, step, self.slope, self.moved)
        vector.binomial(n, self.is_zero, self.observed, self.moved, self.terms)
        cdef double total = vector.sum(n, self.terms)
        # log(1 + exp(v)) is minus the binomial kernel of one failure at v.
        vector.combine(n, -1.0, self.moved, -1.0, self.mean, self.moved)
        vector.binomial(n, self.nothing, self.is_zero, self.moved, self.terms)
        return (total - vector.sum(n, self.terms)
                + step * (self.prior_gradient - 0.5 * self.prior_precision * step))

    cdef void slice_along(self, int column, double width) noexcept nogil:
        cdef Py_ssize_t j, n = self.family.n_cells, q = self.delta.count
        cdef double* values = self.delta.values
        cdef double entry
        memset(self.slope, 0, n * sizeof(double))
        self.prior_gradient = self.prior_precision = 0.0
        for j in range(column, q):
            entry = self.root[j * q + column]
            vector.add_scaled(n, entry, self.delta.design + j * n, self.slope)
            self.prior_precision += entry * entry * self.delta.prior_precision[j]
            self.prior_gradient += entry * self.delta.prior_precision[j] * (
                self.delta.prior_mean[j] - values[j])
        cdef double step = slice_sample(self.state, inflation_density, <void*> self, 0.0, width,
                                        -INFINITY, INFINITY)
        for j in range(column, q):
            values[j] += step * self.root[j * q + column]
        vector.add_scaled(n, step, self.slope, self.logit)

    cdef void run(self) noexcept nogil:
        cdef int i, n = self.family.n_cells
        vector.exp(n, self.family.eta, self.mean)
        self.compute_logit()
        for i in range(self.delta.count):
            self.slice_along(i, 3.0 if self.counters.runs % WIDE_PERIOD else 3.0 * WIDE_FACTOR)
        self.write_odds()
        for i in range(n):
            if self.is_zero[i]:
                self.structural[i] = self.state.accepts(-self.family.loglik[i])
            elif not self.observed[i] and not isnan(self.structural[i]):
                self.structural[i] = self.state.uniform() * (1.0 + exp(-self.logit[i])) < 1.0

    cdef void observe(self) noexcept nogil:
        cdef int j, q = self.delta.count
        cdef double* moments = self.moments
        moments[0] += 1
        vector.add_scaled(q, 1.0, self.delta.values, moments + 1)
        for j in range(q):
            vector.add_scaled(q, self.delta.values[j], self.delta.values, moments + 1 + q + j * q)

    cdef void adapt(self) noexcept nogil:
        cdef int j, k, q = self.delta.count
        cdef double count = self.moments[0]
        cdef const double* sums = self.moments + 1
        if count < 20 * q:
            return
        for j in range(q):
            for k in range(j + 1):
                self.work[j * q + k] = (sums[q + j * q + k] - sums[j] * sums[k] / count) / count
        if cholesky(q, self.work):
            memcpy(self.root, self.work, q * q * sizeof(double))
        memset(self.moments, 0, (1 + q + q * q) * sizeof(double))


cdef double inflation_density(void* step, double distance) noexcept nogil:
    return (<InflationStep> step).log_density(distance)
