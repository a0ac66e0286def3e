"""A field with its own graph and parameters in each period, beside a stationary time trend."""

from cpython.object cimport PyObject
from libc.math cimport cosh, exp, expm1, log, tanh
from libc.string cimport memcpy

from .chain cimport Step
from .effects cimport Effect
from .families cimport Family, Gaussian
from .numerics cimport slice_sample
from .simd cimport vector
from .state cimport State

cdef double FISHER_BOUND = 30.0


cdef class PeriodEffect(Effect):
    """`whole`, which only one period's cells read, as a direct effect on just those cells.

    Both then keep their values in `values`, a part of the state that holds every period's.
    """

    def __init__(self, State state, Effect whole, Family window, incidence, values):
        super().__init__(state, window, whole.structure, whole.level, whole.values_array, 1.0, 0.0,
                         whole.coupling_array, 0, 1, incidence)
        self.values_array = whole.values_array = values
        self.values = state.doubles(values, whole.n_sites)
        memcpy(self.values, whole.values, whole.n_sites * sizeof(double))
        whole.values = self.values
        self.tau2_array, self.tau2 = whole.tau2_array, whole.tau2
        self.rho_array, self.rho = whole.rho_array, whole.rho


cdef class StationaryStep(Step):
    """A stationary AR(1) series, one site to a layer, whose marginal variance is the effect's tau2.

    That variance is IG(shape, prior_scale + squares / 2), and is integrated out for the
    coefficient a, for which log((1 + a) / (1 - a)) ~ N(0, prior_variance).
    """

    cdef Effect effect
    cdef double shape, prior_scale, prior_variance
    cdef readonly object coefficient_array, innovation_variance_array
    cdef double* fisher
    cdef double* coefficient
    cdef double* innovation_variance

    def __init__(self, State state, Effect effect, double shape, double prior_scale,
                 double prior_variance):
        super().__init__(state)
        if effect.n_areas != 1 or effect.band != 1:
            raise ValueError("The effect must have one site in each of several coupled layers.")
        self.effect, self.shape = effect, shape
        self.prior_scale, self.prior_variance = prior_scale, prior_variance
        self.coefficient_array = state.variable(0.0)
        self.innovation_variance_array = state.variable(0.0)
        self.coefficient = state.doubles(self.coefficient_array, 1)
        self.innovation_variance = state.doubles(self.innovation_variance_array, 1)
        self.fisher = state.zeros(1)

    cdef double posterior_scale(self, double fisher) noexcept nogil:
        cdef int t
        cdef const double* x = self.effect.values
        cdef double a = tanh(0.5 * fisher), squares = 0.0
        for t in range(1, self.effect.n_layers):
            squares += (x[t] - a * x[t - 1]) * (x[t] - a * x[t - 1])
        return self.prior_scale + 0.5 * (x[0] * x[0] + squares * inflation(fisher))

    cdef double log_density(self, double fisher) noexcept nogil:
        return (0.5 * (self.effect.n_layers - 1) * log(inflation(fisher))
                - self.shape * log(self.posterior_scale(fisher))
                - 0.5 * fisher * fisher / self.prior_variance)

    cdef void run(self) noexcept nogil:
        cdef int t, n = self.effect.n_layers
        cdef double* coupling = self.effect.coupling
        cdef double fisher = slice_sample(self.state, fisher_density, <void*> self, self.fisher[0],
                                          4.0, -FISHER_BOUND, FISHER_BOUND)
        cdef double a = tanh(0.5 * fisher), scale = inflation(fisher)
        self.fisher[0], self.coefficient[0] = fisher, a
        self.effect.tau2[0] = self.posterior_scale(fisher) / self.state.gamma(self.shape)
        self.innovation_variance[0] = self.effect.tau2[0] / scale
        for t in range(n):
            coupling[t * (n + 1)] = scale * (1.0 + a * a if 0 < t < n - 1 else 1.0)
            if t > 0:
                coupling[t * n + t - 1] = coupling[(t - 1) * n + t] = -scale * a


cdef inline double inflation(double fisher) noexcept nogil:
    """1 / (1 - a^2)"""
    return cosh(0.5 * fisher) * cosh(0.5 * fisher)


cdef double fisher_density(void* step, double fisher) noexcept nogil:
    return (<StationaryStep> step).log_density(fisher)


cdef class NoiseStretchStep(Step):
    """Multiplies the noise's standard deviation by exp(u), and the residuals with it.

    Each period's field takes up the change in that period's centred residuals. The residuals'
    means stay, because the fields sum to zero. The moves form a group, so u is drawn from the
    posterior along the path times the Jacobian (Liu and Sabatti 2000).
    """

    cdef Gaussian family
    cdef tuple members
    cdef PyObject** effects
    cdef int n_periods, n_areas
    cdef double* residuals
    cdef double* image
    cdef double slope, curvature, dimension, unmoved

    def __init__(self, State state, Gaussian family, effects):
        super().__init__(state)
        self.family, self.members = family, tuple([<Effect?> effect for effect in effects])
        self.n_periods, self.n_areas = len(effects), family.n_cells // len(effects)
        self.effects = <PyObject**> state.scratch(self.n_periods)
        for t, effect in enumerate(self.members):
            if effect.n_sites * self.n_periods != family.n_cells:
                raise ValueError("Each effect must cover one period's cells.")
            self.effects[t] = <PyObject*> effect
        self.residuals, self.image = state.scratch(family.n_cells), state.scratch(self.n_areas)

    cdef void summarise(self, int period) noexcept nogil:
        cdef int k, n = self.n_areas, first = period * n
        cdef const double* seen = self.family.size + first
        cdef double* residuals = self.residuals + first
        cdef double count = vector.sum(n, seen), mean
        vector.combine(n, 1.0, self.family.y + first, -1.0, self.family.eta + first, residuals)
        mean = vector.dot(n, seen, residuals) / max(count, 1.0)
        for k in range(n):
            residuals[k] = seen[k] * (residuals[k] - mean)
        self.dimension += max(count - 1.0, 0.0)
        self.unmoved += 0.5 * count * mean * mean
        (<Effect> self.effects[period]).apply(residuals, NULL, self.image)
        self.slope += vector.dot(n, self.image, (<Effect> self.effects[period]).values)
        self.curvature += vector.dot(n, self.image, residuals)

    cdef double log_density(self, double u) noexcept nogil:
        cdef double taken = -expm1(u)
        return ((self.dimension - 2.0 * self.family.shape) * u
                - self.unmoved / self.family.nu2[0] * exp(-2.0 * u)
                - taken * (self.slope + 0.5 * taken * self.curvature))

    cdef void run(self) noexcept nogil:
        cdef int t, n = self.n_areas
        self.slope = self.curvature = self.dimension = 0.0
        self.unmoved = self.family.prior_scale
        for t in range(self.n_periods):
            self.summarise(t)
        cdef double u = slice_sample(self.state, stretch_density, <void*> self, 0.0, 0.5, -1e9, 1e9)
        vector.add_scaled(self.family.n_cells, -expm1(u), self.residuals, self.family.eta)
        self.family.refresh()
        self.family.set_variance(self.family.nu2[0] * exp(2.0 * u))
        for t in range(self.n_periods):
            vector.add_scaled(n, -expm1(u), self.residuals + t * n,
                              (<Effect> self.effects[t]).values)


cdef double stretch_density(void* step, double u) noexcept nogil:
    return (<NoiseStretchStep> step).log_density(u)
