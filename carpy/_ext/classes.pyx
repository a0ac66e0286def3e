"""Ordered risk classes: their levels, the cells' allocations, and their link to a smooth field.

Cell (t, k) receives the level of its class. Cells are stored period by period, and classes are
numbered from 0.
"""

import numpy as np

from libc.math cimport INFINITY, exp, log
from libc.string cimport memset

from .simd cimport vector
from .state cimport State

from .families import Poisson

# No transition is less likely than this, so that a filter's products never vanish.
cdef double LOG_FLOOR = -300.0
cdef double LARGE_SHARE = 0.5


cdef class Penalties:
    """Each area's classes are a Markov chain, with uniform priors on its two penalties.

    P(g | h) is proportional to exp(-alpha (g - h)^2 - delta (g - middle)^2), and the first period
    has the second term alone. When `tied`, alpha is delta. When `sided`, both terms take
    alpha below the middle and delta above it; a move to the middle goes by the side that it left.

    `table` is working space: row h holds log P(g | h), and an extra last row the first period's.
    """

    def __init__(self, State state, int n_classes, double middle, bounds, bint tied, start,
                 bint sided=False):
        self.n_classes, self.middle, self.tied, self.sided = n_classes, middle, tied, sided
        self.n_entries = (n_classes + 1) * n_classes
        self.lower, self.upper = bounds
        self.delta_array = state.variable(start[1])
        self.alpha_array = self.delta_array if tied else state.variable(start[0])
        self.alpha = state.doubles(self.alpha_array, 1)
        self.delta = state.doubles(self.delta_array, 1)
        self.table = state.scratch(self.n_entries)

    cdef bint supports(self, double alpha, double delta) noexcept nogil:
        return self.lower < alpha < self.upper and self.lower < delta < self.upper

    cdef void tabulate(self, double alpha, double delta) noexcept nogil:
        cdef int h, g, G = self.n_classes
        cdef double* row
        cdef double peak, total, change = alpha, distance = delta
        for h in range(G + 1):
            row, peak, total = self.table + h * G, -INFINITY, 0.0
            for g in range(G):
                if self.sided:
                    change = distance = (
                        alpha if (h if g == self.middle else g) < self.middle else delta)
                row[g] = -distance * (g - self.middle) * (g - self.middle)
                if h < G:
                    row[g] -= change * (g - h) * (g - h)
                peak = max(peak, row[g])
            for g in range(G):
                total += exp(max(row[g] - peak, LOG_FLOOR))
            peak += log(total)
            for g in range(G):
                row[g] = max(row[g] - peak, LOG_FLOOR)

    cdef double log_prior(self, const double* counts, double alpha, double delta) noexcept nogil:
        """Of allocations whose transitions are counted in the layout of `table`."""
        self.tabulate(alpha, delta)
        return vector.dot(self.n_entries, counts, self.table)


cdef class Classes(Level):
    """`levels` has one row, or one for each period; each row rises in steps above `min_gap`.

    The first row is flat, with every level within `reach` of the middle class's. Later rows follow
    random walks with variance sigma2. That prior is blind to a shift of all the levels, so they
    absorb a field's mean at no cost. `centre` and `spread` say where the data lie, for proposals.
    For the first `held` iterations, only a jump can change the allocations.
    """

    def __init__(self, State state, Family family, Penalties penalties, levels, allocation,
                 double sigma2, double min_gap, double reach, double centre, double spread,
                 int held=0):
        self.family, self.penalties = family, penalties
        self.n_rows, self.n_classes = np.shape(levels)
        self.n_periods, self.n_areas = np.shape(allocation)
        self.n_cells, self.is_poisson = family.n_cells, type(family) is Poisson
        if (self.n_rows not in (1, self.n_periods) or self.n_classes != penalties.n_classes
                or not 0 <= np.min(allocation) <= np.max(allocation) < self.n_classes):
            raise ValueError("The levels, the allocations and the penalties do not match.")
        self.stride = 0 if self.n_rows == 1 else self.n_classes
        self.anchor = (self.n_classes - 1) // 2
        self.min_gap, self.reach, self.centre, self.spread = min_gap, reach, centre, spread
        self.levels_array, self.sigma2_array = state.variable(levels), state.variable(sigma2)
        self.levels = state.doubles(self.levels_array, self.n_rows * self.n_classes)
        self.sigma2 = state.doubles(self.sigma2_array, 1)
        self.allocation_array = state.variable(allocation, np.intc)
        self.allocation = state.ints(self.allocation_array, self.n_cells)
        self.held = state.ints(state.variable(held, np.intc), 1)
        if not self.supports(self.levels):
            raise ValueError("The starting levels are out of order or out of reach.")

    cdef void absorb(self, int group, double amount) noexcept nogil:
        self.shift(0, self.n_classes, 0, self.n_rows, amount)

    cdef void cell_levels(self, double* out) noexcept nogil:
        cdef int t, i
        for t in range(self.n_periods):
            for i in range(t * self.n_areas, (t + 1) * self.n_areas):
                out[i] = self.levels[t * self.stride + self.allocation[i]]

    cdef void count_transitions(self, double* counts) noexcept nogil:
        cdef int i, G = self.n_classes, K = self.n_areas
        memset(counts, 0, (G + 1) * G * sizeof(double))
        for i in range(self.n_cells):
            counts[(self.allocation[i - K] if i >= K else G) * G + self.allocation[i]] += 1.0

    cdef double mean_level(self, const double* levels, int g) noexcept nogil:
        cdef int t
        cdef double total = 0.0
        for t in range(self.n_rows):
            total += levels[t * self.n_classes + g]
        return total / self.n_rows

    cdef bint supports(self, const double* levels) noexcept nogil:
        cdef int t, g, G = self.n_classes
        for t in range(self.n_rows):
            for g in range(t * G + 1, (t + 1) * G):
                if not levels[g] - levels[g - 1] > self.min_gap:
                    return False
        return max(levels[self.anchor] - levels[0],
                   levels[G - 1] - levels[self.anchor]) < self.reach

    cdef double walk_squares(self, const double* levels) noexcept nogil:
        cdef int j, G = self.n_classes
        cdef double total = 0.0
        for j in range(G, self.n_rows * G):
            total += (levels[j] - levels[j - G]) * (levels[j] - levels[j - G])
        return total

    cdef Interval room(self, int g, int first_row, int last_row) noexcept nogil:
        """The shifts of class g, over these rows, that the prior allows."""
        cdef int t, G = self.n_classes
        cdef const double* row
        cdef double lower = -INFINITY, upper = INFINITY
        for t in range(first_row, last_row):
            row = self.levels + t * G
            if g > 0:
                lower = max(lower, row[g - 1] + self.min_gap - row[g])
            if g < G - 1:
                upper = min(upper, row[g + 1] - self.min_gap - row[g])
        row = self.levels
        if first_row == 0 and g != self.anchor:
            lower = max(lower, row[self.anchor] - self.reach - row[g])
            upper = min(upper, row[self.anchor] + self.reach - row[g])
        elif first_row == 0:
            lower = max(lower, row[G - 1] - self.reach - row[g])
            if g > 0:
                upper = min(upper, row[0] + self.reach - row[g])
        return Interval(lower, upper)

    cdef Parabola walk(self, int first, int last, int first_row, int last_row) noexcept nogil:
        """The random walks' part in a shift of classes first..last over these rows."""
        cdef int g, G = self.n_classes
        cdef double slope = 0.0, curvature = 0.0
        for g in range(first, last):
            if first_row > 0:
                slope += self.levels[first_row * G + g] - self.levels[(first_row - 1) * G + g]
                curvature += 1.0
            if last_row < self.n_rows:
                slope += self.levels[(last_row - 1) * G + g] - self.levels[last_row * G + g]
                curvature += 1.0
        return Parabola(slope / self.sigma2[0], curvature / self.sigma2[0])

    cdef void shift(self, int first, int last, int first_row, int last_row,
                    double x) noexcept nogil:
        cdef int t
        for t in range(first_row, last_row):
            vector.add_constant(last - first, x, self.levels + t * self.n_classes + first)


cdef class FieldLink:
    """Changes to some cells of a centred field, with precision P / tau2 and P = R kron Q.

    Between `begin` and `end` the values drift to a mean that the levels will absorb. All that is
    returned is of the centred field phi, at unit tau2: `stiffness` is 1'P1 and `pull` is 1'P phi.
    tau2 given the field is IG(shape, prior_scale + energy).
    """

    def __init__(self, State state, Effect effect, double shape, double prior_scale):
        if not effect.direct or effect.n_groups != 1 or effect.band > 1:
            raise ValueError("Classes need a direct, centred field of at most first order.")
        self.effect, self.shape, self.prior_scale = effect, shape, prior_scale
        periods, areas = np.indices((effect.n_layers, effect.n_areas), np.intc)
        self.period_of = state.ints(periods, effect.n_sites)
        self.area_of = state.ints(areas, effect.n_sites)
        self.image = state.scratch(effect.n_sites)  # Q times each layer of the values
        self.dense = state.scratch(effect.n_sites)  # zero between calls
        self.ridge = state.scratch(effect.n_areas)  # Q 1
        self.layer_sums = state.scratch(effect.n_layers)  # R 1

    cdef void begin(self) noexcept nogil:
        cdef int t, k, T = self.effect.n_layers, K = self.effect.n_areas
        cdef double rho = self.effect.rho[0]
        self.effect.structure.multiply(T, self.effect.values, self.image)
        vector.combine(T * K, rho, self.image, 1.0 - rho, self.effect.values, self.image)
        for k in range(K):
            self.ridge[k] = rho * self.effect.structure.row_sums[k] + (1.0 - rho)
        self.mean = self.pull = 0.0
        for t in range(T):
            self.layer_sums[t] = vector.sum(T, self.effect.coupling + t * T)
            self.pull += self.layer_sums[t] * vector.dot(K, self.ridge, self.effect.values + t * K)
        self.stiffness = vector.sum(T, self.layer_sums) * vector.sum(K, self.ridge)

    cdef void end(self) noexcept nogil:
        cdef int n = self.effect.n_sites
        cdef double mean = vector.sum(n, self.effect.values) / n
        vector.add_constant(n, -mean, self.effect.values)
        self.effect.level.absorb(0, mean)

    cdef double gradient(self, int t, int k) noexcept nogil:
        """(P values)[t, k], of the values as they stand."""
        cdef int T = self.effect.n_layers, K = self.effect.n_areas
        cdef const double* coupling = self.effect.coupling + t * T
        cdef double total = coupling[t] * self.image[t * K + k]
        if t > 0:
            total += coupling[t - 1] * self.image[(t - 1) * K + k]
        if t < T - 1:
            total += coupling[t + 1] * self.image[(t + 1) * K + k]
        return total

    cdef double energy(self) noexcept nogil:
        """phi'P phi / 2; only straight after `begin`."""
        cdef int t, s, T = self.effect.n_layers, K = self.effect.n_areas
        cdef double total = 0.0
        for t in range(T):
            for s in range(max(t - 1, 0), min(t + 2, T)):
                total += self.effect.coupling[t * T + s] * vector.dot(
                    K, self.effect.values + t * K, self.image + s * K)
        return 0.5 * total

    cdef void shares(self, bint lasting, double* out) noexcept nogil:
        """How much of a change in a cell's level its field value would undo, given the data.

        The change is taken to last for one period, or if `lasting` for all of them.
        """
        cdef int t, k, T = self.effect.n_layers, K = self.effect.n_areas
        cdef double in_time, data
        for t in range(T):
            in_time = self.effect.coupling[t * (T + 1)]
            if lasting:
                in_time = vector.sum(T, self.layer_sums) / T
            in_time /= self.effect.tau2[0] * self.effect.family.weight[0]
            for k in range(K):
                data = self.effect.family.curvature[t * K + k]
                out[t * K + k] = data / (data + in_time * self.effect.area_precision(k))

    cdef int period_for(self, int longest) noexcept nogil:
        """Iterations between moves in which the field takes its share: few if that is large."""
        self.begin()
        self.shares(True, self.image)
        cdef double share = vector.sum(self.effect.n_sites, self.image) / self.effect.n_sites
        return max(<int> (LARGE_SHARE / share), 1) if share * longest > LARGE_SHARE else longest

    cdef double pull_change(self, int count, const int* cells, const double* change) noexcept nogil:
        cdef int j
        cdef double total = 0.0, per_unit = self.stiffness / self.effect.n_sites
        if self.stiffness > 0.0:
            for j in range(count):
                total += change[j] * (self.layer_sums[self.period_of[cells[j]]]
                                      * self.ridge[self.area_of[cells[j]]] - per_unit)
        return total

    cdef Parabola measure(self, int count, const int* cells, const double* change) noexcept nogil:
        """The energy, as x times `change` is added to these cells and the field is re-centred."""
        cdef int j, t, k, edge, T = self.effect.n_layers, K = self.effect.n_areas
        cdef const int* starts = self.effect.structure.starts
        cdef const int* neighbours = self.effect.structure.neighbours
        cdef const double* weights = self.effect.structure.weights
        cdef const double* now
        cdef const double* before
        cdef double rho = self.effect.rho[0], own, lagged, around, slope = 0.0, curvature = 0.0
        for j in range(count):
            self.dense[cells[j]] = change[j]
        for j in range(count):
            t, k = self.period_of[cells[j]], self.area_of[cells[j]]
            now = before = self.dense + t * K
            own, lagged, around = self.effect.coupling[t * (T + 1)], 0.0, 0.0
            if t > 0:
                before, lagged = now - K, 2.0 * self.effect.coupling[t * (T + 1) - 1]
            for edge in range(starts[k], starts[k + 1]):
                around += weights[edge] * (
                    own * now[neighbours[edge]] + lagged * before[neighbours[edge]])
            curvature += change[j] * (
                self.effect.area_precision(k) * (own * now[k] + lagged * before[k]) - rho * around)
            slope += change[j] * self.gradient(t, k)
        for j in range(count):
            self.dense[cells[j]] = 0.0
        cdef double drift = vector.sum(count, change) / (T * K)
        cdef double pulled = self.pull_change(count, cells, change) + drift * self.stiffness
        return Parabola(slope - self.mean * pulled - drift * self.pull,
                        max(curvature + drift * (drift * self.stiffness - 2.0 * pulled), 0.0))

    cdef void commit(self, int count, const int* cells, const double* change,
                     double factor) noexcept nogil:
        cdef int j, k, edge
        cdef const int* starts = self.effect.structure.starts
        cdef const int* neighbours = self.effect.structure.neighbours
        cdef const double* weights = self.effect.structure.weights
        cdef double* values = self.effect.values
        cdef double* image
        cdef double rho = self.effect.rho[0], step
        for j in range(count):
            k, step = self.area_of[cells[j]], factor * change[j]
            values[cells[j]] += step
            image = self.image + cells[j] - k
            image[k] += step * self.effect.area_precision(k)
            for edge in range(starts[k], starts[k + 1]):
                image[neighbours[edge]] -= step * rho * weights[edge]
        self.mean += factor * vector.sum(count, change) / self.effect.n_sites
        self.pull += factor * self.pull_change(count, cells, change)
