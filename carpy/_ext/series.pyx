"""Sweeps that move an area's whole series at once, which strong dependence in time needs.

Given its neighbours, a series has a banded precision, so it is proposed from the Gaussian made of
its prior and the likelihood's expansion, and tested as one. The constraint is handled as in
`sweeps`, with one refinement. For a constant c,

    exp(-g^2 / (2 A)) = exp(-(g - c A)^2 / (2 A)) * exp(-c g) * constant.

The last factor is linear in the field: it raises the auxiliary level by c, and puts a force c A / n
on each of the n sites. With c the warm-up mean of g / A, little is left for a batch to fail on.
"""

import numpy as np

from libc.math cimport exp, sqrt
from libc.string cimport memset

from .chain cimport Counters
from .effects cimport Effect
from .simd cimport CARPY_LANES, CARPY_TILE, Proposal, Rows, vector
from .state cimport State
from .sweeps cimport SweepTuning

cdef double RELAXATION = -0.4
cdef double RELIABLE_ACCEPTANCE = 0.7
cdef int RARE_PERIOD = 64
cdef int AREAS_PER_AWKWARD = 1000
cdef int MOST_ISLANDS = 32  # that are looked after, since each costs many steps
cdef int NUDGES = 12
cdef int AREAS_PER_NUDGE = 50  # a large map can spare more of them


cdef class Grid:
    """A field on nodes in colour order, with precision (R / tau2) kron (rho S + (1 - rho) M).

    M = diag(mass) counts the areas in each node. If `image_offset` is set, the values are a change
    to a finer field, whose image under Q, summed over each node, it holds.
    """

    def __init__(self, State state, Structure structure, Family family, colour_starts, mass):
        self.structure, self.family = structure, family
        self.n_nodes, self.n_layers = structure.n_areas, family.n_cells // structure.n_areas
        self.n_colours = len(colour_starts) - 1
        self.colour_starts = state.ints(colour_starts, self.n_colours + 1)
        self.mass = state.doubles(mass, self.n_nodes)
        if self.n_layers > 1:
            self.interleaved = state.scratch(
                (self.n_layers + CARPY_LANES - 1) * <Py_ssize_t> self.n_nodes)

    cdef void interleave(self, int first, int count) noexcept nogil:
        """Bring the interleaved copy of these nodes' values up to date."""
        cdef Py_ssize_t t = 0, n = self.n_nodes
        while t < self.n_layers and self.interleaved != NULL:
            vector.interleave(count, min(self.n_layers - t, CARPY_LANES),
                              self.values + t * n + first, n,
                              self.interleaved + t * n + first * CARPY_LANES)
            t += CARPY_LANES


cdef class GridSweep(Sweep):
    """For a direct effect with at most one group, and a band of at most two."""

    def __init__(self, State state, Effect effect, colour_starts):
        super().__init__(state, effect, colour_starts, effect.n_layers)
        if not effect.direct or effect.n_groups > 1 or effect.n_sites != effect.family.n_cells:
            raise ValueError("Series need a direct effect with at most one group.")
        cdef Py_ssize_t size = CARPY_TILE * <Py_ssize_t> effect.n_layers
        self.finest = Grid(state, effect.structure, effect.family, colour_starts,
                           np.ones(effect.n_areas))
        self.finest.values = effect.values
        self.series = SeriesFactor(state, effect.n_layers, effect.band)
        self.lean = <Lean*> state.record(sizeof(Lean))
        self.tuning.batch_size = CARPY_TILE
        self.batch.ridge = self.ridge = state.scratch(CARPY_TILE)
        self.batch.exponentials = self.exponentials = state.scratch(CARPY_TILE)
        self.batch.step = state.scratch(size)
        self.batch.new_loglik = state.scratch(size)
        self.batch.passed = state.scratch(CARPY_TILE)
        self.batch.sums = state.scratch(6 * CARPY_TILE)
        self.constant = state.scratch(CARPY_TILE)
        self.image = state.scratch(size)
        self.normals = state.scratch(size)

    cdef void adapt(self) noexcept nogil:
        self.resize_batches(CARPY_TILE)
        if self.lean.count > 0:
            self.lean.value = self.lean.total / self.lean.count
        self.lean.total = self.lean.count = 0.0

    cdef void open(self) noexcept nogil:
        cdef double relaxation = self.tuning.relaxation
        self.proposal = Proposal(1.0 - relaxation, sqrt(1.0 - relaxation * relaxation))
        self.series.set_coupling(self.effect.coupling, self.effect.tau2[0])
        self.batch.weight = self.family.weight[0]
        self.level, self.force = self.open_group(0, 0, self.effect.n_layers), 0.0
        if self.constrained and self.stiffness > 0.0:
            self.lean.total += self.pull / self.stiffness
            self.lean.count += 1
            self.level += self.lean.value
            self.pull -= self.lean.value * self.stiffness
            self.force = self.lean.value * self.stiffness / self.effect.n_sites
        self.finest.interleave(0, self.finest.n_nodes)

    cdef void multiply(self, Grid grid, int first, int count) noexcept nogil:
        """image = Q times the whole field, at these nodes. It also sets their `ridge`, Q 1."""
        cdef Py_ssize_t i, t = 0, n = grid.n_nodes
        cdef double rho = self.effect.rho[0]
        cdef double level = self.level if grid.image_offset == NULL else 0.0
        cdef double* image = self.image
        cdef const double* prior = self.series.prior
        cdef const double* values = grid.values + first
        cdef Rows rows = Rows(grid.structure.starts, grid.structure.neighbours,
                              grid.structure.weights, prior, self.constant, rho)
        self.series.set_areas(count, rho, grid.structure.diagonal + first, grid.mass + first)
        vector.combine(count, rho, grid.structure.row_sums + first, 1.0 - rho, grid.mass + first,
                       self.ridge)
        vector.combine(count, level, self.ridge, 0.0, self.ridge, self.constant)
        if grid.interleaved == NULL:
            grid.structure.neighbour_sums(first, first + count, grid.values, image)
            for i in range(count):
                image[i] = rows.constant[i] + prior[i] * values[i] - rho * image[i]
        while t < grid.n_layers and grid.interleaved != NULL:
            vector.multiply_lanes(&rows, first, count, min(grid.n_layers - t, CARPY_LANES),
                                  grid.interleaved + t * n, image + t * CARPY_TILE, CARPY_TILE)
            t += CARPY_LANES
        if grid.image_offset != NULL:
            for t in range(grid.n_layers):
                vector.add_scaled(count, 1.0, grid.image_offset + t * n + first,
                                  image + t * CARPY_TILE)

    cdef void relax(self, Grid grid, bint backwards) noexcept nogil:
        """Move every node once. Going `backwards` is the time reversal of going forwards."""
        cdef int i, j, colour, first, start, size, n_batches, most = self.tuning.batch_size
        for i in range(grid.n_colours):
            colour = grid.n_colours - 1 - i if backwards else i
            start = grid.colour_starts[colour]
            size = grid.colour_starts[colour + 1] - start
            n_batches = (size + most - 1) // most
            for j in range(n_batches):
                first = most * (n_batches - 1 - j if backwards else j)
                self.move_series(grid, start + first, min(size - first, most))

    cdef void move_series(self, Grid grid, int first, int count) noexcept nogil:
        cdef SeriesBatch* batch = &self.batch
        cdef double* tile = self.series.tile
        cdef Py_ssize_t t, cell, n = grid.n_nodes
        batch.stride = n
        batch.mass, batch.values = grid.mass + first, grid.values + first
        batch.linear, batch.curvature = grid.family.linear + first, grid.family.curvature + first
        batch.eta, batch.loglik = grid.family.eta + first, grid.family.loglik + first
        self.state.fill_normals(count * grid.n_layers, self.normals)
        self.state.fill_exponentials(count, self.exponentials)

        self.multiply(grid, first, count)
        vector.series_gradient(&self.series.band, batch, self.image, self.force, batch.step)
        self.series.factor(batch.weight, batch.curvature, n)
        vector.solve_band_lower(&self.series.band, batch.step, CARPY_TILE, tile)
        vector.solve_band_upper(&self.series.band, self.proposal.pull, tile, self.proposal.noise,
                                self.normals, batch.step)
        for t in range(grid.n_layers):
            cell = t * n + first
            vector.combine(count, 1.0, grid.family.eta + cell, 1.0, batch.step + t * CARPY_TILE,
                           tile)
            grid.family.kernel(count, grid.family.y + cell, grid.family.size + cell, tile,
                               batch.new_loglik + t * CARPY_TILE)
        vector.decide_series(&self.series.band, batch)
        if grid is self.finest:
            self.tally(count, batch.accepted)
        if self.group_allows(batch.step_sum / self.effect.n_sites, batch.push):
            vector.commit_series(&self.series.band, batch)
            grid.interleave(first, count)


cdef class SeriesSweep(GridSweep):
    """Takes over from `sites`, and from the `runs` of one area's layers, if its proposals pass.

    It goes after those sweeps. `sites` keeps its random walks, which rescue a stray site. The
    few areas whose series seldom pass, such as an island with small counts, get many short steps.
    """

    cdef Sweep sites
    cdef list runs
    cdef double* passes  # of each area, in a window of warm-up
    cdef int* awkward  # those areas, and then -1
    cdef int most_awkward

    def __init__(self, State state, Effect effect, colour_starts, Sweep sites, runs):
        super().__init__(state, effect, colour_starts)
        self.sites, self.runs = sites, list(runs)
        self.passes = state.zeros(effect.n_areas)
        cdef const int* starts = effect.structure.starts
        n_islands = sum([starts[k] == starts[k + 1] for k in range(effect.n_areas)])
        self.most_awkward = 2 + effect.n_areas // AREAS_PER_AWKWARD + min(n_islands, MOST_ISLANDS)
        self.awkward = state.ints(state.variable(np.full(self.most_awkward + 1, -1), np.intc),
                                  self.most_awkward + 1)

    cdef void move_series(self, Grid grid, int first, int count) noexcept nogil:
        GridSweep.move_series(self, grid, first, count)
        vector.add_scaled(count, 1.0, self.batch.passed, self.passes + first)

    cdef void find_awkward(self) noexcept nogil:
        cdef int i, area, worst, n = self.effect.n_areas
        cdef double enough = RELIABLE_ACCEPTANCE * self.counters.proposed / n
        for i in range(self.most_awkward):
            worst = 0
            for area in range(n):
                if self.passes[area] < self.passes[worst]:
                    worst = area
            self.awkward[i] = worst if self.passes[worst] < enough else -1
            self.passes[worst] = enough
        memset(self.passes, 0, n * sizeof(double))

    cdef void nudge(self, int area, int n_steps) noexcept nogil:
        """Steps of varied length, each reversible for the same Gaussian as a whole step is."""
        cdef int _
        cdef double noise
        cdef Counters counters = self.counters[0]
        cdef SweepTuning tuning = self.tuning[0]
        for _ in range(n_steps):
            noise = 0.7 * exp(-2.0 * self.state.uniform())
            self.proposal = Proposal(1.0 - sqrt(1.0 - noise * noise), noise)
            GridSweep.move_series(self, self.finest, area, 1)
        self.counters[0], self.tuning[0] = counters, tuning  # they describe the whole steps alone

    cdef void adapt(self) noexcept nogil:
        GridSweep.adapt(self)
        self.find_awkward()
        cdef bint tried = self.counters.proposed > 0
        cdef double passing = self.counters.accepted / self.counters.proposed if tried else 0.5
        self.tuning.relaxation = RELAXATION if passing > RELIABLE_ACCEPTANCE else 0.0
        self.counters.period = 1 if passing > 0.2 else 8
        self.sites.counters.period = 1
        if passing > RELIABLE_ACCEPTANCE:
            self.sites.counters.period = min(2 * self.sites.tuning.walk_period, RARE_PERIOD)
            self.sites.tuning.walk_period = 1
            with gil:
                for sweep in self.runs:
                    sweep.rest()

    cdef void run(self) noexcept nogil:
        self.open()
        self.relax(self.finest, False)
        cdef int i, count = 0
        while self.awkward[count] >= 0:
            count += 1
        for i in range(count):
            self.nudge(self.awkward[i], NUDGES + self.effect.n_areas // (AREAS_PER_NUDGE * count))
        self.close_group(0, 0, self.effect.n_layers)
