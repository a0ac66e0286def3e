"""Likelihoods. A family owns the linear predictor, and the cached log likelihood at it."""

import numpy as np

from libc.math cimport log
from libc.string cimport memcpy, memset

from .chain cimport Step
from .reflection cimport Reflection, gamma_or_reflect, note_move, tune_reflection
from .simd cimport vector


cdef class Family:
    """The log likelihood of cell i is weight * kernel(y[i], size[i], eta[i]) + constant.

    A missing response has y = size = 0, so it drops out of every update. `loglik` always holds
    the kernel at `eta`. Proposals are shaped by a quadratic expansion of the kernel, whose
    gradient is linear - curvature * eta; it affects efficiency alone. `version` counts changes
    of the expansion.

    A subclass supplies `kernel` and `derivatives`.
    """

    def __init__(self, State state, y, size, eta):
        cdef int n = len(y)
        self.n_cells = n
        self.eta_array = state.variable(eta)
        self.eta = state.doubles(self.eta_array, n)
        self.y = state.doubles(y, n)
        self.size = state.doubles(size, n)
        self.weight = state.doubles(state.variable(1.0), 1)
        self.version = <int64_t*> state.record(sizeof(int64_t))
        self.loglik = state.zeros(n)
        self.linear = state.zeros(n)
        self.curvature = state.zeros(n)
        self.new_eta = state.scratch(n)
        self.new_loglik = state.scratch(n)
        self.gathered = state.scratch(2 * n)

    def move_to(self, eta):
        """Set the predictor from outside, between iterations."""
        self.eta_array[:] = eta
        self.refresh()

    cdef void kernel(self, int count, const double* y, const double* size, const double* eta,
                     double* out) noexcept nogil:
        pass

    cdef void derivatives(self, const double* eta, double* gradient,
                          double* curvature) noexcept nogil:
        """The kernel's first derivative, and minus its second (or any non-negative stand-in)."""

    cdef void evaluate_cells(self, int count, const int* cells, const double* eta,
                             double* out) noexcept nogil:
        """out[j] = the kernel of cell cells[j] at eta[j]"""
        cdef int j
        cdef double* sizes = self.gathered + self.n_cells
        for j in range(count):
            self.gathered[j] = self.y[cells[j]]
            sizes[j] = self.size[cells[j]]
        self.kernel(count, self.gathered, sizes, eta, out)

    cdef void refresh(self) noexcept nogil:
        self.kernel(self.n_cells, self.y, self.size, self.eta, self.loglik)

    cdef double try_shift(self, const double* shift) noexcept nogil:
        """The change in the summed kernel if `shift` were added to eta."""
        cdef int n = self.n_cells
        vector.combine(n, 1.0, self.eta, 1.0, shift, self.new_eta)
        self.kernel(n, self.y, self.size, self.new_eta, self.new_loglik)
        return vector.sum(n, self.new_loglik) - vector.sum(n, self.loglik)

    cdef void commit_shift(self) noexcept nogil:
        memcpy(self.eta, self.new_eta, self.n_cells * sizeof(double))
        memcpy(self.loglik, self.new_loglik, self.n_cells * sizeof(double))


cdef class Poisson(Family):
    """y eta - size exp(eta)"""

    cdef void kernel(self, int count, const double* y, const double* size, const double* eta,
                     double* out) noexcept nogil:
        vector.poisson(count, y, size, eta, out)

    cdef void derivatives(self, const double* eta, double* gradient,
                          double* curvature) noexcept nogil:
        cdef int i
        vector.exp(self.n_cells, eta, curvature)
        for i in range(self.n_cells):
            curvature[i] *= self.size[i]
            gradient[i] = self.y[i] - curvature[i]


cdef class Binomial(Family):
    """y eta - size log(1 + exp(eta))"""

    cdef void kernel(self, int count, const double* y, const double* size, const double* eta,
                     double* out) noexcept nogil:
        vector.binomial(count, y, size, eta, out)

    cdef void derivatives(self, const double* eta, double* gradient,
                          double* curvature) noexcept nogil:
        cdef int i
        cdef double failure, success
        vector.exp(self.n_cells, eta, curvature)
        for i in range(self.n_cells):
            failure = 1.0 / (1.0 + curvature[i])
            success = curvature[i] * failure
            gradient[i] = self.y[i] - self.size[i] * success
            curvature[i] = self.size[i] * success * failure


cdef class Gaussian(Family):
    """-size (y - eta)^2 / 2, with weight 1 / nu2 and nu2 ~ IG(prior)."""

    def __init__(self, State state, y, size, eta, double nu2, prior):
        super().__init__(state, y, size, eta)
        self.nu2_array = state.variable(nu2)
        self.nu2 = state.doubles(self.nu2_array, 1)
        self.shape = prior[0] + 0.5 * np.count_nonzero(size)
        self.prior_scale = prior[1]
        self.set_variance(nu2)

    def move_to(self, eta):
        super().move_to(eta)
        self.set_variance(self.nu2[0])

    cdef void set_variance(self, double nu2) noexcept nogil:
        self.nu2[0] = nu2
        self.weight[0] = 1.0 / nu2

    cdef void kernel(self, int count, const double* y, const double* size, const double* eta,
                     double* out) noexcept nogil:
        vector.gaussian(count, y, size, eta, out)

    cdef void derivatives(self, const double* eta, double* gradient,
                          double* curvature) noexcept nogil:
        cdef int i
        for i in range(self.n_cells):
            gradient[i] = self.size[i] * (self.y[i] - eta[i])
            curvature[i] = self.size[i]


cdef class NoiseVarianceStep(Step):
    """nu2 ~ IG(a + observed / 2, b + RSS / 2)"""

    cdef Gaussian family
    cdef Reflection* reflection

    def __init__(self, State state, Gaussian family):
        super().__init__(state)
        self.family = family
        self.reflection = <Reflection*> state.record(sizeof(Reflection))

    cdef void run(self) noexcept nogil:
        cdef double scale = self.family.prior_scale - vector.sum(self.family.n_cells,
                                                                 self.family.loglik)
        cdef double nu2 = self.family.nu2[0]
        self.family.set_variance(
            scale / gamma_or_reflect(self.state, self.reflection, self.family.shape, scale / nu2))
        note_move(self.reflection, log(nu2), log(self.family.nu2[0]))

    cdef void adapt(self) noexcept nogil:
        tune_reflection(self.reflection)


cdef class ExpansionStep(Step):
    """Learns the family's quadratic expansion in warm-up. It comes first among the steps.

    The expansion matches the posterior averages of the gradient and the curvature, which suits a
    skewed likelihood better than a Taylor series at one point does.
    """

    cdef Family family
    cdef double* totals  # of eta, gradient and curvature; then their count
    cdef double* work

    def __init__(self, State state, Family family):
        super().__init__(state)
        self.family = family
        self.totals = state.zeros(3 * family.n_cells + 1)
        self.work = state.scratch(2 * family.n_cells)

    cdef void observe(self) noexcept nogil:
        cdef int n = self.family.n_cells
        self.family.derivatives(self.family.eta, self.work, self.work + n)
        vector.add_scaled(n, 1.0, self.family.eta, self.totals)
        vector.add_scaled(2 * n, 1.0, self.work, self.totals + n)
        self.totals[3 * n] += 1

    cdef void adapt(self) noexcept nogil:
        cdef int i, n = self.family.n_cells
        if self.totals[3 * n] == 0:
            self.family.refresh()
            self.observe()
        cdef double share = 1.0 / self.totals[3 * n]
        for i in range(n):
            self.family.curvature[i] = share * self.totals[2 * n + i]
            self.family.linear[i] = share * (
                self.totals[n + i] + self.family.curvature[i] * self.totals[i])
        self.family.version[0] = self.family.version[0] + 1
        memset(self.totals, 0, (3 * n + 1) * sizeof(double))
