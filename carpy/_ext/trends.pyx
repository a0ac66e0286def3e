"""Areas that each follow one of a few trends in time, on top of a spatial field.

A change of trend would move an area's overall level, which the data fix tightly. So the field
gives way: with w the share of each period's data in the area's conditional precision, a change df
in the curve comes with a change -w'df in the field. That keeps field + w'f fixed, has unit
Jacobian, and makes an area's trends a finite set of states whose probabilities can be listed.
"""

import numpy as np

from libc.math cimport INFINITY, log
from libc.string cimport memset

from .hyperparameters cimport LogDeterminant
from .simd cimport vector


cdef class TruncatedDeterminant(LogDeterminant):
    """Gives no mass to a rho above `largest`."""

    cdef double largest_logit

    def __init__(self, State state, table, double limit, double largest):
        super().__init__(state, table, limit)
        self.largest_logit = log(largest / (1.0 - largest))

    cdef double at(self, double logit) noexcept nogil:
        return LogDeterminant.at(self, logit) if logit < self.largest_logit else -INFINITY


cdef class Trends:
    """The coefficients, shares and labels. Cell t * K + k is area k in period t.

    Trend c has the rows starts[c]:starts[c + 1] of `basis`; the first is constant and has none.
    A `silent` area has no data. It is not counted, and stays constant while the others move.
    """

    def __init__(self, State state, Effect effect, model, gamma, shares, silent):
        """Every area starts in the constant trend."""
        self.effect, self.family, self.n_areas = effect, effect.family, effect.n_areas
        self.n_coefficients, self.n_periods = model.basis.shape
        self.n_trends = len(shares)
        if (effect.n_layers != 1 or effect.level is None or not effect.structure.is_laplacian
                or self.family.n_cells != self.n_areas * self.n_periods):
            raise ValueError("Trends need a panel, and one centred spatial field with a level.")
        self.basis = state.doubles(model.basis, model.basis.size)
        self.starts = state.ints(model.starts, self.n_trends + 1)
        self.signs = state.doubles(model.signs, self.n_coefficients)
        self.prior_mean = state.doubles(model.prior_mean, self.n_coefficients)
        self.prior_precision = state.doubles(model.prior_precision, self.n_coefficients)
        self.concentration = state.doubles(model.concentration, self.n_trends)
        self.silent = state.ints(silent, self.n_areas)
        self.gamma_array, self.shares_array = state.variable(gamma), state.variable(shares)
        self.counts_array = state.variable(np.zeros(self.n_trends))
        self.membership_array = state.variable(np.zeros(self.n_areas * self.n_trends))
        self.gamma = state.doubles(self.gamma_array, self.n_coefficients)
        self.shares = state.doubles(self.shares_array, self.n_trends)
        self.counts = state.doubles(self.counts_array, self.n_trends)
        self.membership = state.doubles(self.membership_array, self.n_areas * self.n_trends)
        self.labels = state.ints(state.variable(np.zeros(self.n_areas), np.intc), self.n_areas)
        self.curves = state.zeros(self.n_trends * self.n_periods)
        self.yielding = state.scratch(self.n_areas)
        self.write_curves(self.gamma, self.curves)

    cdef void write_curves(self, const double* gamma, double* curves) noexcept nogil:
        cdef int c, j, n = self.n_periods
        memset(curves, 0, self.n_trends * n * sizeof(double))
        for c in range(self.n_trends):
            for j in range(self.starts[c], self.starts[c + 1]):
                vector.add_scaled(n, gamma[j], self.basis + j * n, curves + c * n)

    cdef void set_yielding(self, bint field_gives_way) noexcept nogil:
        cdef Py_ssize_t k, t, n = self.n_areas
        cdef double* out = self.yielding
        cdef double softness = self.effect.tau2[0] * self.family.weight[0]
        memset(out, 0, n * sizeof(double))
        if not field_gives_way:
            return
        for t in range(self.n_periods):
            vector.add_scaled(n, 1.0, self.family.curvature + t * n, out)
        for k in range(n):
            out[k] = softness / (softness * out[k] + self.effect.area_precision(k))

    cdef void retreat(self, const double* curve, double* out) noexcept nogil:
        """out[k] = -w'curve"""
        cdef Py_ssize_t k, t, n = self.n_areas
        memset(out, 0, n * sizeof(double))
        for t in range(self.n_periods):
            vector.add_scaled(n, -curve[t], self.family.curvature + t * n, out)
        for k in range(n):
            out[k] *= self.yielding[k]

    cdef void relabel_silent(self, int area, int label) noexcept nogil:
        cdef int t, n = self.n_periods
        cdef double* eta = self.family.eta + area
        for t in range(n):
            eta[t * self.n_areas] += (self.curves[label * n + t]
                                      - self.curves[self.labels[area] * n + t])
        self.labels[area] = label


cdef int pick(State state, int count, const double* weights, double total) noexcept nogil:
    """An index with positive weight, even if rounding leaves `total` a little too large."""
    cdef int i, last = 0
    cdef double u = total * state.uniform()
    for i in range(count):
        if weights[i] > 0.0:
            last = i
            u -= weights[i]
            if u < 0.0:
                break
    return last
