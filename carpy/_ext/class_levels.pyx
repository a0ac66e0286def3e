"""Moves of the levels and the penalties given the allocations, and what a chain reports."""

import numpy as np

from libc.math cimport INFINITY, expm1, sqrt
from libc.string cimport memcpy, memset

from .chain cimport Step
from .classes cimport Classes, FieldLink, Interval, Parabola, Penalties
from .families cimport Family
from .numerics cimport slice_sample
from .simd cimport vector
from .state cimport State

cdef int LONGEST_PERIOD = 4
cdef double LEAST_MEAN = 1e-3


cdef class LevelStep(Step):
    """Shifts a class, or all classes, in one period or in all, by slice sampling.

    A field retreats under the cells that rise. On alternate runs it undoes all of the rise, which
    suits a compact class, or each cell's share of it, which suits a scattered one.
    """

    cdef Classes classes
    cdef Family family
    cdef FieldLink link
    cdef double shape, prior_scale
    cdef int* members  # the cells, sorted by class and then by row of levels
    cdef int* starts
    cdef const int* every_cell
    cdef double* shares
    cdef double* retreat
    cdef double* walks
    # Of the line being sampled:
    cdef int count
    cdef Parabola prior
    cdef bint summed  # a Poisson likelihood under an even rise needs only these two totals
    cdef double total_count, total_mean
    cdef double* y
    cdef double* size
    cdef double* eta
    cdef double* rise

    def __init__(self, State state, Classes classes, FieldLink link, prior_sigma2):
        super().__init__(state)
        cdef int n = classes.n_cells, n_sets = classes.n_classes * classes.n_rows
        self.classes, self.family, self.link = classes, classes.family, link
        self.shape = prior_sigma2[0] + 0.5 * (n_sets - classes.n_classes)
        self.prior_scale = prior_sigma2[1]
        self.members = state.ints(np.zeros(n, np.intc), n)
        self.starts = state.ints(np.zeros(n_sets + 2, np.intc), n_sets + 2)
        self.every_cell = state.ints(np.arange(n, dtype=np.intc), n)
        self.shares, self.retreat = state.scratch(n), state.scratch(n)
        self.walks = state.scratch(n_sets)
        self.y, self.size = state.scratch(n), state.scratch(n)
        self.eta, self.rise = state.scratch(n), state.scratch(n)

    cdef void sort_cells(self) noexcept nogil:
        cdef int t, i, j, rows = self.classes.n_rows, width = self.classes.n_cells // rows
        cdef int* starts = self.starts
        cdef const int* allocation = self.classes.allocation
        memset(starts, 0, (self.classes.n_classes * rows + 2) * sizeof(int))
        for t in range(rows):
            for i in range(t * width, (t + 1) * width):
                starts[allocation[i] * rows + t + 2] += 1
        for j in range(self.classes.n_classes * rows):
            starts[j + 2] += starts[j + 1]
        for t in range(rows):
            for i in range(t * width, (t + 1) * width):
                j = allocation[i] * rows + t + 1
                self.members[starts[j]] = i
                starts[j] += 1

    cdef void adapt(self) noexcept nogil:
        # Levels that change in time also have a step with no link.
        if self.link is not None and self.classes.n_rows > 1:
            self.counters.period = self.link.period_for(LONGEST_PERIOD)

    cdef void run(self) noexcept nogil:
        cdef int g, t, G = self.classes.n_classes, rows = self.classes.n_rows
        cdef bint whole_retreat = self.link is not None and self.counters.runs % 2 == 0
        self.sort_cells()
        if self.link is not None:
            self.link.begin()
            self.link.shares(True, self.shares)
        for g in range(G):
            self.move(g, g + 1, 0, rows, whole_retreat)
        if self.link is None and self.counters.runs % 4 == 0:
            self.move(0, G, 0, rows, False)
        if rows > 1:
            for t in range(rows):
                if self.counters.runs % 3 == 0:
                    self.move(0, G, t, t + 1, whole_retreat)
                    continue
                for g in range(G):
                    self.move(g, g + 1, t, t + 1, whole_retreat)
            self.draw_variance()
        if self.link is not None:
            self.link.end()

    cdef void draw_variance(self) noexcept nogil:
        """sigma2 given every walk; then given the occupied classes' alone, with new walks for the
        empty ones, which stands if the levels are still in order."""
        cdef int g, t, G = self.classes.n_classes, rows = self.classes.n_rows
        cdef double* walks = self.walks
        cdef double shape = self.shape
        self.classes.sigma2[0] = (
            self.prior_scale + 0.5 * self.classes.walk_squares(self.classes.levels)
        ) / self.state.gamma(shape)
        memcpy(walks, self.classes.levels, rows * G * sizeof(double))
        for g in range(G):
            if self.starts[g * rows] == self.starts[(g + 1) * rows]:
                shape -= 0.5 * (rows - 1)
                for t in range(1, rows):
                    walks[t * G + g] = walks[g]
        cdef double sigma2 = (
            self.prior_scale + 0.5 * self.classes.walk_squares(walks)) / self.state.gamma(shape)
        for g in range(G):
            if self.starts[g * rows] == self.starts[(g + 1) * rows]:
                for t in range(1, rows):
                    walks[t * G + g] = walks[(t - 1) * G + g] + sqrt(sigma2) * self.state.normal()
        if self.classes.supports(walks):
            self.classes.sigma2[0] = sigma2
            memcpy(self.classes.levels, walks, rows * G * sizeof(double))

    cdef void move(self, int first, int last, int first_row, int last_row,
                   bint whole_retreat) noexcept nogil:
        cdef int j, rows = self.classes.n_rows, width = self.classes.n_cells // rows
        cdef int count = (last_row - first_row) * width
        cdef const int* cells = self.every_cell + first_row * width
        cdef Interval room = Interval(-INFINITY, INFINITY)
        cdef Parabola field
        cdef double information
        if last - first == 1:
            cells = self.members + self.starts[first * rows + first_row]
            count = self.starts[first * rows + last_row] - self.starts[first * rows + first_row]
            room = self.classes.room(first, first_row, last_row)
        self.prior = self.classes.walk(first, last, first_row, last_row)
        if self.link is not None:
            for j in range(count):
                self.retreat[j] = -1.0 if whole_retreat else -self.shares[cells[j]]
            field = self.link.measure(count, cells, self.retreat)
            self.prior.slope += field.slope / self.link.effect.tau2[0]
            self.prior.curvature += field.curvature / self.link.effect.tau2[0]
        self.count = 0 if whole_retreat else count
        self.summed = self.link is None and self.classes.is_poisson
        information = self.family.weight[0] * self.gather(cells) + self.prior.curvature

        cdef double stride = min(room.upper - room.lower, self.classes.reach)
        if information > 0.0:
            stride = min(stride, 4.0 / sqrt(information))
        cdef double x = slice_sample(self.state, line_density, <void*> self, 0.0, stride,
                                     room.lower, room.upper)
        self.evaluate(x)
        for j in range(self.count):
            self.family.eta[cells[j]] = self.family.new_eta[j]
            self.family.loglik[cells[j]] = self.family.new_loglik[j]
        self.classes.shift(first, last, first_row, last_row, x)
        if self.link is not None:
            self.link.commit(count, cells, self.retreat, x)

    cdef double gather(self, const int* cells) noexcept nogil:
        """Copy out the line's cells, and return the curvature of their expansion along it."""
        cdef int j, cell
        cdef double information = 0.0, loglik = 0.0, rise
        for j in range(self.count):
            cell, rise = cells[j], 1.0 + self.retreat[j]
            self.y[j], self.size[j] = self.family.y[cell], self.family.size[cell]
            self.eta[j], self.rise[j] = self.family.eta[cell], rise
            information += self.family.curvature[cell] * rise * rise
            loglik += self.family.loglik[cell]
        if self.summed:
            self.total_count = vector.sum(self.count, self.y)
            self.total_mean = vector.dot(self.count, self.y, self.eta) - loglik
            # A class of zeros can sink until its mean underflows, or is lost in that difference.
            self.summed = self.total_mean > LEAST_MEAN
        return information

    cdef void evaluate(self, double x) noexcept nogil:
        vector.combine(self.count, 1.0, self.eta, x, self.rise, self.family.new_eta)
        self.family.kernel(self.count, self.y, self.size, self.family.new_eta,
                           self.family.new_loglik)

    cdef double log_density(self, double x) noexcept nogil:
        cdef double total = -x * (self.prior.slope + 0.5 * x * self.prior.curvature)
        if self.count == 0:
            return total
        if self.summed:
            return total + x * self.total_count - expm1(x) * self.total_mean
        self.evaluate(x)
        return total + self.family.weight[0] * vector.sum(self.count, self.family.new_loglik)


cdef double line_density(void* step, double x) noexcept nogil:
    return (<LevelStep> step).log_density(x)


cdef class PenaltyStep(Step):
    """Slice sampling of both penalties together, and then of each if they are not tied."""

    cdef Classes classes
    cdef Penalties penalties
    cdef double* counts
    cdef double alpha_rate, delta_rate

    def __init__(self, State state, Classes classes):
        super().__init__(state)
        self.classes, self.penalties = classes, classes.penalties
        self.counts = state.scratch(self.penalties.n_entries)

    cdef void run(self) noexcept nogil:
        self.classes.count_transitions(self.counts)
        self.move(1.0, 1.0)
        if not self.penalties.tied:
            self.move(1.0, 0.0)
            self.move(0.0, 1.0)

    cdef void move(self, double alpha_rate, double delta_rate) noexcept nogil:
        cdef double alpha = self.penalties.alpha[0], delta = self.penalties.delta[0]
        self.alpha_rate, self.delta_rate = alpha_rate, delta_rate
        cdef double x = slice_sample(self.state, penalty_density, <void*> self, 0.0,
                                     0.2 * (self.penalties.upper - self.penalties.lower),
                                     -INFINITY, INFINITY)
        self.penalties.alpha[0] = alpha + alpha_rate * x
        self.penalties.delta[0] = delta + delta_rate * x

    cdef double log_density(self, double x) noexcept nogil:
        cdef double alpha = self.penalties.alpha[0] + self.alpha_rate * x
        cdef double delta = self.penalties.delta[0] + self.delta_rate * x
        if not self.penalties.supports(alpha, delta):
            return -INFINITY
        return self.penalties.log_prior(self.counts, alpha, delta)


cdef double penalty_density(void* step, double x) noexcept nogil:
    return (<PenaltyStep> step).log_density(x)


cdef class ClassReport(Step):
    """Writes the classes, numbered from 1, and quantiles of the observed cells' levels.

    The quantiles depend neither on empty classes nor on how the others are numbered. As the last
    of the classes' steps, it also counts down the iterations for which they are held.
    """

    cdef Classes classes
    cdef readonly object numbers_array, quantiles_array
    cdef double* numbers
    cdef double* quantiles
    cdef double* sizes
    cdef const double* probabilities
    cdef int n_quantiles

    def __init__(self, State state, Classes classes, probabilities):
        super().__init__(state)
        self.classes, self.n_quantiles = classes, len(probabilities)
        self.probabilities = state.doubles(np.array(probabilities), self.n_quantiles)
        self.numbers_array = state.variable(np.zeros(classes.n_cells))
        self.quantiles_array = state.variable(np.zeros(self.n_quantiles))
        self.numbers = state.doubles(self.numbers_array, classes.n_cells)
        self.quantiles = state.doubles(self.quantiles_array, self.n_quantiles)
        self.sizes = state.scratch(classes.n_classes)

    cdef void run(self) noexcept nogil:
        cdef int i, g, G = self.classes.n_classes
        cdef double* sizes = self.sizes
        cdef double remaining
        self.classes.held[0] = max(self.classes.held[0] - 1, 0)
        memset(sizes, 0, G * sizeof(double))
        for i in range(self.classes.n_cells):
            self.numbers[i] = self.classes.allocation[i] + 1
            sizes[self.classes.allocation[i]] += self.classes.family.size[i] > 0.0
        for i in range(self.n_quantiles):
            g, remaining = 0, self.probabilities[i] * vector.sum(G, sizes)
            while g < G - 1 and remaining > sizes[g]:
                remaining -= sizes[g]
                g += 1
            self.quantiles[i] = self.classes.mean_level(self.classes.levels, g)
