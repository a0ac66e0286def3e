"""Each area's whole path of classes, drawn together with its field values."""

import numpy as np

from libc.math cimport INFINITY, exp, log, sqrt

from .chain cimport Step
from .classes cimport Classes, FieldLink
from .families cimport Family
from .state cimport State

cdef int LONGEST_PERIOD = 12
cdef double NEGLIGIBLE = -40.0  # the log of a term that adding to 1 would round away
cdef double HOPELESS = 30.0  # a shortfall in log likelihood that leaves a class out of a draw


cdef double weigh(int count, double* terms) noexcept nogil:
    """Turn logarithms into weights in place, and return the log of the sum that they stood for."""
    cdef int j
    cdef double peak = -INFINITY, total = 0.0, gap
    for j in range(count):
        peak = max(peak, terms[j])
    for j in range(count):
        gap = terms[j] - peak
        terms[j] = 1.0 if gap == 0.0 else exp(gap) if gap > NEGLIGIBLE else 0.0
        total += terms[j]
    return peak if total == 1.0 else peak + log(total)


cdef int pick(State state, int count, const double* weights) noexcept nogil:
    cdef int j
    cdef double remaining = 0.0
    for j in range(count):
        remaining += weights[j]
    remaining *= state.uniform()
    for j in range(count - 1):
        remaining -= weights[j]
        if remaining < 0.0:
            return j
    return count - 1


cdef class PathSweep(Step):
    """A Gibbs draw of an area's classes, holding phi + share * level fixed in each of its cells.

    The field thus takes up the part of a change that the data would resist. The likelihood is a
    product over periods, and both priors couple only successive ones, so forward filtering and
    backward sampling are exact for any shares. The constraint is dealt with as in `sweeps`.

    The draw is among the classes whose likelihood is near the cell's best. That set does not depend
    on the present class, so the move stays exact if an area that is outside it is left alone.
    """

    cdef Classes classes
    cdef Family family
    cdef FieldLink link
    cdef double* shares
    cdef double* current  # each cell's level
    cdef double* loglik  # by class and cell
    # Of one area:
    cdef int* options  # the classes that each period may take
    cdef int* n_options
    cdef double* changes  # of the field, by period and option
    cdef double* weights  # by period, option and previous option
    cdef double* filtered
    cdef double* steps
    cdef int* cells
    cdef int* path

    def __init__(self, State state, Classes classes, FieldLink link):
        super().__init__(state)
        cdef Py_ssize_t n = classes.n_cells, G = classes.n_classes, T = classes.n_periods
        self.classes, self.family, self.link = classes, classes.family, link
        self.shares, self.current = state.scratch(n), state.scratch(n)
        self.loglik = state.scratch(G * n)
        self.changes, self.filtered = state.scratch(T * G), state.scratch(T * G)
        self.weights, self.steps = state.scratch(T * G * G), state.scratch(T)
        self.cells = state.ints(np.zeros(T, np.intc), T)
        self.options = state.ints(np.zeros(T * G, np.intc), T * G)
        self.n_options = state.ints(np.zeros(T, np.intc), T)
        self.path = state.ints(np.zeros(T, np.intc), T)

    cdef void adapt(self) noexcept nogil:
        # Where the field is stiff, the marginal step's draw of the classes does as well for less.
        self.counters.period = self.link.period_for(LONGEST_PERIOD)

    cdef void run(self) noexcept nogil:
        cdef int g, t, i, k, K = self.classes.n_areas
        cdef Py_ssize_t n = self.classes.n_cells
        cdef double level, lift = 0.0
        if self.classes.held[0]:
            return
        self.link.begin()
        self.link.shares(self.counters.runs % 2, self.shares)
        self.classes.cell_levels(self.current)
        self.classes.penalties.tabulate(self.classes.penalties.alpha[0],
                                        self.classes.penalties.delta[0])
        for g in range(self.classes.n_classes):
            for t in range(self.classes.n_periods):
                level = self.classes.levels[t * self.classes.stride + g]
                for i in range(t * K, (t + 1) * K):
                    self.family.new_eta[i] = (
                        self.family.eta[i] + (1.0 - self.shares[i]) * (level - self.current[i]))
            self.family.kernel(n, self.family.y, self.family.size, self.family.new_eta,
                               self.loglik + g * n)
        if self.link.stiffness > 0.0:
            lift = (self.state.normal() * sqrt(self.link.effect.tau2[0] / self.link.stiffness)
                    - self.link.pull / self.link.stiffness)
        for k in range(K):
            if self.list_options(k):
                self.filter(k, lift)
                self.draw(k)
        self.link.end()

    cdef bint list_options(self, int k) noexcept nogil:
        """False if the area's present path is not among them."""
        cdef int t, g, i, count, G = self.classes.n_classes
        cdef Py_ssize_t n = self.classes.n_cells
        cdef double least
        for t in range(self.classes.n_periods):
            i, least, count = t * self.classes.n_areas + k, -INFINITY, 0
            for g in range(G):
                least = max(least, self.loglik[g * n + i])
            least -= HOPELESS / self.family.weight[0]
            if not self.loglik[self.classes.allocation[i] * n + i] >= least:
                return False
            for g in range(G):
                self.options[t * G + count] = g
                count += self.loglik[g * n + i] >= least
            self.n_options[t] = count
        return True

    cdef void filter(self, int k, double lift) noexcept nogil:
        cdef int t, g, a, b, i, G = self.classes.n_classes, T = self.classes.n_periods
        cdef Py_ssize_t n = self.classes.n_cells
        cdef const double* table = self.classes.penalties.table
        cdef const double* coupling
        cdef double* weights
        cdef double inverse = 1.0 / self.link.effect.tau2[0], slope, change, own, lagged
        cdef double precision = inverse * self.link.effect.area_precision(k)
        for t in range(T):
            i, coupling = t * self.classes.n_areas + k, self.link.effect.coupling + t * T
            slope = inverse * (
                self.link.gradient(t, k) + lift * self.link.layer_sums[t] * self.link.ridge[k])
            for a in range(t * G, t * G + self.n_options[t]):
                g = self.options[a]
                change = self.changes[a] = self.shares[i] * (
                    self.current[i] - self.classes.levels[t * self.classes.stride + g])
                own = (self.family.weight[0] * (self.loglik[g * n + i] - self.family.loglik[i])
                       - change * (slope + 0.5 * change * precision * coupling[t]))
                if t == 0:
                    self.filtered[a] = own + table[G * G + g]
                    continue
                weights, lagged = self.weights + a * G, precision * coupling[t - 1] * change
                for b in range((t - 1) * G, (t - 1) * G + self.n_options[t - 1]):
                    weights[b - (t - 1) * G] = (self.filtered[b] + table[self.options[b] * G + g]
                                                - lagged * self.changes[b])
                self.filtered[a] = own + weigh(self.n_options[t - 1], weights)

    cdef void draw(self, int k) noexcept nogil:
        cdef int t, i, j, a, count = 0, K = self.classes.n_areas
        cdef int G = self.classes.n_classes, T = self.classes.n_periods
        cdef double* weights = self.filtered + (T - 1) * G
        cdef double* eta = self.family.eta
        cdef double change
        weigh(self.n_options[T - 1], weights)
        for t in range(T - 1, -1, -1):
            a = t * G + pick(self.state, self.n_options[t], weights)
            self.path[t], weights = self.options[a], self.weights + a * G
            if self.path[t] != self.classes.allocation[t * K + k]:
                self.cells[count], self.steps[count] = t * K + k, self.changes[a]
                count += 1
        if count == 0:
            return
        if self.link.stiffness > 0.0:
            change = self.link.pull_change(count, self.cells, self.steps)
            if not self.state.accepts(-change * (self.link.pull + 0.5 * change)
                                      / (self.link.stiffness * self.link.effect.tau2[0])):
                return
        self.link.commit(count, self.cells, self.steps, 1.0)
        for j in range(count):
            i = self.cells[j]
            t = i // K
            self.classes.allocation[i] = self.path[t]
            eta[i] += (1.0 - self.shares[i]) * (
                self.classes.levels[t * self.classes.stride + self.path[t]] - self.current[i])
            self.family.loglik[i] = self.loglik[<Py_ssize_t> self.path[t] * T * K + i]
