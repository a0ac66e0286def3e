"""Moves of the levels and the penalties with every allocation summed out.

Given the rest of the predictor, the areas are independent hidden Markov chains, so the forward
filter gives the exact marginal likelihood of any levels and penalties. Classes can then open,
close and change places in one move. The allocations are drawn afresh at the end.
"""

import numpy as np

from cpython.object cimport PyObject
from libc.math cimport INFINITY, exp, log
from libc.string cimport memcmp, memcpy

from .simd cimport vector


cdef extern from "class_marginal.h" nogil:
    ctypedef struct FilterKernels:
        void (*raise_to)(Py_ssize_t count, const double* x, double* peaks) noexcept nogil
        int (*emit)(Py_ssize_t count, double weight, const double* loglik, const double* peaks,
                    double* out) noexcept nogil
        void (*advance)(Py_ssize_t n_areas, Py_ssize_t stride, int n_classes,
                        const double* transitions, const double* before, const double* emissions,
                        double* out, double* totals) noexcept nogil

    const FilterKernels* filter_kernels(const char* name)

cdef double TYPICAL_PENALTY = 1.5  # above its lower limit, when several classes are in use
cdef double LARGEST_EXPONENT = 700.0  # keeps 0 * exp(level) at 0


cdef class Marginal(Step):
    """The filter, for a present state and a proposed one."""

    def __init__(self, State state, Classes classes, prior_sigma2):
        super().__init__(state)
        self.prior_shape, self.prior_scale = prior_sigma2
        cdef Py_ssize_t n = classes.n_cells, G = classes.n_classes
        self.classes, self.penalties, self.family = classes, classes.penalties, classes.family
        self.kernels = filter_kernels(vector.name)
        self.current, self.proposed = self.candidate(), self.candidate()
        self.rest, self.rates, self.per_cell = state.scratch(n), state.scratch(n), state.scratch(n)
        self.transitions, self.weights = state.scratch((G + 1) * G), state.scratch(G)

    cdef Candidate candidate(self) except *:
        cdef Py_ssize_t n = self.classes.n_cells, G = self.classes.n_classes
        cdef Emissions emissions = Emissions(0.0, 0, self.state.ints(np.zeros(G, np.intc), G),
                                             self.state.scratch(G * n))
        return Candidate(0.0, 0.0, 0.0, 0.0, self.state.scratch(self.classes.n_rows * G),
                         emissions, self.state.scratch(G * n))

    cdef void load(self) noexcept nogil:
        """Set `rest` and `current` from the chain."""
        self.classes.cell_levels(self.rest)
        vector.combine(self.classes.n_cells, 1.0, self.family.eta, -1.0, self.rest, self.rest)
        self.note_rest()
        memcpy(self.current.levels, self.classes.levels,
               self.classes.n_rows * self.classes.n_classes * sizeof(double))
        self.current.alpha, self.current.delta = self.penalties.alpha[0], self.penalties.delta[0]
        self.current.sigma2 = self.classes.sigma2[0]
        self.emit(&self.current)
        self.filter(&self.current, &self.current.emissions)

    cdef void copy_current(self) noexcept nogil:
        memcpy(self.proposed.levels, self.current.levels,
               self.classes.n_rows * self.classes.n_classes * sizeof(double))
        self.proposed.alpha, self.proposed.delta = self.current.alpha, self.current.delta
        self.proposed.sigma2 = self.current.sigma2

    cdef bint supports_proposed(self) noexcept nogil:
        return (self.penalties.supports(self.proposed.alpha, self.proposed.delta)
                and self.classes.supports(self.proposed.levels))

    cdef double log_walk_prior(self, const Candidate* candidate) noexcept nogil:
        """Of the levels' steps and their variance."""
        cdef int n_steps = (self.classes.n_rows - 1) * self.classes.n_classes
        if n_steps == 0:
            return 0.0
        return (-(self.prior_shape + 1.0 + 0.5 * n_steps) * log(candidate.sigma2)
                - (self.prior_scale + 0.5 * self.classes.walk_squares(candidate.levels))
                / candidate.sigma2)

    cdef double log_posterior_ratio(self) noexcept nogil:
        """Of the proposed candidate to the current one, once both are filtered."""
        return (self.log_walk_prior(&self.proposed) - self.log_walk_prior(&self.current)
                + self.proposed.log_likelihood - self.current.log_likelihood)

    cdef void note_rest(self) noexcept nogil:
        """To be called when `rest` has changed."""
        cdef int i
        cdef double* rates = self.rates
        cdef const double* size = self.family.size
        if self.classes.is_poisson:
            vector.exp(self.classes.n_cells, self.rest, rates)
            for i in range(self.classes.n_cells):
                rates[i] *= size[i]

    cdef void store(self, const Candidate* candidate) noexcept nogil:
        """Set the chain from `rest` and a filtered candidate, with new allocations."""
        memcpy(self.classes.levels, candidate.levels,
               self.classes.n_rows * self.classes.n_classes * sizeof(double))
        self.penalties.alpha[0], self.penalties.delta[0] = candidate.alpha, candidate.delta
        self.classes.sigma2[0] = candidate.sigma2
        self.allocate(candidate)
        self.classes.cell_levels(self.family.eta)
        vector.add_scaled(self.classes.n_cells, 1.0, self.rest, self.family.eta)
        self.family.refresh()

    cdef void class_logliks(self, const double* levels, int g, double* out) noexcept nogil:
        """Every cell's kernel in class g. A Poisson one lacks y * rest, and needs no exp."""
        cdef Py_ssize_t t, n = self.classes.n_cells, K = self.classes.n_areas
        cdef double level
        for t in range(self.classes.n_periods):
            level = levels[t * self.classes.stride + g]
            if self.classes.is_poisson:
                vector.combine(K, level, self.family.y + t * K, -exp(min(level, LARGEST_EXPONENT)),
                               self.rates + t * K, out + t * K)
            else:
                memcpy(self.family.new_eta + t * K, self.rest + t * K, K * sizeof(double))
                vector.add_constant(K, level, self.family.new_eta + t * K)
        if not self.classes.is_poisson:
            self.family.kernel(n, self.family.y, self.family.size, self.family.new_eta, out)

    cdef void emit(self, Candidate* candidate) noexcept nogil:
        cdef const FilterKernels* kernels = <const FilterKernels*> self.kernels
        cdef Py_ssize_t g, n = self.classes.n_cells, G = self.classes.n_classes
        cdef Emissions* emissions = &candidate.emissions
        cdef double* peaks = self.per_cell
        cdef double* logliks = candidate.filtered
        cdef double weight = self.family.weight[0]
        for g in range(G):
            self.class_logliks(candidate.levels, g, logliks + g * n)
            if g == 0:
                memcpy(peaks, logliks, n * sizeof(double))
            else:
                kernels.raise_to(n, logliks + g * n, peaks)
        emissions.log_scale, emissions.n_rows = weight * vector.sum(n, peaks), 0
        if self.classes.is_poisson:
            emissions.log_scale += weight * vector.dot(n, self.family.y, self.rest)
        for g in range(G):
            if kernels.emit(n, weight, logliks + g * n, peaks,
                            emissions.values + emissions.n_rows * n):
                emissions.classes[emissions.n_rows] = g
                emissions.n_rows += 1

    cdef void load_transitions(self, const Candidate* candidate,
                               const Emissions* emissions) noexcept nogil:
        """Among the emissions' rows, and then the first period's probabilities."""
        cdef int a, b, h, m = emissions.n_rows, G = self.classes.n_classes
        self.penalties.tabulate(candidate.alpha, candidate.delta)
        for a in range(m + 1):
            h = emissions.classes[a] if a < m else G
            for b in range(m):
                self.transitions[a * m + b] = exp(
                    self.penalties.table[h * G + emissions.classes[b]])

    cdef void filter(self, Candidate* candidate, const Emissions* emissions) noexcept nogil:
        """P(class | the area's responses so far), for all areas at once."""
        cdef Py_ssize_t t, n = self.classes.n_cells, K = self.classes.n_areas
        if emissions.n_rows == 0:  # some cell's likelihood overflows in every class
            candidate.log_likelihood = -INFINITY
            return
        self.load_transitions(candidate, emissions)
        for t in range(self.classes.n_periods):
            (<const FilterKernels*> self.kernels).advance(
                K, n, emissions.n_rows, self.transitions,
                candidate.filtered + (t - 1) * K if t else NULL, emissions.values + t * K,
                candidate.filtered + t * K, self.per_cell + t * K)
        vector.log(n, self.per_cell, self.family.new_eta)
        candidate.log_likelihood = emissions.log_scale + vector.sum(n, self.family.new_eta)

    cdef void allocate(self, const Candidate* candidate) noexcept nogil:
        """Backward sampling. Until the end, an allocation is a row of the emissions."""
        cdef Py_ssize_t i, g, n = self.classes.n_cells, K = self.classes.n_areas
        cdef Py_ssize_t m = candidate.emissions.n_rows
        cdef int* allocation = self.classes.allocation
        cdef const double* transitions = self.transitions
        cdef double* cumulative = self.weights
        cdef double total
        cdef int chosen
        if m == 0:
            return
        self.load_transitions(candidate, &candidate.emissions)
        for i in range(n - 1, -1, -1):
            total, chosen = 0.0, 0
            if m > 1:
                for g in range(m):
                    total += candidate.filtered[g * n + i] * (
                        transitions[g * m + allocation[i + K]] if i + K < n else 1.0)
                    cumulative[g] = total
                total *= self.state.uniform()
                for g in range(m - 1):
                    chosen += cumulative[g] <= total
            allocation[i] = chosen
        for i in range(n):
            allocation[i] = candidate.emissions.classes[allocation[i]]


cdef class Proposer:
    """One kind of proposal for `MarginalStep`, which sets `proposed` and `rest`."""

    def __init__(self, State state, Classes classes):
        self.state, self.classes, self.penalties = state, classes, classes.penalties

    cdef double propose(self) noexcept nogil:
        """Alter `proposed`, a copy of the present state, and return the log Hastings ratio."""
        return 0.0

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
        """A fresh delta, and alpha fresh or following in part; or mostly, if they are sided, one
        of them fresh. Returns the log Hastings ratio."""
        cdef double alpha = self.proposed.alpha, delta = self.proposed.delta
        cdef double* side
        if self.penalties.sided and self.state.uniform() < 0.8:
            side = &self.proposed.alpha if self.state.index(2) else &self.proposed.delta
            delta, side[0] = side[0], self.any_penalty()
            return log(self.penalty_density(delta) / self.penalty_density(side[0]))
        self.proposed.delta = self.any_penalty()
        cdef double ratio = self.penalty_density(delta) / self.penalty_density(self.proposed.delta)
        if self.penalties.tied or self.state.uniform() < 0.6:
            self.proposed.alpha += 0.7 * self.state.uniform() * (self.proposed.delta - delta)
        else:
            self.proposed.alpha = self.any_penalty()
            ratio *= self.penalty_density(alpha) / self.penalty_density(self.proposed.alpha)
        return log(ratio)


cdef class MarginalStep(Marginal):
    """Makes `n_proposals` tests. `shares` maps each `Proposer` to its share of them."""

    cdef int n_proposals, n_proposers
    cdef tuple members
    cdef PyObject** proposers
    cdef const double* thresholds

    def __init__(self, State state, Classes classes, shares, int n_proposals, prior_sigma2):
        super().__init__(state, classes, prior_sigma2)
        cdef Proposer proposer
        self.members, self.n_proposers, self.n_proposals = tuple(shares), len(shares), n_proposals
        totals = np.cumsum(list(shares.values()), dtype=float)
        self.thresholds = state.doubles(totals / totals.max(), self.n_proposers)
        self.proposers = <PyObject**> state.scratch(self.n_proposers)
        for j, proposer in enumerate(self.members):
            proposer.proposed, proposer.rest = &self.proposed, self.rest
            self.proposers[j] = <PyObject*> proposer

    cdef void run(self) noexcept nogil:
        cdef int _
        if self.classes.held[0]:
            return
        self.load()
        for _ in range(self.n_proposals):
            self.tally(1, self.move())
        self.store(&self.current)

    cdef bint move(self) noexcept nogil:
        cdef size_t n_bytes = self.classes.n_rows * self.classes.n_classes * sizeof(double)
        cdef double kind = self.state.uniform()
        cdef int j = 0
        while j < self.n_proposers - 1 and kind >= self.thresholds[j]:
            j += 1
        self.copy_current()
        cdef double log_ratio = (<Proposer> self.proposers[j]).propose()
        if self.penalties.tied:
            self.proposed.alpha = self.proposed.delta
        if not (-INFINITY < log_ratio < INFINITY and self.supports_proposed()):
            return False
        cdef bint same_levels = memcmp(self.proposed.levels, self.current.levels, n_bytes) == 0
        if not same_levels:
            self.emit(&self.proposed)
        self.filter(&self.proposed,
                    &self.current.emissions if same_levels else &self.proposed.emissions)
        if not self.state.accepts(log_ratio + self.log_posterior_ratio()):
            return False
        self.current, self.proposed = self.proposed, self.current
        if same_levels:
            self.current.emissions, self.proposed.emissions = (
                self.proposed.emissions, self.current.emissions)
        return True
