"""The jump between the two explanations of unstructured Gaussian data."""

from libc.math cimport log, sqrt

from .chain cimport Step
from .effects cimport Effect
from .families cimport Gaussian
from .simd cimport vector
from .state cimport State


cdef class VarianceSwapStep(Step):
    """Exchanges a direct effect with the residuals, and tau2 with nu2.

    Near rho = 0 the effect and the noise can each stand in for the other, so the posterior has a
    mode with tau2 near zero and another with nu2 near zero. This move is its own inverse. Only
    the departures from their means over the observed cells change places. The effect's mean
    there, and its unobserved sites, are scaled by s = sqrt(nu2 / tau2); the residuals' mean is
    scaled by 1 / s, through the level. `shape` and `prior_scale` are as in RescalingStep.
    """

    cdef Effect effect
    cdef Gaussian family
    cdef double shape, prior_scale
    cdef double* proposed
    cdef double* work

    def __init__(self, State state, Effect effect, double shape, double prior_scale):
        super().__init__(state)
        if not effect.direct or effect.n_groups != 1 or effect.level is None:
            raise ValueError("The swap needs a direct effect with one group and a level.")
        self.effect, self.family = effect, <Gaussian?> effect.family
        self.shape, self.prior_scale = shape, prior_scale
        self.proposed = state.scratch(effect.n_sites)
        self.work = state.scratch(effect.n_sites)
        self.counters.period = 4

    cdef double half_squares(self, const double* field) noexcept nogil:
        """field' (R kron Q) field / 2"""
        self.effect.apply(field, NULL, self.work)
        return 0.5 * self.effect.tau2[0] * vector.dot(self.effect.n_sites, field, self.work)

    cdef void adapt(self) noexcept nogil:
        # A clearly structured field is no candidate for noise.
        self.counters.period = 4 if self.effect.tau2[0] < 0.3 * self.family.nu2[0] or (
            self.effect.rho[0] < 0.3) else 32

    cdef void run(self) noexcept nogil:
        cdef int i, n = self.effect.n_sites
        cdef double* values = self.effect.values
        cdef const double* seen = self.family.size
        cdef double tau2 = self.effect.tau2[0], nu2 = self.family.nu2[0], s = sqrt(nu2 / tau2)
        cdef double n_seen = vector.sum(n, seen)
        vector.combine(n, 1.0, self.family.y, -1.0, self.family.eta, self.proposed)
        cdef double residual_mean = vector.dot(n, seen, self.proposed) / n_seen
        cdef double field_mean = vector.dot(n, seen, values) / n_seen
        cdef double lift = residual_mean * (1.0 - 1.0 / s) + field_mean * (1.0 - s)
        for i in range(n):
            if seen[i] > 0.0:
                self.proposed[i] += s * field_mean - residual_mean
            else:
                self.proposed[i] = s * values[i]
        self.effect.centre(self.proposed)

        cdef double log_ratio = (
            (self.prior_scale + self.half_squares(values)) / tau2
            - (self.prior_scale + self.half_squares(self.proposed)) / nu2
            - lift * (self.effect.level.slope(0) + 0.5 * lift * self.effect.level.curvature(0))
            + (2.0 * (self.family.shape - self.shape) + n - n_seen - 1.0) * log(s))
        cdef double half_rss = -vector.sum(n, self.family.loglik)
        vector.combine(n, 1.0, self.proposed, -1.0, values, self.work)
        vector.add_constant(n, lift, self.work)
        log_ratio += (self.family.prior_scale + half_rss) / nu2
        log_ratio -= (self.family.prior_scale + half_rss - self.family.try_shift(self.work)) / tau2
        cdef bint accepted = self.state.accepts(log_ratio)
        self.tally(1, accepted)
        if accepted:
            self.family.commit_shift()
            self.effect.level.absorb(0, lift)
            for i in range(n):
                values[i] = self.proposed[i]
            self.effect.tau2[0] = nu2
            self.family.set_variance(tau2)
