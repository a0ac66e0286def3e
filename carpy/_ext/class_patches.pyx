"""Hands a whole hill or hollow of the risk surface from the field to a class, or back.

Area by area that is nearly impossible: each step puts a cliff in the field. Here the surface
psi = level + phi stays as it is, so the likelihood plays no part, and a patch that is chosen from
psi alone is as likely to be chosen again for the reverse move.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, fabs, log, sqrt
from libc.string cimport memset

from .chain cimport Step
from .classes cimport Classes, FieldLink, Interval, Parabola, Penalties
from .simd cimport vector
from .state cimport State

cdef int TRIES = 3
cdef int RIVAL_SEEDS = 4


cdef class PenaltyGrid:
    """A histogram that follows the penalties' conditional distribution, to propose from."""

    cdef State state
    cdef Penalties penalties
    cdef int side, n_bins
    cdef double width, log_total
    cdef double* tables  # by entry of the penalties' table, and bin
    cdef double* log_weights
    cdef double* weights

    def __init__(self, State state, Penalties penalties):
        cdef int j, entry
        cdef double delta
        self.state, self.penalties = state, penalties
        self.side = 128 if penalties.tied else 24
        self.n_bins = self.side if penalties.tied else self.side * self.side
        self.width = (penalties.upper - penalties.lower) / self.side
        self.tables = state.scratch(penalties.n_entries * self.n_bins)
        self.log_weights, self.weights = state.scratch(self.n_bins), state.scratch(self.n_bins)
        for j in range(self.n_bins):
            delta = self.place(j % self.side, 0.5)
            penalties.tabulate(delta if penalties.tied else self.place(j // self.side, 0.5), delta)
            for entry in range(penalties.n_entries):
                self.tables[entry * self.n_bins + j] = penalties.table[entry]

    cdef double place(self, int index, double fraction) noexcept nogil:
        return self.penalties.lower + self.width * (index + fraction)

    cdef int index(self, double value) noexcept nogil:
        return min(<int> ((value - self.penalties.lower) / self.width), self.side - 1)

    cdef void condition(self, const double* counts) noexcept nogil:
        cdef int j, n = self.n_bins
        cdef double peak = -INFINITY
        memset(self.log_weights, 0, n * sizeof(double))
        for j in range(self.penalties.n_entries):
            if counts[j] != 0.0:
                vector.add_scaled(n, counts[j], self.tables + j * n, self.log_weights)
        for j in range(n):
            peak = max(peak, self.log_weights[j])
        vector.add_constant(n, -peak, self.log_weights)
        vector.exp(n, self.log_weights, self.weights)
        self.log_total = log(vector.sum(n, self.weights))

    cdef void draw(self, double* alpha, double* delta) noexcept nogil:
        cdef int j = 0
        cdef double remaining = self.state.uniform() * vector.sum(self.n_bins, self.weights)
        while j < self.n_bins - 1 and remaining >= self.weights[j]:
            remaining -= self.weights[j]
            j += 1
        alpha[0] = delta[0] = self.place(j % self.side, self.state.uniform())
        if not self.penalties.tied:
            alpha[0] = self.place(j // self.side, self.state.uniform())

    cdef double log_importance(self, const double* counts, double alpha,
                               double delta) noexcept nogil:
        """The allocations' log prior, less the log density of proposing these penalties."""
        cdef int j = self.index(delta)
        if not self.penalties.tied:
            j += self.side * self.index(alpha)
        return (self.penalties.log_prior(counts, alpha, delta)
                - self.log_weights[j] + self.log_total)


cdef class PatchStep(Step):
    """Moves a patch to the next class up or down, with new penalties and tau2 integrated out.

    If that class is empty, it opens at a level drawn from about its conditional distribution. If
    the patch is all of its own class, that closes, and its level is drawn from the prior.
    """

    cdef Classes classes
    cdef FieldLink link
    cdef PenaltyGrid grid
    cdef double* surface
    cdef double* heights
    cdef double* change
    cdef double* counts
    cdef int* areas
    cdef int* reached
    cdef int* cells
    cdef int count
    cdef double scale  # of tau2's conditional distribution

    def __init__(self, State state, Classes classes, FieldLink link):
        super().__init__(state)
        cdef int n = classes.n_cells, K = classes.n_areas
        self.classes, self.link = classes, link
        self.grid = PenaltyGrid(state, classes.penalties)
        self.surface, self.change = state.scratch(n), state.scratch(n)
        self.heights = state.scratch(K)
        self.counts = state.scratch(classes.penalties.n_entries)
        self.areas = state.ints(np.zeros(K, np.intc), K)
        self.reached = state.ints(np.zeros(K, np.intc), K)
        self.cells = state.ints(np.zeros(n, np.intc), n)

    cdef void run(self) noexcept nogil:
        cdef int _
        if self.classes.held[0]:
            return
        self.link.begin()
        self.scale = self.link.prior_scale + self.link.energy()
        self.classes.cell_levels(self.surface)
        vector.add_scaled(self.classes.n_cells, 1.0, self.link.effect.values, self.surface)
        for _ in range(TRIES):
            self.tally(1, self.choose_patch() and self.move())
        self.link.end()

    cdef bint choose_patch(self) noexcept nogil:
        """The areas beyond a contour of the surface's average over some periods: all of them, or
        those joined to a seed. False unless their cells are in one class."""
        cdef int t, j, k, _, K = self.classes.n_areas, T = self.classes.n_periods
        cdef int first = 0, last = T - 1, seed = self.state.index(K), n_areas = 0
        cdef double* heights = self.heights
        if self.state.uniform() < 0.5:
            first, last = self.state.index(T), self.state.index(T)
            first, last = min(first, last), max(first, last)
        memset(heights, 0, K * sizeof(double))
        for t in range(first, last + 1):
            vector.add_scaled(K, 1.0, self.surface + t * K, heights)
        vector.add_constant(K, -vector.sum(K, heights) / K, heights)
        for _ in range(self.state.index(2 * RIVAL_SEEDS)):
            k = self.state.index(K)
            if fabs(heights[k]) > fabs(heights[seed]):
                seed = k
        cdef double contour = self.state.uniform() * heights[seed] * heights[seed]
        cdef bint joined = self.state.uniform() < 0.7
        for k in range(K):
            self.reached[k] = k == seed or not heights[k] * heights[seed] > contour
            if k == seed or not (joined or self.reached[k]):
                self.areas[n_areas] = k
                n_areas += 1
        if joined:
            n_areas = self.flood()
        self.count = 0
        for t in range(first, last + 1):
            for j in range(n_areas):
                k = t * K + self.areas[j]
                if self.classes.allocation[k] != self.classes.allocation[first * K + seed]:
                    return False
                self.cells[self.count] = k
                self.count += 1
        return True

    cdef int flood(self) noexcept nogil:
        """Extend the list of areas, from its first, through those not yet reached."""
        cdef const int* starts = self.link.effect.structure.starts
        cdef int edge, other, done = 0, n_areas = 1
        while done < n_areas:
            for edge in range(starts[self.areas[done]], starts[self.areas[done] + 1]):
                other = self.link.effect.structure.neighbours[edge]
                if not self.reached[other]:
                    self.reached[other] = True
                    self.areas[n_areas] = other
                    n_areas += 1
            done += 1
        return n_areas

    cdef double scale_after(self, int source, int target, double x) noexcept nogil:
        """If the patch took the target's level plus x. The field's part is left in `change`."""
        cdef int j
        cdef const double* row
        for j in range(self.count):
            row = self.classes.levels + self.link.period_of[self.cells[j]] * self.classes.stride
            self.change[j] = row[source] - row[target] - x
        cdef Parabola energy = self.link.measure(self.count, self.cells, self.change)
        return self.scale + energy.slope + 0.5 * energy.curvature

    cdef bint fit_level(self, int source, int target, double* best, double* sd) noexcept nogil:
        """A normal approximation to the shift of the target's level, were the patch all of it."""
        cdef double unit = self.classes.spread
        cdef double near = (self.classes.mean_level(self.classes.levels, source)
                            - self.classes.mean_level(self.classes.levels, target))
        cdef double below = self.scale_after(source, target, near - unit)
        cdef double middle = self.scale_after(source, target, near)
        cdef double above = self.scale_after(source, target, near + unit)
        cdef double slope = 0.5 * (above - below), curvature = above + below - 2.0 * middle
        # Under an intrinsic prior the level of a whole component is flat.
        if not curvature > 1e-8 * unit * unit:
            return False
        best[0] = near - unit * slope / curvature
        sd[0] = unit * sqrt((middle - 0.5 * slope * slope / curvature)
                            / (self.link.shape * curvature))
        return True

    cdef void allocate(self, int g) noexcept nogil:
        cdef int j
        for j in range(self.count):
            self.classes.allocation[self.cells[j]] = g

    cdef bint move(self) noexcept nogil:
        cdef int h, G = self.classes.n_classes, rows = self.classes.n_rows
        cdef int source = self.classes.allocation[self.cells[0]]
        cdef int target = source + 2 * self.state.index(2) - 1
        cdef double in_source = 0.0, in_target = 0.0, log_ratio = 0.0, x = 0.0
        cdef double best = 0.0, sd = 0.0, alpha = 0.0, delta = 0.0
        cdef Interval room = Interval(0.0, 0.0)
        if not 0 <= target < G:
            return False
        self.classes.count_transitions(self.counts)
        for h in range(G + 1):
            in_source += self.counts[h * G + source]
            in_target += self.counts[h * G + target]
        cdef bint opens = in_target == 0.0, closes = in_source == self.count
        if opens and closes:
            return False
        if opens or closes:
            h = target if opens else source
            if not self.fit_level(source, h, &best, &sd):
                return False
            room = self.classes.room(h, 0, rows)
            if opens:
                x = best + sd * self.state.normal()
                if not room.lower < x < room.upper:
                    return False
            # The prior's density over the normal's, at the level of the open class.
            log_ratio = (0.5 * (x - best) * (x - best) / (sd * sd)
                         + log(sqrt(2.0 * M_PI) * sd / (room.upper - room.lower)))
            if closes:
                log_ratio = -log_ratio
        cdef double scale = self.scale_after(source, target, x)
        log_ratio -= self.link.shape * log(scale / self.scale)

        self.grid.condition(self.counts)
        log_ratio -= self.grid.log_importance(self.counts, self.classes.penalties.alpha[0],
                                              self.classes.penalties.delta[0])
        self.allocate(target)
        self.classes.count_transitions(self.counts)
        self.grid.condition(self.counts)
        self.grid.draw(&alpha, &delta)
        if not self.state.accepts(log_ratio + self.grid.log_importance(self.counts, alpha, delta)):
            self.allocate(source)
            return False
        if closes:
            x = room.lower + (room.upper - room.lower) * self.state.uniform()
        if opens or closes:
            self.classes.shift(h, h + 1, 0, rows, x)
        self.link.commit(self.count, self.cells, self.change, 1.0)
        self.classes.penalties.alpha[0], self.classes.penalties.delta[0] = alpha, delta
        self.scale = scale
        self.link.effect.tau2[0] = scale / self.state.gamma(self.link.shape)
        return True
