"""A jump between two modes of a localised model: steps held by classes, or by a rough field.

The modes differ in tau2, and so in every value of the field at once. Each is described by a
normal approximation, and the jump is the affine map from one to the other, or its inverse. The
allocations are summed out and tau2 is integrated out, and one test makes the move exact.

The coordinates are, in order: the field plus the middle class's level; the coefficients; the logs
of the levels' steps above their least; delta; alpha unless it is tied; and rho.T if there is one.
"""

import numpy as np

from libc.math cimport exp, log
from libc.string cimport memcpy

from .class_marginal cimport Marginal
from .classes cimport Classes, FieldLink
from .coefficients cimport Coefficients
from .hyperparameters cimport write_autoregression
from .simd cimport vector
from .state cimport State


cdef class Mode:
    """root @ (x - mean)[order] is about standard normal. `root` is upper triangular, in CSR."""

    def __init__(self, State state, int size, mean, order, root):
        if not np.array_equal(root.indices[root.indptr[:size]], np.arange(size)):
            raise ValueError("Each row of the root must start on the diagonal.")
        self.size, self.log_determinant = size, np.log(root.diagonal()).sum()
        self.mean, self.order = state.doubles(mean, size), state.ints(order, size)
        self.starts = state.ints(root.indptr, size + 1)
        self.columns = state.ints(root.indices, root.nnz)
        self.entries = state.doubles(root.data, root.nnz)

    cdef void standardise(self, const double* x, double* out) noexcept nogil:
        cdef int i, j
        cdef double total
        for i in range(self.size):
            out[i] = x[self.order[i]] - self.mean[self.order[i]]
        for i in range(self.size):
            total = 0.0
            for j in range(self.starts[i], self.starts[i + 1]):
                total += self.entries[j] * out[self.columns[j]]
            out[i] = total

    cdef void restore(self, double* standard, double* x) noexcept nogil:
        """The inverse of `standardise`. It overwrites `standard`."""
        cdef int i, j
        cdef double total
        for i in range(self.size - 1, -1, -1):
            total = standard[i]
            for j in range(self.starts[i] + 1, self.starts[i + 1]):
                total -= self.entries[j] * standard[self.columns[j]]
            standard[i] = total / self.entries[self.starts[i]]
            x[self.order[i]] = self.mean[self.order[i]] + standard[i]


cdef class JumpStep(Marginal):
    cdef FieldLink link
    cdef Coefficients coefficients
    cdef Mode first, second
    cdef int order, n_own  # the count of the classes' own coordinates
    cdef double* temporal
    cdef double* old
    cdef double* new
    cdef double* standard
    cdef double* old_field

    def __init__(self, State state, Classes classes, FieldLink link, Coefficients coefficients,
                 temporal, modes):
        super().__init__(state, classes, (0.0, 0.0))
        if classes.n_rows != 1:
            raise ValueError("Jumps need constant levels.")
        self.n_own = classes.n_classes + (not classes.penalties.tied)
        self.link, self.coefficients, self.order = link, coefficients, len(temporal)
        self.temporal = state.doubles(temporal, self.order)
        size = classes.n_cells + coefficients.count + self.n_own + self.order
        self.first, self.second = [Mode(state, size, *mode) for mode in modes]
        self.old, self.new = state.scratch(size), state.scratch(size)
        self.standard, self.old_field = state.scratch(size), state.scratch(classes.n_cells)

    cdef void run(self) noexcept nogil:
        cdef int g, n = self.classes.n_cells, p = self.coefficients.count
        cdef int G = self.classes.n_classes
        cdef const double* levels = self.classes.levels
        memcpy(self.old, self.link.effect.values, n * sizeof(double))
        vector.add_constant(n, levels[self.classes.anchor], self.old)
        memcpy(self.old + n, self.coefficients.values, p * sizeof(double))
        for g in range(G - 1):
            self.old[n + p + g] = log(levels[g + 1] - levels[g] - self.classes.min_gap)
        self.old[n + p + G - 1] = self.penalties.delta[0]
        self.old[n + p + self.n_own - 1] = self.penalties.alpha[0]
        memcpy(self.old + n + p + self.n_own, self.temporal, self.order * sizeof(double))
        if self.state.uniform() < 0.5:
            self.tally(1, self.jump(self.first, self.second))
        else:
            self.tally(1, self.jump(self.second, self.first))

    cdef double scale_at(self, const double* field, const double* temporal) noexcept nogil:
        """Put these in the chain, and return the scale of tau2's conditional distribution."""
        memcpy(self.link.effect.values, field, self.classes.n_cells * sizeof(double))
        write_autoregression(self.classes.n_periods, self.order, temporal,
                             self.link.effect.coupling)
        self.link.begin()
        return self.link.prior_scale + self.link.energy()

    cdef bint jump(self, Mode origin, Mode target) noexcept nogil:
        cdef Py_ssize_t j, g, n = self.classes.n_cells, p = self.coefficients.count
        cdef int G = self.classes.n_classes
        cdef double* levels = self.proposed.levels
        cdef const double* temporal = self.new + n + p + self.n_own
        cdef double step, log_ratio = origin.log_determinant - target.log_determinant
        origin.standardise(self.old, self.standard)
        target.restore(self.standard, self.new)
        cdef double middle = vector.sum(n, self.new) / n
        vector.add_constant(n, -middle, self.new)
        levels[0] = 0.0
        for g in range(G - 1):
            levels[g + 1] = levels[g] + self.classes.min_gap + exp(self.new[n + p + g])
            log_ratio += self.new[n + p + g] - self.old[n + p + g]
        vector.add_constant(G, middle - levels[self.classes.anchor], levels)
        self.proposed.delta = self.new[n + p + G - 1]
        self.proposed.alpha = self.new[n + p + self.n_own - 1]
        if not (self.supports_proposed() and (self.order == 0 or 0.0 < temporal[0] < 1.0)):
            return False

        self.load()
        memcpy(self.old_field, self.link.effect.values, n * sizeof(double))
        vector.add_scaled(n, -1.0, self.old_field, self.rest)
        vector.add_scaled(n, 1.0, self.new, self.rest)
        for j in range(p):
            step = self.new[n + j] - self.old[n + j]
            vector.add_scaled(n, step, self.coefficients.design + j * n, self.rest)
            log_ratio -= step * self.coefficients.prior_precision[j] * (
                self.old[n + j] + 0.5 * step - self.coefficients.prior_mean[j])
        self.note_rest()
        self.proposed.sigma2 = self.current.sigma2
        self.emit(&self.proposed)
        self.filter(&self.proposed, &self.proposed.emissions)
        log_ratio += self.proposed.log_likelihood - self.current.log_likelihood
        self.link.begin()
        log_ratio += self.link.shape * log(self.link.prior_scale + self.link.energy())
        cdef double scale = self.scale_at(self.new, temporal)
        if not self.state.accepts(log_ratio - self.link.shape * log(scale)):
            self.scale_at(self.old_field, self.temporal)
            return False
        memcpy(self.coefficients.values, self.new + n, p * sizeof(double))
        memcpy(self.temporal, temporal, self.order * sizeof(double))
        self.link.effect.tau2[0] = scale / self.state.gamma(self.link.shape)
        self.store(&self.proposed)
        return True
