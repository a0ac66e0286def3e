"""Moves of a variance together with the field.

Given the field, a variance is known almost exactly, however little the data say of it. These
moves follow the path along which the field's conditional distribution would travel. With
l = log(tau2 * weight) / 2 measured from its value in warm-up, write

    field = centre + drift * l + residual.

A step u in the log standard deviation carries l along, and multiplies the residual by
exp(exponent * u). That is a one-parameter group, so u can be drawn from the posterior along the
path times the Jacobian (Liu and Sabatti 2000). The draw uses the likelihood's expansion, and one
Metropolis-Hastings test corrects for that.

When the data determine only a few of the field's modes, tau2 ranges too widely for a path that
was fitted at one point. The plain path, which scales the whole field with tau, is then used too.
"""

from libc.math cimport INFINITY, exp, expm1, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from .chain cimport LONG_WINDOW, Step
from .effects cimport Effect
from .families cimport Family, Gaussian
from .reflection cimport Reflection, note_move, slice_or_reflect, tune_reflection
from .simd cimport vector
from .state cimport State

cdef double FEW_MODES = 50.0


ctypedef struct PathTuning:
    double origin
    double exponent
    double width
    int64_t version
    int64_t plain_too
    Reflection reflection
    double n_observed, log_tau2, log_weight, rho  # totals over a window of warm-up


# A quadratic in the multiples of the drift and of the residual that are added to the field.
ctypedef struct Quadratic:
    double drift, residual, drift_drift, drift_residual, residual_residual


cdef inline double change(const Quadratic* q, double a, double b) noexcept nogil:
    return (a * (q.drift - 0.5 * a * q.drift_drift - b * q.drift_residual)
            + b * (q.residual - 0.5 * b * q.residual_residual))


cdef class RescalingStep(Step):
    """Moves the effect's tau2, whose conditional is IG(shape, prior_scale + squares / 2).

    Given `noise`, it moves that family's nu2 instead.
    """

    cdef Effect effect
    cdef Family family
    cdef Gaussian noise
    cdef double shape, prior_scale, sign
    cdef int dimension
    cdef PathTuning* tuning
    cdef double* anchors  # centre, drift; then S times each
    cdef double* work
    cdef double* per_cell
    cdef Quadratic prior, data
    cdef double exponent, drift_rate  # of the path in use
    cdef double scaled_total  # the terms that the moving variance divides, at u = 0

    def __init__(self, State state, Effect effect, double shape=0.0, double prior_scale=0.0,
                 Gaussian noise=None):
        super().__init__(state)
        self.effect, self.family, self.noise = effect, effect.family, noise
        self.shape = shape if noise is None else noise.shape
        self.prior_scale = prior_scale if noise is None else noise.prior_scale
        self.sign = 1.0 if noise is None else -1.0
        self.dimension = effect.n_sites - effect.n_groups
        self.tuning = <PathTuning*> state.record(sizeof(PathTuning))
        self.anchors = state.zeros(4 * <Py_ssize_t> effect.n_sites)
        self.work = state.scratch(4 * <Py_ssize_t> effect.n_sites)
        self.per_cell = state.scratch(3 * <Py_ssize_t> effect.family.n_cells)

    cdef double log_ratio_of_scales(self) noexcept nogil:
        return 0.5 * log(self.effect.tau2[0] * self.family.weight[0])

    cdef void observe(self) noexcept nogil:
        cdef PathTuning* tuning = self.tuning
        tuning.n_observed += 1
        tuning.log_tau2 += log(self.effect.tau2[0])
        tuning.log_weight += log(self.family.weight[0])
        tuning.rho += self.effect.rho[0]

    cdef void adapt(self) noexcept nogil:
        """The path is fitted at the window's averages, since its last draw may be a rare one."""
        cdef PathTuning* tuning = self.tuning
        cdef double tau2 = self.effect.tau2[0], weight = self.family.weight[0]
        cdef double rho = self.effect.rho[0]
        if tuning.n_observed >= LONG_WINDOW:
            self.effect.tau2[0] = exp(tuning.log_tau2 / tuning.n_observed)
            self.family.weight[0] = exp(tuning.log_weight / tuning.n_observed)
            self.effect.rho[0] = tuning.rho / tuning.n_observed
        tuning.n_observed = tuning.log_tau2 = tuning.log_weight = tuning.rho = 0.0
        self.fit_path()
        self.effect.tau2[0], self.family.weight[0], self.effect.rho[0] = tau2, weight, rho

    cdef void fit_path(self) noexcept nogil:
        cdef int i, n = self.effect.n_sites
        cdef double* centre = self.anchors
        cdef double* target = self.work
        cdef double* data = target + n
        cdef double* probe = data + n
        cdef double informed
        # The centre is the field's conditional mean, and the drift is its derivative in l.
        self.effect.data_precision(data)
        vector.expansion_gradient(self.family.n_cells, self.family.linear, self.family.curvature,
                                  self.family.eta, self.per_cell)
        self.effect.gather(self.per_cell, target)
        for i in range(n):
            target[i] = self.family.weight[0] * target[i] + data[i] * self.effect.values[i]
        self.effect.solve(target, centre, True)
        self.effect.apply(centre, NULL, target)
        vector.add_scaled(n, 1.0, target, target)
        self.effect.solve(target, centre + n, True)
        # The share of the field that the data determine, tr C (P + C)^-1 / n, by a random probe.
        for i in range(n):
            target[i] = sqrt(data[i]) * (1.0 if self.state.uniform() < 0.5 else -1.0)
            probe[i] = 0.0
        self.effect.solve(target, probe, True)
        informed = min(max(vector.dot(n, target, probe) / max(self.dimension, 1), 0.0), 1.0)
        self.tuning.exponent = 1.0 - informed if self.noise is None else informed
        self.tuning.width = 3.0 / sqrt(2.0 + self.dimension * (1.0 - self.tuning.exponent))
        self.tuning.origin = self.log_ratio_of_scales()
        self.tuning.version = -1
        tune_reflection(&self.tuning.reflection)
        self.tuning.plain_too = self.noise is None and informed * self.dimension < FEW_MODES
        if self.tuning.plain_too:  # two reflections in a row would undo each other
            self.tuning.reflection.chance = 0.0
        # The less the field follows, the less this move adds to the variance's own update.
        self.counters.period = 1
        if self.tuning.exponent <= 0.6:
            self.counters.period = 16 if self.tuning.exponent > 0.4 else 64

    cdef void run(self) noexcept nogil:
        if not self.tuning.plain_too:
            self.move(True)
            return
        # A random order keeps the pair reversible, so that it can serve as a proposal.
        cdef bint first = self.state.uniform() < 0.5
        self.move(first)
        self.move(not first)

    cdef void move(self, bint anchored) noexcept nogil:
        """Along the fitted path if `anchored`, and otherwise along the plain one."""
        self.exponent = self.tuning.exponent if anchored else 1.0
        self.drift_rate = self.sign if anchored else 0.0
        cdef int n = self.effect.n_sites, n_cells = self.family.n_cells
        cdef double* values = self.effect.values
        cdef double* drift = self.anchors + n
        cdef double* residual = self.work
        cdef double* centre_image = residual + n  # P times the path's present centre
        cdef double* residual_image = centre_image + n
        cdef double* spare = residual_image + n
        cdef double* cell_drift = drift
        cdef double* cell_residual = residual
        cdef double weight = self.family.weight[0]
        cdef double position = anchored * (self.log_ratio_of_scales() - self.tuning.origin)
        if self.tuning.version != self.effect.structure.version[0]:
            self.tuning.version = self.effect.structure.version[0]
            self.effect.structure.multiply(2 * self.effect.n_layers, self.anchors, drift + n)

        vector.combine(n, anchored, self.anchors, position, drift, residual)
        vector.combine(n, anchored, drift + n, position, drift + 2 * n, spare)
        self.effect.apply(residual, spare, centre_image)
        vector.combine(n, 1.0, values, -1.0, residual, residual)
        # Without this, rounding error in the constraint would be rescaled without limit.
        self.effect.centre(residual)
        self.effect.apply(residual, NULL, residual_image)
        self.effect.apply(drift, drift + 2 * n, spare)
        self.prior.drift_drift = vector.dot(n, drift, spare)
        self.prior.drift_residual = vector.dot(n, drift, residual_image)
        self.prior.residual_residual = vector.dot(n, residual, residual_image)
        self.prior.drift = -vector.dot(n, drift, centre_image) - self.prior.drift_residual
        self.prior.residual = -vector.dot(n, residual, centre_image) - self.prior.residual_residual

        if not self.effect.direct:
            cell_drift, cell_residual = self.per_cell + n_cells, self.per_cell + 2 * n_cells
            memset(cell_drift, 0, 2 * n_cells * sizeof(double))
            self.effect.spread(1.0, drift, cell_drift)
            self.effect.spread(1.0, residual, cell_residual)
        cdef const double* curvature = self.family.curvature
        vector.expansion_gradient(n_cells, self.family.linear, curvature, self.family.eta,
                                  self.per_cell)
        self.data = Quadratic(
            weight * vector.dot(n_cells, cell_drift, self.per_cell),
            weight * vector.dot(n_cells, cell_residual, self.per_cell),
            weight * vector.weighted_dot(n_cells, curvature, cell_drift, cell_drift),
            weight * vector.weighted_dot(n_cells, curvature, cell_drift, cell_residual),
            weight * vector.weighted_dot(n_cells, curvature, cell_residual, cell_residual))
        if self.noise is None:
            self.scaled_total = self.prior_scale / self.effect.tau2[0] + 0.5 * (
                vector.dot(n, values, centre_image) + vector.dot(n, values, residual_image))
        else:
            self.scaled_total = weight * (
                self.prior_scale - vector.sum(n_cells, self.family.loglik))

        cdef double u = slice_or_reflect(self.state, &self.tuning.reflection, path_density,
                                         <void*> self, 0.0, self.tuning.width, -INFINITY, INFINITY)
        cdef double along = self.drift_rate * u, stretch = expm1(self.exponent * u)
        vector.combine(n_cells, along, cell_drift, stretch, cell_residual, self.per_cell)
        cdef double error = (weight * self.family.try_shift(self.per_cell)
                             - change(&self.data, along, stretch))
        # A Gaussian's expansion is exact.
        cdef bint accepted = self.noise is not None or self.state.accepts(error)
        cdef double log_sd = 0.5 * log(self.effect.tau2[0] if self.noise is None else 1.0 / weight)
        note_move(&self.tuning.reflection, log_sd, log_sd + accepted * u)
        self.tally(1, accepted)
        if not accepted:
            return
        self.family.commit_shift()
        vector.add_scaled(n, along, drift, values)
        vector.add_scaled(n, stretch, residual, values)
        if self.noise is None:
            self.effect.tau2[0] = self.effect.tau2[0] * exp(2.0 * u)
        else:
            self.noise.set_variance(self.noise.nu2[0] * exp(2.0 * u))

    cdef double log_density(self, double u) noexcept nogil:
        cdef double along = self.drift_rate * u, stretch = expm1(self.exponent * u)
        cdef double scaled = change(&self.prior, along, stretch)
        cdef double fixed = change(&self.data, along, stretch)
        if self.noise is not None:
            scaled, fixed = fixed, scaled
        return ((self.dimension * self.exponent - 2.0 * self.shape) * u
                + (scaled - self.scaled_total) * exp(-2.0 * u) + fixed)


cdef double path_density(void* step, double u) noexcept nogil:
    return (<RescalingStep> step).log_density(u)
