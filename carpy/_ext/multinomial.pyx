"""The multinomial family, as independent Poisson cells with a free level in each row.

Under a flat prior on the level, integrating it out leaves the multinomial likelihood exactly.
Cells run category by category, so cell j * n_rows + k is category j of row k.
"""

from libc.math cimport exp, log
from libc.string cimport memset
from numpy.random.c_distributions cimport binomial_t, random_binomial

from .chain cimport Step
from .families cimport Family
from .simd cimport vector
from .state cimport State


cdef class RowStep(Step):
    """Draws each row's level, shares out its unallocated trials, and writes log probabilities.

    `totals` is 0 for a row with nothing observed, which has no likelihood. The cells marked in
    `missing` hold counts that change, so the family's `y` must be a variable of the chain.
    """

    cdef readonly object log_probability_array
    cdef double* log_probability
    cdef Family family
    cdef int n_rows, n_categories
    cdef const double* totals
    cdef const double* unallocated
    cdef const int* missing
    cdef double* seen  # the sum of y over a window of warm-up, then its length
    cdef double* peaks
    cdef double* sums

    def __init__(self, State state, Family family, totals, unallocated, missing):
        super().__init__(state)
        self.family, self.n_rows = family, len(totals)
        self.n_categories = family.n_cells // self.n_rows
        self.totals = state.doubles(totals, self.n_rows)
        self.unallocated = state.doubles(unallocated, self.n_rows)
        self.missing = state.ints(missing, self.n_rows * self.n_categories)
        self.log_probability_array = state.variable(family.eta_array)
        self.log_probability = state.doubles(self.log_probability_array, family.n_cells)
        self.seen = state.zeros(family.n_cells + 1)
        self.peaks = state.scratch(self.n_rows)
        self.sums = state.scratch(self.n_rows)

    cdef void observe(self) noexcept nogil:
        vector.add_scaled(self.family.n_cells, 1.0, self.family.y, self.seen)
        self.seen[self.family.n_cells] += 1

    cdef void adapt(self) noexcept nogil:
        """The expansion was fitted to the average counts; move it to the present ones."""
        cdef int n = self.family.n_cells
        if self.seen[n] > 0:
            vector.add_scaled(n, 1.0, self.family.y, self.family.linear)
            vector.add_scaled(n, -1.0 / self.seen[n], self.seen, self.family.linear)
        memset(self.seen, 0, (n + 1) * sizeof(double))

    cdef void normalise(self) noexcept nogil:
        cdef Py_ssize_t j, k, n = self.n_rows
        cdef const double* eta = self.family.eta
        cdef double* shifted = self.family.new_eta
        cdef double* peaks = self.peaks
        for k in range(n):
            peaks[k] = eta[k]
        for j in range(1, self.n_categories):
            for k in range(n):
                peaks[k] = max(peaks[k], eta[j * n + k])
        memset(self.sums, 0, n * sizeof(double))
        for j in range(self.n_categories):
            vector.combine(n, 1.0, eta + j * n, -1.0, peaks, self.log_probability + j * n)
            vector.exp(n, self.log_probability + j * n, shifted)
            vector.add_scaled(n, 1.0, shifted, self.sums)
        vector.log(n, self.sums, shifted)
        for j in range(self.n_categories):
            vector.add_scaled(n, -1.0, shifted, self.log_probability + j * n)

    cdef void allocate(self, int row) noexcept nogil:
        """A multinomial draw over the row's missing cells, as a sequence of binomials."""
        cdef int j, i, cell, n = self.n_rows
        cdef double left = self.unallocated[row], odds, count
        cdef double* linear = self.family.linear
        cdef binomial_t cache
        cache.has_binomial = 0
        for j in range(self.n_categories):
            cell = j * n + row
            if not self.missing[cell]:
                continue
            odds = 0.0  # of the later missing cells against this one
            for i in range(j + 1, self.n_categories):
                if self.missing[i * n + row]:
                    odds += exp(self.log_probability[i * n + row] - self.log_probability[cell])
            count = left
            if odds > 0.0:
                count = random_binomial(self.state.bits, 1.0 / (1.0 + odds), <long long> left,
                                        &cache)
            left -= count
            linear[cell] += count - self.family.y[cell]
            self.family.y[cell] = count

    cdef void run(self) noexcept nogil:
        cdef Py_ssize_t j, k, n = self.n_rows
        cdef double* log_total = self.sums
        self.normalise()
        for k in range(n):
            log_total[k] = log(self.state.gamma(self.totals[k])) if self.totals[k] > 0 else 0.0
            if self.unallocated[k] > 0:
                self.allocate(k)
        for j in range(self.n_categories):
            vector.combine(n, 1.0, self.log_probability + j * n, 1.0, log_total,
                           self.family.eta + j * n)
        self.family.refresh()
