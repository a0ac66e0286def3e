"""Moves of edge weights: through a regression on dissimilarities, or one by one."""

import numpy as np

from libc.math cimport INFINITY, M_LN2, NAN, exp, fabs, isnan, log, log1p, sqrt
from libc.string cimport memcpy, memset

from .chain cimport Step
from .edge_field cimport EdgeField
from .numerics cimport slice_sample
from .simd cimport vector
from .state cimport State

cdef double WHOLE_RANGE = 1e9  # a slice this many ranges wide needs no stepping out
cdef int WHOLE_RANGE_PERIOD = 4
cdef double LOGIT_BOUND = 15.0  # of a weight; its prior peaks at the upper bound
cdef double RHO_LOGIT_BOUND = 20.0
cdef int SETTLING_RUNS = 50


cdef class DissimilarityStep(Step):
    """w = exp(-alpha . z), or 1 where that is at least 1/2 and otherwise 0; alpha ~ U(0, limit)."""

    cdef EdgeField field
    cdef readonly object alpha_array
    cdef int count, moving
    cdef bint binary
    cdef const double* metrics
    cdef const double* limits
    cdef double* alpha
    cdef double* widths
    cdef double* strides  # each alpha's distance moved on the log scale, then the number of moves
    cdef double* exponents
    cdef double* weights
    cdef double* by_edges_kept  # log|Q|, where the number of edges determines the graph

    def __init__(self, State state, EdgeField field, metrics, limits, alpha, bint binary):
        super().__init__(state)
        self.field, self.binary, self.count = field, binary, len(limits)
        self.metrics = state.doubles(metrics, self.count * field.n_edges)
        self.limits = state.doubles(limits, self.count)
        self.alpha_array = state.variable(alpha)
        self.alpha = state.doubles(self.alpha_array, self.count)
        self.widths = state.doubles(state.variable(np.ones(self.count)), self.count)
        self.strides = state.zeros(self.count + 1)
        self.exponents, self.weights = state.scratch(field.n_edges), state.scratch(field.n_edges)
        if binary and self.count == 1:
            self.by_edges_kept = state.doubles(np.full(field.n_edges + 1, NAN), field.n_edges + 1)
        self.compute_weights()
        field.install(self.weights)

    cdef void compute_weights(self) noexcept nogil:
        cdef int i, n = self.field.n_edges
        memset(self.exponents, 0, n * sizeof(double))
        for i in range(self.count):
            vector.add_scaled(n, -self.alpha[i], self.metrics + <Py_ssize_t> i * n, self.exponents)
        for i in range(n):
            if self.binary:
                self.weights[i] = self.exponents[i] >= -M_LN2
            else:
                # Far below the ridge, and products of smaller weights would be slow subnormals.
                self.weights[i] = exp(self.exponents[i]) if self.exponents[i] > -50.0 else 0.0

    cdef double log_density(self, double alpha) noexcept nogil:
        cdef double rho = self.field.effect.rho[0], determinant = NAN
        cdef double* known = &determinant
        self.alpha[self.moving] = alpha
        self.compute_weights()
        if self.by_edges_kept != NULL:
            known = self.by_edges_kept + <int> vector.sum(self.field.n_edges, self.weights)
        if isnan(known[0]):
            known[0] = self.field.log_determinant(self.weights, rho)
        return self.field.log_marginal(known[0], self.field.squares(self.weights, rho))

    cdef void run(self) noexcept nogil:
        cdef int i
        cdef double before, after
        self.field.summarise(self.field.effect.values)
        for i in range(self.count):
            self.moving, before = i, self.alpha[i]
            # The density can have several modes, and is a step function if the weights are binary.
            if self.counters.runs % WHOLE_RANGE_PERIOD == 0:
                after = slice_sample(self.state, alpha_density, <void*> self, before,
                                     WHOLE_RANGE * self.limits[i], 0.0, self.limits[i])
            else:
                after = exp(slice_sample(self.state, log_alpha_density, <void*> self, log(before),
                                         self.widths[i], -INFINITY, log(self.limits[i])))
            self.alpha[i] = after
            self.strides[i] += fabs(log(after / before))
        self.strides[self.count] += 1
        self.compute_weights()
        self.field.install(self.weights)
        self.field.draw_variance()

    cdef void adapt(self) noexcept nogil:
        cdef int i
        if self.strides[self.count] > 0:
            for i in range(self.count):
                self.widths[i] = max(4.0 * self.strides[i] / self.strides[self.count], 1e-3)
        memset(self.strides, 0, (self.count + 1) * sizeof(double))


cdef double alpha_density(void* step, double alpha) noexcept nogil:
    return (<DissimilarityStep> step).log_density(alpha)


cdef double log_alpha_density(void* step, double log_alpha) noexcept nogil:
    return (<DissimilarityStep> step).log_density(exp(log_alpha)) + log_alpha


cdef inline double logistic(double x) noexcept nogil:
    return 1.0 / (1.0 + exp(-x))


cdef class AdaptiveWeightStep(Step):
    """Each weight is logistic(v), with v ~ N(15, variance) cut to [-15, 15] and not renormalised.

    The variance is IG(prior). Changing one weight by x multiplies |Q| by 1 + rho x r, where r is
    the edge's effective resistance, so v has a cheap and exact conditional density.
    """

    cdef EdgeField field
    cdef readonly object variance_array
    cdef double prior_shape, prior_scale
    cdef double* variance
    cdef double* logits
    cdef double* weights
    cdef double* proposed_logits
    # Of the edge being moved:
    cdef double weight, resistance, relative_squares

    def __init__(self, State state, EdgeField field, logits, double variance, prior):
        super().__init__(state)
        self.field = field
        self.prior_shape, self.prior_scale = prior
        self.variance_array = state.variable(variance)
        self.variance = state.doubles(self.variance_array, 1)
        self.logits = state.doubles(state.variable(logits), field.n_edges)
        self.weights = state.scratch(field.n_edges)
        self.proposed_logits = state.scratch(field.n_edges)
        self.compute_weights(self.logits)
        field.install(self.weights)

    cdef void compute_weights(self, const double* logits) noexcept nogil:
        cdef int edge
        cdef double* weights = self.weights
        vector.exp(self.field.n_edges, logits, weights)
        for edge in range(self.field.n_edges):
            weights[edge] /= 1.0 + weights[edge]

    cdef double edge_density(self, double logit) noexcept nogil:
        cdef double change = logistic(logit) - self.weight, depth = LOGIT_BOUND - logit
        return (0.5 * self.field.effect.n_layers * log1p(change * self.resistance)
                - self.field.shape * log1p(change * self.relative_squares)
                - 0.5 * depth * depth / self.variance[0])

    cdef void sweep_edges(self) noexcept nogil:
        cdef int edge
        cdef double rho = self.field.effect.rho[0], change, spread = sqrt(self.variance[0])
        cdef double total = 2.0 * self.field.prior_scale + self.field.squares(self.weights, rho)
        cdef double width = 3.0 * spread if spread < 3.0 else WHOLE_RANGE
        self.field.log_determinant(self.weights, rho)
        for edge in range(self.field.n_edges):
            if self.state.stopping():
                return
            self.weight = self.weights[edge]
            self.resistance = rho * self.field.factor.resistance(edge)
            self.relative_squares = rho * self.field.edge_squares[edge] / total
            self.logits[edge] = slice_sample(self.state, logit_density, <void*> self,
                                             self.logits[edge], width, -LOGIT_BOUND, LOGIT_BOUND)
            self.weights[edge] = logistic(self.logits[edge])
            change = rho * (self.weights[edge] - self.weight)
            total += change * self.field.edge_squares[edge]
            self.field.factor.add_weight(edge, change)

    cdef double field_density(self, const double* logits) noexcept nogil:
        cdef double rho = self.field.effect.rho[0]
        self.compute_weights(logits)
        return self.field.log_marginal(self.field.log_determinant(self.weights, rho),
                                       self.field.squares(self.weights, rho))

    cdef double stretch(self, double current, double step_size) noexcept nogil:
        """Scale every 15 - v and their standard deviation together; returns the field's density.

        Given the v's their variance is all but fixed, although the data say nothing of it while
        every weight is near 1.
        """
        cdef int edge, n = self.field.n_edges
        cdef double u = step_size * self.state.normal(), factor = exp(u), proposed
        for edge in range(n):
            self.proposed_logits[edge] = LOGIT_BOUND - factor * (LOGIT_BOUND - self.logits[edge])
            if self.proposed_logits[edge] < -LOGIT_BOUND:
                return current
        proposed = self.field_density(self.proposed_logits)
        if not self.state.accepts(
                proposed - current - 2.0 * self.prior_shape * u
                - self.prior_scale / self.variance[0] * (1.0 / (factor * factor) - 1.0)):
            return current
        memcpy(self.logits, self.proposed_logits, n * sizeof(double))
        self.variance[0] = self.variance[0] * factor * factor
        return proposed

    cdef void run(self) noexcept nogil:
        cdef int edge, n = self.field.n_edges
        cdef double depths = 0.0, density
        self.field.summarise(self.field.effect.values)
        self.compute_weights(self.logits)
        self.sweep_edges()
        for edge in range(n):
            depths += (LOGIT_BOUND - self.logits[edge]) * (LOGIT_BOUND - self.logits[edge])
        self.variance[0] = ((self.prior_scale + 0.5 * depths)
                            / self.state.gamma(self.prior_shape + 0.5 * n))
        # Until the weights have found the steps, a stretch could collapse them all to 1.
        if self.counters.runs >= SETTLING_RUNS:
            density = self.field_density(self.logits)
            density = self.stretch(density, 0.1)
            density = self.stretch(density, 1.0)
            self.stretch(density, 2.5)
        self.compute_weights(self.logits)
        self.field.install(self.weights)
        self.field.draw_variance()


cdef double logit_density(void* step, double logit) noexcept nogil:
    return (<AdaptiveWeightStep> step).edge_density(logit)


cdef class WeightedDependenceStep(Step):
    """rho ~ U(0, 1), where the weights change so that |Q| has no table.

    The effect's own rho is `shrinkage` times this one.
    """

    cdef EdgeField field
    cdef readonly object rho_array
    cdef double shrinkage
    cdef double* rho
    cdef double* logit

    def __init__(self, State state, EdgeField field, double shrinkage):
        super().__init__(state)
        self.field, self.shrinkage = field, shrinkage
        self.rho_array = state.variable(field.effect.rho[0])
        self.rho, self.logit = state.doubles(self.rho_array, 1), state.zeros(1)
        self.set_logit(log(self.rho[0] / (1.0 - self.rho[0])))

    cdef void set_logit(self, double logit) noexcept nogil:
        self.logit[0], self.rho[0] = logit, logistic(logit)
        self.field.effect.rho[0] = self.shrinkage * self.rho[0]

    cdef double log_density(self, double logit) noexcept nogil:
        cdef double rho = self.shrinkage * logistic(logit)
        return (self.field.log_marginal(self.field.log_determinant(self.field.weights, rho),
                                        self.field.squares(self.field.weights, rho))
                + log(logistic(logit) * logistic(-logit)))

    cdef void run(self) noexcept nogil:
        self.field.summarise(self.field.effect.values)
        self.set_logit(slice_sample(self.state, dependence_density, <void*> self, self.logit[0],
                                    1.5, -RHO_LOGIT_BOUND, RHO_LOGIT_BOUND))
        self.field.draw_variance()


cdef double dependence_density(void* step, double logit) noexcept nogil:
    return (<WeightedDependenceStep> step).log_density(logit)
