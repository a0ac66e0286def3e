"""Gaussian random effects on a graph: their prior precision, and their place in the predictor."""

import numpy as np

from libc.string cimport memset

from .simd cimport vector

cdef int MAX_SOLVER_ITERATIONS = 200
cdef double SOLVER_TOLERANCE = 1e-12  # on the squared residual


cdef class Structure:
    """S = diag(diagonal) - W, with W in CSR form.

    With `mutable`, the chain owns the weights. A step that changes them keeps `diagonal` and
    `row_sums` (S 1) in line, and adds one to `version`.
    """

    def __init__(self, State state, adjacency, diagonal, mutable=False):
        own = state.variable if mutable else np.ascontiguousarray
        row_sums = diagonal - np.ravel(adjacency.sum(axis=1))
        self.n_areas = len(diagonal)
        self.starts = state.ints(adjacency.indptr.astype(np.intc, copy=False), self.n_areas + 1)
        self.neighbours = state.ints(adjacency.indices.astype(np.intc, copy=False), adjacency.nnz)
        self.weights = state.doubles(own(adjacency.data), adjacency.nnz)
        self.diagonal = state.doubles(own(diagonal), self.n_areas)
        self.row_sums = state.doubles(own(row_sums), self.n_areas)
        self.is_laplacian = not mutable and not row_sums.any()
        self.version = <int64_t*> state.record(sizeof(int64_t))

    cdef void neighbour_sums(self, int first, int last, const double* x,
                             double* out) noexcept nogil:
        """out[k - first] = (W x)[k]"""
        cdef const int* starts = self.starts
        cdef const int* neighbours = self.neighbours
        cdef const double* weights = self.weights
        cdef Py_ssize_t k, edge
        cdef double total
        for k in range(first, last):
            total = 0.0
            for edge in range(starts[k], starts[k + 1]):
                total += weights[edge] * x[neighbours[edge]]
            out[k - first] = total

    cdef void multiply(self, int n_layers, const double* x, double* out) noexcept nogil:
        """S times each layer of x. Layers go four at a time, to share the reading of the graph."""
        cdef Py_ssize_t k, edge, j, n = self.n_areas
        cdef double a, b, c, d, weight
        while n_layers >= 4:
            for k in range(n):
                weight = self.diagonal[k]
                a, b = weight * x[k], weight * x[n + k]
                c, d = weight * x[2 * n + k], weight * x[3 * n + k]
                for edge in range(self.starts[k], self.starts[k + 1]):
                    j, weight = self.neighbours[edge], self.weights[edge]
                    a -= weight * x[j]
                    b -= weight * x[n + j]
                    c -= weight * x[2 * n + j]
                    d -= weight * x[3 * n + j]
                out[k], out[n + k], out[2 * n + k], out[3 * n + k] = a, b, c, d
            x, out, n_layers = x + 4 * n, out + 4 * n, n_layers - 4
        while n_layers > 0:
            self.neighbour_sums(0, n, x, out)
            for k in range(n):
                out[k] = self.diagonal[k] * x[k] - out[k]
            x, out, n_layers = x + n, out + n, n_layers - 1


cdef class Level:
    """Whatever takes over a group's mean when an effect is re-centred, leaving eta unchanged.

    Absorbing m changes minus the log prior by slope * m + curvature * m^2 / 2.
    """

    cdef double slope(self, int group) noexcept nogil:
        return 0.0

    cdef double curvature(self, int group) noexcept nogil:
        return 0.0

    cdef void absorb(self, int group, double amount) noexcept nogil:
        pass


cdef class Effect:
    """Layers (periods, outcomes) by areas, with precision P = (R / tau2) kron Q.

    Q = rho S + (1 - rho) I, and the coupling R is zero beyond `band` diagonals from the main
    one. The layers form `n_groups` equal runs, each of which sums to zero. With no groups the
    effect is unconstrained.

    A site is one area in one layer. Cell i receives loadings[i] * values[site_of_cell[i]]. The
    effect is `direct` when site i is cell i. `level` is None when nothing can absorb a mean.
    """

    def __init__(self, State state, Family family, Structure structure, Level level, values,
                 double tau2, double rho, coupling, int band, int n_groups, incidence):
        self.state, self.family, self.structure, self.level = state, family, structure, level
        self.n_areas, self.n_layers = structure.n_areas, len(coupling)
        self.n_sites = self.n_areas * self.n_layers
        self.band, self.n_groups = min(band, self.n_layers - 1), n_groups
        if n_groups < 0 or (n_groups and self.n_layers % n_groups):
            raise ValueError("The groups must share the layers equally.")
        self.values_array, self.coupling_array = state.variable(values), state.variable(coupling)
        self.tau2_array, self.rho_array = state.variable(tau2), state.variable(rho)
        self.values = state.doubles(self.values_array, self.n_sites)
        self.coupling = state.doubles(self.coupling_array, self.n_layers * self.n_layers)
        self.tau2 = state.doubles(self.tau2_array, 1)
        self.rho = state.doubles(self.rho_array, 1)
        self.direct = incidence.direct
        self.site_of_cell = state.ints(incidence.site_of_cell, family.n_cells)
        self.loadings = state.doubles(incidence.loadings, family.n_cells)
        self.cell_starts = state.ints(incidence.cell_starts, self.n_sites + 1)
        self.cells = state.ints(incidence.cells, len(incidence.cells))
        self.work = state.scratch(7 * <Py_ssize_t> self.n_sites)

    cdef double coupling_sum(self, int first, int last, int other_first,
                             int other_last) noexcept nogil:
        """The sum of R / tau2 over two ranges of layers."""
        cdef int t, s
        cdef double total = 0.0
        for t in range(first, last):
            for s in range(max(other_first, t - self.band), min(other_last, t + self.band + 1)):
                total += self.coupling[t * self.n_layers + s]
        return total / self.tau2[0]

    cdef double area_precision(self, int area) noexcept nogil:
        """Q[area, area]"""
        return self.rho[0] * self.structure.diagonal[area] + (1.0 - self.rho[0])

    cdef void couple(self, const double* x, double* out) noexcept nogil:
        """out = ((R / tau2) kron I) x"""
        cdef int t, s, n = self.n_areas
        cdef double entry
        memset(out, 0, self.n_sites * sizeof(double))
        for t in range(self.n_layers):
            for s in range(max(0, t - self.band), min(self.n_layers, t + self.band + 1)):
                entry = self.coupling[t * self.n_layers + s]
                if entry != 0.0:
                    vector.add_scaled(n, entry / self.tau2[0], x + s * n, out + t * n)

    cdef void apply(self, const double* x, const double* structured, double* out) noexcept nogil:
        """out = P x. `structured` is S x if the caller has it, else NULL."""
        if structured == NULL:
            self.structure.multiply(self.n_layers, x, self.work)
            structured = self.work
        vector.combine(self.n_sites, self.rho[0], structured, 1.0 - self.rho[0], x, self.work)
        self.couple(self.work, out)

    cdef void layer_products(self, const double* x, const double* y, double* out) noexcept nogil:
        """out[t, lag] = (x[t] . y[t - lag] + x[t - lag] . y[t]) / 2, for lags up to the band."""
        cdef int t, lag, n = self.n_areas
        for t in range(self.n_layers):
            out[t * (self.band + 1)] = vector.dot(n, x + t * n, y + t * n)
            for lag in range(1, min(t, self.band) + 1):
                out[t * (self.band + 1) + lag] = 0.5 * (
                    vector.dot(n, x + t * n, y + (t - lag) * n)
                    + vector.dot(n, x + (t - lag) * n, y + t * n))

    cdef double contract(self, const double* products) noexcept nogil:
        """x' ((R / tau2) kron I) y, from the layer products of x and y."""
        cdef int t, lag
        cdef double total = 0.0
        cdef const double* diagonal
        for t in range(self.n_layers):
            diagonal = self.coupling + t * (self.n_layers + 1)
            total += diagonal[0] * products[t * (self.band + 1)]
            for lag in range(1, min(t, self.band) + 1):
                total += 2.0 * diagonal[-lag] * products[t * (self.band + 1) + lag]
        return total / self.tau2[0]

    cdef void centre(self, double* x) noexcept nogil:
        cdef int group, size
        for group in range(self.n_groups):
            size = self.n_sites // self.n_groups
            vector.add_constant(size, -vector.sum(size, x + group * size) / size, x + group * size)

    cdef void gather(self, const double* per_cell, double* out) noexcept nogil:
        """out = A' per_cell, where A carries sites to cells."""
        cdef int i
        memset(out, 0, self.n_sites * sizeof(double))
        for i in range(self.family.n_cells):
            out[self.site_of_cell[i]] += self.loadings[i] * per_cell[i]

    cdef void spread(self, double factor, const double* per_site, double* out) noexcept nogil:
        """out += factor * A per_site"""
        cdef int i
        if self.direct:
            vector.add_scaled(self.n_sites, factor, per_site, out)
            return
        for i in range(self.family.n_cells):
            out[i] += factor * self.loadings[i] * per_site[self.site_of_cell[i]]

    cdef void data_precision(self, double* out) noexcept nogil:
        """C: what the likelihood's expansion adds to each site's precision."""
        cdef int i
        memset(out, 0, self.n_sites * sizeof(double))
        for i in range(self.family.n_cells):
            out[self.site_of_cell[i]] += (self.family.weight[0] * self.family.curvature[i]
                                          * self.loadings[i] * self.loadings[i])

    cdef void solve(self, const double* target, double* x) noexcept nogil:
        """Improve x towards the solution of (P + C) x = target among centred vectors.

        Preconditioned conjugate gradients. Only tuning uses this, so a rough answer is harmless.
        """
        cdef int i, _, n = self.n_sites
        cdef double* data = self.work + n
        cdef double* jacobi = data + n
        cdef double* residual = jacobi + n
        cdef double* scaled = residual + n
        cdef double* direction = scaled + n
        cdef double* image = direction + n
        cdef double size, previous = 1.0, goal, bend
        self.data_precision(data)
        for i in range(n):
            jacobi[i] = 1.0 / (data[i] + self.area_precision(i % self.n_areas) / self.tau2[0]
                               * self.coupling[(i // self.n_areas) * (self.n_layers + 1)])
        goal = SOLVER_TOLERANCE * vector.weighted_dot(n, jacobi, target, target)
        self.apply(x, NULL, image)
        for i in range(n):
            residual[i] = target[i] - image[i] - data[i] * x[i]
            direction[i] = 0.0
        for _ in range(MAX_SOLVER_ITERATIONS):
            self.centre(residual)
            for i in range(n):
                scaled[i] = jacobi[i] * residual[i]
            self.centre(scaled)
            size = vector.dot(n, residual, scaled)
            if not size > goal or self.state.stopping():
                break
            vector.combine(n, 1.0, scaled, size / previous, direction, direction)
            self.apply(direction, NULL, image)
            for i in range(n):
                image[i] += data[i] * direction[i]
            bend = vector.dot(n, direction, image)
            if not bend > 0.0:
                break
            vector.add_scaled(n, size / bend, direction, x)
            vector.add_scaled(n, -size / bend, image, residual)
            previous = size
        self.centre(x)
