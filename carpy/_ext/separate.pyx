"""A separate spatial field in each period, each centred on its own, beside a temporal effect."""

from libc.math cimport exp, log

from .chain cimport Step
from .effects cimport Effect, Level
from .hyperparameters cimport LogDeterminant, self_products
from .numerics cimport slice_sample
from .simd cimport vector
from .state cimport State


cdef class PeriodLevel(Level):
    """A period's mean goes to the temporal effect, which passes 1 / N of it to its own level."""

    cdef Effect temporal
    cdef const int* site_of_period
    cdef double* direction
    cdef double* image

    def __init__(self, State state, Effect temporal, site_of_period):
        if temporal.level is None:
            raise ValueError("The temporal effect needs a level of its own.")
        self.temporal = temporal
        self.site_of_period = state.ints(site_of_period, temporal.n_sites)
        self.direction = state.scratch(temporal.n_sites)
        self.image = state.scratch(temporal.n_sites)

    cdef void aim(self, int period) noexcept nogil:
        """direction = the centred indicator of the period, and image = P direction."""
        cdef int t, n = self.temporal.n_sites
        for t in range(n):
            self.direction[t] = (t == self.site_of_period[period]) - 1.0 / n
        self.temporal.apply(self.direction, NULL, self.image)

    cdef double slope(self, int group) noexcept nogil:
        cdef int n = self.temporal.n_sites
        self.aim(group)
        return vector.dot(n, self.image, self.temporal.values) + self.temporal.level.slope(0) / n

    cdef double curvature(self, int group) noexcept nogil:
        cdef int n = self.temporal.n_sites
        self.aim(group)
        return vector.dot(n, self.image, self.direction) + self.temporal.level.curvature(0) / n / n

    cdef void absorb(self, int group, double amount) noexcept nogil:
        cdef int n = self.temporal.n_sites
        self.aim(group)
        vector.add_scaled(n, amount, self.direction, self.temporal.values)
        self.temporal.level.absorb(0, amount / n)


cdef class SeparateVariancesStep(Step):
    """Updates the shared rho with every layer's variance integrated out, and then the variances.

    Each is IG(shape, prior_scale + squares / 2). The effect holds them as its coupling, with
    tau2 = 1, so this step must directly follow any other that changes `variances`.
    """

    cdef Effect effect
    cdef LogDeterminant determinant
    cdef double shape, prior_scale
    cdef double* variances
    cdef double* logit
    cdef double* structured
    cdef double* under_structure
    cdef double* under_identity

    def __init__(self, State state, Effect effect, variances, double shape, double prior_scale,
                 LogDeterminant determinant):
        super().__init__(state)
        if effect.band:
            raise ValueError("The layers must be independent.")
        self.effect, self.determinant = effect, determinant
        self.shape, self.prior_scale = shape, prior_scale
        self.variances = state.doubles(variances, effect.n_layers)
        self.logit = state.zeros(1)
        if determinant is not None:
            self.logit[0] = log(effect.rho[0] / (1.0 - effect.rho[0]))
        self.structured = state.scratch(effect.n_sites)
        self.under_structure = state.scratch(effect.n_layers)
        self.under_identity = state.scratch(effect.n_layers)
        effect.tau2[0] = 1.0
        self.write_coupling()

    cdef void write_coupling(self) noexcept nogil:
        cdef int t
        for t in range(self.effect.n_layers):
            self.effect.coupling[t * (self.effect.n_layers + 1)] = 1.0 / self.variances[t]

    cdef double posterior_scale(self, int layer, double rho, double rest) noexcept nogil:
        return self.prior_scale + 0.5 * (
            rho * max(self.under_structure[layer], 0.0) + rest * self.under_identity[layer])

    cdef double log_density(self, double logit) noexcept nogil:
        cdef int t
        cdef double rho = 1.0 / (1.0 + exp(-logit)), rest = 1.0 / (1.0 + exp(logit))
        cdef double total = log(rho * rest)  # the Jacobian
        for t in range(self.effect.n_layers):
            total -= self.shape * log(self.posterior_scale(t, rho, rest))
        return total + 0.5 * self.effect.n_layers * self.determinant.at(logit)

    cdef void run(self) noexcept nogil:
        cdef int t
        self.effect.structure.multiply(self.effect.n_layers, self.effect.values, self.structured)
        self_products(self.effect, self.structured, self.under_structure)
        self_products(self.effect, self.effect.values, self.under_identity)
        if self.determinant is not None:
            self.logit[0] = slice_sample(self.state, shared_density, <void*> self, self.logit[0],
                                         2.0, -self.determinant.limit, self.determinant.limit)
            self.effect.rho[0] = 1.0 / (1.0 + exp(-self.logit[0]))
        cdef double rho = self.effect.rho[0]
        for t in range(self.effect.n_layers):
            self.variances[t] = (self.posterior_scale(t, rho, 1.0 - rho)
                                 / self.state.gamma(self.shape))
        self.write_coupling()


cdef double shared_density(void* step, double logit) noexcept nogil:
    return (<SeparateVariancesStep> step).log_density(logit)
