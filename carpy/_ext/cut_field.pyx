"""A Leroux field on a graph that is cut between clusters, and a Gaussian approximation to it.

Write one period's predictor as base + F, where F = phi + m 1 is the centred field plus a change m
in the period's level. Take that level's prior as flat, and the log likelihood as
r'F - F'DF / 2. Since Q 1 = (1 - rho) 1 on every graph, F then has the log density

    r'F - F'HF / 2 + (1 - rho) n m^2 / (2 tau2),    H = Q / tau2 + D = R'R.

In x = R F, the level is read off along u = inverse(R') 1, as m = u'x / n. Across u, x has unit
variance. Along u it has precision 1 - (1 - rho) u'u / (n tau2), or is 0 if the level is held.
"""

import numpy as np

from libc.math cimport log, sqrt

from .simd cimport vector
from .state cimport State


cdef class CutGraph:
    """The edges of an `Elimination`, with `weights` on those that a clustering does not cut."""

    def __init__(self, State state, elimination, weights):
        self.factor = Factor(state, elimination)
        self.n_areas, self.n_edges = self.factor.size, self.factor.n_edges
        self.first = state.ints(elimination.first, self.n_edges)
        self.second = state.ints(elimination.second, self.n_edges)
        self.uncut = state.doubles(weights, self.n_edges)
        self.ridge = state.scratch(self.n_areas)

    cdef void cut(self, const int* labels, double* weights) noexcept nogil:
        cdef int edge
        for edge in range(self.n_edges):
            weights[edge] = self.uncut[edge] * (
                labels[self.first[edge]] == labels[self.second[edge]])

    cdef double log_determinant(self, const double* weights, double rho) noexcept nogil:
        """log|Q|"""
        cdef int k
        for k in range(self.n_areas):
            self.ridge[k] = 1.0 - rho
        return self.factor.factorise(rho, weights, self.ridge)

    cdef double squares(self, const double* weights, double rho, const double* x) noexcept nogil:
        """x'Qx"""
        cdef int edge
        cdef double step, total = 0.0
        for edge in range(self.n_edges):
            step = x[self.first[edge]] - x[self.second[edge]]
            total += weights[edge] * step * step
        return rho * total + (1.0 - rho) * vector.dot(self.n_areas, x, x)


cdef class Approximation:
    """Working space that maps F to standard normal scores and back.

    The first n scores lie across u. One more is the level's, and is 0 if that is held.
    `log_volume` is the log Jacobian from the scores to F, up to a constant.
    """

    def __init__(self, State state, elimination, bint level_is_free):
        self.factor, self.level_is_free = Factor(state, elimination), level_is_free
        self.n_areas = self.factor.size
        self.direction, self.centre = state.scratch(self.n_areas), state.scratch(self.n_areas)
        self.ones = state.doubles(np.ones(self.n_areas), self.n_areas)
        self.work = state.scratch(self.n_areas)

    cdef void shape(self, const double* weights, double rho, double tau2,
                    const double* curvature) noexcept nogil:
        cdef int n = self.n_areas
        cdef double length, ridge = (1.0 - rho) / tau2
        vector.combine(n, ridge, self.ones, 1.0, curvature, self.work)
        self.log_volume = -0.5 * self.factor.factorise(rho / tau2, weights, self.work)
        self.factor.solve_half(self.ones, self.work)
        length = sqrt(vector.dot(n, self.work, self.work))
        vector.combine(n, 1.0 / length, self.work, 0.0, self.work, self.direction)
        self.level_precision = 1.0 - ridge * length * length / n
        self.log_volume -= 0.5 * log(self.level_precision) if self.level_is_free else log(length)

    cdef void locate(self, const double* gradient) noexcept nogil:
        """Centre the approximation, given r."""
        self.factor.solve_half(gradient, self.centre)
        cdef double along = vector.dot(self.n_areas, self.centre, self.direction)
        vector.add_scaled(self.n_areas, -along, self.direction, self.centre)
        self.level_centre = along / self.level_precision if self.level_is_free else 0.0

    cdef double log_peak(self) noexcept nogil:
        """The log density of F at its mode."""
        return 0.5 * (vector.dot(self.n_areas, self.centre, self.centre)
                      + self.level_precision * self.level_centre * self.level_centre)

    cdef void standardise(self, const double* field, double* scores) noexcept nogil:
        cdef int n = self.n_areas
        self.factor.whiten(field, scores)
        cdef double along = vector.dot(n, scores, self.direction)
        vector.add_scaled(n, -along, self.direction, scores)
        vector.add_scaled(n, -1.0, self.centre, scores)
        scores[n] = 0.0
        if self.level_is_free:
            scores[n] = (along - self.level_centre) * sqrt(self.level_precision)

    cdef void restore(self, const double* scores, double* field) noexcept nogil:
        """The inverse of `standardise`."""
        cdef int n = self.n_areas
        vector.combine(n, 1.0, scores, 1.0, self.centre, self.work)
        if self.level_is_free:
            vector.add_scaled(n, self.level_centre + scores[n] / sqrt(self.level_precision),
                              self.direction, self.work)
        self.factor.colour(self.work, field)

    cdef void align(self, Approximation source, double* scores) noexcept nogil:
        """Turn scores that lie across the source's u into scores across this one's.

        The reflection in the sum of the two unit vectors is its own inverse. Both have positive
        entries, so that sum is never near 0.
        """
        cdef int n = self.n_areas
        vector.combine(n, 1.0, self.direction, 1.0, source.direction, self.work)
        vector.add_scaled(
            n, -2.0 * vector.dot(n, self.work, scores) / vector.dot(n, self.work, self.work),
            self.work, scores)


cdef class Integrator:
    """Integrates the approximation, for several clusterings of the same periods at once."""

    cdef State keeper  # of the memory; nothing here is random
    cdef CutGraph graph
    cdef Approximation approximation
    cdef double* weights
    cdef double* origin

    def __init__(self, elimination, weights):
        self.keeper = State(np.random.SeedSequence(0))
        self.graph = CutGraph(self.keeper, elimination, weights)
        self.approximation = Approximation(self.keeper, elimination, False)
        self.weights = self.keeper.scratch(self.graph.n_edges)
        self.origin = self.keeper.scratch(self.graph.n_areas + 1)

    def log_determinants(self, labels, rho):
        """log|Q| for each row of labels, at its own rho."""
        cdef State arrays = State(np.random.SeedSequence(0))
        cdef Py_ssize_t c, n = self.graph.n_areas, count = len(labels)
        cdef const int* classes = arrays.ints(labels, count * n)
        result = np.array(rho, dtype=float)
        cdef double* values = arrays.doubles(result, count)
        for c in range(count):
            self.graph.cut(classes + c * n, self.weights)
            values[c] = self.graph.log_determinant(self.weights, values[c])
        return result

    def integrate(self, labels, rho, tau2, level_is_free, curvature, gradients, bint with_modes):
        """The log integral over F, and its mode, for each of several vectors r.

        The shapes are: labels (clusterings, areas), rho (clusterings), tau2 (clusterings, periods),
        level_is_free (periods), curvature (clusterings, periods, areas), and gradients
        (clusterings, periods, vectors, areas).
        """
        cdef State arrays = State(np.random.SeedSequence(0))
        cdef Py_ssize_t c, t, j, count, n_periods, n_vectors, n = self.graph.n_areas
        count, n_periods, n_vectors = gradients.shape[:3]
        integrals = np.empty((count, n_periods, n_vectors))
        modes = np.empty(gradients.shape if with_modes else 0)
        cdef const int* classes = arrays.ints(labels, count * n)
        cdef const int* free = arrays.ints(level_is_free, n_periods)
        cdef const double* dependence = arrays.doubles(rho, count)
        cdef const double* variance = arrays.doubles(tau2, count * n_periods)
        cdef const double* bend = arrays.doubles(curvature, count * n_periods * n)
        cdef const double* gradient = arrays.doubles(gradients, integrals.size * n)
        cdef double* integral = arrays.doubles(integrals, integrals.size)
        cdef double* mode = arrays.doubles(modes, modes.size)
        with nogil:
            for c in range(count):
                self.graph.cut(classes + c * n, self.weights)
                for t in range(c * n_periods, (c + 1) * n_periods):
                    self.approximation.level_is_free = free[t % n_periods]
                    self.approximation.shape(self.weights, dependence[c], variance[t], bend + t * n)
                    for j in range(t * n_vectors, (t + 1) * n_vectors):
                        self.approximation.locate(gradient + j * n)
                        integral[j] = self.approximation.log_volume + self.approximation.log_peak()
                        if with_modes:
                            self.approximation.restore(self.origin, mode + j * n)
        return integrals, modes
