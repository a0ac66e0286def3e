"""Moves of a multivariate field that single sites and Gibbs draws make slowly.

The chain's cells run outcome by outcome, and cell i is site i. The moves along paths are
one-parameter groups, so the parameter is drawn from the posterior along the path times the
Jacobian (Liu and Sabatti 2000).
"""

import numpy as np

from libc.math cimport INFINITY, exp, expm1, log, sqrt
from libc.string cimport memcpy, memset

from .chain cimport Step
from .covariance cimport Covariance
from .effects cimport Effect
from .families cimport Family
from .numerics cimport slice_sample
from .simd cimport vector
from .state cimport State

cdef int RARE_PERIOD = 64
cdef double USEFUL_GAIN = 2.0


cdef class MixingStep(Step):
    """Applies M = I + x e_j w' to the outcomes: phi_j += x (phi w), and Sigma becomes M Sigma M'.

    The field's quadratic form does not change, so only the data and the prior of Sigma resist.
    With w_j = 1 and x = exp(u) - 1, this rescales outcome j, or the part of it that the others do
    not explain. With w = e_i and x = u, it changes the covariance of i and j.
    """

    cdef Covariance covariance
    cdef Family family
    cdef int outcome
    cdef int sigma_power  # the Jacobian of the map of Sigma is |M| to this power
    cdef double gradient, curvature
    cdef double* weights
    cdef double* direction
    cdef double* work

    def __init__(self, State state, Covariance covariance):
        super().__init__(state)
        if not covariance.effect.direct:
            raise ValueError("The effect must be direct.")
        self.covariance, self.family = covariance, covariance.effect.family
        self.weights = state.scratch(covariance.n_outcomes)
        self.direction = state.scratch(covariance.n_sites)
        self.work = state.scratch(max(covariance.n_sites, covariance.n_outcomes))

    cdef void adapt(self) noexcept nogil:
        """Rare if the data fix each outcome's own part more tightly than its field fixes Sigma."""
        cdef int j, size = self.covariance.n_sites
        self.counters.period = 8
        for j in range(self.covariance.n_outcomes):
            self.choose_residual(j)
            self.describe(j)
            if self.curvature < 4.0 * size:
                self.counters.period = 1

    cdef void choose_residual(self, int j) noexcept nogil:
        cdef int i, n = self.covariance.n_outcomes
        cdef const double* row = self.covariance.precision + j * n
        for i in range(n):
            self.weights[i] = row[i] / row[j]
        self.sigma_power = 2  # w depends on Sigma in such a way that only Sigma[j, j] changes

    cdef void choose_outcome(self, int i) noexcept nogil:
        memset(self.weights, 0, self.covariance.n_outcomes * sizeof(double))
        self.weights[i] = 1.0
        self.sigma_power = self.covariance.n_outcomes + 1

    cdef void run(self) noexcept nogil:
        cdef int j, n = self.covariance.n_outcomes
        for j in range(n):
            if self.counters.runs % 2:
                self.choose_residual(j)
            else:
                self.choose_outcome(j)
            self.move(j)
            self.choose_outcome((j + 1 + self.state.index(n - 1)) % n)
            self.move(j)
        self.covariance.write_coupling()

    cdef void describe(self, int j) noexcept nogil:
        """The direction phi w, and the likelihood's expansion along it."""
        cdef int i, size = self.covariance.n_sites, first = j * size
        cdef Py_ssize_t stride = size
        cdef const double* curvature = self.family.curvature + first
        self.outcome = j
        memset(self.direction, 0, size * sizeof(double))
        for i in range(self.covariance.n_outcomes):
            if self.weights[i] != 0.0:
                vector.add_scaled(size, self.weights[i],
                                  self.covariance.effect.values + i * stride, self.direction)
        # Without this, rounding error in the constraint would be rescaled without limit.
        vector.add_constant(size, -vector.sum(size, self.direction) / size, self.direction)
        vector.expansion_gradient(size, self.family.linear + first, curvature,
                                  self.family.eta + first, self.work)
        self.gradient = vector.dot(size, self.direction, self.work)
        self.curvature = vector.weighted_dot(size, curvature, self.direction, self.direction)

    cdef double log_density(self, double u) noexcept nogil:
        """With `a` integrated out, p(Sigma) = |Sigma|^-(df / 2 + J) times a product over i."""
        cdef int i, j = self.outcome, n = self.covariance.n_outcomes
        cdef const double* precision = self.covariance.precision
        cdef double df = self.covariance.df, x = u, back = u, total = 0.0, w
        if self.weights[j] != 0.0:
            x, back = expm1(u), -expm1(-u)
            # Powers of |M|: the Jacobians of the field and of Sigma, then their two densities.
            total = u * ((self.covariance.n_sites - 1) + self.sigma_power
                         - self.covariance.rank - (df + 2 * n))
        for i in range(n):
            w = back * self.weights[i]
            if self.weights[i] != 0.0:
                total -= 0.5 * (df + n) * log(self.covariance.floors[i] + df * (
                    precision[j * (n + 1)] * exp(-2.0 * u) if i == j else
                    precision[i * (n + 1)] + w * (w * precision[j * (n + 1)]
                                                  - 2.0 * precision[i * n + j])))
        return total + x * (self.gradient - 0.5 * x * self.curvature)

    cdef void move(self, int j) noexcept nogil:
        cdef int i, n = self.covariance.n_outcomes, size = self.covariance.n_sites, first = j * size
        cdef bint rescales = self.weights[j] != 0.0
        cdef double width = 1.0
        self.describe(j)
        if not rescales:  # neither term changes along this path
            width = 2.0 / sqrt(self.curvature + self.covariance.precision[j * (n + 1)]
                               * vector.dot(size, self.direction, self.direction) / size)
        cdef double u = slice_sample(self.state, mixing_density, <void*> self, 0.0, width,
                                     -INFINITY, INFINITY)
        cdef double x = expm1(u) if rescales else u
        cdef double* eta = self.family.new_eta
        cdef double* loglik = self.family.new_loglik
        vector.combine(size, 1.0, self.family.eta + first, x, self.direction, eta)
        self.family.kernel(size, self.family.y + first, self.family.size + first, eta, loglik)
        cdef bint accepted = self.state.accepts(
            vector.sum(size, loglik) - vector.sum(size, self.family.loglik + first)
            - x * (self.gradient - 0.5 * x * self.curvature))
        self.tally(1, accepted)
        if not accepted:
            return
        memcpy(self.family.eta + first, eta, size * sizeof(double))
        memcpy(self.family.loglik + first, loglik, size * sizeof(double))
        vector.add_scaled(size, x, self.direction, self.covariance.effect.values + first)

        cdef double* sigma = self.covariance.sigma
        cdef double* precision = self.covariance.precision
        cdef double back = -expm1(-u) if rescales else u  # inverse(M) = I - back e_j w'
        for i in range(n):
            sigma[i * n + j] += x * vector.dot(n, sigma + i * n, self.weights)
            self.work[i] = precision[i * n + j]
        x *= self.column_dot(sigma + j)
        for i in range(n):
            sigma[j * n + i] = sigma[i * n + j]
            vector.add_scaled(n, -back * self.work[i], self.weights, precision + i * n)
        sigma[j * (n + 1)] += x
        memcpy(self.work, precision + j * n, n * sizeof(double))
        for i in range(n):
            vector.add_scaled(n, -back * self.weights[i], self.work, precision + i * n)

    cdef double column_dot(self, const double* column) noexcept nogil:
        cdef int i, n = self.covariance.n_outcomes
        cdef double total = 0.0
        for i in range(n):
            total += self.weights[i] * column[i * n]
        return total


cdef double mixing_density(void* step, double u) noexcept nogil:
    return (<MixingStep> step).log_density(u)


cdef class ProjectionStep(Step):
    """Writes the field as z v' + rest, and puts z in `shared` for the sweeps that follow.

    With z = phi inverse(Sigma) v / (v' inverse(Sigma) v), the prior makes z a univariate field
    that is independent of the rest. v is a column of Sigma, so that a move of z carries correlated
    outcomes along together; `loadings` and `level_direction`, which `shared` reads, follow it.
    Without `loadings`, v is all ones and they stay as they are.
    """

    cdef Covariance covariance
    cdef Effect shared
    cdef double* loadings
    cdef double* level_direction
    cdef const double* level_directions
    cdef int n_coefficients
    cdef double* direction
    cdef double* before

    def __init__(self, State state, Covariance covariance, Effect shared, loadings=None,
                 level_direction=None, level_directions=None):
        super().__init__(state)
        cdef int j, n = covariance.n_outcomes
        if shared.n_sites != covariance.n_sites or shared.n_layers != covariance.n_periods:
            raise ValueError("The shared effect must have the shape of one outcome.")
        self.covariance, self.shared = covariance, shared
        self.direction = state.zeros(n)
        self.before = state.zeros(shared.n_sites)
        for j in range(n):
            self.direction[j] = 1.0
        if loadings is not None:
            self.loadings = state.doubles(loadings, shared.family.n_cells)
        if level_direction is not None:
            self.n_coefficients = level_direction.size
            self.level_direction = state.doubles(level_direction, self.n_coefficients)
            self.level_directions = state.doubles(level_directions, n * self.n_coefficients)

    cdef void adapt(self) noexcept nogil:
        self.run()

    cdef void follow(self, int leader) noexcept nogil:
        cdef int j, site, n = self.covariance.n_outcomes, size = self.shared.n_sites
        cdef int p = self.n_coefficients
        cdef const double* column = self.covariance.sigma + leader * n
        cdef double* loadings = self.loadings
        cdef double loading
        for j in range(p):
            self.level_direction[j] = 0.0
        for j in range(n):
            self.direction[j] = loading = column[j] / column[leader]
            for site in range(j * size, (j + 1) * size):
                loadings[site] = loading
            if p:
                vector.add_scaled(p, loading, self.level_directions + j * p, self.level_direction)

    cdef void run(self) noexcept nogil:
        cdef int j, n = self.covariance.n_outcomes, periods = self.covariance.n_periods
        cdef Py_ssize_t size = self.shared.n_sites
        cdef double pull, stiffness = 0.0
        if self.loadings != NULL:
            self.follow(self.state.index(n))
        memset(self.before, 0, size * sizeof(double))
        for j in range(n):
            pull = vector.dot(n, self.covariance.precision + j * n, self.direction)
            stiffness += pull * self.direction[j]
            vector.add_scaled(size, pull, self.covariance.effect.values + j * size, self.before)
        vector.combine(size, 1.0 / stiffness, self.before, 0.0, self.before, self.before)
        memcpy(self.shared.values, self.before, size * sizeof(double))
        memcpy(self.shared.coupling, self.covariance.in_time, periods * periods * sizeof(double))
        self.shared.tau2[0] = 1.0 / stiffness
        self.shared.rho[0] = self.covariance.effect.rho[0]


cdef class ReturnStep(Step):
    """Hands the change in z back to the field, and decides how often the `sweeps` of z run."""

    cdef ProjectionStep projection
    cdef list sweeps
    cdef double* totals  # of each outcome's variance inflation, then their count

    def __init__(self, State state, ProjectionStep projection, sweeps):
        super().__init__(state)
        self.projection, self.sweeps = projection, list(sweeps)
        self.totals = state.zeros(projection.covariance.n_outcomes + 1)

    cdef void run(self) noexcept nogil:
        cdef Py_ssize_t j, size = self.projection.shared.n_sites
        cdef double* change = self.projection.before
        vector.combine(size, 1.0, self.projection.shared.values, -1.0, change, change)
        for j in range(self.projection.covariance.n_outcomes):
            vector.add_scaled(size, self.projection.direction[j], change,
                              self.projection.covariance.effect.values + j * size)

    cdef void observe(self) noexcept nogil:
        cdef int j, n = self.projection.covariance.n_outcomes
        for j in range(n):
            self.totals[j] += (self.projection.covariance.sigma[j * (n + 1)]
                               * self.projection.covariance.precision[j * (n + 1)])
        self.totals[n] += 1

    cdef bint is_useful(self) noexcept nogil:
        """Whether some outcome's sites would take much longer strides if the others followed."""
        cdef int j, n = self.projection.covariance.n_outcomes, size = self.projection.shared.n_sites
        cdef double data, prior
        if self.projection.loadings == NULL or self.totals[n] == 0:
            return True
        for j in range(n):
            data = vector.sum(size, self.projection.shared.family.curvature + j * size) / size
            prior = 1.0 / self.projection.covariance.sigma[j * (n + 1)]
            if data + prior * self.totals[j] / self.totals[n] > USEFUL_GAIN * (data + prior):
                return True
        return False

    cdef void adapt(self) noexcept nogil:
        cdef bint useful = self.is_useful()
        memset(self.totals, 0, (self.projection.covariance.n_outcomes + 1) * sizeof(double))
        with gil:
            self.sweeps[0].period = 1 if useful else RARE_PERIOD
            if not useful:
                for sweep in self.sweeps[1:]:
                    sweep.period = 4 * RARE_PERIOD


cdef class OutcomeGaussian(Family):
    """-size (y - eta)^2 / 2, where an observed cell's size is 1 / nu2 for its outcome."""

    cdef readonly object nu2_array
    cdef double* nu2
    cdef const double* observed
    cdef int n_sites

    def __init__(self, State state, y, observed, eta, nu2):
        super().__init__(state, y, state.variable(observed), eta)
        self.nu2_array = state.variable(nu2)
        self.nu2 = state.doubles(self.nu2_array, len(nu2))
        self.observed = state.doubles(observed, self.n_cells)
        self.n_sites = self.n_cells // len(nu2)
        for j in range(len(nu2)):
            self.set_variance(j, nu2[j])

    cdef void set_variance(self, int j, double nu2) noexcept nogil:
        """The expansion is kept exact."""
        cdef int i, first = j * self.n_sites
        cdef double precision = 1.0 / nu2
        self.nu2[j] = nu2
        for i in range(first, first + self.n_sites):
            self.size[i] = self.curvature[i] = precision * self.observed[i]
            self.linear[i] = self.size[i] * self.y[i]
        self.kernel(self.n_sites, self.y + first, self.size + first, self.eta + first,
                    self.loglik + first)
        self.version[0] = self.version[0] + 1

    cdef void kernel(self, int count, const double* y, const double* size, const double* eta,
                     double* out) noexcept nogil:
        vector.gaussian(count, y, size, eta, out)

    cdef void derivatives(self, const double* eta, double* gradient,
                          double* curvature) noexcept nogil:
        cdef int i
        memcpy(curvature, self.size, self.n_cells * sizeof(double))
        for i in range(self.n_cells):
            gradient[i] = curvature[i] * (self.y[i] - eta[i])


cdef class OutcomeNoiseStep(Step):
    """Moves each nu2 with its centred residuals, which the field takes up; then draws it."""

    cdef OutcomeGaussian family
    cdef Effect effect
    cdef int n_outcomes
    cdef const double* counts
    cdef double shape, prior_scale
    cdef double gradient, curvature, scaled_total
    cdef double* residual
    cdef double* image

    def __init__(self, State state, OutcomeGaussian family, Effect effect, counts, prior):
        super().__init__(state)
        self.family, self.effect, self.n_outcomes = family, effect, len(family.nu2_array)
        if not effect.direct or effect.n_groups != self.n_outcomes:
            raise ValueError("The effect must be direct, with a group for each outcome.")
        self.counts = state.doubles(np.array(counts, dtype=float), self.n_outcomes)
        self.shape, self.prior_scale = prior
        self.residual = state.scratch(family.n_sites)
        self.image = state.scratch(family.n_sites)

    cdef void run(self) noexcept nogil:
        cdef int j
        cdef double half_rss
        for j in range(self.n_outcomes):
            half_rss = self.rescale(j)
            self.family.set_variance(j, (self.prior_scale + half_rss)
                                     / self.state.gamma(self.shape + 0.5 * self.counts[j]))

    cdef double rescale(self, int j) noexcept nogil:
        """Returns half the new sum of squared residuals."""
        cdef int i, t, s, size = self.family.n_sites, first = j * size, areas = self.effect.n_areas
        cdef int periods = size // areas
        cdef double* residual = self.residual
        cdef const double* observed = self.family.observed + first
        cdef double entry, rho = self.effect.rho[0]
        for i in range(size):
            residual[i] = observed[i] * (self.family.y[first + i] - self.family.eta[first + i])
        cdef double mean = vector.sum(size, residual) / self.counts[j]
        vector.add_scaled(size, -mean, observed, residual)
        self.effect.structure.multiply(periods, residual, self.image)
        vector.combine(size, rho, self.image, 1.0 - rho, residual, self.image)
        self.gradient = self.curvature = 0.0
        for t in range(periods):
            for s in range(self.effect.n_layers):
                entry = self.effect.coupling[(j * periods + t) * self.effect.n_layers + s]
                if entry == 0.0:
                    continue
                self.gradient -= entry * vector.dot(areas, self.image + t * areas,
                                                    self.effect.values + s * areas)
                if s // periods == j:
                    self.curvature += entry * vector.dot(areas, self.image + t * areas,
                                                         residual + s % periods * areas)
        cdef double unmoved = 0.5 * self.counts[j] * mean * mean
        cdef double moved = 0.5 * vector.dot(size, residual, residual)
        self.scaled_total = (self.prior_scale + unmoved) / self.family.nu2[j]
        cdef double u = slice_sample(self.state, noise_density, <void*> self, 0.0, 0.5,
                                     -INFINITY, INFINITY)
        vector.add_scaled(size, -expm1(u), residual, self.effect.values + first)
        vector.add_scaled(size, -expm1(u), residual, self.family.eta + first)
        return unmoved + moved * exp(2.0 * u)

    cdef double log_density(self, double u) noexcept nogil:
        # One residual fewer is rescaled than there are responses.
        cdef double x = -expm1(u)
        return (x * (self.gradient - 0.5 * x * self.curvature) - (2.0 * self.shape + 1.0) * u
                - self.scaled_total * exp(-2.0 * u))


cdef double noise_density(void* step, double u) noexcept nogil:
    return (<OutcomeNoiseStep> step).log_density(u)
