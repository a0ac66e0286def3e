"""Gaussian random effects on a graph: their prior precision, and their place in the predictor."""

import numpy as np

from libc.stdint cimport uint32_t
from libc.string cimport memcpy, memset

from .simd cimport CARPY_LANES, CARPY_TILE, Rows, vector

cdef int MAX_SOLVER_ITERATIONS = 200
cdef double CLOSE_ENOUGH = 0.01  # for the squared residual of a solve, in log density
cdef double SOLVER_TOLERANCE = 1e-12  # on the squared residual


def sliced(adjacency):
    """The rows in fours, side by side: starts, columns, weights.

    Four sums then run at once, where one would wait for each of its additions. A short row is
    padded with its own area, at a weight of zero. Loads set the pace, so two columns share a word.
    """
    lengths = np.diff(adjacency.indptr)
    widths = np.r_[lengths, np.zeros(-len(lengths) & 3, int)].reshape(-1, 4).max(axis=1)
    starts = np.r_[0, 4 * np.cumsum(widths)].astype(np.intc)
    row = np.repeat(np.arange(len(lengths)), lengths)
    place = starts[row // 4] + 4 * (np.arange(adjacency.nnz) - adjacency.indptr[row]) + row % 4
    weights = np.zeros(starts[len(widths)])
    columns = np.repeat(np.arange(4 * len(widths), dtype=np.intc).reshape(-1, 4), widths, 0).ravel()
    columns[place], weights[place] = adjacency.indices, adjacency.data
    low, high = columns.astype(np.uint64).reshape(-1, 2).T
    return starts, low | high << np.uint64(32), weights


cdef inline void row_by_row(Structure s, Py_ssize_t first, Py_ssize_t last, const double* x,
                            double* out) noexcept nogil:
    cdef Py_ssize_t k, edge
    cdef double total
    for k in range(first, last):
        total = 0.0
        for edge in range(s.starts[k], s.starts[k + 1]):
            total += s.weights[edge] * x[s.neighbours[edge]]
        out[k - first] = total


cdef inline void slice_sums(Structure s, Py_ssize_t first, Py_ssize_t last, const double* x,
                            double* out) noexcept nogil:
    cdef const uint64_t* pair = s.sliced_neighbours + (s.slice_starts[first // 4] >> 1)
    cdef const double* weight = s.sliced_weights + s.slice_starts[first // 4]
    cdef Py_ssize_t k
    cdef double a, b, c, d
    for k in range(first // 4, last // 4):
        a = b = c = d = 0.0
        while pair < s.sliced_neighbours + (s.slice_starts[k + 1] >> 1):
            a += weight[0] * x[<uint32_t> pair[0]]
            b += weight[1] * x[pair[0] >> 32]
            c += weight[2] * x[<uint32_t> pair[1]]
            d += weight[3] * x[pair[1] >> 32]
            pair, weight = pair + 2, weight + 4
        out[0], out[1], out[2], out[3] = a, b, c, d
        out += 4


cdef inline void unit_slice_sums(Structure s, Py_ssize_t first, Py_ssize_t last, const double* x,
                                 double* out) noexcept nogil:
    """Every entry counts once, so each sum starts from minus what its padding will add."""
    cdef const uint64_t* pair = s.sliced_neighbours + (s.slice_starts[first // 4] >> 1)
    cdef const double* padding = s.padding + first
    cdef const double* own = x + first
    cdef Py_ssize_t k
    cdef double a, b, c, d
    for k in range(first // 4, last // 4):
        a, b = padding[0] * own[0], padding[1] * own[1]
        c, d = padding[2] * own[2], padding[3] * own[3]
        while pair < s.sliced_neighbours + (s.slice_starts[k + 1] >> 1):
            a += x[<uint32_t> pair[0]]
            b += x[pair[0] >> 32]
            c += x[<uint32_t> pair[1]]
            d += x[pair[1] >> 32]
            pair += 2
        out[0], out[1], out[2], out[3] = a, b, c, d
        out, own, padding = out + 4, own + 4, padding + 4


cdef class Structure:
    """S = diag(diagonal) - W, with W in CSR form.

    With `mutable`, the chain owns the weights. A step that changes them keeps `diagonal` and
    `row_sums` (S 1) in line, and adds one to `version`. Otherwise `adjacency` is W.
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
        self.interleaved = state.scratch(CARPY_LANES * <Py_ssize_t> self.n_areas)
        if not mutable:
            self.adjacency = adjacency
            starts, columns, weights = sliced(adjacency)
            self.slice_starts = state.ints(starts, len(starts))
            self.sliced_neighbours = <uint64_t*> state.borrow(columns, np.uint64, len(columns))
            if (adjacency.data != 1).any():  # weights are two thirds of the bytes to be read
                self.sliced_weights = state.doubles(weights, len(weights))
            else:
                widths = np.repeat(np.diff(starts) / 4, 4)[:self.n_areas]
                self.padding = state.doubles(np.diff(adjacency.indptr) - widths, self.n_areas)

    cdef void neighbour_sums(self, int first, int last, const double* x,
                             double* out) noexcept nogil:
        """out[k - first] = (W x)[k]"""
        cdef int start = (first + 3) & ~3, end = last & ~3
        if self.slice_starts == NULL or start >= end:
            start = end = last
        elif self.padding != NULL:
            unit_slice_sums(self, start, end, x, out + start - first)
        else:
            slice_sums(self, start, end, x, out + start - first)
        row_by_row(self, first, start, x, out)
        row_by_row(self, end, last, x, out + end - first)

    cdef void multiply(self, int n_layers, const double* x, double* out) noexcept nogil:
        """S times each layer of x. Layers go a vector at a time, to share the graph's reading."""
        cdef Py_ssize_t n = self.n_areas
        cdef int lanes
        cdef Rows rows = Rows(self.starts, self.neighbours, self.weights, self.diagonal, NULL, 1.0)
        while n_layers > 0:
            if n_layers > 2 and self.starts[n] > 0:
                lanes = min(n_layers, CARPY_LANES)
                vector.interleave(n, lanes, x, n, self.interleaved)
                vector.multiply_lanes(&rows, 0, n, lanes, self.interleaved, out, n)
            else:
                lanes = 1
                self.neighbour_sums(0, n, x, out)
                vector.scale_and_subtract(n, self.diagonal, x, out)
            x, out, n_layers = x + lanes * n, out + lanes * n, n_layers - lanes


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
        if 0 < self.band <= 2:
            self.series = SeriesFactor(state, self.n_layers, self.band)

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
        cdef int t, first, last, n = self.n_areas
        for t in range(self.n_layers):
            first, last = max(0, t - self.band), min(self.n_layers, t + self.band + 1)
            vector.mix(n, last - first, 1.0 / self.tau2[0],
                       self.coupling + t * self.n_layers + first, x + first * n, NULL, out + t * n)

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

    cdef void precondition(self, const double* data, const double* x, double* out) noexcept nogil:
        """Solve with the part of P + diag(data) that links no two areas."""
        cdef int k, t, first = 0, n = self.n_areas
        if self.series is None:
            for t in range(self.n_layers):
                for k in range(n):
                    out[t * n + k] = x[t * n + k] / (
                        data[t * n + k] + self.area_precision(k) / self.tau2[0]
                        * self.coupling[t * (self.n_layers + 1)])
            return
        self.series.set_coupling(self.coupling, self.tau2[0])
        while first < n:
            self.series.set_areas(min(n - first, CARPY_TILE), self.rho[0],
                                  self.structure.diagonal + first, NULL)
            self.series.factor(1.0, data + first, n)
            vector.solve_band_lower(&self.series.band, x + first, n, self.series.tile)
            vector.solve_band_upper(&self.series.band, 1.0, self.series.tile, 0.0, NULL,
                                    self.series.band.root)
            for t in range(self.n_layers):
                memcpy(out + t * n + first, self.series.band.root + t * CARPY_TILE,
                       self.series.band.count * sizeof(double))
            first += CARPY_TILE

    cdef void solve(self, const double* target, double* x, bint roughly) noexcept nogil:
        """Improve x towards the solution of (P + C) x = target among centred vectors.

        Preconditioned conjugate gradients. Where x is a field, so that its error has a natural
        unit, they may stop `roughly` there. Only tuning uses this, so an error is harmless.
        """
        cdef int i, _, n = self.n_sites
        cdef double* data = self.work + n
        cdef double* residual = data + n
        cdef double* scaled = residual + n
        cdef double* direction = scaled + n
        cdef double* image = direction + n
        cdef double size, previous = 1.0, goal, bend
        self.data_precision(data)
        self.precondition(data, target, scaled)
        goal = max(SOLVER_TOLERANCE * vector.dot(n, target, scaled), roughly * CLOSE_ENOUGH)
        self.apply(x, NULL, image)
        for i in range(n):
            residual[i] = target[i] - image[i] - data[i] * x[i]
            direction[i] = 0.0
        for _ in range(MAX_SOLVER_ITERATIONS):
            self.centre(residual)
            self.precondition(data, residual, scaled)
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
