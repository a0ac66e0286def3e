"""Multigrid moves of a field's smooth modes (Goodman and Sokal 1989), which sparse data need.

Adding a constant to each block of areas, layer by layer, is a problem of the same form on the graph
of blocks. Its prior is exact. So is its likelihood for Poisson and Gaussian cells, whose blocks are
again one Poisson or Gaussian cell each. Any other cell is stood in for by the Poisson-shaped curve
that matched it in warm-up. The blocks are then swept, and merged again, at little cost.

The cycle runs forwards or backwards at random, which makes it reversible. It therefore serves as a
proposal, and one test on the error of the stand-ins makes the move exact.
"""

import numpy as np

from libc.math cimport log
from libc.stdint cimport int64_t
from libc.string cimport memset

from .effects cimport Effect, Structure
from .families cimport Gaussian
from .series cimport Grid, GridSweep
from .simd cimport CARPY_TILE, vector
from .state cimport State

from .families import Poisson

cdef double RELAXATION = -0.5
cdef double SMOOTHED = 0.4  # a node's own share of its precision, below which it needs a block
cdef double LEAST_ACCEPTANCE = 0.3
cdef double TINY = 1e-150
cdef int FULL_PERIOD = 32
cdef int VISITS = 2  # a W-cycle: constants on blocks are too crude for one visit to do
cdef int FEWEST_TO_REPEAT = 50  # a smaller grid's sweep is mostly overhead


cdef class Blocks(Grid):
    """The grid whose nodes are blocks of another's. Its family's predictor equals its values."""

    cdef Blocks coarser
    cdef const int* block_of_node
    cdef int n_finer

    def __init__(self, State state, coarsening, int n_layers, bint gaussian, Blocks coarser):
        cdef int size = n_layers * len(coarsening.mass)
        cells = [state.variable(np.zeros(size)) for _ in range(2)] + [np.zeros(size)]
        family = Gaussian(state, *cells, 1.0, (0.0, 0.0)) if gaussian else Poisson(state, *cells)
        super().__init__(state, Structure(state, coarsening.adjacency, coarsening.diagonal), family,
                         coarsening.colour_starts, coarsening.mass)
        self.coarser, self.n_finer = coarser, len(coarsening.block_of_node)
        self.block_of_node = state.ints(coarsening.block_of_node, self.n_finer)
        self.values, self.image_offset = state.scratch(size), state.scratch(size)

    cdef void total(self, const double* finer, double* out) noexcept nogil:
        """Sum the finer grid's cells over each block."""
        cdef Py_ssize_t t
        memset(out, 0, self.family.n_cells * sizeof(double))
        for t in range(self.n_layers):
            scatter(self.n_finer, self.block_of_node, finer + t * self.n_finer,
                    out + t * self.n_nodes)

    cdef void spread(self, double* out) noexcept nogil:
        """Each of the finer grid's cells gets its block's value."""
        cdef Py_ssize_t k, _
        cdef const double* values = self.values
        cdef const int* blocks = self.block_of_node
        for _ in range(self.n_layers):
            for k in range(self.n_finer):
                out[k] = values[blocks[k]]
            out, values = out + self.n_finer, values + self.n_nodes


cdef inline void scatter(int count, const int* places, const double* x, double* out) noexcept nogil:
    cdef int i
    for i in range(count):
        out[places[i]] += x[i]


cdef class MultigridSweep(GridSweep):
    """Takes over from the block sweeps `replaced`, if its proposals pass. It goes after them.

    `coarsenings` are the ever coarser graphs of blocks, and `gaussian` chooses the stand-ins.
    """

    cdef Blocks blocks
    cdef list replaced
    cdef bint gaussian
    cdef int depth
    cdef int64_t* usual_depth
    # A cell's stand-in is y x - size exp(x) with x = eta - anchor, or -size (y - eta)^2 / 2.
    cdef double* y
    cdef double* size
    cdef double* anchor
    cdef double* shift

    def __init__(self, State state, Effect effect, colour_starts, coarsenings, replaced,
                 bint gaussian):
        super().__init__(state, effect, colour_starts)
        self.gaussian, self.replaced = gaussian, list(replaced)
        for coarsening in reversed(coarsenings):
            self.blocks = Blocks(state, coarsening, effect.n_layers, self.gaussian, self.blocks)
        if self.blocks is None or self.blocks.n_finer != effect.n_areas:
            raise ValueError("The first coarsening must be of the effect's own areas.")
        self.usual_depth = <int64_t*> state.record(sizeof(int64_t))
        self.y, self.size = state.zeros(effect.n_sites), state.zeros(effect.n_sites)
        self.anchor = state.zeros(effect.n_sites)
        self.shift = effect.work

    cdef void fit_stand_ins(self) noexcept nogil:
        """It leaves in `shift` the curvatures about which blocks of them are to be expanded."""
        cdef int i
        self.family.derivatives(self.family.eta, self.y, self.size)
        for i in range(self.family.n_cells):
            self.anchor[i] = self.family.eta[i]
            self.shift[i] = self.size[i]
            if not self.gaussian:
                self.y[i] += self.size[i]
                # A block with no mean has no point at which that equals a positive curvature.
                if self.size[i] > 0.0:
                    self.shift[i] = self.family.curvature[i]
            elif self.size[i] > 0.0:
                self.y[i] = self.anchor[i] + self.y[i] / self.size[i]

    cdef void freeze(self, Blocks blocks, const double* y, const double* curvature) noexcept nogil:
        """The totals that do not change with the field, here and on the coarser grids."""
        blocks.total(curvature, blocks.family.curvature)
        if self.gaussian:
            blocks.total(curvature, blocks.family.size)
        else:
            blocks.total(y, blocks.family.y)
        if blocks.coarser is not None:
            self.freeze(blocks.coarser, blocks.family.y, blocks.family.curvature)

    cdef int needed_depth(self, Grid grid, Blocks blocks) noexcept nogil:
        """How many coarser grids it takes until the nodes no longer just follow their neighbours.

        That is judged for a change that is constant in time, by the mean of a node's own share.
        """
        if blocks is None:
            return 0
        cdef Py_ssize_t k, t, n = grid.n_nodes
        cdef double rho = self.effect.rho[0], own, linked, share = 0.0
        cdef double scale = self.effect.coupling_sum(0, grid.n_layers, 0, grid.n_layers)
        for k in range(n):
            linked = scale * rho * (grid.structure.diagonal[k] - grid.structure.row_sums[k])
            own = scale * (rho * grid.structure.row_sums[k] + (1.0 - rho) * grid.mass[k])
            for t in range(grid.n_layers):
                own += self.family.weight[0] * grid.family.curvature[t * n + k]
            share += grid.mass[k] * log((own + TINY) / (own + linked + TINY))
        if share / self.effect.n_areas > log(SMOOTHED):
            return 0
        return 1 + self.needed_depth(blocks, blocks.coarser)

    cdef void adapt(self) noexcept nogil:
        GridSweep.adapt(self)
        self.fit_stand_ins()
        self.freeze(self.blocks, self.y, self.shift)
        self.tuning.relaxation = RELAXATION
        self.usual_depth[0] = self.needed_depth(self.finest, self.blocks)
        self.counters.period = 1 if self.usual_depth[0] else 2 * FULL_PERIOD
        if self.counters.accepted < LEAST_ACCEPTANCE * self.counters.proposed:
            self.counters.period = 2 * FULL_PERIOD
            return
        with gil:
            for sweep in self.replaced:
                sweep.rest()

    cdef void coarsen(self, Grid grid, Blocks blocks) noexcept nogil:
        """Pose the problem of moving the grid's blocks, from values of zero."""
        cdef bint finest = grid is self.finest
        cdef const double* y = self.y if finest else grid.family.y
        cdef const double* size = self.size if finest else grid.family.size
        cdef const double* eta = grid.family.eta
        cdef double* terms = self.shift
        cdef Py_ssize_t i, t, first = 0, count, n = grid.family.n_cells, m = blocks.family.n_cells
        memset(blocks.image_offset, 0, m * sizeof(double))
        while first < grid.n_nodes:
            count = min(grid.n_nodes - first, CARPY_TILE)
            self.multiply(grid, first, count)
            for t in range(grid.n_layers):
                scatter(count, blocks.block_of_node + first, self.image + t * CARPY_TILE,
                        blocks.image_offset + t * blocks.n_nodes)
            first += CARPY_TILE

        cdef double* linear = blocks.family.linear
        cdef const double* curvature = blocks.family.curvature
        if self.gaussian:
            for i in range(n):
                terms[i] = size[i] * (y[i] - eta[i])
            blocks.total(terms, linear)
            for i in range(m):
                blocks.family.y[i] = linear[i] / (curvature[i] + TINY)
        else:
            if finest:
                vector.combine(n, 1.0, eta, -1.0, self.anchor, grid.family.new_eta)
                eta = grid.family.new_eta
            vector.exp(n, eta, terms)
            for i in range(n):
                terms[i] *= size[i]
            blocks.total(terms, blocks.family.size)
            # Expand each block about the point where its mean equals its frozen curvature.
            for i in range(m):
                terms[i] = (blocks.family.size[i] + TINY) / (curvature[i] + TINY)
            vector.log(m, terms, linear)
            for i in range(m):
                linear[i] = blocks.family.y[i] - curvature[i] * (1.0 + linear[i])
        memset(blocks.values, 0, m * sizeof(double))
        memset(blocks.family.eta, 0, m * sizeof(double))
        blocks.family.refresh()
        blocks.interleave(0, blocks.n_nodes)

    cdef void cycle(self, Blocks blocks, int depth, bint backwards) noexcept nogil:
        """Sweep the blocks, and then the grids above them; twice over, from the second grid up."""
        cdef int _, n = blocks.family.n_cells
        cdef bint repeated = depth > 1 and FEWEST_TO_REPEAT <= blocks.n_nodes < blocks.n_finer // 3
        for _ in range(VISITS if repeated else 1):
            if not backwards:
                self.relax(blocks, False)
            if depth < self.depth and blocks.coarser is not None:
                self.coarsen(blocks, blocks.coarser)
                self.cycle(blocks.coarser, depth + 1, backwards)
                blocks.coarser.spread(self.shift)
                vector.add_scaled(n, 1.0, self.shift, blocks.values)
                vector.add_scaled(n, 1.0, self.shift, blocks.family.eta)
                blocks.family.refresh()
                blocks.interleave(0, blocks.n_nodes)
            if backwards:
                self.relax(blocks, True)

    cdef void run(self) noexcept nogil:
        cdef int m = self.blocks.family.n_cells
        self.depth = self.usual_depth[0] + 1
        if self.counters.period > 1 or self.counters.runs % FULL_PERIOD == 0:
            self.depth = self.effect.n_areas
        self.open()
        self.coarsen(self.finest, self.blocks)
        cdef double before = vector.sum(m, self.blocks.family.loglik)
        self.cycle(self.blocks, 1, self.state.uniform() < 0.5)
        self.blocks.spread(self.shift)
        cdef bint accepted = self.state.accepts(self.family.weight[0] * (
            self.family.try_shift(self.shift) + before - vector.sum(m, self.blocks.family.loglik)))
        self.tally(1, accepted)
        if accepted:
            self.family.commit_shift()
            vector.add_scaled(self.effect.n_sites, 1.0, self.shift, self.effect.values)
            self.close_group(0, 0, self.effect.n_layers)
