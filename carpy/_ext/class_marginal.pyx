"""Moves of the levels and the penalties with every allocation summed out.

Given the rest of the predictor, the areas are independent hidden Markov chains, so the forward
filter gives the exact marginal likelihood of any levels and penalties. Classes can then open,
close and change places in one move. The allocations are drawn afresh at the end.
"""

from libc.math cimport M_PI, exp, expm1, fabs, log, sqrt, tan
from libc.string cimport memcpy, memset

from .simd cimport vector
from .state cimport State

cdef double TINY = 1e-130  # smaller weights are dropped: their products would be subnormal
# Of new levels, those placed as an empty class's would be, and those put beside another class.
cdef double FAR_SHARE = 0.4
cdef double TWIN_SHARE = 0.2
cdef double TWIN_SCALE = 0.05
cdef double PAIR_SKEW = 0.3
cdef double TYPICAL_PENALTY = 1.5  # above its lower limit, when several classes are in use


cdef inline double cauchy_density(double x, double scale) noexcept nogil:
    return scale / (M_PI * (scale * scale + x * x))


cdef class Marginal(Step):
    """The filter, for a present state and a proposed one."""

    def __init__(self, State state, Classes classes):
        super().__init__(state)
        cdef Py_ssize_t n = classes.n_cells, G = classes.n_classes
        self.classes, self.penalties, self.family = classes, classes.penalties, classes.family
        self.current, self.proposed = self.candidate(), self.candidate()
        self.rest, self.per_cell = state.scratch(n), state.scratch(n)
        self.transitions, self.weights = state.scratch((G + 1) * G), state.scratch(G)

    cdef Candidate candidate(self) except *:
        cdef Py_ssize_t n = self.classes.n_cells, G = self.classes.n_classes
        return Candidate(0.0, 0.0, 0.0, 0.0, self.state.scratch(self.classes.n_rows * G),
                         self.state.scratch(G * n), self.state.scratch(G * n))

    cdef void load(self) noexcept nogil:
        """Set `rest` and `current` from the chain."""
        self.classes.cell_levels(self.rest)
        vector.combine(self.classes.n_cells, 1.0, self.family.eta, -1.0, self.rest, self.rest)
        memcpy(self.current.levels, self.classes.levels,
               self.classes.n_rows * self.classes.n_classes * sizeof(double))
        self.current.alpha, self.current.delta = self.penalties.alpha[0], self.penalties.delta[0]
        self.emit(&self.current)
        self.filter(&self.current, &self.current)

    cdef void store(self, const Candidate* candidate) noexcept nogil:
        """Set the chain from `rest` and a filtered candidate, with new allocations."""
        memcpy(self.classes.levels, candidate.levels,
               self.classes.n_rows * self.classes.n_classes * sizeof(double))
        self.penalties.alpha[0], self.penalties.delta[0] = candidate.alpha, candidate.delta
        self.allocate(candidate)
        self.classes.cell_levels(self.family.eta)
        vector.add_scaled(self.classes.n_cells, 1.0, self.rest, self.family.eta)
        self.family.refresh()

    cdef void emit(self, Candidate* candidate) noexcept nogil:
        """Each cell's likelihood in each class, over the largest of them."""
        cdef Py_ssize_t g, t, i, n = self.classes.n_cells, K = self.classes.n_areas
        cdef double* eta = self.family.new_eta
        cdef double* peaks = self.per_cell
        cdef double* out
        cdef double weight = self.family.weight[0]
        for g in range(self.classes.n_classes):
            out = candidate.emissions + g * n
            memcpy(eta, self.rest, n * sizeof(double))
            for t in range(self.classes.n_periods):
                vector.add_constant(K, candidate.levels[t * self.classes.stride + g], eta + t * K)
            self.family.kernel(n, self.family.y, self.family.size, eta, out)
            if g == 0:
                memcpy(peaks, out, n * sizeof(double))
            for i in range(n):
                peaks[i] = max(peaks[i], out[i])
        candidate.log_scale = weight * vector.sum(n, peaks)
        for g in range(self.classes.n_classes):
            out = candidate.emissions + g * n
            vector.combine(n, weight, out, -weight, peaks, eta)
            vector.exp(n, eta, out)
            for i in range(n):
                out[i] = out[i] if out[i] > TINY else 0.0

    cdef void load_transitions(self, const Candidate* candidate) noexcept nogil:
        self.penalties.tabulate(candidate.alpha, candidate.delta)
        vector.exp(self.penalties.n_entries, self.penalties.table, self.transitions)

    cdef void filter(self, Candidate* candidate, const Candidate* emitter) noexcept nogil:
        """P(class | the area's responses so far), for all areas at once."""
        cdef Py_ssize_t t, g, h, k, n = self.classes.n_cells
        cdef Py_ssize_t G = self.classes.n_classes, K = self.classes.n_areas
        cdef double* out
        cdef double* totals
        cdef double* inverses = self.family.new_eta
        cdef const double* emissions
        cdef double value
        self.load_transitions(candidate)
        memset(self.per_cell, 0, n * sizeof(double))
        memset(candidate.filtered, 0, G * n * sizeof(double))
        for t in range(self.classes.n_periods):
            totals = self.per_cell + t * K
            for g in range(G):
                out = candidate.filtered + g * n + t * K
                emissions = emitter.emissions + g * n + t * K
                if t == 0:
                    vector.add_constant(K, self.transitions[G * G + g], out)
                else:
                    for h in range(G):
                        vector.add_scaled(K, self.transitions[h * G + g],
                                          candidate.filtered + h * n + (t - 1) * K, out)
                for k in range(K):
                    out[k] *= emissions[k]
                vector.add_scaled(K, 1.0, out, totals)
            for k in range(K):
                inverses[k] = 1.0 / totals[k]
            for g in range(G):
                out = candidate.filtered + g * n + t * K
                for k in range(K):
                    value = out[k] * inverses[k]
                    out[k] = value if value > TINY else 0.0
        vector.log(n, self.per_cell, inverses)
        candidate.log_likelihood = emitter.log_scale + vector.sum(n, inverses)

    cdef void allocate(self, const Candidate* candidate) noexcept nogil:
        """Backward sampling."""
        cdef Py_ssize_t i, g, n = self.classes.n_cells
        cdef Py_ssize_t G = self.classes.n_classes, K = self.classes.n_areas
        cdef int* allocation = self.classes.allocation
        cdef double* cumulative = self.weights
        cdef double total
        cdef int chosen
        self.load_transitions(candidate)
        for i in range(n - 1, -1, -1):
            total = 0.0
            for g in range(G):
                total += candidate.filtered[g * n + i] * (
                    self.transitions[g * G + allocation[i + K]] if i + K < n else 1.0)
                cumulative[g] = total
            total *= self.state.uniform()
            chosen = 0
            for g in range(G - 1):
                chosen += cumulative[g] <= total
            allocation[i] = chosen


cdef class MarginalStep(Marginal):
    """Walks the penalties, stretches the levels apart, or puts a class somewhere else."""

    cdef int n_proposals

    def __init__(self, State state, Classes classes, int n_proposals):
        super().__init__(state, classes)
        self.n_proposals = n_proposals

    cdef void run(self) noexcept nogil:
        cdef int _
        self.load()
        for _ in range(self.n_proposals):
            memcpy(self.proposed.levels, self.current.levels,
                   self.classes.n_rows * self.classes.n_classes * sizeof(double))
            self.proposed.alpha, self.proposed.delta = self.current.alpha, self.current.delta
            self.tally(1, self.move())
        self.store(&self.current)

    cdef bint move(self) noexcept nogil:
        cdef double kind = self.state.uniform(), log_ratio = 0.0
        cdef double size = 3.0 * exp(-4.0 * self.state.uniform())
        cdef bint same_levels = kind < 0.2
        if same_levels:
            self.proposed.alpha += size * self.state.normal()
            self.proposed.delta += size * self.state.normal()
        elif kind < 0.4:
            log_ratio = self.stretch(0.25 * size * self.state.normal())
        elif kind < 0.5 and self.classes.anchor > 0:
            log_ratio = self.replace_pair()
            log_ratio += self.replace_penalties()
        else:
            log_ratio = self.replace_level()
            if kind < 0.6:
                log_ratio += self.replace_level()
            if self.state.uniform() < 0.6:
                log_ratio += self.replace_penalties()
        if self.penalties.tied:
            self.proposed.alpha = self.proposed.delta
        if not (self.penalties.supports(self.proposed.alpha, self.proposed.delta)
                and self.classes.supports(self.proposed.levels)):
            return False
        if not same_levels:
            self.emit(&self.proposed)
        self.filter(&self.proposed, &self.current if same_levels else &self.proposed)
        # No proposal alters a level's changes over time, so the random walks' prior cancels.
        if not self.state.accepts(
                log_ratio + self.proposed.log_likelihood - self.current.log_likelihood):
            return False
        self.current, self.proposed = self.proposed, self.current
        if same_levels:
            self.current.log_scale = self.proposed.log_scale
            self.current.emissions, self.proposed.emissions = (
                self.proposed.emissions, self.current.emissions)
        return True

    cdef double penalty_density(self, double delta) noexcept nogil:
        cdef double lower = self.penalties.lower
        return (0.7 * exp((lower - delta) / TYPICAL_PENALTY) / TYPICAL_PENALTY
                + 0.3 / (self.penalties.upper - lower))

    cdef double any_penalty(self) noexcept nogil:
        if self.state.uniform() < 0.7:
            return self.penalties.lower + TYPICAL_PENALTY * self.state.exponential()
        return self.penalties.lower + self.state.uniform() * (
            self.penalties.upper - self.penalties.lower)

    cdef double replace_penalties(self) noexcept nogil:
        """A fresh delta, and alpha fresh or following in part; returns the log Hastings ratio."""
        cdef double alpha = self.proposed.alpha, delta = self.proposed.delta
        self.proposed.delta = self.any_penalty()
        cdef double ratio = self.penalty_density(delta) / self.penalty_density(self.proposed.delta)
        if self.penalties.tied or self.state.uniform() < 0.6:
            self.proposed.alpha += 0.7 * self.state.uniform() * (self.proposed.delta - delta)
        else:
            self.proposed.alpha = self.any_penalty()
            ratio *= self.penalty_density(alpha) / self.penalty_density(self.proposed.alpha)
        return log(ratio)

    cdef void shift(self, int g, double x) noexcept nogil:
        cdef int t
        cdef double* levels = self.proposed.levels
        for t in range(self.classes.n_rows):
            levels[t * self.classes.n_classes + g] += x

    cdef double stretch(self, double u) noexcept nogil:
        """Multiply some classes' distances from the middle by exp(u); returns the log Jacobian.

        Classes that overlap trade distance against size, so the penalties go along.
        """
        cdef int g, moved = 0
        cdef double middle = self.classes.mean_level(self.proposed.levels, self.classes.anchor)
        for g in range(self.classes.n_classes):
            if g != self.classes.anchor and self.state.uniform() < 0.6:
                moved += 1
                self.shift(g, expm1(u) * (
                    self.classes.mean_level(self.proposed.levels, g) - middle))
        self.proposed.alpha += u * self.state.normal()
        self.proposed.delta += u * (1.0 + self.state.normal())
        return moved * u

    cdef double placement_density(self, int g, double level) noexcept nogil:
        cdef int h, G = self.classes.n_classes
        cdef double gap = level - self.classes.centre, spread = self.classes.spread
        cdef double total = (
            (1.0 - FAR_SHARE - TWIN_SHARE) * cauchy_density(gap, spread)
            + FAR_SHARE * (fabs(gap) < self.classes.reach) / (2.0 * self.classes.reach))
        for h in range(G):
            if h != g:
                gap = level - self.classes.mean_level(self.proposed.levels, h)
                total += TWIN_SHARE / (G - 1) * cauchy_density(gap, TWIN_SCALE * spread)
        return total

    cdef double place(self, int g) noexcept nogil:
        cdef int G = self.classes.n_classes
        cdef double kind = self.state.uniform(), u = self.state.uniform() - 0.5
        if kind < FAR_SHARE:
            return self.classes.centre + 2.0 * u * self.classes.reach
        cdef double gap = self.classes.spread * tan(M_PI * u)
        if kind > FAR_SHARE + TWIN_SHARE:
            return self.classes.centre + gap
        return TWIN_SCALE * gap + self.classes.mean_level(
            self.proposed.levels, (g + 1 + self.state.index(G - 1)) % G)

    cdef double replace_level(self) noexcept nogil:
        """Put one class anywhere, and renumber the classes; returns the log Hastings ratio."""
        cdef int G = self.classes.n_classes, g = self.state.index(G)
        cdef double* levels = self.proposed.levels
        cdef double old = self.classes.mean_level(levels, g), new = self.place(g)
        cdef double log_ratio = log(self.placement_density(g, old) / self.placement_density(g, new))
        self.shift(g, new - old)
        while g > 0 and levels[g - 1] > levels[g]:
            g -= 1
            self.swap_with_next(g)
        while g < G - 1 and levels[g] > levels[g + 1]:
            self.swap_with_next(g)
            g += 1
        return log_ratio

    cdef double pair_density(self, double below, double above) noexcept nogil:
        cdef double reach = self.classes.reach, spread = self.classes.spread
        cdef double z = log(above / below) / PAIR_SKEW
        cdef double near = exp(-below / spread - 0.5 * z * z) / (spread * above * PAIR_SKEW)
        return (max(below, above) < reach) / (reach * reach) + near / sqrt(2.0 * M_PI)

    cdef double replace_pair(self) noexcept nogil:
        """Put the middle class's neighbours both far away, or both near and about equally so.

        delta fills them alike, so one is seldom of use without the other.
        """
        cdef int g = self.classes.anchor
        cdef double middle = self.classes.mean_level(self.proposed.levels, g)
        cdef double old_below = middle - self.classes.mean_level(self.proposed.levels, g - 1)
        cdef double old_above = self.classes.mean_level(self.proposed.levels, g + 1) - middle
        cdef double below = self.classes.reach * self.state.uniform()
        cdef double above = self.classes.reach * self.state.uniform()
        if self.state.uniform() < 0.5:
            below = self.classes.spread * self.state.exponential()
            above = below * exp(PAIR_SKEW * self.state.normal())
        self.shift(g - 1, old_below - below)
        self.shift(g + 1, above - old_above)
        return log(self.pair_density(old_below, old_above) / self.pair_density(below, above))

    cdef void swap_with_next(self, int g) noexcept nogil:
        cdef int t
        cdef double* pair
        for t in range(self.classes.n_rows):
            pair = self.proposed.levels + t * self.classes.n_classes + g
            pair[0], pair[1] = pair[1], pair[0]
