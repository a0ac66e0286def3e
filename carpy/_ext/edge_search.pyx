"""Searches for the subgraph that best suits a surface x (Lee, Meeks and Pettersson 2021).

An area with d neighbours has discrepancy e = d (x - their mean)^2. With T the sum of these over
the K areas that have neighbours, the objective is sum(log d) / 2 - K log(T) / 2.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, expm1, fabs, log, log1p, sqrt
from libc.string cimport memcpy, memset

from .state cimport State

cdef double HOPELESS = -1e20  # the value of neighbours whose discrepancy alone exceeds T
cdef double ROUNDING = 1e-13
# Up to this many optional neighbours, even subsets that tie to within rounding are compared.
cdef int MOST_TIES_FOLLOWED = 12


cdef class Neighbourhood:
    """The best value that one area can reach by choosing among its optional neighbours.

    For a given number of neighbours the best set is the one whose deviations from the area sum
    nearest to zero: a subset-sum problem, solved by branch and bound. No set of d neighbours is
    worth more than log(d) / 2, so only the largest few sizes need a search.
    """

    cdef double half_count, total  # K / 2 and T
    cdef double own, fixed_sum, best, reach, slack, magnitude
    cdef int n_fixed, n_options, n_free, size
    cdef long budget, remaining, n_cut_short
    cdef double* options
    cdef int* chosen
    cdef int* ranked  # the free options, by ascending deviation
    cdef double* deviations
    cdef double* running  # their cumulative sums
    cdef const double* half_logs

    def __init__(self, State state, int capacity, long budget):
        self.budget = budget
        self.options, self.deviations = state.scratch(capacity), state.scratch(capacity)
        self.running = state.scratch(capacity + 1)
        half_logs = [0.5 * log(max(size, 1)) for size in range(capacity + 1)]
        self.half_logs = state.doubles(np.array(half_logs), capacity + 1)
        self.chosen, self.ranked = <int*> state.scratch(capacity), <int*> state.scratch(capacity)

    cdef double gain(self, int option) noexcept:
        """The best value with this option, minus the best without it."""
        cdef int i, place
        cdef double deviation, base = self.fixed_sum - self.n_fixed * self.own
        self.n_free = 0
        self.magnitude = fabs(self.fixed_sum) + (self.n_fixed + self.n_options) * fabs(self.own)
        for i in range(self.n_options):
            self.magnitude += fabs(self.options[i])
            if i == option:
                continue
            deviation, place = self.options[i] - self.own, self.n_free
            while place > 0 and self.deviations[place - 1] > deviation:
                self.deviations[place] = self.deviations[place - 1]
                self.ranked[place] = self.ranked[place - 1]
                place -= 1
            self.deviations[place], self.ranked[place] = deviation, i
            self.n_free += 1
        for i in range(self.n_free):
            self.running[i + 1] = self.running[i] + self.deviations[i]
        self.slack = ROUNDING if self.n_options <= MOST_TIES_FOLLOWED else -ROUNDING
        memset(self.chosen, 0, self.n_options * sizeof(int))
        cdef double without = self.maximum(self.n_fixed, base)
        self.chosen[option] = True
        return self.maximum(self.n_fixed + 1, base + self.options[option] - self.own) - without

    cdef double maximum(self, int n_settled, double base) noexcept:
        cdef int count, fewest = 0 if n_settled else 1
        self.best, self.remaining = -INFINITY, self.budget
        # Runs of consecutive deviations give a bound that rules out most of the search.
        for count in range(self.n_free, fewest - 1, -1):
            self.size = n_settled + count
            if self.half_logs[self.size] < self.best:
                break
            self.try_best_run(count, base)
        for count in range(self.n_free - 1, 0, -1):
            if not self.consider_size(n_settled + count):
                break
            self.branch(0, count, base)
        self.n_cut_short += self.remaining < 0
        return self.best

    cdef bint consider_size(self, int size) noexcept:
        """Set `reach`, the largest |sum of deviations| that could beat the best. False if none."""
        cdef double room = (self.half_logs[size] - self.best + self.slack) / self.half_count
        self.size, self.reach = size, -1.0
        if self.best == -INFINITY:
            self.reach = INFINITY
        elif room > 0.0:
            self.reach = sqrt(-size * self.total * expm1(-room)) + self.slack * self.magnitude
        return room > 0.0

    cdef void try_best_run(self, int count, double base) noexcept:
        cdef int i, start = 0
        cdef double gap, least = INFINITY
        for i in range(self.n_free - count + 1):
            gap = fabs(base + self.running[i + count] - self.running[i])
            if gap < least:
                least, start = gap, i
        for i in range(start, start + count):
            self.chosen[self.ranked[i]] = True
        self.evaluate()
        for i in range(start, start + count):
            self.chosen[self.ranked[i]] = False

    cdef void branch(self, int first, int count, double base) noexcept:
        """Try the ways to add `count` of the deviations from `first` onwards."""
        cdef int i, n = self.n_free
        if count == 0:
            self.evaluate()
            self.consider_size(self.size)
            return
        cdef double largest_rest = self.running[n] - self.running[n - count + 1]
        for i in range(first, n - count + 1):
            if self.reach < 0.0 or base + self.running[i + count] - self.running[i] > self.reach:
                return
            if base + self.deviations[i] + largest_rest < -self.reach:
                continue
            if self.slack < 0.0 and i > first and self.deviations[i] == self.deviations[i - 1]:
                continue
            self.remaining -= 1
            if self.remaining < 0:
                return
            self.chosen[self.ranked[i]] = True
            self.branch(i + 1, count - 1, base + self.deviations[i])
            self.chosen[self.ranked[i]] = False

    cdef void evaluate(self) noexcept:
        """Sums in the areas' order, so that near-ties fall as they do in CARBayesST."""
        cdef int i
        cdef double total = self.fixed_sum, value = HOPELESS
        for i in range(self.n_options):
            if self.chosen[i]:
                total += self.options[i]
        cdef double own = discrepancy(self.own, total, self.size)
        if own <= self.total:
            value = self.half_logs[self.size] - self.half_count * log1p(own / (self.total - own))
        self.best = max(self.best, value)


cdef inline double discrepancy(double own, double neighbour_sum, int degree) noexcept:
    cdef double gap = own - neighbour_sum / degree
    return degree * (gap * gap)


cdef class EdgeSearch:
    """Changes `kept`, one flag for each edge of (first, second), where first < second.

    Areas are visited in numerical order. One with any edge always keeps at least one.
    """

    cdef State state
    cdef Neighbourhood neighbourhood
    cdef int n_areas, n_edges
    cdef readonly object kept_array
    cdef const int* first
    cdef const int* second
    cdef const int* starts
    cdef const int* neighbours
    cdef const int* edges  # of each entry of `neighbours`
    cdef const double* x
    cdef int* kept
    cdef int* saved
    cdef int* marked
    cdef int* degrees
    cdef double* sums
    cdef double total, half_count

    def __init__(self, first, second, x, long budget):
        cdef State state = State(np.random.SeedSequence(0))
        self.state, self.n_areas, self.n_edges = state, len(x), len(first)
        ends, others = np.concatenate([first, second]), np.concatenate([second, first])
        degrees = np.bincount(ends, minlength=len(x))
        if len(degrees) > len(x):
            raise IndexError("An edge leads outside the surface.")
        entries = np.lexsort((others, ends))
        self.first = state.ints(first.astype(np.intc), self.n_edges)
        self.second = state.ints(second.astype(np.intc), self.n_edges)
        self.starts = state.ints(np.r_[0, np.cumsum(degrees)].astype(np.intc), len(x) + 1)
        self.neighbours = state.ints(others[entries].astype(np.intc), len(ends))
        self.edges = state.ints((entries % max(self.n_edges, 1)).astype(np.intc), len(ends))
        self.x = state.doubles(x, len(x))
        self.kept_array = np.ones(self.n_edges, np.intc)
        self.kept = state.ints(self.kept_array, self.n_edges)
        self.saved = <int*> state.scratch(self.n_edges)
        self.marked = <int*> state.scratch(degrees.max())
        self.degrees, self.sums = <int*> state.scratch(len(x)), state.scratch(len(x))
        self.half_count = 0.5 * np.count_nonzero(degrees)
        self.neighbourhood = Neighbourhood(state, degrees.max(), budget)
        self.neighbourhood.half_count = self.half_count

    @property
    def n_cut_short(self):
        """How many searches for a best set of neighbours ran out of their budget."""
        return self.neighbourhood.n_cut_short

    cpdef double objective(self) noexcept:
        """Also brings the degrees, the neighbours' sums and T up to date."""
        cdef int area, entry
        cdef double log_degrees = 0.0
        self.total = 0.0
        for area in range(self.n_areas):
            self.degrees[area], self.sums[area] = 0, 0.0
            for entry in range(self.starts[area], self.starts[area + 1]):
                if self.kept[self.edges[entry]]:
                    self.degrees[area] += 1
                    self.sums[area] += self.x[self.neighbours[entry]]
            if self.degrees[area]:
                log_degrees += log(self.degrees[area])
                self.total += discrepancy(self.x[area], self.sums[area], self.degrees[area])
        return 0.5 * log_degrees - self.half_count * log(self.total)

    cdef void toggle(self, int edge) noexcept:
        cdef int sign = -1 if self.kept[edge] else 1, a = self.first[edge], b = self.second[edge]
        self.kept[edge] += sign
        self.degrees[a] += sign
        self.degrees[b] += sign
        self.sums[a] += sign * self.x[b]
        self.sums[b] += sign * self.x[a]

    def keep_closest(self):
        """Start afresh: each area that has no edge yet is joined to its most similar neighbour."""
        cdef int area, entry, closest
        memset(self.kept, 0, self.n_edges * sizeof(int))
        self.objective()
        for area in range(self.n_areas):
            closest = self.starts[area]
            if self.degrees[area] or closest == self.starts[area + 1]:
                continue
            for entry in range(closest + 1, self.starts[area + 1]):
                if (fabs(self.x[area] - self.x[self.neighbours[entry]])
                        < fabs(self.x[area] - self.x[self.neighbours[closest]])):
                    closest = entry
            self.toggle(self.edges[closest])

    cdef bint is_optional(self, int entry, int visited, bint adding) noexcept:
        cdef int other = self.neighbours[entry]
        if other < visited or self.kept[self.edges[entry]] == adding:
            return False
        return adding or self.degrees[other] > 1

    cdef double gain(self, int area, int other, int visited, bint adding) noexcept:
        cdef Neighbourhood around = self.neighbourhood
        cdef int entry, option = 0
        around.own, around.fixed_sum = self.x[area], 0.0
        around.n_fixed = around.n_options = 0
        for entry in range(self.starts[area], self.starts[area + 1]):
            if self.is_optional(entry, visited, adding):
                if self.neighbours[entry] == other:
                    option = around.n_options
                around.options[around.n_options] = self.x[self.neighbours[entry]]
                around.n_options += 1
            elif self.kept[self.edges[entry]]:
                around.fixed_sum += self.x[self.neighbours[entry]]
                around.n_fixed += 1
        return around.gain(option)

    def sweep(self, bint adding):
        """One pass of removals or additions. It is undone, giving False, unless it improves."""
        cdef int area, entry, other, n_marked
        cdef double worth, before = self.objective()
        if self.total == 0.0:
            return False
        self.neighbourhood.total = self.total
        memcpy(self.saved, self.kept, self.n_edges * sizeof(int))
        for area in range(self.n_areas):
            n_marked = 0
            for entry in range(self.starts[area], self.starts[area + 1]):
                if not adding and self.degrees[area] - n_marked == 1:
                    break
                if not self.is_optional(entry, area, adding):
                    continue
                PyErr_CheckSignals()
                other = self.neighbours[entry]
                worth = self.gain(area, other, area, adding) + self.gain(other, area, area, adding)
                if (worth > 0.0) if adding else (worth < 0.0):
                    self.marked[n_marked] = self.edges[entry]
                    n_marked += 1
            for entry in range(n_marked):
                self.toggle(self.marked[entry])
        if self.objective() > before:
            return True
        memcpy(self.kept, self.saved, self.n_edges * sizeof(int))
        return False

    cdef void try_toggle(self, int edge, double threshold) noexcept:
        """Add or remove the edge if that changes the objective by more than `threshold`."""
        cdef int sign = -1 if self.kept[edge] else 1, a = self.first[edge], b = self.second[edge]
        cdef int da = self.degrees[a], db = self.degrees[b]
        if da + sign == 0 or db + sign == 0:
            return
        cdef double total = (
            self.total - discrepancy(self.x[a], self.sums[a], da)
            - discrepancy(self.x[b], self.sums[b], db)
            + discrepancy(self.x[a], self.sums[a] + sign * self.x[b], da + sign)
            + discrepancy(self.x[b], self.sums[b] + sign * self.x[a], db + sign))
        if (0.5 * log(<double> (da + sign) * (db + sign) / (<double> da * db))
                - self.half_count * log(total / self.total)) > threshold:
            self.toggle(edge)
            self.total = total

    def anneal(self, temperatures):
        """One Metropolis pass over the edges at each temperature. The best graph seen is kept."""
        cdef int edge
        cdef double temperature, reached, best = self.objective()
        memcpy(self.saved, self.kept, self.n_edges * sizeof(int))
        for temperature in temperatures:
            PyErr_CheckSignals()
            for edge in range(self.n_edges):
                self.try_toggle(edge, -temperature * self.state.exponential())
            reached = self.objective()
            if reached > best:
                best = reached
                memcpy(self.saved, self.kept, self.n_edges * sizeof(int))
        memcpy(self.kept, self.saved, self.n_edges * sizeof(int))
        return best
