"""A Leroux field whose edge weights are parameters, and the sparse factor of its precision."""

import numpy as np

from libc.math cimport NAN, log, sqrt
from libc.string cimport memcmp, memcpy, memset

from .simd cimport vector


cdef class Factor:
    """L D L' of a weighted Laplacian plus a diagonal, on the fixed pattern of an `Elimination`.

    It is working space, not part of the chain's state: each step that uses it factorises first.
    Area k is row rank[k]. A column's first row is its parent in the elimination tree.
    """

    def __init__(self, State state, elimination):
        self.size, self.n_edges = len(elimination.rank), len(elimination.entry_of_edge)
        n_entries = len(elimination.rows)
        self.rank = state.ints(elimination.rank, self.size)
        self.column_starts = state.ints(elimination.column_starts, self.size + 1)
        self.rows = state.ints(elimination.rows, n_entries)
        self.columns = state.ints(elimination.columns, n_entries)
        self.row_starts = state.ints(elimination.row_starts, self.size + 1)
        self.row_entries = state.ints(elimination.row_entries, n_entries)
        self.entry_of_edge = state.ints(elimination.entry_of_edge, self.n_edges)
        self.lower, self.pivots = state.scratch(n_entries), state.scratch(self.size)
        self.work = state.scratch(self.size)  # zero between calls

    cdef double factorise(self, double scale, const double* weights,
                          const double* ridge) noexcept nogil:
        """Factor scale * Laplacian(weights) + diag(ridge), and return its log determinant."""
        cdef int j, k, entry, below, edge
        cdef const int* rows = self.rows
        cdef const int* starts = self.column_starts
        cdef double* lower = self.lower
        cdef double* pivots = self.pivots
        cdef double* work = self.work
        cdef double multiple, pivot
        memset(lower, 0, starts[self.size] * sizeof(double))
        for k in range(self.size):
            pivots[self.rank[k]] = ridge[k]
        for edge in range(self.n_edges):
            entry, multiple = self.entry_of_edge[edge], scale * weights[edge]
            lower[entry] = -multiple
            pivots[rows[entry]] += multiple
            pivots[self.columns[entry]] += multiple
        for j in range(self.size):
            pivot = pivots[j]
            for k in range(self.row_starts[j], self.row_starts[j + 1]):
                entry = self.row_entries[k]
                if lower[entry] == 0.0:
                    continue
                multiple = lower[entry] * pivots[self.columns[entry]]
                pivot -= multiple * lower[entry]
                for below in range(entry + 1, starts[self.columns[entry] + 1]):
                    work[rows[below]] += multiple * lower[below]
            pivots[j], multiple = pivot, 1.0 / pivot
            for entry in range(starts[j], starts[j + 1]):
                lower[entry] = (lower[entry] - work[rows[entry]]) * multiple
                work[rows[entry]] = 0.0
            if not pivot > 0.0:
                return NAN
        vector.log(self.size, pivots, work)
        pivot = vector.sum(self.size, work)
        memset(work, 0, self.size * sizeof(double))
        return pivot

    cdef double resistance(self, int edge) noexcept nogil:
        """b' inverse(matrix) b, where b is 1 at one end of the edge and -1 at the other."""
        cdef int entry = self.entry_of_edge[edge], j = self.columns[entry]
        cdef const int* rows = self.rows
        cdef const double* lower = self.lower
        cdef double* work = self.work
        cdef double lead, total = 0.0
        work[j], work[rows[entry]] = 1.0, -1.0
        while True:
            lead, work[j] = work[j], 0.0
            total += lead * lead / self.pivots[j]
            if self.column_starts[j] == self.column_starts[j + 1]:
                return total
            for entry in range(self.column_starts[j], self.column_starts[j + 1]):
                work[rows[entry]] -= lead * lower[entry]
            j = rows[self.column_starts[j]]

    cdef void add_weight(self, int edge, double amount) noexcept nogil:
        """Add amount * b b' to the matrix (Gill, Golub, Murray and Saunders 1974, method C1)."""
        cdef int entry = self.entry_of_edge[edge], j = self.columns[entry]
        cdef const int* rows = self.rows
        cdef double* lower = self.lower
        cdef double* work = self.work
        cdef double lead, pivot, pull
        work[j], work[rows[entry]] = 1.0, -1.0
        while True:
            lead, work[j] = work[j], 0.0
            pivot = self.pivots[j] + amount * lead * lead
            amount /= pivot
            pull = lead * amount
            amount *= self.pivots[j]
            self.pivots[j] = pivot
            if self.column_starts[j] == self.column_starts[j + 1]:
                return
            for entry in range(self.column_starts[j], self.column_starts[j + 1]):
                work[rows[entry]] -= lead * lower[entry]
                lower[entry] += pull * work[rows[entry]]
            j = rows[self.column_starts[j]]

    cdef void whiten(self, const double* x, double* out) noexcept nogil:
        """out = sqrt(D) L' x, from the areas' order to the factor's."""
        cdef int j, entry
        cdef double total
        for j in range(self.size):
            out[self.rank[j]] = x[j]
        for j in range(self.size):
            total = out[j]
            for entry in range(self.column_starts[j], self.column_starts[j + 1]):
                total += self.lower[entry] * out[self.rows[entry]]
            out[j] = sqrt(self.pivots[j]) * total

    cdef void solve_half(self, const double* x, double* out) noexcept nogil:
        """out = inverse(L sqrt(D)) x, from the areas' order to the factor's."""
        cdef int j, entry
        for j in range(self.size):
            out[self.rank[j]] = x[j]
        for j in range(self.size):
            for entry in range(self.column_starts[j], self.column_starts[j + 1]):
                out[self.rows[entry]] -= self.lower[entry] * out[j]
            out[j] /= sqrt(self.pivots[j])

    cdef void colour(self, double* z, double* out) noexcept nogil:
        """The inverse of `whiten`. It overwrites z."""
        cdef int j, entry
        cdef double total
        for j in range(self.size - 1, -1, -1):
            total = z[j] / sqrt(self.pivots[j])
            for entry in range(self.column_starts[j], self.column_starts[j + 1]):
                total -= self.lower[entry] * z[self.rows[entry]]
            z[j] = total
        for j in range(self.size):
            out[j] = z[self.rank[j]]


cdef class EdgeField:
    """`effect` has a mutable structure, and tau2 is IG(shape, prior_scale + squares / 2).

    A step that moves the weights with tau2 integrated out must end with `draw_variance`.
    """

    def __init__(self, State state, Effect effect, elimination, double shape, double prior_scale):
        if effect.structure.is_laplacian or len(elimination.rank) != effect.n_areas:
            raise ValueError("The effect needs a mutable structure on the same graph.")
        self.state, self.effect, self.factor = state, effect, Factor(state, elimination)
        self.shape, self.prior_scale, self.n_edges = shape, prior_scale, self.factor.n_edges
        self.first = state.ints(elimination.first, self.n_edges)
        self.second = state.ints(elimination.second, self.n_edges)
        self.entries = state.ints(elimination.adjacency_entries, 2 * self.n_edges)
        self.weights_array = state.variable(np.full(self.n_edges, NAN))
        self.weights = state.doubles(self.weights_array, self.n_edges)
        self.ridge, self.coupled = state.scratch(effect.n_areas), state.scratch(effect.n_sites)
        self.edge_squares = state.scratch(self.n_edges)

    cdef void summarise(self, const double* values) noexcept nogil:
        cdef int _, edge, a, b, n = self.effect.n_areas
        cdef double* squares = self.edge_squares
        cdef double* coupled = self.coupled
        cdef double tau2 = self.effect.tau2[0]
        self.effect.couple(values, coupled)
        self.identity_squares = tau2 * vector.dot(self.effect.n_sites, values, coupled)
        self.anchored_squares = 0.0
        memset(squares, 0, self.n_edges * sizeof(double))
        for _ in range(self.effect.n_layers):
            self.anchored_squares += tau2 * vector.weighted_dot(
                n, self.effect.structure.row_sums, values, coupled)
            for edge in range(self.n_edges):
                a, b = self.first[edge], self.second[edge]
                squares[edge] += tau2 * (values[a] - values[b]) * (coupled[a] - coupled[b])
            values, coupled = values + n, coupled + n

    cdef double squares(self, const double* weights, double rho) noexcept nogil:
        """values' (R kron Q) values, for the values last summarised."""
        return (rho * (vector.dot(self.n_edges, weights, self.edge_squares) + self.anchored_squares)
                + (1.0 - rho) * self.identity_squares)

    cdef double log_determinant(self, const double* weights, double rho) noexcept nogil:
        """log|Q|. The factor is left holding Q."""
        cdef int k
        for k in range(self.effect.n_areas):
            self.ridge[k] = rho * self.effect.structure.row_sums[k] + (1.0 - rho)
        return self.factor.factorise(rho, weights, self.ridge)

    cdef double log_marginal(self, double log_determinant, double squares) noexcept nogil:
        """The field's log density, with tau2 integrated out."""
        return (0.5 * self.effect.n_layers * log_determinant
                - self.shape * log(self.prior_scale + 0.5 * squares))

    cdef void install(self, const double* weights) noexcept nogil:
        """Give the effect these weights."""
        cdef int edge
        cdef double* diagonal = self.effect.structure.diagonal
        if memcmp(weights, self.weights, self.n_edges * sizeof(double)) == 0:
            return
        memcpy(self.weights, weights, self.n_edges * sizeof(double))
        memcpy(diagonal, self.effect.structure.row_sums, self.effect.n_areas * sizeof(double))
        for edge in range(self.n_edges):
            self.effect.structure.weights[self.entries[2 * edge]] = weights[edge]
            self.effect.structure.weights[self.entries[2 * edge + 1]] = weights[edge]
            diagonal[self.first[edge]] += weights[edge]
            diagonal[self.second[edge]] += weights[edge]
        self.effect.structure.version[0] = self.effect.structure.version[0] + 1

    cdef void draw_variance(self) noexcept nogil:
        cdef double squares = self.squares(self.weights, self.effect.rho[0])
        self.effect.tau2[0] = (self.prior_scale + 0.5 * squares) / self.state.gamma(self.shape)
