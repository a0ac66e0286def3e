"""Regression coefficients, moved together with the effects that they are confounded with."""

from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from .chain cimport Step
from .effects cimport Effect
from .families cimport Family
from .numerics cimport cholesky, solve_lower, solve_upper
from .reflection cimport Reflection, note_move
from .simd cimport vector
from .state cimport State

cdef int BACKFITTING_ROUNDS = 4
cdef double NEARLY_FRESH = 0.7  # of the mean square jump that the draws would make on their own
cdef double RELAXATION = -0.6


cdef class Coefficients:
    """Values with independent normal priors. `design` holds one row for each coefficient."""

    def __init__(self, State state, design, values, prior_mean, prior_precision):
        self.count = len(design)
        self.values_array = state.variable(values)
        self.values = state.doubles(self.values_array, self.count)
        self.design = state.doubles(design, design.size)
        self.prior_mean = state.doubles(prior_mean, self.count)
        self.prior_precision = state.doubles(prior_precision, self.count)


cdef class CoefficientLevel(Level):
    """Adding directions[group] to the coefficients does what adding 1 to that group does."""

    def __init__(self, State state, Coefficients coefficients, directions):
        self.coefficients = coefficients
        self.directions = state.doubles(directions, len(directions) * coefficients.count)

    cdef double slope(self, int group) noexcept nogil:
        cdef int j, p = self.coefficients.count
        cdef double total = 0.0
        for j in range(p):
            total += (self.directions[group * p + j] * self.coefficients.prior_precision[j]
                      * (self.coefficients.values[j] - self.coefficients.prior_mean[j]))
        return total

    cdef double curvature(self, int group) noexcept nogil:
        cdef int p = self.coefficients.count
        cdef const double* direction = self.directions + group * p
        return vector.weighted_dot(p, self.coefficients.prior_precision, direction, direction)

    cdef void absorb(self, int group, double amount) noexcept nogil:
        cdef int p = self.coefficients.count
        vector.add_scaled(p, amount, self.directions + group * p, self.coefficients.values)


cdef class Compensation:
    """Z: how far one effect retreats for a unit rise in each coefficient."""

    cdef Effect effect
    cdef Compensation following
    cdef int count, n_products
    cdef double* shifts
    cdef double* structured  # S Z
    cdef double* products  # for each pair of columns, the layer products under S and under I
    cdef int64_t* version
    cdef double* work

    def __init__(self, State state, Effect effect, int count, Compensation following):
        self.effect, self.count, self.following = effect, count, following
        self.n_products = effect.n_layers * (effect.band + 1)
        self.shifts = state.zeros(<Py_ssize_t> count * effect.n_sites)
        self.structured = state.zeros(<Py_ssize_t> count * effect.n_sites)
        self.products = state.zeros(<Py_ssize_t> count * (count + 1) * self.n_products)
        self.version = <int64_t*> state.record(sizeof(int64_t))
        self.work = state.scratch(effect.n_sites)

    cdef void refit(self, int j, double* remainder, double* weighted) noexcept nogil:
        """Let this effect take what the posterior says it would of column j's remainder."""
        cdef int i
        cdef double* shift = self.shifts + <Py_ssize_t> j * self.effect.n_sites
        self.effect.spread(1.0, shift, remainder)
        for i in range(self.effect.family.n_cells):
            weighted[i] = (self.effect.family.weight[0] * self.effect.family.curvature[i]
                           * remainder[i])
        self.effect.gather(weighted, self.work)
        self.effect.solve(self.work, shift, False)
        self.effect.spread(-1.0, shift, remainder)
        self.version[0] = -1
        if self.following is not None:
            self.following.refit(j, remainder, weighted)

    cdef void tabulate(self) noexcept nogil:
        cdef Py_ssize_t j, k, n = self.effect.n_sites
        cdef double* out = self.products
        self.effect.structure.multiply(self.count * self.effect.n_layers, self.shifts,
                                       self.structured)
        for j in range(self.count):
            for k in range(j + 1):
                self.effect.layer_products(self.shifts + j * n, self.structured + k * n, out)
                self.effect.layer_products(self.shifts + j * n, self.shifts + k * n,
                                           out + self.n_products)
                out += 2 * self.n_products
        self.version[0] = self.effect.structure.version[0]

    cdef void add_prior(self, double* gradient, double* precision) noexcept nogil:
        """gradient += Z'P values, and the lower triangle of precision += Z'PZ."""
        cdef Py_ssize_t j, k, n = self.effect.n_sites
        cdef double rho = self.effect.rho[0]
        cdef const double* products = self.products
        if self.version[0] != self.effect.structure.version[0]:
            self.tabulate()
        self.effect.couple(self.effect.values, self.work)
        for j in range(self.count):
            gradient[j] += (rho * vector.dot(n, self.structured + j * n, self.work)
                            + (1.0 - rho) * vector.dot(n, self.shifts + j * n, self.work))
            for k in range(j + 1):
                precision[j * self.count + k] += (
                    rho * self.effect.contract(products)
                    + (1.0 - rho) * self.effect.contract(products + self.n_products))
                products += 2 * self.n_products
        if self.following is not None:
            self.following.add_prior(gradient, precision)

    cdef void retreat(self, const double* step) noexcept nogil:
        vector.mix(self.effect.n_sites, self.count, -1.0, step, self.shifts, self.effect.values,
                   self.effect.values)
        if self.following is not None:
            self.following.retreat(step)


cdef class CoefficientStep(Step):
    """beta += x, each effect -= Z x, and so eta += E x with E = X - sum of A Z.

    Any fixed Z with centred columns gives a valid move. Warm-up sets Z = (P + C)^-1 A'C X, under
    which beta is nearly independent of what stays fixed: that is the centred parametrisation where
    the data dominate, and the non-centred one where the prior does. Draws that seldom fail are
    over-relaxed. Where they are nearly fresh, every other one is left out: the effects mix no
    faster than the rest.
    """

    cdef Family family
    cdef Coefficients coefficients
    cdef Compensation compensation
    cdef double* remainder  # E, one row for each coefficient
    cdef double* information  # E' diag(curvature) E
    cdef int64_t* version
    cdef int64_t* walk_period
    cdef double* relaxation
    cdef Reflection* moves  # only their sizes are of use
    cdef double* per_cell
    cdef double* work

    def __init__(self, State state, Family family, Coefficients coefficients, effects):
        super().__init__(state)
        cdef Py_ssize_t p = coefficients.count, n = family.n_cells
        self.family, self.coefficients = family, coefficients
        for effect in effects:
            self.compensation = Compensation(state, effect, p, self.compensation)
        self.remainder = state.zeros(p * n)
        memcpy(self.remainder, coefficients.design, p * n * sizeof(double))
        self.information = state.zeros(p * p)
        self.version = <int64_t*> state.record(sizeof(int64_t))
        self.version[0] = -1
        self.walk_period = <int64_t*> state.record(sizeof(int64_t))
        self.relaxation = state.zeros(1)
        self.moves = <Reflection*> state.record(max(p, 1) * sizeof(Reflection))
        self.per_cell = state.scratch(n)
        self.work = state.scratch(p * (p + 4))

    cdef bint draws_are_fresh(self) noexcept nogil:
        cdef Py_ssize_t j, p = self.coefficients.count
        cdef bint fresh = self.moves.count >= 50
        cdef Reflection* moves
        for j in range(p):
            moves = self.moves + j
            fresh = fresh and moves.jumps > 2.0 * NEARLY_FRESH * (1.0 - self.relaxation[0]) * (
                moves.squares - moves.total * moves.total / moves.count)
        memset(self.moves, 0, p * sizeof(Reflection))
        return fresh

    cdef void adapt(self) noexcept nogil:
        cdef Py_ssize_t j, _
        cdef bint smooth = self.counters.accepted > 0.8 * self.counters.proposed
        self.walk_period[0] = 32 if smooth else 1
        self.version[0] = -1
        if self.compensation is None:
            return
        self.counters.period = 2 if self.draws_are_fresh() else 1
        self.relaxation[0] = RELAXATION if smooth else 0.0
        for _ in range(1 if self.compensation.following is None else BACKFITTING_ROUNDS):
            for j in range(self.coefficients.count):
                self.compensation.refit(j, self.remainder + j * self.family.n_cells, self.per_cell)

    cdef void run(self) noexcept nogil:
        cdef Py_ssize_t j, k, p = self.coefficients.count, n = self.family.n_cells
        cdef double* before = self.work + p * (p + 3)
        if p == 0:
            return
        if self.version[0] != self.family.version[0]:
            self.version[0] = self.family.version[0]
            for j in range(p):
                for k in range(j + 1):
                    self.information[j * p + k] = vector.weighted_dot(
                        n, self.family.curvature, self.remainder + j * n, self.remainder + k * n)
        memcpy(before, self.coefficients.values, p * sizeof(double))
        self.tally(1, self.move(False))
        for j in range(p):
            note_move(self.moves + j, before[j], self.coefficients.values[j])
        if self.counters.runs % self.walk_period[0] == 0:
            self.move(True)

    cdef bint move(self, bint walk) noexcept nogil:
        """Step reversibly for the expansion's Gaussian, or walk with its covariance."""
        cdef Py_ssize_t j, k, p = self.coefficients.count, n = self.family.n_cells
        cdef double* factor = self.work
        cdef double* gradient = factor + p * p
        cdef double* data_gradient = gradient + p
        cdef double* step = data_gradient + p
        cdef double weight = self.family.weight[0], log_ratio = 0.0
        cdef double relaxation = self.relaxation[0], noise = sqrt(1.0 - relaxation * relaxation)
        vector.expansion_gradient(n, self.family.linear, self.family.curvature, self.family.eta,
                                  self.per_cell)
        for j in range(p):
            data_gradient[j] = weight * vector.dot(n, self.remainder + j * n, self.per_cell)
            gradient[j] = data_gradient[j] + self.coefficients.prior_precision[j] * (
                self.coefficients.prior_mean[j] - self.coefficients.values[j])
            for k in range(j + 1):
                factor[j * p + k] = weight * self.information[j * p + k]
            factor[j * p + j] += self.coefficients.prior_precision[j]
        if self.compensation is not None:
            self.compensation.add_prior(gradient, factor)
        if not cholesky(p, factor):
            return False
        solve_lower(p, factor, gradient)
        for j in range(p):
            if walk:
                step[j] = 2.4 / sqrt(p) * self.state.normal()
                log_ratio += step[j] * (gradient[j] - 0.5 * step[j])
            else:
                step[j] = (1.0 - relaxation) * gradient[j] + noise * self.state.normal()
        solve_upper(p, factor, step)

        # Replace the expansion's change by the true one.
        vector.mix(n, p, 1.0, step, self.remainder, NULL, self.per_cell)
        for j in range(p):
            log_ratio -= step[j] * (
                data_gradient[j] - 0.5 * weight * self.information[j * p + j] * step[j])
            for k in range(j):
                log_ratio += weight * self.information[j * p + k] * step[j] * step[k]
        if not self.state.accepts(log_ratio + weight * self.family.try_shift(self.per_cell)):
            return False
        self.family.commit_shift()
        vector.add_scaled(p, 1.0, step, self.coefficients.values)
        if self.compensation is not None:
            self.compensation.retreat(step)
        return True
