"""The sweep for a constrained effect when nothing can absorb its mean (no intercept)."""

from .chain cimport Step
from .effects cimport Effect
from .families cimport Family
from .simd cimport Proposal, proposal_correction, proposal_step
from .state cimport State


cdef class PairSweep(Step):
    """Adds a step to each site in turn, and takes it from a random partner in its group."""

    cdef Effect effect
    cdef Family family
    cdef int* cells
    cdef double* loadings

    def __init__(self, State state, Effect effect):
        super().__init__(state)
        self.effect, self.family = effect, effect.family
        self.cells = <int*> state.scratch(effect.family.n_cells // 2 + 1)
        self.loadings = state.scratch(effect.family.n_cells)

    cdef double precision_entry(self, int site, int other) noexcept nogil:
        """P[site, other]"""
        cdef int edge, n = self.effect.n_areas
        cdef int area = site % n, layer = site // n
        cdef double entry = self.effect.area_precision(area) if area == other % n else 0.0
        for edge in range(self.effect.structure.starts[area],
                          self.effect.structure.starts[area + 1]):
            if self.effect.structure.neighbours[edge] == other % n:
                entry -= self.effect.rho[0] * self.effect.structure.weights[edge]
        return entry * self.effect.coupling_sum(layer, layer + 1, other // n, other // n + 1)

    cdef double prior_gradient(self, int site) noexcept nogil:
        """-(P values)[site]"""
        cdef int s, n = self.effect.n_areas, band = self.effect.band
        cdef int area = site % n, layer = site // n
        cdef double around, total = 0.0
        cdef const double* values
        for s in range(max(0, layer - band), min(self.effect.n_layers, layer + band + 1)):
            values = self.effect.values + s * n
            self.effect.structure.neighbour_sums(area, area + 1, values, &around)
            total += self.effect.coupling_sum(layer, layer + 1, s, s + 1) * (
                self.effect.rho[0] * around - self.effect.area_precision(area) * values[area])
        return total

    cdef int list_cells(self, int site, double sign, int count) noexcept nogil:
        cdef int entry
        for entry in range(self.effect.cell_starts[site], self.effect.cell_starts[site + 1]):
            self.cells[count] = self.effect.cells[entry]
            self.loadings[count] = sign * self.effect.loadings[self.cells[count]]
            count += 1
        return count

    cdef bint move(self, int site, int partner, Proposal proposal) noexcept nogil:
        cdef int j, cell, count = self.list_cells(partner, -1.0, self.list_cells(site, 1.0, 0))
        cdef double weight = self.family.weight[0], gradient = 0.0, precision = 0.0, change = 0.0
        cdef double prior_gradient = self.prior_gradient(site) - self.prior_gradient(partner)
        cdef double prior_precision = (
            self.precision_entry(site, site) + self.precision_entry(partner, partner)
            - 2.0 * self.precision_entry(site, partner))
        for j in range(count):
            cell = self.cells[j]
            precision += weight * self.loadings[j] * self.loadings[j] * self.family.curvature[cell]
            gradient += weight * self.loadings[j] * (
                self.family.linear[cell] - self.family.curvature[cell] * self.family.eta[cell])
        cdef double step = proposal_step(
            proposal, prior_gradient + gradient, prior_precision + precision, self.state.normal())
        for j in range(count):
            self.family.new_eta[j] = self.family.eta[self.cells[j]] + step * self.loadings[j]
        self.family.evaluate_cells(count, self.cells, self.family.new_eta, self.family.new_loglik)
        for j in range(count):
            change += self.family.new_loglik[j] - self.family.loglik[self.cells[j]]
        if not self.state.accepts(weight * change + proposal_correction(
                proposal, step, prior_gradient, prior_precision, gradient, precision)):
            return False
        cdef double* values = self.effect.values
        values[site] += step
        values[partner] -= step
        for j in range(count):
            self.family.eta[self.cells[j]] = self.family.new_eta[j]
            self.family.loglik[self.cells[j]] = self.family.new_loglik[j]
        return True

    cdef void run(self) noexcept nogil:
        cdef int site, partner, size = self.effect.n_sites // self.effect.n_groups
        # Every third sweep is a random walk, which frees a site from the expansion's light tail.
        cdef Proposal proposal = Proposal(1.0, 1.0)
        if self.counters.runs % 3 == 2:
            proposal = Proposal(0.0, 2.4)
        if size < 2:
            return
        for site in range(self.effect.n_sites):
            partner = site // size * size + (site % size + 1 + self.state.index(size - 1)) % size
            self.tally(1, self.move(site, partner, proposal))
