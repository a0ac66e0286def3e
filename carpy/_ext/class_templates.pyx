"""Proposals, for `MarginalStep`, of a whole new state near one that a pilot run found.

Modes can differ in everything at once. A cluster that comes and goes, for one, is either a class
that areas enter and leave, or a class that keeps its areas while its level rises and falls under a
large sigma2. The proposal is a mixture with a component, or template, for each mode. It ignores the
present levels, so the Hastings ratio is that of the mixture's densities.

A template draws alpha, delta and log sigma2 from correlated logistic variables. It then draws the
levels class by class, outwards from a pivot, each from its random walk's posterior were the cells
shared out as in the pilot. Each step is truncated to stay clear of the class within.
"""

from libc.math cimport INFINITY, exp, fabs, log, log1p, pow, sqrt

from .class_marginal cimport Proposer
from .class_tails cimport draw_above, log_density_above
from .classes cimport Classes
from .simd cimport vector
from .state cimport State


cdef class Templates(Proposer):
    """`atlas` is an `Atlas`, from carpy.models.class_atlas.

    With `keeps_pivot`, the pivot's levels are given and the rest are proposed about them.
    """

    def __init__(self, State state, Classes classes, atlas, bint keeps_pivot=False):
        super().__init__(state, classes)
        cdef Py_ssize_t M = len(atlas.spans), G = classes.n_classes, T = classes.n_periods
        first, pivot, last = atlas.spans.T
        if classes.n_rows == 1 or classes.penalties.tied:
            raise ValueError("Templates need levels that change in time, and two penalties.")
        if not ((first >= 0) & (first <= pivot) & (pivot <= last) & (last < G)).all():
            raise ValueError("The templates do not match the classes.")
        self.keeps_pivot = keeps_pivot
        self.count, self.spans = M, state.ints(atlas.spans, 3 * M)
        self.centres = state.doubles(atlas.centres, 3 * M)
        self.roots = state.doubles(atlas.roots, 9 * M)
        self.weights = state.doubles(atlas.weights, M * G * classes.n_cells)
        self.information = state.doubles(atlas.information, M * G * T)
        self.targets = state.doubles(atlas.targets, M * G * T)
        self.levels = state.doubles(atlas.levels, M * G * T)
        self.pulls, self.precisions = state.scratch(M * G * T), state.scratch(M * G * T)
        self.messages = state.scratch(2 * T)

    cdef double propose(self) noexcept nogil:
        self.condition()
        cdef double before = self.log_density()
        return before - self.draw() if before > -INFINITY else -INFINITY

    cdef double draw(self) noexcept nogil:
        """Fill `proposed`, and return its log density; or infinity, which no test accepts."""
        if not self.trace(self.state.index(self.count), True) > -INFINITY:
            return INFINITY
        return self.log_density()

    cdef void condition(self) noexcept nogil:
        """What the data say of each level, given the rest of the predictor. A weak pull to the
        pilot's level places a class that has no cells."""
        cdef Py_ssize_t m, g, t, j, T = self.classes.n_periods, K = self.classes.n_areas
        cdef double weight = self.classes.family.weight[0]
        cdef double weak = 1.0 / (T * self.classes.spread * self.classes.spread)
        for m in range(self.count):
            for g in range(self.spans[3 * m], self.spans[3 * m + 2] + 1):
                for t in range(T):
                    j = (m * self.classes.n_classes + g) * T + t
                    self.precisions[j] = weak + weight * self.information[j]
                    self.pulls[j] = weak * self.levels[j] + weight * (
                        self.targets[j] - vector.dot(K, self.weights + j * K, self.rest + t * K))

    cdef double log_density(self) noexcept nogil:
        """Of `proposed` under the mixture."""
        cdef int m
        cdef double total = -INFINITY, term
        for m in range(self.count):
            term = self.trace(m, False)
            if term > -INFINITY:
                total = max(total, term) + log1p(exp(-fabs(total - term)))
        return total - log(self.count)

    cdef double trace(self, int m, bint draw) noexcept nogil:
        """The log density of `proposed` under template m, after drawing it if `draw`."""
        cdef int g, pivot = self.spans[3 * m + 1]
        cdef double total = self.trace_hyperparameters(m, draw)
        if not self.penalties.supports(self.proposed.alpha, self.proposed.delta):
            return -INFINITY
        if not self.keeps_pivot:
            total += self.trace_class(m, pivot, 0, draw)
        for g in range(pivot - 1, -1, -1):
            total += self.trace_class(m, g, -1, draw)
        for g in range(pivot + 1, self.classes.n_classes):
            total += self.trace_class(m, g, 1, draw)
        return total

    cdef double trace_hyperparameters(self, int m, bint draw) noexcept nogil:
        cdef const double* root = self.roots + 9 * m
        cdef double x[3]
        cdef double z[3]
        cdef double centre, total = 0.0
        cdef int a, b
        x[0], x[1], x[2] = self.proposed.alpha, self.proposed.delta, log(self.proposed.sigma2)
        for a in range(3):
            centre = self.centres[3 * m + a]
            for b in range(a):
                centre += root[3 * a + b] * z[b]
            if draw:
                x[a] = centre + root[4 * a] * log(
                    self.state.exponential() / self.state.exponential())
            z[a] = (x[a] - centre) / root[4 * a]
            total -= fabs(z[a]) + 2.0 * log1p(exp(-fabs(z[a]))) + log(root[4 * a])
        if draw:
            self.proposed.alpha, self.proposed.delta, self.proposed.sigma2 = x[0], x[1], exp(x[2])
        return total - x[2]  # the density is of sigma2, not of its log

    cdef double trace_far_start(self, int m, int g, int side, bint draw) noexcept nogil:
        """An empty outer class starts as the nearest of those that share the room beyond it."""
        cdef double* first = self.proposed.levels
        cdef int sharing = g + 1 if side < 0 else self.classes.n_classes - g
        cdef double near = first[g - side] + side * self.classes.min_gap
        cdef double room = self.classes.reach - side * (near - first[self.spans[3 * m + 1]])
        if draw:
            first[g] = near + side * room * (1.0 - pow(self.state.uniform(), 1.0 / sharing))
        cdef double beyond = 1.0 - side * (first[g] - near) / room
        if not (room > 0.0 and 0.0 < beyond < 1.0):
            return -INFINITY
        return log(sharing / room) + (sharing - 1) * log(beyond)

    cdef double trace_class(self, int m, int g, int side, bint draw) noexcept nogil:
        """`side` is 1 above the pivot, -1 below it, and 0 for the pivot itself."""
        cdef int t, G = self.classes.n_classes, T = self.classes.n_periods
        cdef int start = (m * G + g) * T
        cdef bint far = not self.spans[3 * m] <= g <= self.spans[3 * m + 2]
        cdef double* level = self.proposed.levels + g
        cdef double* precisions = self.messages  # from the data of period t and later
        cdef double* pulls = precisions + T
        cdef double sigma2 = self.proposed.sigma2, sign = side if side else 1.0
        cdef double precision = 0.0, pull = 0.0, total = 0.0, bound = -INFINITY, fading, mean, root
        for t in range(T - 1, -1, -1):
            if not far:
                fading = 1.0 / (1.0 + sigma2 * precision)
                precision = fading * precision + self.precisions[start + t]
                pull = fading * pull + self.pulls[start + t]
            precisions[t], pulls[t] = precision, pull
        if far:
            total = self.trace_far_start(m, g, side, draw)
        for t in range(far, T):
            precision, pull = precisions[t], pulls[t]
            if t > 0:
                precision, pull = precision + 1.0 / sigma2, pull + level[(t - 1) * G] / sigma2
            mean, root = pull / precision, sqrt(precision)
            if side:
                bound = (self.classes.min_gap + sign * (level[t * G - side] - mean)) * root
            if draw:
                level[t * G] = mean + sign * draw_above(self.state, bound) / root
            total += log_density_above(sign * (level[t * G] - mean) * root, bound, precision)
        return total
