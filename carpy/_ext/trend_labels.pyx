"""Which trend each area follows.

The field may drift from a zero sum during a step. Its mean m is then handed to the effect's
`Level`; under a Laplacian structure the centred field has the form F'QF - (1 - rho) K m^2.
"""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log, log1p, sqrt
from libc.string cimport memcpy, memset

from .chain cimport Step
from .numerics cimport solve_lower
from .simd cimport vector
from .state cimport State
from .trends cimport SAFEGUARD_PERIOD, Trends, pick


cdef class Mixture:
    """Multivariate t components, with normalised log weights and Cholesky factors of scale."""

    cdef int n_components, size
    cdef double df
    cdef const double* weights
    cdef const double* log_heights
    cdef const double* means
    cdef const double* factors
    cdef double* work

    def __init__(self, State state, weights, means, factors, double df):
        self.n_components, self.size = means.shape
        self.df = df
        heights = np.log(weights) - np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
        self.weights = state.doubles(weights, self.n_components)
        self.log_heights = state.doubles(heights, self.n_components)
        self.means = state.doubles(means, means.size)
        self.factors = state.doubles(factors, means.size * self.size)
        self.work = state.scratch(self.size)

    cdef void draw(self, State state, double* x) noexcept nogil:
        cdef int i, n = self.size, m = pick(state, self.n_components, self.weights, 1.0)
        cdef double scale = sqrt(0.5 * self.df / state.gamma(0.5 * self.df))
        for i in range(n):
            self.work[i] = scale * state.normal()
            x[i] = self.means[m * n + i] + vector.dot(i + 1, self.factors + (m * n + i) * n,
                                                      self.work)

    cdef double log_density(self, const double* x) noexcept nogil:
        cdef int m, n = self.size
        cdef double term, total = -INFINITY
        for m in range(self.n_components):
            vector.combine(n, 1.0, x, -1.0, self.means + m * n, self.work)
            solve_lower(n, self.factors + m * n * n, self.work)
            term = self.log_heights[m] - 0.5 * (self.df + n) * log1p(
                vector.dot(n, self.work, self.work) / self.df)
            total = max(total, term) + log1p(exp(-fabs(total - term)))
        return total


# Each area's states under one setting of the trends; the tables run trend by trend.
ctypedef struct Options:
    double* curves
    double* log_shares
    double* values  # of the field
    double* loglik


cdef class AllocationStep(Step):
    """Draws every label, and then proposes a jump of all the coefficients and shares at once.

    The jump can fill, empty or exchange trends, which the other moves almost never do. It switches
    the areas to the proposed setting one by one, drawing each label afresh. Its acceptance ratio
    is the product over areas of the summed probabilities of their states, new over old. The
    reverse jump visits them in the opposite order, so the order is chosen at random.

    Proposals are drawn for the square roots of |gamma| and of g * shares, where the auxiliary g
    is Gamma(K, K). The intercept offsets the change in the average level of the trends.
    """

    cdef Trends trends
    cdef Mixture proposal
    cdef double largest_level
    cdef Options present, proposed
    cdef double* field
    cdef int* labels
    cdef double* trial_field
    cdef int* trial_labels
    cdef double* bare  # eta at the field's value that goes with the constant trend
    cdef double* bare_field
    cdef double* odds
    cdef double* point
    cdef double* setting  # the proposed gamma, then shares
    cdef double mean, slope, curvature

    def __init__(self, State state, Trends trends, double largest_level):
        """A trend whose average is beyond `largest_level` is taken to hold no area."""
        super().__init__(state)
        cdef int n = trends.n_areas
        self.trends, self.largest_level = trends, largest_level
        self.present, self.proposed = self.new_options(), self.new_options()
        self.field, self.trial_field = state.scratch(n), state.scratch(n)
        self.labels, self.trial_labels = <int*> state.scratch(n), <int*> state.scratch(n)
        self.bare, self.bare_field = state.scratch(trends.family.n_cells), state.scratch(n)
        self.odds = state.scratch(trends.n_trends)
        self.point = state.scratch(trends.n_coefficients + trends.n_trends)
        self.setting = state.scratch(trends.n_coefficients + trends.n_trends)

    cdef Options new_options(self) except *:
        cdef Py_ssize_t count = self.trends.n_trends, size = count * self.trends.n_areas
        return Options(self.state.scratch(count * self.trends.n_periods),
                       self.state.scratch(count), self.state.scratch(size),
                       self.state.scratch(size))

    def propose_from(self, weights, means, factors, double df):
        """Without this, the step makes no jumps."""
        if means.shape[1] != self.trends.n_coefficients + self.trends.n_trends:
            raise ValueError("The proposal needs a coordinate for each coefficient and share.")
        self.proposal = Mixture(self.state, weights, means, factors, df)

    cdef void strip(self) noexcept nogil:
        cdef Py_ssize_t k, t, n = self.trends.n_areas, periods = self.trends.n_periods
        cdef double own
        cdef const double* curve
        for k in range(n):
            if self.trends.silent[k]:
                self.trends.relabel_silent(k, 0)
            curve, own = self.trends.curves + self.trends.labels[k] * periods, 0.0
            for t in range(periods):
                own += self.trends.family.curvature[t * n + k] * curve[t]
            own *= self.trends.yielding[k]
            self.bare_field[k] = self.trends.effect.values[k] + own
            for t in range(periods):
                self.bare[t * n + k] = self.trends.family.eta[t * n + k] - curve[t] + own

    cdef void tabulate(self, Options* options, const double* shares) noexcept nogil:
        cdef Py_ssize_t c, t, n = self.trends.n_areas, periods = self.trends.n_periods
        cdef double* eta = self.trends.family.new_eta
        cdef double* loglik = self.trends.family.new_loglik
        cdef double* values
        memset(options.loglik, 0, self.trends.n_trends * n * sizeof(double))
        for c in range(self.trends.n_trends):
            options.log_shares[c] = log(shares[c])
            values = options.values + c * n
            self.trends.retreat(options.curves + c * periods, values)
            for t in range(periods):
                vector.combine(n, 1.0, self.bare + t * n, 1.0, values, eta)
                vector.add_constant(n, options.curves[c * periods + t], eta)
                self.trends.family.kernel(n, self.trends.family.y + t * n,
                                          self.trends.family.size + t * n, eta, loglik)
                vector.add_scaled(n, self.trends.family.weight[0], loglik, options.loglik + c * n)
            vector.add_scaled(n, 1.0, self.bare_field, values)

    cdef double weigh(self, const Options* options, int k, double value, double gradient,
                      double precision, double* peak) noexcept nogil:
        """Fills `odds` with area k's state probabilities over exp(peak), and returns their sum."""
        cdef int c, n = self.trends.n_areas
        cdef double* odds = self.odds
        cdef double step, total = 0.0, highest = -INFINITY
        for c in range(self.trends.n_trends):
            step = options.values[c * n + k] - value
            odds[c] = (options.log_shares[c] + options.loglik[c * n + k]
                       + step * (gradient - 0.5 * precision * step))
            if odds[c] > highest:
                highest = odds[c]
        for c in range(self.trends.n_trends):
            step = odds[c] - highest
            odds[c] = 1.0 if step == 0.0 else exp(step) if step > -700.0 else 0.0  # NaN gives 0
            total += odds[c]
        peak[0] = highest
        return total

    cdef double scan(self, double* field, int* labels, bint jump, bint ascending,
                     double lift) noexcept nogil:
        """Redraws each label; the intercept stands `lift` higher. Returns a jump's log ratio."""
        cdef int i, k, n = self.trends.n_areas
        cdef double rho = self.trends.effect.rho[0], scale = 1.0 / self.trends.effect.tau2[0]
        cdef double around, own, gradient, precision, total, ratio, peak, other_peak
        cdef double log_ratio = 0.0, share = 1.0 / n
        cdef const Options* options = &self.proposed if jump else &self.present
        for i in range(n):
            k = i if ascending else n - 1 - i
            if self.trends.silent[k]:
                continue
            self.trends.effect.structure.neighbour_sums(k, k + 1, field, &around)
            own = self.trends.effect.area_precision(k)
            gradient = (scale * (rho * around - own * field[k] + (1.0 - rho) * self.mean)
                        - share * (self.slope + self.curvature * (self.mean + lift)))
            precision = scale * (own - (1.0 - rho) * share) + self.curvature * share * share
            if jump:
                ratio = self.weigh(&self.present, k, field[k], gradient, precision, &other_peak)
            total = self.weigh(options, k, field[k], gradient, precision, &peak)
            if jump:
                log_ratio += peak - other_peak + log(total / ratio)
            if total > 0.0:
                labels[k] = pick(self.state, self.trends.n_trends, self.odds, total)
                own = options.values[labels[k] * n + k]
                self.mean += share * (own - field[k])
                field[k] = own
        return log_ratio

    cdef double log_importance(self, const double* x) noexcept nogil:
        """The prior density of the proposal's coordinates, over the proposal's density."""
        cdef int j, p = self.trends.n_coefficients
        cdef double gap, g = vector.dot(self.trends.n_trends, x + p, x + p)
        cdef double total = self.trends.n_areas * (log(g) - g) - self.proposal.log_density(x)
        for j in range(p):
            gap = self.trends.signs[j] * x[j] * x[j] - self.trends.prior_mean[j]
            total += log(x[j]) - 0.5 * self.trends.prior_precision[j] * gap * gap
        for j in range(self.trends.n_trends):
            total += self.trends.concentration[j] * log(x[p + j] * x[p + j] / g) - log(x[p + j])
        return total

    cdef double average_level(self, const double* curves, const double* shares) noexcept nogil:
        cdef int c, periods = self.trends.n_periods
        cdef double level, total = 0.0
        for c in range(self.trends.n_trends):
            level = vector.sum(periods, curves + c * periods) / periods
            if fabs(level) < self.largest_level:
                total += shares[c] * level
        return total

    cdef bint jump(self, double* lift) noexcept nogil:
        cdef int j, p = self.trends.n_coefficients, count = self.trends.n_trends
        cdef int n = self.trends.n_areas
        cdef double* x = self.point
        cdef double g = self.state.gamma(n) / n, mean = self.mean
        for j in range(p):
            x[j] = sqrt(fabs(self.trends.gamma[j]))
        for j in range(count):
            x[p + j] = sqrt(g * self.trends.shares[j])
        cdef double log_ratio = -self.log_importance(x)
        self.proposal.draw(self.state, x)
        g = vector.dot(count, x + p, x + p)
        for j in range(p + count):
            if not x[j] > 0.0:
                return False
            self.setting[j] = x[j] * x[j] * (self.trends.signs[j] if j < p else 1.0 / g)
        log_ratio += self.log_importance(x)

        self.trends.write_curves(self.setting, self.proposed.curves)
        lift[0] = (self.average_level(self.trends.curves, self.trends.shares)
                   - self.average_level(self.proposed.curves, self.setting + p))
        vector.add_constant(count * self.trends.n_periods, lift[0], self.proposed.curves)
        self.tabulate(&self.proposed, self.setting + p)
        memcpy(self.trial_field, self.field, n * sizeof(double))
        memcpy(self.trial_labels, self.labels, n * sizeof(int))
        # The intercept moves first in one order, and so last in the other.
        cdef bint ascending = self.state.uniform() < 0.5
        log_ratio += self.scan(self.trial_field, self.trial_labels, True, ascending,
                               lift[0] if ascending else 0.0)
        log_ratio -= lift[0] * (self.slope + self.curvature * (
            (mean if ascending else self.mean) + 0.5 * lift[0]))
        if not self.state.accepts(log_ratio):
            return False
        memcpy(self.field, self.trial_field, n * sizeof(double))
        memcpy(self.labels, self.trial_labels, n * sizeof(int))
        memcpy(self.trends.gamma, self.setting, p * sizeof(double))
        memcpy(self.trends.shares, self.setting + p, count * sizeof(double))
        self.trends.write_curves(self.trends.gamma, self.trends.curves)
        return True

    cdef void run(self) noexcept nogil:
        cdef Py_ssize_t k, t, n = self.trends.n_areas, periods = self.trends.n_periods
        cdef int count = self.trends.n_trends
        cdef double* counts = self.trends.counts
        cdef double lift = 0.0
        cdef bint jumped = False
        self.trends.set_yielding((self.counters.runs + 1) % SAFEGUARD_PERIOD != 0)
        self.strip()
        memcpy(self.present.curves, self.trends.curves, count * periods * sizeof(double))
        self.tabulate(&self.present, self.trends.shares)
        memcpy(self.field, self.trends.effect.values, n * sizeof(double))
        memcpy(self.labels, self.trends.labels, n * sizeof(int))
        self.mean = 0.0
        self.slope = self.trends.effect.level.slope(0)
        self.curvature = self.trends.effect.level.curvature(0)
        self.scan(self.field, self.labels, False, True, 0.0)
        if self.proposal is not None:
            jumped = self.jump(&lift)
            self.tally(1, jumped)
        if not jumped:
            lift = 0.0

        memset(counts, 0, count * sizeof(double))
        cdef double mean = vector.sum(n, self.field) / n
        for k in range(n):
            self.trends.labels[k] = self.labels[k]
            counts[self.labels[k]] += not self.trends.silent[k]
            self.trends.effect.values[k] = self.field[k] - mean
            for t in range(periods):
                self.trends.family.eta[t * n + k] = (
                    self.bare[t * n + k] + (self.field[k] - self.bare_field[k]) + lift
                    + self.trends.curves[self.labels[k] * periods + t])
        self.trends.effect.level.absorb(0, mean + lift)
        self.trends.family.refresh()
