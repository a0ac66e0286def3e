"""Moves at a fixed linear predictor, in a model that has an independent effect in every cell.

Where the data pin the predictor down, no effect can move unless another gives way. Let theta be
the independent effect, which sums to zero, and draw an auxiliary level z ~ N(0, variance / cells).
Then e = z - theta is unconstrained white noise, and whatever is added to the rest of the predictor
is added to e if theta gives way. So theta's prior acts as a Gaussian likelihood, with responses of
zero and predictor e, in which z is an intercept. Between `BeginExchange` and `EndExchange` the
ordinary steps run on that likelihood.
"""

import numpy as np

from libc.math cimport sqrt

from .chain cimport Step
from .coefficients cimport Coefficients
from .effects cimport Effect
from .families cimport Gaussian
from .simd cimport vector
from .state cimport State

cdef double WEAKLY_INFORMED = 0.1
cdef int OCCASIONAL_PERIOD = 8


cdef class PriorAsLikelihood(Gaussian):
    """`independent` has the conditional variance IG(shape, prior_scale + squares / 2)."""

    cdef Effect independent

    def __init__(self, State state, Effect independent, double shape, double prior_scale):
        if not independent.direct or independent.n_groups != 1:
            raise ValueError("The independent effect must be direct, and sum to zero.")
        cdef int i, n = independent.n_sites
        super().__init__(state, np.zeros(n), np.ones(n), np.zeros(n), 1.0, (0.0, prior_scale))
        self.independent = independent
        self.nu2 = independent.tau2
        self.shape = shape + 0.5  # the auxiliary level's share
        for i in range(n):
            self.curvature[i] = 1.0

    cdef void read(self, double level) noexcept nogil:
        cdef int i
        for i in range(self.n_cells):
            self.eta[i] = level - self.independent.values[i]
        self.set_variance(self.nu2[0])
        self.refresh()

    cdef void write(self) noexcept nogil:
        cdef int i
        cdef double level = vector.sum(self.n_cells, self.eta) / self.n_cells
        for i in range(self.n_cells):
            self.independent.values[i] = level - self.eta[i]


cdef class Contrasts(Coefficients):
    """Coordinates along the rows of `basis`: the changes of `whole` that keep the mean predictor.

    The rows are orthonormal under the prior precision, so each coordinate is N(0, 1) a priori.
    """

    cdef Coefficients whole
    cdef const double* basis
    cdef double* before

    def __init__(self, State state, Coefficients whole, basis, design):
        count = len(basis)
        super().__init__(state, design, np.zeros(count), np.zeros(count), np.ones(count))
        self.whole = whole
        self.basis = state.doubles(basis, count * whole.count)
        self.before = state.zeros(count)

    cdef void read(self) noexcept nogil:
        cdef int j, k, p = self.whole.count
        cdef double total
        for j in range(self.count):
            total = 0.0
            for k in range(p):
                total += (self.basis[j * p + k] * self.whole.prior_precision[k]
                          * (self.whole.values[k] - self.whole.prior_mean[k]))
            self.values[j] = self.before[j] = total

    cdef void write(self) noexcept nogil:
        cdef int j, p = self.whole.count
        for j in range(self.count):
            vector.add_scaled(p, self.values[j] - self.before[j], self.basis + j * p,
                              self.whole.values)


cdef class ExchangeStep(Step):
    cdef PriorAsLikelihood likelihood
    cdef Contrasts contrasts

    def __init__(self, State state, PriorAsLikelihood likelihood, Contrasts contrasts):
        super().__init__(state)
        self.likelihood, self.contrasts = likelihood, contrasts


cdef class BeginExchange(ExchangeStep):
    cdef void adapt(self) noexcept nogil:
        self.likelihood.read(0.0)

    cdef void run(self) noexcept nogil:
        self.likelihood.read(
            self.state.normal() * sqrt(self.likelihood.nu2[0] / self.likelihood.n_cells))
        self.contrasts.read()


cdef class EndExchange(ExchangeStep):
    cdef void run(self) noexcept nogil:
        self.likelihood.write()
        self.contrasts.write()


cdef class ExchangePace(Step):
    """Makes `step` occasional if the data barely see the independent effect. It goes after it.

    The other effects then move freely enough by their own steps.
    """

    cdef Effect independent
    cdef Step step

    def __init__(self, State state, Effect independent, Step step):
        super().__init__(state)
        self.independent, self.step = independent, step

    cdef void adapt(self) noexcept nogil:
        cdef int i, n = self.independent.n_sites
        cdef double* data = self.independent.work
        cdef double informed = 0.0
        self.independent.data_precision(data)
        for i in range(n):
            informed += data[i] / (data[i] + 1.0 / self.independent.tau2[0]) / n
        self.step.counters.period = 1 if informed > WEAKLY_INFORMED else OCCASIONAL_PERIOD


cdef class TotalStep(Step):
    """Keeps the sum of two effects on the same sites, for reporting."""

    cdef Effect first, second
    cdef readonly object values_array
    cdef double* values

    def __init__(self, State state, Effect first, Effect second):
        super().__init__(state)
        self.first, self.second = first, second
        self.values_array = state.variable(np.zeros(first.n_sites))
        self.values = state.doubles(self.values_array, second.n_sites)

    cdef void run(self) noexcept nogil:
        vector.combine(self.first.n_sites, 1.0, self.first.values, 1.0, self.second.values,
                       self.values)
