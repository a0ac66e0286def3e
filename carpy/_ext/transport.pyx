"""Moves of several hyperparameters at once, which carry the field with them.

The data may fix a combination of the variances and the dependence parameters much less well than
the field does. Moving along such a combination needs the field to follow its conditional
distribution. With theta the hyperparameters, write

    field + z = centre + drifts (theta - origin) + inverse(L(theta)') w,

where L factorises each area's conditional precision, and hold w fixed. That is the non-centred
parametrisation where the prior dominates, and the centred one where the data do. The auxiliary
level z ~ N(0, spread^2) frees the field from its constraint, so the Jacobian is a ratio of
determinants of L. theta holds the variances' logs, and -log(1 - rho) for each rho in (0, 1): the
ridges along which a variance falls as a rho nears 1 are then straight.

Warm-up finds the directions in which this allows much longer steps than a fixed field does. A walk
keeps its way along each until a step is rejected, and then turns round (Gustafson 1998).
"""

import numpy as np

from libc.math cimport INFINITY, exp, expm1, fabs, log, log1p, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from .bands cimport SeriesFactor
from .chain cimport LONG_WINDOW, Step
from .effects cimport Effect
from .families cimport Family, Gaussian
from .hyperparameters cimport LerouxStep, write_autoregression
from .simd cimport CARPY_TILE, vector
from .state cimport State

cdef enum:
    MOST = 5  # log tau2, rho.S, two of rho.T, log nu2

cdef double STRIDE = 1.7  # in conditional standard deviations
cdef double IDEAL_ACCEPTANCE = 0.4  # of such a stride
cdef double USEFUL_GAIN = 4.0  # in the variance of a step
cdef double AMPLE_GAIN = 8.0  # repays a step in every iteration, which nearly doubles its cost
cdef double TOLERABLE_DROP = 20.0  # in log density, on the way to the mean
cdef int RARE_PERIOD = 128


ctypedef struct Saved:
    double tau2, rho, nu2
    double temporal[2]


ctypedef struct Walks:
    int64_t count
    double spread, log_shortening, n_observed
    double observed[MOST]
    double origin[MOST]
    double directions[MOST][MOST]


cdef inline double logit(double p) noexcept nogil:
    return log(p / (1.0 - p))


def useful_directions(following, fixed, floor):
    """Steps of one standard deviation under `following`, those that gain most on `fixed` first.

    The arguments are curvatures. A weakly determined one may not be positive, so `floor` is added.
    """
    def definite(curvature):
        unit = np.sqrt(np.abs(np.diag(curvature)) + floor)
        values, vectors = np.linalg.eigh(curvature / np.outer(unit, unit))
        return (vectors * np.abs(values)) @ vectors.T * np.outer(unit, unit) + np.diag(floor)

    root = np.linalg.inv(np.linalg.cholesky(definite(following)))
    gains, vectors = np.linalg.eigh(root @ definite(fixed) @ root.T)
    return np.flip(gains), np.flipud(vectors.T @ root)


cdef class TransportStep(Step):
    """Moves what `prior` does, for a direct effect; and the noise variance of a Gaussian family."""

    cdef LerouxStep prior
    cdef Effect effect
    cdef Family family
    cdef Gaussian noise
    cdef SeriesFactor before, after
    cdef Walks* walks
    cdef int size, first_temporal
    cdef double* centre  # and then each parameter's drift
    cdef double* residual
    cdef double* shift
    cdef double* moved
    cdef double* ratios
    cdef Saved saved
    cdef double peak  # the log density where the curvatures are taken
    cdef double theta[MOST]

    def __init__(self, State state, LerouxStep prior, Gaussian noise):
        super().__init__(state)
        cdef Effect effect = prior.effect
        if not effect.direct or effect.n_groups > 1:
            raise ValueError("The transport needs a direct effect with at most one group.")
        self.prior, self.effect, self.family, self.noise = prior, effect, effect.family, noise
        self.first_temporal = 1 + (prior.determinant is not None)
        self.size = self.first_temporal + prior.order * prior.temporal_is_free + (noise is not None)
        self.before = SeriesFactor(state, effect.n_layers, effect.band)
        self.after = SeriesFactor(state, effect.n_layers, effect.band)
        self.walks = <Walks*> state.record(sizeof(Walks))
        self.centre = state.zeros((1 + self.size) * <Py_ssize_t> effect.n_sites)
        self.residual, self.shift = state.scratch(effect.n_sites), state.scratch(effect.n_sites)
        self.moved = state.scratch(effect.n_sites)
        self.ratios = state.scratch(CARPY_TILE)

    cdef double* drift(self, int j) noexcept nogil:
        return self.centre + (1 + j) * <Py_ssize_t> self.effect.n_sites

    cdef bint is_variance(self, int j) noexcept nogil:
        return j == 0 or (j == self.size - 1 and self.noise is not None)

    cdef bint is_bounded(self, int j) noexcept nogil:
        return not self.is_variance(j) and (j < self.first_temporal or self.prior.order == 1)

    cdef void read(self) noexcept nogil:
        """Set theta from the chain, and save what `restore` puts back."""
        cdef int j, lag
        self.saved.tau2, self.saved.rho = self.effect.tau2[0], self.effect.rho[0]
        self.theta[0], self.theta[1] = log(self.effect.tau2[0]), self.effect.rho[0]
        for lag in range(self.prior.order):
            self.saved.temporal[lag] = self.prior.temporal[lag]
            self.theta[self.first_temporal + lag] = self.prior.temporal[lag]
        if self.noise is not None:
            self.saved.nu2 = self.noise.nu2[0]
            self.theta[self.size - 1] = log(self.noise.nu2[0])
        for j in range(self.size):
            if self.is_bounded(j):
                self.theta[j] = -log1p(-self.theta[j])

    cdef void restore(self) noexcept nogil:
        self.effect.tau2[0], self.effect.rho[0] = self.saved.tau2, self.saved.rho
        self.write_temporal(self.saved.temporal)
        if self.noise is not None:
            self.noise.set_variance(self.saved.nu2)

    cdef void write_temporal(self, const double* values) noexcept nogil:
        if self.prior.temporal_is_free:
            memcpy(self.prior.temporal, values, self.prior.order * sizeof(double))
            write_autoregression(self.effect.n_layers, self.prior.order, self.prior.temporal,
                                 self.effect.coupling)

    cdef bint write(self, const double* step) noexcept nogil:
        """Give the chain theta + step. False, with nothing changed, if that is out of bounds."""
        cdef int j
        cdef double point[MOST]
        for j in range(self.size):
            point[j] = self.theta[j] + step[j]
            if self.is_bounded(j):
                point[j] = -expm1(-point[j])
                if not 0.0 < point[j] < 1.0:
                    return False
        if self.prior.determinant is not None:
            if not fabs(logit(point[1])) < self.prior.determinant.limit:
                return False
            self.effect.rho[0] = point[1]
        self.effect.tau2[0] = exp(point[0])
        self.write_temporal(point + self.first_temporal)
        if self.noise is not None:
            self.noise.set_variance(exp(point[self.size - 1]))
        return True

    cdef double log_density(self, const double* field, double kernel_total) noexcept nogil:
        """Of theta, at the chain's hyperparameters, and of this field."""
        cdef int lag
        cdef double tau2 = self.effect.tau2[0], rho = self.effect.rho[0]
        cdef double weight = self.family.weight[0]
        cdef double* image = self.effect.work + self.effect.n_sites
        self.effect.apply(field, NULL, image)
        cdef double total = (weight * kernel_total - self.prior.shape * log(tau2)
                             - self.prior.prior_scale / tau2
                             - 0.5 * vector.dot(self.effect.n_sites, field, image))
        if self.prior.determinant is not None:
            total += 0.5 * self.effect.n_layers * self.prior.determinant.at(logit(rho))
            total += log1p(-rho)
        if self.prior.order == 1 and self.prior.temporal_is_free:
            total += log1p(-self.prior.temporal[0])
        if self.prior.order == 2:
            for lag in range(2):
                total -= 0.5 * self.prior.temporal_precision * self.prior.temporal[lag] ** 2
        if self.noise is not None:
            total += self.noise.shape * log(weight) - self.noise.prior_scale * weight
        return total

    cdef double current(self) noexcept nogil:
        return self.log_density(self.effect.values,
                                vector.sum(self.family.n_cells, self.family.loglik))

    cdef double rescale(self, double rho_before, double weight_before) noexcept nogil:
        """shift = (inverse(L_after') L_before' - I) residual. Returns the log Jacobian."""
        cdef Py_ssize_t i, t, count, first = 0, n = self.effect.n_areas
        cdef const double* diagonal = self.effect.structure.diagonal
        cdef const double* root
        cdef const double* inverse
        cdef double* ratios = self.ratios
        cdef double total = 0.0
        while first < n:
            count = min(n - first, CARPY_TILE)
            self.before.set_areas(count, rho_before, diagonal + first, NULL)
            self.before.factor(weight_before, self.family.curvature + first, n)
            self.after.set_areas(count, self.effect.rho[0], diagonal + first, NULL)
            self.after.factor(self.family.weight[0], self.family.curvature + first, n)
            vector.multiply_band_upper(&self.before.band, self.residual + first, n,
                                       self.before.tile)
            vector.solve_band_upper(&self.after.band, 1.0, self.before.tile, 0.0, NULL,
                                    self.after.tile)
            for t in range(self.effect.n_layers):
                vector.combine(count, 1.0, self.after.tile + t * CARPY_TILE, -1.0,
                               self.residual + t * n + first, self.shift + t * n + first)
                root = self.before.band.root + t * CARPY_TILE
                inverse = self.after.band.inverse + t * CARPY_TILE
                for i in range(count):
                    ratios[i] = root[i] * inverse[i]
                vector.log(count, ratios, self.before.tile)
                total += vector.sum(count, self.before.tile)
            first += CARPY_TILE
        return total

    cdef double propose(self, const double* step, double level) noexcept nogil:
        """The log density after this step, with the Jacobian. `read` must have been called."""
        cdef int j, n = self.effect.n_sites
        cdef double rho = self.effect.rho[0], weight = self.family.weight[0], mean
        cdef double away[MOST]
        self.before.set_coupling(self.effect.coupling, self.effect.tau2[0])
        if not self.write(step):
            return -INFINITY
        self.after.set_coupling(self.effect.coupling, self.effect.tau2[0])
        vector.combine(n, 1.0, self.effect.values, -1.0, self.centre, self.residual)
        vector.add_constant(n, level, self.residual)
        for j in range(self.size):
            away[j] = self.theta[j] - self.walks.origin[j]
        vector.mix(n, self.size, -1.0, away, self.drift(0), self.residual, self.residual)
        cdef double total = self.rescale(rho, weight)
        vector.mix(n, self.size, 1.0, step, self.drift(0), self.shift, self.shift)
        if self.effect.n_groups:
            # The field's own mean is only rounding error, which must not build up.
            mean = (vector.sum(n, self.shift) + vector.sum(n, self.effect.values)) / n
            vector.add_constant(n, -mean, self.shift)
            total -= mean * (level + 0.5 * mean) / (self.walks.spread * self.walks.spread)
        vector.combine(n, 1.0, self.effect.values, 1.0, self.shift, self.moved)
        return total + self.log_density(
            self.moved, self.family.try_shift(self.shift) + vector.sum(n, self.family.loglik))

    cdef void commit(self) noexcept nogil:
        self.family.commit_shift()
        memcpy(self.effect.values, self.moved, self.effect.n_sites * sizeof(double))

    cdef void run(self) noexcept nogil:
        if self.walks.count == 0:
            return
        cdef int j
        cdef double* direction = self.walks.directions[self.counters.runs % self.walks.count]
        # A curvature found at one point can mislead where the posterior is wide, so some strides
        # are shortened, by more if warm-up saw many rejections.
        cdef double length = STRIDE * exp(
            0.3 - (0.6 + self.walks.log_shortening) * self.state.uniform())
        cdef double level = self.walks.spread * self.state.normal() if self.effect.n_groups else 0.0
        cdef double step[MOST]
        for j in range(self.size):
            step[j] = length * direction[j]
        self.read()
        cdef double before = self.current()
        cdef bint accepted = self.state.accepts(self.propose(step, level) - before)
        self.tally(1, accepted)
        if accepted:
            self.commit()
            return
        self.restore()
        for j in range(self.size):
            direction[j] = -direction[j]

    cdef double probe(self, int j) noexcept nogil:
        """A change in parameter j that is small enough for differences."""
        return min(1e-3, 0.2 * self.theta[j]) if self.is_bounded(j) else 1e-3

    cdef void fit_centre(self) noexcept nogil:
        """The field's conditional mean under the expansion, and its derivative in each parameter.

        The mean solves P x / weight + curvature x = constant, so only P / weight need change.
        """
        cdef int i, j, n = self.effect.n_sites
        cdef double weight = self.family.weight[0]
        cdef double step[MOST]
        for i in range(n):
            self.shift[i] = weight * (self.family.linear[i] - self.family.curvature[i]
                                      * (self.family.eta[i] - self.effect.values[i]))
        self.effect.solve(self.shift, self.centre, True)
        self.effect.apply(self.centre, NULL, self.residual)
        for j in range(self.size):
            self.walks.origin[j] = self.theta[j]
            for i in range(self.size):
                step[i] = self.probe(j) * (i == j)
            if not self.write(step):
                continue
            self.effect.apply(self.centre, NULL, self.moved)
            vector.combine(n, 1.0 / step[j], self.residual,
                           -weight / self.family.weight[0] / step[j], self.moved, self.shift)
            self.restore()
            self.effect.solve(self.shift, self.drift(j), True)
        self.walks.spread = 1.0 / sqrt(
            weight * vector.sum(n, self.family.curvature)
            + self.effect.coupling_sum(0, self.effect.n_layers, 0, self.effect.n_layers))

    cdef double bend(self, int j, int k, bint following) noexcept nogil:
        """Minus the log density's second difference, along the sum of probes j and k."""
        cdef int i, sign
        cdef double step[MOST]
        cdef double total = 0.0
        for sign in range(-1, 2, 2):
            for i in range(self.size):
                step[i] = sign * self.probe(i) * (i == j or i == k)
            if following:
                total -= self.propose(step, 0.0)
            else:
                total -= self.current() if self.write(step) else -INFINITY
            self.restore()
        return total + 2.0 * self.peak

    cdef curvature(self, bint following):
        cdef int j, k
        cdef double entry
        bends = np.empty((self.size, self.size))
        for j in range(self.size):
            for k in range(j + 1):
                with nogil:
                    entry = self.bend(j, k, following)
                bends[j, k] = bends[k, j] = entry
        own, probes = np.diag(bends), np.array([self.probe(j) for j in range(self.size)])
        with np.errstate(all="ignore"):
            mixed = 0.5 * (bends - np.add.outer(own, own))
            np.fill_diagonal(mixed, own)
            return mixed / np.outer(probes, probes)

    cdef choose_directions(self):
        following, fixed = self.curvature(True), self.curvature(False)
        self.walks.count, self.counters.period = 0, RARE_PERIOD
        if not (np.abs([following, fixed]) < 1e12).all():
            return
        floor = np.array([2.0 if self.is_bounded(j) else 0.5 for j in range(self.size)])
        gains, directions = useful_directions(following, fixed, floor)
        self.walks.count = max(np.count_nonzero(gains > USEFUL_GAIN), 1)
        for j in range(self.size):
            for k in range(self.size):
                self.walks.directions[j][k] = directions[j, k]
        # The gain is a noisy estimate, so the step is phased in.
        self.period = round(min((AMPLE_GAIN / max(gains[0], 1.0)) ** 6, RARE_PERIOD))

    cdef void observe(self) noexcept nogil:
        self.read()
        vector.add_scaled(self.size, 1.0, self.theta, self.walks.observed)
        self.walks.n_observed += 1

    cdef void visit_average(self) noexcept nogil:
        """Go to the window's mean of theta, which is more typical than the last draw."""
        cdef int j
        cdef double step[MOST]
        self.read()
        if self.walks.n_observed >= LONG_WINDOW:
            for j in range(self.size):
                step[j] = self.walks.observed[j] / self.walks.n_observed - self.theta[j]
            self.peak = self.current()
            if self.propose(step, 0.0) > self.peak - TOLERABLE_DROP:
                self.commit()
                self.read()
            else:
                self.restore()
        self.walks.n_observed = 0
        memset(self.walks.observed, 0, MOST * sizeof(double))

    cdef survey(self):
        """Fit the map and the directions, and leave the chain where it was."""
        self.read()
        cdef Saved drawn = self.saved
        values, eta = self.effect.values_array.copy(), self.family.eta_array.copy()
        with nogil:
            self.visit_average()
            self.fit_centre()
            self.peak = self.current()
        self.choose_directions()
        self.saved = drawn
        self.restore()
        self.effect.values_array[:] = values
        self.family.move_to(eta)

    cdef void adapt(self) noexcept nogil:
        if self.counters.proposed >= 20:
            self.walks.log_shortening = min(max(self.walks.log_shortening + 6.0 * (
                IDEAL_ACCEPTANCE - self.counters.accepted / self.counters.proposed), 0.0), 3.0)
        with gil:
            self.survey()
