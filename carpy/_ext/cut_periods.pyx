"""Proposals for one period's whole field, made through the scores of its approximation.

Each `try_` method returns the period's part of the log Metropolis-Hastings ratio, in the
coordinates (scores, log tau2), and must be followed by `conclude`. The ratio uses the exact
density, so a poor approximation costs only rejections. It leaves out |Q|.
"""

from libc.math cimport INFINITY, cos, fabs, log, sin
from libc.string cimport memcpy

from .cut_field cimport Approximation
from .simd cimport vector

# A level could not take a NaN or a huge step back again.
cdef double LONGEST_STEP = 100.0


cdef class CutPeriod:
    """`edges` holds a direct effect of one layer, whose cells start at `first_cell` of the chain's.

    With `level_is_free`, proposals also move the period's mean, which the effect's level absorbs
    without changing any other period's predictor. The family's weight must be 1.
    """

    def __init__(self, State state, EdgeField edges, CutGraph graph, elimination, int first_cell,
                 bint level_is_free):
        cdef int n = graph.n_areas
        self.state, self.edges, self.graph, self.effect = state, edges, graph, edges.effect
        self.family, self.n_areas, self.first_cell = edges.effect.family, n, first_cell
        if not self.effect.direct or self.effect.n_sites != n or edges.n_edges != graph.n_edges:
            raise ValueError("The effect must be direct, with one layer on the same graph.")
        if self.family.weight[0] != 1.0:
            raise ValueError("The family must have no dispersion.")
        if level_is_free and self.effect.level is None:
            raise ValueError("Nothing can absorb this effect's mean.")
        self.level_is_free = level_is_free
        self.members = tuple([Approximation(state, elimination, level_is_free) for _ in range(2)])
        self.present, self.spare = <PyObject*> self.members[0], <PyObject*> self.members[1]
        self.base, self.new_base = state.scratch(n), state.scratch(n)
        self.scores, self.new_scores = state.scratch(n + 1), state.scratch(n + 1)
        self.new_values = state.scratch(n)
        self.new_eta, self.new_loglik = state.scratch(n), state.scratch(n)

    cdef void approximate(self, PyObject* target, const Setting* setting,
                          const double* base) noexcept nogil:
        (<Approximation> target).shape(
            setting.weights, setting.rho, setting.tau2, setting.curvature)
        vector.expansion_gradient(
            self.n_areas, setting.linear, setting.curvature, base, self.new_values)
        (<Approximation> target).locate(self.new_values)

    cdef double log_density(self, const Setting* setting, const double* values,
                            const double* loglik) noexcept nogil:
        cdef double squares = self.graph.squares(setting.weights, setting.rho, values)
        return (vector.sum(self.n_areas, loglik) - self.edges.shape * log(setting.tau2)
                - (self.edges.prior_scale + 0.5 * squares) / setting.tau2)

    cdef void begin(self, const Setting* setting) noexcept nogil:
        """Take up the chain's state, which other steps have moved since the last proposal."""
        vector.combine(self.n_areas, 1.0, self.family.eta, -1.0, self.effect.values, self.base)
        self.mean = 0.0
        self.approximate(self.present, setting, self.base)
        (<Approximation> self.present).standardise(self.effect.values, self.scores)
        self.density = ((<Approximation> self.present).log_volume
                        + self.log_density(setting, self.effect.values, self.family.loglik))

    cdef double try_scores(self, const Setting* setting, double angle) noexcept nogil:
        """Turn the scores towards fresh ones, which is reversible for standard normals."""
        cdef int n = self.n_areas
        cdef double* scores = self.new_scores
        cdef const double* direction = (<Approximation> self.present).direction
        self.state.fill_normals(n + 1, scores)
        vector.add_scaled(n, -vector.dot(n, scores, direction), direction, scores)
        scores[n] *= self.level_is_free
        vector.add_scaled(n + 1, sin(angle) - 1.0, scores, scores)
        vector.add_scaled(n + 1, cos(angle), self.scores, scores)
        memcpy(self.new_base, self.base, n * sizeof(double))
        self.reshaped = False
        return self.weigh(self.present, setting) + 0.5 * (
            vector.dot(n + 1, scores, scores) - vector.dot(n + 1, self.scores, self.scores))

    cdef double try_setting(self, const Setting* setting, const double* shift) noexcept nogil:
        """Keep the scores under a new setting. `shift`, unless NULL, is added to the base."""
        cdef int n = self.n_areas
        memcpy(self.new_base, self.base, n * sizeof(double))
        if shift != NULL:
            vector.add_scaled(n, 1.0, shift + self.first_cell, self.new_base)
        self.approximate(self.spare, setting, self.new_base)
        memcpy(self.new_scores, self.scores, (n + 1) * sizeof(double))
        (<Approximation> self.spare).align(<Approximation> self.present, self.new_scores)
        self.reshaped = True
        return self.weigh(self.spare, setting)

    cdef double weigh(self, PyObject* approximation, const Setting* setting) noexcept nogil:
        """The level takes the new mean at once, because its prior ties the periods together."""
        cdef int n = self.n_areas
        cdef double mean, step, cost = 0.0
        (<Approximation> approximation).restore(self.new_scores, self.new_values)
        mean = vector.sum(n, self.new_values) / n
        vector.add_constant(n, -mean, self.new_values)
        self.new_mean, self.new_tau2 = self.mean, setting.tau2
        step = mean - self.mean
        if not fabs(step) < LONGEST_STEP:
            return -INFINITY
        if self.level_is_free:
            cost = step * (self.effect.level.slope(0) + 0.5 * step * self.effect.level.curvature(0))
            self.effect.level.absorb(0, step)
            self.new_mean = mean
        vector.combine(n, 1.0, self.new_base, 1.0, self.new_values, self.new_eta)
        vector.add_constant(n, self.new_mean, self.new_eta)
        self.family.kernel(n, self.family.y, self.family.size, self.new_eta, self.new_loglik)
        self.new_density = ((<Approximation> approximation).log_volume
                            + self.log_density(setting, self.new_values, self.new_loglik))
        return self.new_density - self.density - cost

    cdef void conclude(self, bint accepted) noexcept nogil:
        cdef size_t size = self.n_areas * sizeof(double)
        if not accepted:
            if self.level_is_free:
                self.effect.level.absorb(0, self.mean - self.new_mean)
            return
        memcpy(self.effect.values, self.new_values, size)
        memcpy(self.family.eta, self.new_eta, size)
        memcpy(self.family.loglik, self.new_loglik, size)
        self.effect.tau2[0] = self.new_tau2
        self.mean, self.density = self.new_mean, self.new_density
        self.base, self.new_base = self.new_base, self.base
        self.scores, self.new_scores = self.new_scores, self.scores
        if self.reshaped:
            self.present, self.spare = self.spare, self.present
