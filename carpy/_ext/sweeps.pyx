"""Sweeps over an effect: site by site, or block by block, under its sum-to-zero constraint.

A sweep lets a group's mean m drift from zero, and at the end hands m to the effect's `Level`,
so a move changes the predictor only in its own cells. With phi the centred field, u the
indicator of the group, A = u'Pu and g = u'P phi, an auxiliary level xi ~ N(-g / A, 1 / A) turns
the restricted density of phi into

    exp(-F'PF / 2) * exp(-g^2 / (2 A)),    F = phi + xi u.

Under the first factor, sites of one colour are independent, so a batch of them is updated at
once. That update is reversible, so it serves as a proposal for the whole: the batch stands or
falls on the second factor and the level's prior, which depend on two running sums.
"""

import numpy as np

from libc.math cimport log, sqrt
from libc.string cimport memset

from .simd cimport SiteBatch, proposal_correction, proposal_step, vector
from .state cimport State

cdef double RELAXATION = -0.5  # stronger slows the mixing of squares, and so of the variances
cdef double WALK_SCALE = 2.4
cdef int MAX_BATCH = 512
cdef int RARE_PERIOD = 32
cdef int SELDOM_FAILING = 12  # a period of the walks that means at most 4% of rejections
cdef int RESTING_PERIOD = 2048
cdef double USEFUL_LOG_GAIN = 1.0


cdef class Sweep(Step):
    """Visits runs of `span` layers, and within each run the colours in turn."""

    def __init__(self, State state, Effect effect, colour_starts, int span):
        super().__init__(state)
        if effect.n_groups and effect.level is None:
            raise ValueError("A constrained effect with no level needs a PairSweep.")
        self.effect, self.family, self.span = effect, effect.family, span
        self.n_colours = len(colour_starts) - 1
        self.colour_starts = state.ints(colour_starts, self.n_colours + 1)
        self.constrained = effect.n_groups > 0
        self.deviation = state.scratch(effect.n_areas)
        self.tuning = <SweepTuning*> state.record(sizeof(SweepTuning))
        self.tuning.batch_size = min(MAX_BATCH, np.diff(colour_starts).max())
        self.tuning.walk_period = 2

    cdef void adapt(self) noexcept nogil:
        cdef SweepTuning* tuning = self.tuning
        cdef double rejected = 0.2
        if self.counters.proposed > 0:
            rejected = 1.0 - self.counters.accepted / self.counters.proposed
        # Rejections mean that the expansion fits badly. Its tails are then too light, and a site
        # that strays there stays until a random walk brings it back.
        tuning.walk_period = <int64_t> min(max(0.5 / (rejected + 1e-9), 2.0), RARE_PERIOD)
        tuning.relaxation = RELAXATION if rejected < 0.15 else 0.0
        self.resize_batches(MAX_BATCH)

    def rest(self):
        """Another sweep does this one's work, so it runs seldom until it next adapts."""
        self.counters.period = RESTING_PERIOD

    cdef void resize_batches(self, int largest) noexcept nogil:
        cdef SweepTuning* tuning = self.tuning
        if tuning.vetoes > 0.25 * tuning.batches:
            tuning.batch_size = max(tuning.batch_size // 4, 1)
        elif tuning.vetoes < 0.05 * tuning.batches:
            tuning.batch_size *= 4
        tuning.batch_size = min(tuning.batch_size, largest)
        tuning.batches = tuning.vetoes = 0

    cdef void run(self) noexcept nogil:
        cdef int group, n_groups = max(self.effect.n_groups, 1)
        cdef int size = self.effect.n_layers // n_groups
        cdef double relaxation = self.tuning.relaxation
        self.proposal = Proposal(1.0 - relaxation, sqrt(1.0 - relaxation * relaxation))
        for group in range(n_groups):
            self.sweep_group(group, group * size, (group + 1) * size)
        if self.counters.runs % self.tuning.walk_period == 0:
            self.proposal = Proposal(0.0, WALK_SCALE)
            for group in range(n_groups):
                self.sweep_group(group, group * size, (group + 1) * size)

    cdef double open_group(self, int group, int first, int last) noexcept nogil:
        """Set up the running sums of a group's constraint, and draw its auxiliary level."""
        cdef int s, n = self.effect.n_areas, band = self.effect.band
        cdef const double* values = self.effect.values
        cdef const double* row_sums = self.effect.structure.row_sums
        cdef double rho = self.effect.rho[0], share
        if not self.constrained:
            return 0.0
        self.mean = self.pull = 0.0
        self.slope = self.effect.level.slope(group)
        self.curvature = self.effect.level.curvature(group)
        self.stiffness = (1.0 - rho) * n
        if not self.effect.structure.is_laplacian:
            self.stiffness += rho * vector.sum(n, row_sums)
        self.stiffness *= self.effect.coupling_sum(first, last, first, last)
        if not self.stiffness > 0.0:
            return 0.0
        for s in range(max(0, first - band), min(self.effect.n_layers, last + band)):
            share = (1.0 - rho) * vector.sum(n, values + s * n)
            if not self.effect.structure.is_laplacian:
                share += rho * vector.dot(n, row_sums, values + s * n)
            self.pull += share * self.effect.coupling_sum(s, s + 1, first, last)
        return self.state.normal() / sqrt(self.stiffness) - self.pull / self.stiffness

    cdef void close_group(self, int group, int first, int last) noexcept nogil:
        cdef int count = (last - first) * self.effect.n_areas
        cdef double* values = self.effect.values + first * self.effect.n_areas
        if self.constrained:
            # Recomputed, so that rounding never builds up in the constraint.
            self.mean = vector.sum(count, values) / count
            vector.add_constant(count, -self.mean, values)
            self.effect.level.absorb(group, self.mean)

    cdef void sweep_group(self, int group, int first, int last) noexcept nogil:
        cdef int s, end, start = first, n = self.effect.n_areas, band = self.effect.band
        cdef double* values = self.effect.values
        cdef double share, level = self.open_group(group, first, last)
        while start < last:
            end = min(start + self.span, last)
            # Moving layers start..end together by x has log prior -scale (d + x)'Q(d + x) / 2.
            self.scale = self.effect.coupling_sum(start, end, start, end)
            self.pull_per_step = self.effect.coupling_sum(start, end, first, last)
            self.mean_per_step = <double> (end - start) / ((last - first) * n)
            memset(self.deviation, 0, n * sizeof(double))
            for s in range(max(0, start - band), min(self.effect.n_layers, end + band)):
                share = self.effect.coupling_sum(s, s + 1, start, end) / self.scale
                if share != 0.0:
                    vector.add_scaled(n, share, values + s * n, self.deviation)
            vector.add_constant(n, level * self.pull_per_step / self.scale, self.deviation)
            self.sweep_layers(start, end)
            start = end
        self.close_group(group, first, last)

    cdef void sweep_layers(self, int first, int last) noexcept nogil:
        cdef int colour, start, end
        for colour in range(self.n_colours):
            start = self.colour_starts[colour]
            while start < self.colour_starts[colour + 1]:
                end = min(start + self.tuning.batch_size, self.colour_starts[colour + 1])
                self.move_batch(first, last, start, end)
                start = end

    cdef void move_batch(self, int first_layer, int last_layer, int first, int last) noexcept nogil:
        pass

    cdef bint constraint_allows(self, double step_sum, double row_weighted) noexcept nogil:
        """Test a batch whose steps x over areas have 1'x = step_sum and 1'Sx = row_weighted."""
        cdef double rho = self.effect.rho[0]
        return self.group_allows(self.mean_per_step * step_sum,
                                 self.pull_per_step * (rho * row_weighted + (1.0 - rho) * step_sum))

    cdef bint group_allows(self, double drift, double push) noexcept nogil:
        """Test a change x of the group that has mean `drift`, and u'Px = push."""
        if not self.constrained:
            return True
        cdef double pull = self.pull - drift * self.stiffness + push
        cdef double cost = drift * (self.slope + self.curvature * (self.mean + 0.5 * drift))
        if self.stiffness > 0.0:
            cost += 0.5 * (pull - self.pull) * (pull + self.pull) / self.stiffness
        self.tuning.batches += 1
        if not self.state.accepts(-cost):
            self.tuning.vetoes += 1
            return False
        self.mean += drift
        self.pull = pull
        return True


cdef class SiteSweep(Sweep):
    """Single sites of a direct effect whose areas are stored colour by colour: all in vectors."""

    cdef SiteBatch batch
    cdef double* normals
    cdef double* exponentials
    cdef double* neighbour_sums
    cdef double* zeros
    cdef bint by_hazard

    def __init__(self, State state, Effect effect, colour_starts):
        super().__init__(state, effect, colour_starts, 1)
        if not effect.direct:
            raise ValueError("An effect that is not direct needs a BlockSweep.")
        self.normals = state.scratch(effect.n_areas)
        self.exponentials = state.scratch(effect.n_areas)
        self.neighbour_sums = state.scratch(MAX_BATCH)
        self.zeros = state.scratch(MAX_BATCH)
        self.batch.neighbour_sums = self.neighbour_sums
        self.batch.step = state.scratch(MAX_BATCH)
        self.batch.correction = state.scratch(MAX_BATCH)
        self.batch.new_eta = state.scratch(MAX_BATCH)
        self.batch.new_loglik = state.scratch(MAX_BATCH)

    cdef void sweep_layers(self, int first, int last) noexcept nogil:
        self.state.fill_normals(self.effect.n_areas, self.normals)
        self.by_hazard = self.proposal.pull != 0.0 and self.tuning.walk_period >= SELDOM_FAILING
        if not self.by_hazard:
            self.state.fill_exponentials(self.effect.n_areas, self.exponentials)
        self.batch.proposal = self.proposal
        self.batch.scale = self.scale
        self.batch.rho = self.effect.rho[0]
        self.batch.weight = self.family.weight[0]
        Sweep.sweep_layers(self, first, last)

    cdef void move_batch(self, int first_layer, int last_layer, int first, int last) noexcept nogil:
        cdef SiteBatch* batch = &self.batch
        cdef int cell = first_layer * self.effect.n_areas + first
        batch.count = last - first
        batch.diagonal = self.effect.structure.diagonal + first
        batch.normals = self.normals + first
        batch.exponentials = self.zeros if self.by_hazard else self.exponentials + first
        batch.deviation = self.deviation + first
        batch.values = self.effect.values + cell
        batch.linear = self.family.linear + cell
        batch.curvature = self.family.curvature + cell
        batch.eta = self.family.eta + cell
        batch.loglik = self.family.loglik + cell

        self.effect.structure.neighbour_sums(first, last, self.deviation, self.neighbour_sums)
        vector.propose_sites(batch)
        self.family.kernel(batch.count, self.family.y + cell, self.family.size + cell,
                           batch.new_eta, batch.new_loglik)
        if self.by_hazard:
            self.decide_by_hazard()
        else:
            vector.decide_sites(batch)
        if self.proposal.pull != 0.0:
            self.tally(batch.count, batch.accepted)
        cdef double row_weighted = 0.0
        if not self.effect.structure.is_laplacian:
            row_weighted = vector.dot(batch.count, batch.step,
                                      self.effect.structure.row_sums + first)
        if self.constraint_allows(vector.sum(batch.count, batch.step), row_weighted):
            vector.commit_sites(batch)

    cdef void decide_by_hazard(self) noexcept nogil:
        """The same independent tests, for one random number a rejection in place of one a site.

        A site fails if its hazard exceeds an exponential wait. If it passes, the rest of that wait
        is again exponential, and serves the next site.
        """
        cdef SiteBatch* batch = &self.batch
        cdef double wait = self.state.exponential()
        cdef int i
        batch.accepted = batch.count
        if vector.site_hazards(batch) < wait:
            return
        for i in range(batch.count):
            wait -= batch.new_eta[i]
            if not wait > 0.0:
                batch.step[i], batch.new_loglik[i] = 0.0, batch.loglik[i]
                batch.accepted -= 1
                wait = self.state.exponential()


ctypedef struct BlockMove:
    int first_cell, last_cell
    double prior_gradient, prior_precision, data_gradient, data_precision, row_sum, step


cdef class BlockSweep(Sweep):
    """Shifts each block of areas, over `span` layers, by a constant.

    With single areas and one layer, this is the basic update of an effect that several cells
    share. Larger blocks move the smooth modes that single sites cannot; such a sweep names the
    `finer` ones below it, and runs often only where it takes much longer strides than they do.
    """

    cdef const int* block_starts
    cdef const int* members
    cdef const int* block_of_area
    cdef int n_blocks
    cdef BlockSweep finer_in_space, finer_in_time
    cdef bint basic
    cdef int* cells
    cdef BlockMove* moves

    def __init__(self, State state, Effect effect, partition, int span=1,
                 BlockSweep finer_in_space=None, BlockSweep finer_in_time=None):
        super().__init__(state, effect, partition.colour_starts, span)
        self.n_blocks = len(partition.block_starts) - 1
        self.block_starts = state.ints(partition.block_starts, self.n_blocks + 1)
        self.members = state.ints(partition.members, effect.n_areas)
        self.block_of_area = state.ints(partition.block_of_area, effect.n_areas)
        self.finer_in_space, self.finer_in_time = finer_in_space, finer_in_time
        self.basic = span == 1 and self.n_blocks == effect.n_areas
        self.cells = <int*> state.scratch(effect.family.n_cells // 2 + 1)
        self.moves = <BlockMove*> state.scratch(MAX_BATCH * sizeof(BlockMove) // sizeof(double))

    cdef void describe(self, int block, int first_layer, int last_layer, int n_cells,
                       BlockMove* move) noexcept nogil:
        """The block's gradients and precisions; its cells are listed from cells[n_cells]."""
        cdef int member, area, other, edge, layer, site, entry, cell
        cdef const double* d = self.deviation
        cdef const double* weights = self.effect.structure.weights
        cdef double rho = self.effect.rho[0], loading, row_sum, ridge
        cdef double gradient = 0.0, precision = 0.0, data_gradient = 0.0, data_precision = 0.0
        move.first_cell = n_cells
        move.row_sum = 0.0
        for member in range(self.block_starts[block], self.block_starts[block + 1]):
            area = self.members[member]
            row_sum = self.effect.structure.row_sums[area]
            move.row_sum += row_sum
            ridge = rho * row_sum + (1.0 - rho)
            gradient -= ridge * d[area]
            precision += ridge
            for edge in range(self.effect.structure.starts[area],
                              self.effect.structure.starts[area + 1]):
                other = self.effect.structure.neighbours[edge]
                if self.block_of_area[other] != block:
                    gradient -= rho * weights[edge] * (d[area] - d[other])
                    precision += rho * weights[edge]
            for layer in range(first_layer, last_layer):
                site = layer * self.effect.n_areas + area
                for entry in range(self.effect.cell_starts[site],
                                   self.effect.cell_starts[site + 1]):
                    cell = self.effect.cells[entry]
                    loading = self.effect.loadings[cell]
                    self.cells[n_cells] = cell
                    n_cells += 1
                    data_precision += loading * loading * self.family.curvature[cell]
                    data_gradient += loading * (
                        self.family.linear[cell]
                        - self.family.curvature[cell] * self.family.eta[cell])
        move.last_cell = n_cells
        move.prior_gradient, move.prior_precision = self.scale * gradient, self.scale * precision
        move.data_gradient = self.family.weight[0] * data_gradient
        move.data_precision = self.family.weight[0] * data_precision

    cdef void move_batch(self, int first_layer, int last_layer, int first, int last) noexcept nogil:
        cdef int block, j, member, area, layer, n_cells = 0, accepted = 0
        cdef double change, step_sum = 0.0, row_weighted = 0.0
        cdef double* values = self.effect.values
        cdef double* new_eta = self.family.new_eta
        cdef double* new_loglik = self.family.new_loglik
        cdef BlockMove* move
        for block in range(first, last):
            move = self.moves + block - first
            self.describe(block, first_layer, last_layer, n_cells, move)
            n_cells = move.last_cell
            move.step = proposal_step(
                self.proposal, move.prior_gradient + move.data_gradient,
                move.prior_precision + move.data_precision, self.state.normal())
            for j in range(move.first_cell, move.last_cell):
                new_eta[j] = (self.family.eta[self.cells[j]]
                              + move.step * self.effect.loadings[self.cells[j]])
        self.family.evaluate_cells(n_cells, self.cells, new_eta, new_loglik)
        for block in range(first, last):
            move = self.moves + block - first
            change = 0.0
            for j in range(move.first_cell, move.last_cell):
                change += new_loglik[j] - self.family.loglik[self.cells[j]]
            if self.state.accepts(self.family.weight[0] * change + proposal_correction(
                    self.proposal, move.step, move.prior_gradient, move.prior_precision,
                    move.data_gradient, move.data_precision)):
                accepted += 1
                step_sum += move.step * (self.block_starts[block + 1] - self.block_starts[block])
                row_weighted += move.step * move.row_sum
            else:
                move.step = 0.0
        if self.proposal.pull != 0.0:
            self.tally(last - first, accepted)
        if not self.constraint_allows(step_sum, row_weighted):
            return
        for block in range(first, last):
            move = self.moves + block - first
            if move.step == 0.0:
                continue
            for j in range(move.first_cell, move.last_cell):
                self.family.eta[self.cells[j]] = new_eta[j]
                self.family.loglik[self.cells[j]] = new_loglik[j]
            for member in range(self.block_starts[block], self.block_starts[block + 1]):
                area = self.members[member]
                self.deviation[area] += move.step
                for layer in range(first_layer, last_layer):
                    values[layer * self.effect.n_areas + area] += move.step

    cdef void adapt(self) noexcept nogil:
        Sweep.adapt(self)
        if self.basic:
            return
        # The gain is the variance of a block's step over that of the same shift made by its
        # sites' own steps, averaged on the log scale over the first run of layers.
        cdef int block, member, layer, last = min(self.span, self.effect.n_layers)
        cdef double own, separate = 0.0, gain = 0.0, finer = 0.0
        cdef BlockMove move
        self.scale = self.effect.coupling_sum(0, last, 0, last)
        for layer in range(last):
            separate += self.effect.coupling_sum(layer, layer + 1, layer, layer + 1)
        for block in range(self.n_blocks):
            self.describe(block, 0, last, 0, &move)
            own = 0.0
            for member in range(self.block_starts[block], self.block_starts[block + 1]):
                own += separate * self.effect.area_precision(self.members[member])
            gain += (self.block_starts[block + 1] - self.block_starts[block]) * log(
                (own + move.data_precision) / (move.prior_precision + move.data_precision))
        self.tuning.log_gain = gain / self.effect.n_areas
        if self.finer_in_space is not None:
            finer = self.finer_in_space.tuning.log_gain
        if self.finer_in_time is not None:
            finer = max(finer, self.finer_in_time.tuning.log_gain)
        self.counters.period = (
            4 if self.tuning.log_gain - finer > USEFUL_LOG_GAIN else 4 * RARE_PERIOD)
