"""The covariance between outcomes, and the dependence parameters, of a multivariate field.

The field has precision inverse(Sigma) kron R kron Q, where R is the autoregression in time. Its
density has the constant |Q|^(layers / 2) |Sigma|^(-rank / 2). The prior of Huang and Wand (2013) is

    Sigma | a ~ IW(df + J - 1, 2 df diag(1 / a)),    a_j ~ IG(1 / 2, 1 / A_j^2).

`a` is drawn just before it is used and then forgotten, so other moves can integrate it out.
"""

import numpy as np

from libc.math cimport INFINITY, exp, log, sqrt
from libc.string cimport memcpy, memset

from .chain cimport Step
from .hyperparameters cimport LogDeterminant, write_autoregression
from .numerics cimport cholesky, slice_sample, solve_lower, solve_upper
from .simd cimport vector
from .state cimport State


cdef class Covariance:
    """Sigma, its inverse and R. The effect's layers run outcome by outcome; its tau2 stays 1.

    `n_sites` and `rank` are those of one outcome, and `floors` holds each 1 / A_j^2.
    """

    def __init__(self, State state, Effect effect, variances, double df, scales, double rank):
        cdef int n = effect.n_groups
        self.effect, self.n_outcomes, self.df, self.rank = effect, n, df, rank
        self.n_periods, self.n_sites = effect.n_layers // n, effect.n_sites // n
        self.sigma_array = state.variable(np.diag(variances))
        self.sigma = state.doubles(self.sigma_array, n * n)
        self.precision = state.doubles(state.variable(np.diag(1.0 / variances)), n * n)
        self.in_time = state.zeros(self.n_periods * self.n_periods)
        self.floors = state.doubles(scales ** -2.0, n)
        effect.tau2[0] = 1.0

    cdef void write_coupling(self) noexcept nogil:
        cdef int i, j, t, s, n = self.n_outcomes, periods = self.n_periods
        cdef double* entry = self.effect.coupling
        for i in range(n):
            for t in range(periods):
                for j in range(n):
                    for s in range(periods):
                        entry[s] = self.precision[i * n + j] * self.in_time[t * periods + s]
                    entry += periods


cdef class CovarianceStep(Step):
    """Updates rho.S with Sigma integrated out, then Sigma, then rho.T, from one pass.

    rho.T is normal about zero with `temporal_precision`, which is flat when that is 0.
    `determinant` is None for a fixed rho.S.
    """

    cdef Covariance covariance
    cdef Effect effect
    cdef LogDeterminant determinant
    cdef int n, order
    cdef bint temporal_is_free
    cdef double temporal_precision, posterior_df
    cdef double* temporal
    cdef double* logit
    cdef double* structured
    # Under S, then under I: a J by J matrix for each pair of lags, and one for the first periods.
    cdef double* products
    cdef double* squares  # of the innovations, under S and then under I
    cdef double* prior_diagonal
    cdef double* factor
    cdef double* work

    def __init__(self, State state, Covariance covariance, LogDeterminant determinant, temporal,
                 bint temporal_is_free, double temporal_precision):
        super().__init__(state)
        cdef int n = covariance.n_outcomes
        self.covariance, self.effect, self.determinant = covariance, covariance.effect, determinant
        self.n, self.order = n, len(temporal)
        if self.order > 2 or self.effect.band < (n - 1) * covariance.n_periods + self.order:
            raise ValueError("The order must be at most 2, and within the effect's band.")
        self.temporal = state.doubles(temporal, self.order)
        self.temporal_is_free, self.temporal_precision = temporal_is_free, temporal_precision
        self.posterior_df = covariance.df + n - 1 + covariance.rank
        self.logit = state.zeros(1)
        if determinant is not None:
            self.logit[0] = log(self.effect.rho[0] / (1.0 - self.effect.rho[0]))
        self.structured = state.scratch(self.effect.n_sites)
        self.products = state.scratch(20 * n * n)
        self.squares = state.scratch(2 * n * n)
        self.prior_diagonal = state.scratch(n)
        self.factor = state.scratch(n * n)
        self.work = state.scratch(3 * n * n)
        self.write_time()

    cdef void write_time(self) noexcept nogil:
        write_autoregression(self.covariance.n_periods, self.order, self.temporal,
                             self.covariance.in_time)
        self.covariance.write_coupling()

    cdef inline double* lagged(self, int matrix, int a, int b) noexcept nogil:
        """[i, j] sums phi[i, t - a]' M phi[j, t - b] over t >= order; (3, 0) is the rest."""
        return self.products + (10 * matrix + 3 * a + b) * self.n * self.n

    cdef void summarise(self, int matrix, const double* other) noexcept nogil:
        cdef int i, j, t, lag, a, n = self.n, areas = self.effect.n_areas
        cdef int periods = self.covariance.n_periods
        cdef double product
        cdef double* out
        memset(self.lagged(matrix, 0, 0), 0, 10 * n * n * sizeof(double))
        for i in range(n):
            for j in range(n):
                for t in range(periods):
                    for lag in range(min(t, self.order) + 1):
                        product = vector.dot(areas, self.effect.values + (i * periods + t) * areas,
                                             other + (j * periods + t - lag) * areas)
                        if lag == 0 and t < self.order:
                            out = self.lagged(matrix, 3, 0)
                            out[i * n + j] += product
                        for a in range(max(self.order - t, 0),
                                       min(self.order - lag + 1, periods - t)):
                            out = self.lagged(matrix, a, a + lag)
                            out[i * n + j] += product
                            if lag > 0:
                                out = self.lagged(matrix, a + lag, a)
                                out[j * n + i] += product
        out = self.squares + matrix * n * n
        memcpy(out, self.lagged(matrix, 3, 0), n * n * sizeof(double))
        for a in range(self.order + 1):
            for lag in range(self.order + 1):
                product = ((-self.temporal[a - 1] if a else 1.0)
                           * (-self.temporal[lag - 1] if lag else 1.0))
                vector.add_scaled(n * n, product, self.lagged(matrix, a, lag), out)

    cdef bint factorise(self, double rho, double rest) noexcept nogil:
        """The Cholesky factor of the inverse Wishart's scale; `rest` is 1 - rho."""
        cdef int j, n = self.n
        cdef double* factor = self.factor
        vector.combine(n * n, rho, self.squares, rest, self.squares + n * n, factor)
        for j in range(n):
            factor[j * (n + 1)] += self.prior_diagonal[j]
        return cholesky(n, factor)

    cdef double spatial_density(self, double logit) noexcept nogil:
        cdef int j
        cdef double odds = exp(logit), rest = 1.0 / (1.0 + odds)
        cdef double total = 0.5 * self.effect.n_layers * self.determinant.at(logit)
        if not self.factorise(odds * rest, rest):
            return -INFINITY
        for j in range(self.n):
            total -= self.posterior_df * log(self.factor[j * (self.n + 1)])
        return total + logit + 2.0 * log(rest)  # the Jacobian, rho (1 - rho)

    cdef void run(self) noexcept nogil:
        cdef int j, n = self.n
        cdef double df = self.covariance.df
        self.effect.structure.multiply(self.effect.n_layers, self.effect.values, self.structured)
        self.summarise(0, self.structured)
        self.summarise(1, self.effect.values)
        for j in range(n):
            self.prior_diagonal[j] = 2.0 * df * self.state.gamma(0.5 * (df + n)) / (
                df * self.covariance.precision[j * (n + 1)] + self.covariance.floors[j])
        if self.determinant is not None:
            self.logit[0] = slice_sample(self.state, spatial_density, <void*> self, self.logit[0],
                                         2.0, -self.determinant.limit, self.determinant.limit)
            self.effect.rho[0] = 1.0 / (1.0 + exp(-self.logit[0]))
        if self.factorise(self.effect.rho[0], 1.0 - self.effect.rho[0]):
            self.draw_covariance()
        if self.temporal_is_free:
            self.draw_temporal()
        self.write_time()

    cdef void draw_covariance(self) noexcept nogil:
        """With scale LL' and Bartlett's triangle B, the inverse is GG' for G = inverse(L') B."""
        cdef int i, j, k, n = self.n
        cdef double* bartlett = self.work
        cdef double* root = bartlett + n * n  # of Sigma, by rows: L inverse(B')
        cdef double* columns = root + n * n  # of G
        cdef double* precision = self.covariance.precision
        memset(self.work, 0, 3 * n * n * sizeof(double))
        for i in range(n):
            bartlett[i * (n + 1)] = sqrt(2.0 * self.state.gamma(0.5 * (self.posterior_df - i)))
            for j in range(i):
                bartlett[i * n + j] = self.state.normal()
        for i in range(n):
            for j in range(i + 1):
                columns[j * n + i] = bartlett[i * n + j]
                root[i * n + j] = self.factor[i * n + j]
        for i in range(n):
            solve_upper(n, self.factor, columns + i * n)
            solve_lower(n, bartlett, root + i * n)
        for i in range(n):
            for j in range(n):
                self.covariance.sigma[i * n + j] = vector.dot(n, root + i * n, root + j * n)
                precision[i * n + j] = 0.0
                for k in range(n):
                    precision[i * n + j] += columns[k * n + i] * columns[k * n + j]

    cdef void draw_temporal(self) noexcept nogil:
        cdef double precision[4]
        cdef double draw[2]
        cdef double rho = self.effect.rho[0], entry
        cdef int a, b, order = self.order, size = self.n * self.n
        cdef const double* between = self.covariance.precision
        for a in range(order):
            for b in range(order + 1):
                entry = (rho * vector.dot(size, between, self.lagged(0, a + 1, b))
                         + (1.0 - rho) * vector.dot(size, between, self.lagged(1, a + 1, b)))
                if b == 0:
                    draw[a] = entry
                else:
                    precision[order * a + b - 1] = entry
            precision[(order + 1) * a] += self.temporal_precision
        if cholesky(order, precision):
            solve_lower(order, precision, draw)
            for a in range(order):
                self.temporal[a] = draw[a] + self.state.normal()
            solve_upper(order, precision, self.temporal)


cdef double spatial_density(void* step, double logit) noexcept nogil:
    return (<CovarianceStep> step).spatial_density(logit)
