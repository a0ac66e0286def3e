"""The coefficients and shares of the trends, given which areas follow each."""

from libc.math cimport INFINITY, exp, expm1, sqrt
from libc.string cimport memcpy, memset

from .chain cimport Step
from .families cimport Family
from .numerics cimport cholesky, slice_sample, solve_upper
from .simd cimport vector
from .state cimport State
from .trends cimport SAFEGUARD_PERIOD, Trends, pick


cdef class CurveStep(Step):
    """Draws each trend's coefficients, with its areas' field values, and then the shares.

    It follows an AllocationStep. It ends by giving each silent area one of the trends that other
    areas hold: an empty trend is a draw from the prior, which may be absurdly steep.
    """

    cdef Trends trends
    cdef Family family
    cdef double* field_shifts  # for each coefficient of one trend, centred
    cdef double* cell_shifts
    cdef double* per_cell
    cdef double* image
    cdef double* work
    cdef double line_gradient, line_precision

    def __init__(self, State state, Trends trends):
        super().__init__(state)
        cdef Py_ssize_t p = max([trends.starts[c + 1] - trends.starts[c]
                                 for c in range(trends.n_trends)])
        self.trends, self.family = trends, trends.family
        self.field_shifts = state.scratch(p * trends.n_areas)
        self.cell_shifts = state.scratch(p * trends.family.n_cells)
        self.per_cell = state.scratch(trends.family.n_cells)
        self.image = state.scratch(trends.n_areas)
        self.work = state.scratch(3 * p * p + 5 * p + trends.n_trends)

    cdef void run(self) noexcept nogil:
        cdef int c, k, count = self.trends.n_trends
        cdef double* shares = self.trends.shares
        self.trends.set_yielding(True)
        for c in range(1, count):
            if self.trends.counts[c] == 0:
                self.draw_from_prior(c)
                continue
            self.tally(1, self.move(c))
            if self.counters.runs % SAFEGUARD_PERIOD == 0:
                self.stretch(c)
        self.trends.write_curves(self.trends.gamma, self.trends.curves)

        for c in range(count):
            shares[c] = self.state.gamma(self.trends.concentration[c] + self.trends.counts[c])
        vector.combine(count, 1.0 / vector.sum(count, shares), shares, 0.0, shares, shares)
        for c in range(count):
            self.work[c] = shares[c] if self.trends.counts[c] > 0 else 0.0
        memset(self.trends.membership, 0, self.trends.n_areas * count * sizeof(double))
        for k in range(self.trends.n_areas):
            if self.trends.silent[k]:
                self.trends.relabel_silent(
                    k, pick(self.state, count, self.work, vector.sum(count, self.work)))
            self.trends.membership[k * count + self.trends.labels[k]] = 1.0

    cdef void draw_from_prior(self, int c) noexcept nogil:
        """The prior mean has the right sign or is zero, so at least half the draws are kept."""
        cdef int j
        cdef double draw
        for j in range(self.trends.starts[c], self.trends.starts[c + 1]):
            draw = 0.0
            while not draw * self.trends.signs[j] > 0.0:
                draw = (self.trends.prior_mean[j]
                        + self.state.normal() / sqrt(self.trends.prior_precision[j]))
            self.trends.gamma[j] = draw

    cdef void spread(self, int c, const double* curve, const double* field,
                     double* out) noexcept nogil:
        """The shift of eta if trend c's areas gain `curve`, and their field `field` (or NULL)."""
        cdef Py_ssize_t k, t, n = self.trends.n_areas
        memset(out, 0, self.family.n_cells * sizeof(double))
        for k in range(n):
            if self.trends.labels[k] == c:
                for t in range(self.trends.n_periods):
                    out[t * n + k] = curve[t] + (0.0 if field == NULL else field[k])

    cdef void stretch(self, int c) noexcept nogil:
        """A random walk on the logarithm of the curve's scale, with steps of any length."""
        cdef int j, first = self.trends.starts[c], p = self.trends.starts[c + 1] - first
        cdef double u = self.state.normal() * exp(1.0 - 5.0 * self.state.uniform())
        cdef double step, log_ratio = p * u
        cdef double* gamma = self.trends.gamma
        self.trends.write_curves(gamma, self.trends.curves)
        self.spread(c, self.trends.curves + c * self.trends.n_periods, NULL, self.per_cell)
        vector.combine(self.family.n_cells, expm1(u), self.per_cell, 0.0, self.per_cell,
                       self.per_cell)
        for j in range(first, first + p):
            step = expm1(u) * gamma[j]
            log_ratio -= self.trends.prior_precision[j] * step * (
                gamma[j] - self.trends.prior_mean[j] + 0.5 * step)
        if self.state.accepts(
                log_ratio + self.family.weight[0] * self.family.try_shift(self.per_cell)):
            self.family.commit_shift()
            vector.add_scaled(p, expm1(u), gamma + first, gamma + first)

    cdef bint move(self, int c) noexcept nogil:
        """Moves within the signs under the likelihood's expansion, and then corrects for it."""
        cdef Py_ssize_t i, j, k, _, first = self.trends.starts[c]
        cdef Py_ssize_t p = self.trends.starts[c + 1] - first
        cdef Py_ssize_t n = self.trends.n_areas, n_cells = self.family.n_cells
        cdef double* information = self.work
        cdef double* precision = information + p * p
        cdef double* factor = precision + p * p
        cdef double* data_gradient = factor + p * p
        cdef double* gradient = data_gradient + p
        cdef double* means = gradient + p
        cdef double* step = means + p
        cdef double* shift
        cdef const double* basis
        cdef double weight = self.family.weight[0], log_ratio = 0.0
        vector.expansion_gradient(n_cells, self.family.linear, self.family.curvature,
                                  self.family.eta, self.per_cell)
        for j in range(p):
            shift = self.field_shifts + j * n
            basis = self.trends.basis + (first + j) * self.trends.n_periods
            self.trends.retreat(basis, shift)
            for k in range(n):
                if self.trends.labels[k] != c:
                    shift[k] = 0.0
            self.spread(c, basis, shift, self.cell_shifts + j * n_cells)
            means[j] = vector.sum(n, shift) / n
            vector.add_constant(n, -means[j], shift)
            self.trends.effect.apply(shift, NULL, self.image)
            data_gradient[j] = weight * vector.dot(n_cells, self.cell_shifts + j * n_cells,
                                                   self.per_cell)
            gradient[j] = (
                data_gradient[j] - vector.dot(n, self.image, self.trends.effect.values)
                - means[j] * self.trends.effect.level.slope(0)
                - self.trends.prior_precision[first + j] * (
                    self.trends.gamma[first + j] - self.trends.prior_mean[first + j]))
            for i in range(j + 1):
                information[j * p + i] = information[i * p + j] = weight * vector.weighted_dot(
                    n_cells, self.family.curvature, self.cell_shifts + i * n_cells,
                    self.cell_shifts + j * n_cells)
                precision[j * p + i] = precision[i * p + j] = (
                    information[j * p + i] + vector.dot(n, self.image, self.field_shifts + i * n)
                    + means[i] * means[j] * self.trends.effect.level.curvature(0))
            precision[j * (p + 1)] += self.trends.prior_precision[first + j]
        memcpy(factor, precision, p * p * sizeof(double))
        if not cholesky(p, factor):
            return False
        memset(step, 0, p * sizeof(double))
        for _ in range(4 * p - 2):
            self.move_on_line(first, p, gradient, precision, factor, step, step + p)

        memset(self.per_cell, 0, n_cells * sizeof(double))
        for j in range(p):
            vector.add_scaled(n_cells, step[j], self.cell_shifts + j * n_cells, self.per_cell)
            log_ratio -= step[j] * (data_gradient[j]
                                    - 0.5 * vector.dot(p, information + j * p, step))
        if not self.state.accepts(log_ratio + weight * self.family.try_shift(self.per_cell)):
            return False
        self.family.commit_shift()
        vector.add_scaled(p, 1.0, step, self.trends.gamma + first)
        for j in range(p):
            vector.add_scaled(n, step[j], self.field_shifts + j * n, self.trends.effect.values)
        self.trends.effect.level.absorb(0, vector.dot(p, step, means))
        return True

    cdef void move_on_line(self, int first, int p, const double* gradient, const double* precision,
                           const double* factor, double* step, double* direction) noexcept nogil:
        """Along an axis, which suits a coefficient near zero, or in a whitened direction."""
        cdef int j
        cdef double lower = -INFINITY, upper = INFINITY, bound
        if self.state.uniform() < 0.5:
            memset(direction, 0, p * sizeof(double))
            direction[self.state.index(p)] = 1.0
        else:
            for j in range(p):
                direction[j] = self.state.normal()
            solve_upper(p, factor, direction)
        self.line_gradient = self.line_precision = 0.0
        for j in range(p):
            self.line_gradient += direction[j] * (gradient[j]
                                                  - vector.dot(p, precision + j * p, step))
            self.line_precision += direction[j] * vector.dot(p, precision + j * p, direction)
            if direction[j] != 0.0:
                bound = -(self.trends.gamma[first + j] + step[j]) / direction[j]
                if direction[j] * self.trends.signs[first + j] > 0.0:
                    lower = max(lower, bound)
                else:
                    upper = min(upper, bound)
        vector.add_scaled(p, slice_sample(self.state, line_density, <void*> self, 0.0,
                                          3.0 / sqrt(self.line_precision), lower, upper),
                          direction, step)


cdef double line_density(void* step, double x) noexcept nogil:
    return x * ((<CurveStep> step).line_gradient - 0.5 * x * (<CurveStep> step).line_precision)
