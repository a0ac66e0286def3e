"""Proposals, for `MarginalStep`, that move, split and merge whole classes over all periods."""

from libc.math cimport INFINITY, M_PI, atan, exp, expm1, fabs, log, sqrt, tan
from libc.string cimport memcpy, memmove, memset

from .class_marginal cimport Proposer
from .class_tails cimport draw_above, log_density_above
from .classes cimport Classes
from .state cimport State

# Of new levels, those placed as an empty class's would be, and those put beside another class.
cdef double FAR_SHARE = 0.4
cdef double TWIN_SHARE = 0.2
cdef double TWIN_SCALE = 0.05
cdef double PAIR_SKEW = 0.3
# In units of `spread`: the typical and the widest first gap that a split opens, and how far from
# the data a class is worth splitting.
cdef double SPLIT_SCALE = 0.15
cdef double WIDEST_SPLIT = 3.0
cdef double FARTHEST_SPLIT = 5.0


cdef inline double cauchy_density(double x, double scale) noexcept nogil:
    return scale / (M_PI * (scale * scale + x * x))


cdef class Shifts(Proposer):
    """Walks the penalties, stretches the levels apart, or puts a class somewhere else."""

    cdef double propose(self) noexcept nogil:
        cdef double kind = self.state.uniform(), log_ratio = 0.0
        cdef double size = 3.0 * exp(-4.0 * self.state.uniform())
        if kind < 0.2:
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
        return log_ratio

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


cdef class Splits(Proposer):
    """Splits a class in two and drops an outermost one, or merges two and adds an outermost one.

    A split turns a level m into m - (1 - p) d and m + p d, where p is the lower class's expected
    share of the two. That keeps their mean, which is all that the data know well, and has unit
    Jacobian. The gap d is a random walk above `min_gap`; so is an added class's distance from its
    neighbour, which starts anywhere within `reach`. The classes between are renumbered, so the
    penalties move too.
    """

    cdef double* gaps
    cdef double* means
    cdef double* outer
    cdef double* chances

    def __init__(self, State state, Classes classes):
        super().__init__(state, classes)
        cdef int rows = classes.n_rows
        self.gaps, self.means = state.scratch(rows), state.scratch(rows)
        self.outer, self.chances = state.scratch(rows), state.scratch(2 * classes.n_classes)

    cdef double propose(self) noexcept nogil:
        cdef int pair = self.state.index(self.classes.n_classes - 1)  # its lower class, when split
        cdef bint top = self.state.index(2)
        cdef double log_ratio
        if self.state.index(2):
            log_ratio = self.move_penalties()
            return log_ratio + self.split(pair, top)
        log_ratio = self.merge(pair, top)
        return log_ratio + self.move_penalties()

    cdef double move_penalties(self) noexcept nogil:
        cdef double kind = self.state.uniform(), step = self.state.normal()
        if kind < 0.25:
            return self.replace_penalties()
        self.proposed.delta += step * (0.3 if kind < 0.5 else 1.0)
        self.proposed.alpha += 0.3 * self.state.normal()
        if self.penalties.tied:
            self.proposed.alpha = self.proposed.delta
        return 0.0

    cdef double lower_share(self, int pair) noexcept nogil:
        """p, under the penalties of the state in which the pair is split."""
        cdef int g, h, _, G = self.classes.n_classes
        cdef double* table = self.penalties.table
        cdef double* now = self.chances
        cdef double* following = now + G
        cdef double lower = 0.0, both = 0.0
        cdef double alpha = self.proposed.delta if self.penalties.tied else self.proposed.alpha
        self.penalties.tabulate(alpha, self.proposed.delta)
        for g in range(self.penalties.n_entries):
            table[g] = exp(table[g])
        memcpy(now, table + G * G, G * sizeof(double))
        for _ in range(self.classes.n_periods):
            lower, both = lower + now[pair], both + now[pair] + now[pair + 1]
            memset(following, 0, G * sizeof(double))
            for h in range(G):
                for g in range(G):
                    following[g] += now[h] * table[h * G + g]
            now, following = following, now
        return lower / both

    cdef double trace_gaps(self, double p, bint draw) noexcept nogil:
        """The log density of `gaps` given `means`: the two walks' prior, step by step."""
        cdef int t
        cdef double least = self.classes.min_gap, scale = SPLIT_SCALE * self.classes.spread
        cdef double squares = p * p + (1.0 - p) * (1.0 - p), centre, bound
        cdef double precision = squares / self.proposed.sigma2, root = sqrt(precision)
        cdef double angle = atan(WIDEST_SPLIT / SPLIT_SCALE)
        if draw:
            self.gaps[0] = least + scale * tan(angle * self.state.uniform())
        if not (self.gaps[0] - least < WIDEST_SPLIT * self.classes.spread
                and fabs(self.means[0] - self.classes.centre)
                < FARTHEST_SPLIT * self.classes.spread):
            return -INFINITY
        cdef double total = log(M_PI / angle * cauchy_density(self.gaps[0] - least, scale))
        for t in range(1, self.classes.n_rows):
            centre = self.gaps[t - 1] + (
                (1.0 - 2.0 * p) * (self.means[t] - self.means[t - 1]) / squares)
            bound = (least - centre) * root
            if draw:
                self.gaps[t] = centre + draw_above(self.state, bound) / root
            total += log_density_above((self.gaps[t] - centre) * root, bound, precision)
        return total

    cdef double trace_outer(self, bint top, bint draw) noexcept nogil:
        """The log density of `outer`, beyond the G - 1 classes that start each row."""
        cdef int t, G = self.classes.n_classes
        cdef const double* edge = self.proposed.levels + (G - 2 if top else 0)
        cdef double sign = 1.0 if top else -1.0, reach = self.classes.reach, bound
        cdef double precision = 1.0 / self.proposed.sigma2, root = sqrt(precision)
        cdef double least = self.classes.min_gap, total = -log(reach)
        if draw:
            self.outer[0] = edge[0] + sign * (least + reach * self.state.uniform())
        if not least < sign * (self.outer[0] - edge[0]) < least + reach:
            return -INFINITY
        for t in range(1, self.classes.n_rows):
            bound = (least + sign * (edge[t * G] - self.outer[t - 1])) * root
            if draw:
                self.outer[t] = self.outer[t - 1] + sign * draw_above(self.state, bound) / root
            if not sign * (self.outer[t] - edge[t * G]) > least:
                return -INFINITY
            total += log_density_above(sign * (self.outer[t] - self.outer[t - 1]) * root, bound,
                                       precision)
        return total

    cdef void take(self, int g, double* out) noexcept nogil:
        """Remove class g from each row, and close the others up."""
        cdef int t, G = self.classes.n_classes
        cdef double* place
        for t in range(self.classes.n_rows):
            place = self.proposed.levels + t * G + g
            out[t] = place[0]
            memmove(place, place + 1, (G - 1 - g) * sizeof(double))

    cdef void insert(self, int g, const double* values) noexcept nogil:
        cdef int t, G = self.classes.n_classes
        cdef double* place
        for t in range(self.classes.n_rows):
            place = self.proposed.levels + t * G + g
            memmove(place + 1, place, (G - 1 - g) * sizeof(double))
            place[0] = values[t]

    cdef double split(self, int pair, bint top) noexcept nogil:
        cdef int t, G = self.classes.n_classes
        cdef double* levels = self.proposed.levels
        cdef double p = self.lower_share(pair)
        self.take(G - 1 if top else 0, self.outer)
        for t in range(self.classes.n_rows):
            self.means[t] = levels[t * G + pair]
        cdef double opened = self.trace_gaps(p, True)
        if not opened > -INFINITY:
            return -INFINITY
        cdef double log_ratio = self.trace_outer(top, False) - opened
        self.insert(pair + 1, self.means)
        for t in range(self.classes.n_rows):
            levels[t * G + pair] -= (1.0 - p) * self.gaps[t]
            levels[t * G + pair + 1] += p * self.gaps[t]
        return log_ratio

    cdef double merge(self, int pair, bint top) noexcept nogil:
        cdef int t, G = self.classes.n_classes
        cdef double* levels = self.proposed.levels
        cdef double p = self.lower_share(pair)
        self.take(pair + 1, self.means)
        for t in range(self.classes.n_rows):
            self.gaps[t] = self.means[t] - levels[t * G + pair]
            self.means[t] -= p * self.gaps[t]
            levels[t * G + pair] = self.means[t]
        cdef double added = self.trace_outer(top, True)
        if not added > -INFINITY:
            return -INFINITY
        self.insert(G - 1 if top else 0, self.outer)
        return self.trace_gaps(p, False) - added
