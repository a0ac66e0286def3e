"""The variance and the dependence parameters of a Leroux field, autoregressive in time or not."""

import numpy as np

from libc.math cimport exp, log, sqrt

from .numerics cimport cholesky, solve_lower, solve_upper
from .reflection cimport gamma_or_reflect, note_move, slice_or_reflect, tune_reflection
from .simd cimport vector
from .state cimport State

cdef enum:  # the places of the reflections
    VARIANCE, SPATIAL, TEMPORAL, N_REFLECTIONS


cdef class LogDeterminant:
    """A cubic Hermite table of log|Q| against logit(rho) on [-limit, limit]: value, slope, ..."""

    def __init__(self, State state, table, double limit):
        self.n_knots = len(table)
        self.table = state.doubles(table, 2 * self.n_knots)
        self.limit = limit
        self.spacing = 2.0 * limit / (self.n_knots - 1)

    cdef double at(self, double logit) noexcept nogil:
        cdef double position = (logit + self.limit) / self.spacing
        cdef int knot = min(max(<int> position, 0), self.n_knots - 2)
        cdef const double* row = self.table + 2 * knot
        cdef double u = position - knot, rise = row[2] - row[0]
        return row[0] + u * (rise + (1.0 - u) * (
            (1.0 - u) * (self.spacing * row[1] - rise) + u * (rise - self.spacing * row[3])))

    def __call__(self, double logit):
        return self.at(logit)


cdef void write_autoregression(int n_layers, int order, const double* coefficients,
                               double* coupling) noexcept nogil:
    """R = B'B, where B turns the layers into innovations; the first `order` are their own."""
    cdef int t, a, b
    for t in range(n_layers):
        for a in range(max(0, t - order), min(n_layers, t + order + 1)):
            coupling[t * n_layers + a] = 1.0 if a == t and t < order else 0.0
    for t in range(order, n_layers):
        for a in range(order + 1):
            for b in range(order + 1):
                coupling[(t - a) * n_layers + t - b] += (
                    (-coefficients[a - 1] if a else 1.0) * (-coefficients[b - 1] if b else 1.0))


cdef void self_products(Effect effect, const double* other, double* out) noexcept nogil:
    """Effect.layer_products of the values and `other`, a symmetric matrix times the values."""
    cdef int t, lag, n = effect.n_areas
    for t in range(effect.n_layers):
        for lag in range(min(t, effect.band) + 1):
            out[t * (effect.band + 1) + lag] = vector.dot(
                n, effect.values + t * n, other + (t - lag) * n)


cdef class LerouxStep(Step):
    """Updates rho.S, rho.T and tau2 from one pass over the field.

    The layers' innovations are independent N(0, tau2 Q^-1), with normalising constant
    |Q|^(layers / 2) tau2^(-rank / 2); `shape` is a + rank / 2. rho.S and a first-order rho.T are
    uniform on (0, 1), and move with tau2 integrated out. A second-order rho.T is normal about zero
    with `temporal_precision`, which is flat when that is 0. `determinant` is None for a fixed
    rho.S.

    Given the field, the conditional's scale divided by tau2 is Gamma(shape), whatever the
    dependence parameters are. Holding that ratio while they move is what integrates tau2 out.
    """

    def __init__(self, State state, Effect effect, double shape, double prior_scale,
                 LogDeterminant determinant, temporal=None, bint temporal_is_free=False,
                 double temporal_precision=0.0):
        super().__init__(state)
        temporal = np.zeros(0) if temporal is None else temporal
        self.effect, self.determinant = effect, determinant
        self.shape, self.prior_scale = shape, prior_scale
        self.order, self.temporal_is_free = len(temporal), temporal_is_free
        if self.order > min(2, effect.band):
            raise ValueError("The order must be at most 2, and within the effect's band.")
        self.temporal = state.doubles(temporal, self.order)
        self.temporal_precision = temporal_precision
        self.logit = state.zeros(1)
        self.reflections = <Reflection*> state.record(N_REFLECTIONS * sizeof(Reflection))
        if determinant is not None:
            self.logit[0] = log(effect.rho[0] / (1.0 - effect.rho[0]))
        self.structured = state.scratch(effect.n_sites)
        self.products = state.scratch(effect.n_layers * (effect.band + 1))
        write_autoregression(effect.n_layers, self.order, self.temporal, effect.coupling)

    cdef void summarise(self, const double* other, Squares* out) noexcept nogil:
        cdef int t, a, b, width = self.effect.band + 1
        self_products(self.effect, other, self.products)
        out.initial = 0.0
        for t in range(self.order):
            out.initial += self.products[t * width]
        for a in range(self.order + 1):
            for b in range(a, self.order + 1):
                out.lagged[a][b] = 0.0
                for t in range(self.order, self.effect.n_layers):
                    out.lagged[a][b] += self.products[(t - a) * width + b - a]
                out.lagged[b][a] = out.lagged[a][b]

    cdef double total(self, const Squares* squares, const double* temporal) noexcept nogil:
        cdef int a, b
        cdef double total = squares.initial + squares.lagged[0][0]
        for a in range(self.order):
            total -= 2.0 * temporal[a] * squares.lagged[0][a + 1]
            for b in range(self.order):
                total += temporal[a] * temporal[b] * squares.lagged[a + 1][b + 1]
        return max(total, 0.0)

    cdef double posterior_scale(self, const double* temporal) noexcept nogil:
        cdef double rho = self.effect.rho[0]
        return self.prior_scale + 0.5 * (
            rho * self.total(&self.under_structure, temporal)
            + (1.0 - rho) * self.total(&self.under_identity, temporal))

    cdef void run(self) noexcept nogil:
        self.effect.structure.multiply(self.effect.n_layers, self.effect.values, self.structured)
        self.summarise(self.structured, &self.under_structure)
        self.summarise(self.effect.values, &self.under_identity)
        cdef double rho = self.effect.rho[0]
        if self.determinant is not None and rho != 1.0 / (1.0 + exp(-self.logit[0])):
            self.logit[0] = log(rho / (1.0 - rho))  # another step has moved it
        cdef Reflection* tuning = self.reflections
        cdef double tau2 = self.effect.tau2[0], logit = self.logit[0]
        cdef double lag = self.temporal[0] if self.order else 0.0
        cdef double ratio = self.posterior_scale(self.temporal) / tau2
        if self.determinant is not None:
            self.structure_total = self.total(&self.under_structure, self.temporal)
            self.identity_total = self.total(&self.under_identity, self.temporal)
            self.logit[0] = slice_or_reflect(
                self.state, tuning + SPATIAL, spatial_density, <void*> self, logit, 2.0,
                -self.determinant.limit, self.determinant.limit)
            self.effect.rho[0] = 1.0 / (1.0 + exp(-self.logit[0]))
            note_move(tuning + SPATIAL, logit, self.logit[0])
        if self.temporal_is_free and self.order == 1:
            self.temporal[0] = slice_or_reflect(self.state, tuning + TEMPORAL, temporal_density,
                                                <void*> self, lag, 0.2, 0.0, 1.0)
        self.effect.tau2[0] = self.posterior_scale(self.temporal) / gamma_or_reflect(
            self.state, tuning + VARIANCE, self.shape, ratio)
        note_move(tuning + VARIANCE, log(tau2), log(self.effect.tau2[0]))
        if self.temporal_is_free:
            if self.order == 2:
                self.draw_second_order()
            note_move(tuning + TEMPORAL, lag, self.temporal[0])
            write_autoregression(self.effect.n_layers, self.order, self.temporal,
                                 self.effect.coupling)

    cdef void adapt(self) noexcept nogil:
        cdef int i
        for i in range(N_REFLECTIONS):
            tune_reflection(self.reflections + i)

    cdef void draw_second_order(self) noexcept nogil:
        cdef double precision[4]
        cdef double draw[2]
        cdef double rho = self.effect.rho[0], reflect = self.reflections[TEMPORAL].chance, entry
        cdef int a, b
        for a in range(2):
            for b in range(3):
                entry = (rho * self.under_structure.lagged[a + 1][b]
                         + (1.0 - rho) * self.under_identity.lagged[a + 1][b]) / self.effect.tau2[0]
                if b == 0:
                    draw[a] = entry
                else:
                    precision[2 * a + b - 1] = entry
            precision[3 * a] += self.temporal_precision
        if cholesky(2, precision):
            solve_lower(2, precision, draw)
            for a in range(2):
                draw[a] = (1.0 + reflect) * draw[a] + sqrt(1.0 - reflect ** 2) * self.state.normal()
            solve_upper(2, precision, draw)
            for a in range(2):
                self.temporal[a] = draw[a] - reflect * self.temporal[a]


cdef double spatial_density(void* step, double logit) noexcept nogil:
    cdef double odds = exp(logit)
    cdef double rest = 1.0 / (1.0 + odds)  # 1 - rho
    cdef double scale = (<LerouxStep> step).prior_scale + 0.5 * rest * (
        odds * (<LerouxStep> step).structure_total + (<LerouxStep> step).identity_total)
    return (0.5 * (<LerouxStep> step).effect.n_layers * (<LerouxStep> step).determinant.at(logit)
            - (<LerouxStep> step).shape * log(scale)
            + logit + 2.0 * log(rest))  # the Jacobian, rho (1 - rho)


cdef double temporal_density(void* step, double rho) noexcept nogil:
    return -(<LerouxStep> step).shape * log((<LerouxStep> step).posterior_scale(&rho))
