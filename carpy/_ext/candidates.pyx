"""Moves among candidate graphs, which are equally likely a priori."""

import numpy as np

from cpython.object cimport PyObject
from libc.math cimport INFINITY, exp, fabs, hypot, log, sqrt
from libc.string cimport memcpy, memset

from .chain cimport Step
from .edge_field cimport EdgeField, Factor
from .effects cimport Effect
from .families cimport Family
from .simd cimport vector
from .state cimport State

cdef double UNIFORM_SHARE = 0.1  # of proposals, so that every candidate can be reached
cdef double SCORE_POWER = 0.4  # flattens the approximate evidence, which may be wrong by a few
cdef double TARGET_SWAP_RATE = 0.25
cdef int MAX_ROTATION_SWEEPS = 30


cdef class Candidates:
    """`graphs` has a row of edge weights for each candidate; `choice_array` says which is used."""

    cdef EdgeField field
    cdef readonly object choice_array
    cdef int count
    cdef const double* graphs
    cdef double* log_determinants
    cdef double* choice

    def __init__(self, State state, EdgeField field, graphs, int choice):
        cdef int m
        self.field, self.count = field, len(graphs)
        if not 0 <= choice < self.count:
            raise IndexError("There is no such candidate.")
        self.graphs = state.doubles(graphs, <Py_ssize_t> self.count * field.n_edges)
        self.choice_array = state.variable(choice)
        self.choice = state.doubles(self.choice_array, 1)
        self.log_determinants = state.scratch(self.count)
        for m in range(self.count):
            self.log_determinants[m] = field.log_determinant(self.weights(m), field.effect.rho[0])
        self.choose(choice)

    cdef const double* weights(self, int m) noexcept nogil:
        return self.graphs + <Py_ssize_t> m * self.field.n_edges

    cdef void choose(self, int m) noexcept nogil:
        self.choice[0] = m
        self.field.install(self.weights(m))

    cdef double log_density(self, int m) noexcept nogil:
        """Of the values last summarised, under candidate m and the present tau2."""
        return 0.5 * (self.field.effect.n_layers * self.log_determinants[m]
                      - self.field.squares(self.weights(m), self.field.effect.rho[0])
                      / self.field.effect.tau2[0])


cdef int draw_other(State state, int count, const double* chances, int current) noexcept nogil:
    """An index other than `current`, in proportion to its chance."""
    cdef int m, last = current
    cdef double left = state.uniform() * (vector.sum(count, chances) - chances[current])
    for m in range(count):
        if m != current:
            left, last = left - chances[m], m
            if left < 0.0:
                break
    return last


cdef class NearestChoiceStep(Step):
    """Changes the graph under a fixed field. Row m of `proposals` gives the chances from m."""

    cdef Candidates candidates
    cdef const double* proposals

    def __init__(self, State state, Candidates candidates, proposals):
        super().__init__(state)
        self.candidates = candidates
        self.proposals = state.doubles(proposals, candidates.count * candidates.count)

    cdef void run(self) noexcept nogil:
        cdef int n = self.candidates.count, old = <int> self.candidates.choice[0]
        cdef int new = draw_other(self.state, n, self.proposals + old * n, old)
        self.candidates.field.summarise(self.candidates.field.effect.values)
        cdef bint accepted = self.state.accepts(
            self.candidates.log_density(new) - self.candidates.log_density(old)
            + log(self.proposals[new * n + old] / self.proposals[old * n + new]))
        self.tally(1, accepted)
        if accepted:
            self.candidates.choose(new)


cdef void diagonalise(int n, double* matrix, double* vectors) noexcept nogil:
    """Jacobi's method: eigenvalues end on the diagonal, and eigenvectors in the rows."""
    cdef int _, p, q, k
    cdef double theta, t, c, s, a, b
    cdef bint rotated
    for p in range(n * n):
        vectors[p] = p % (n + 1) == 0
    for _ in range(MAX_ROTATION_SWEEPS):
        rotated = False
        for p in range(n):
            for q in range(p + 1, n):
                if fabs(matrix[p * n + q]) <= 1e-4 * sqrt(matrix[p * n + p] * matrix[q * n + q]):
                    continue
                rotated = True
                theta = 0.5 * (matrix[q * n + q] - matrix[p * n + p]) / matrix[p * n + q]
                t = (1.0 if theta >= 0.0 else -1.0) / (fabs(theta) + hypot(theta, 1.0))
                c = 1.0 / hypot(t, 1.0)
                s = t * c
                for k in range(n):
                    a, b = matrix[k * n + p], matrix[k * n + q]
                    matrix[k * n + p], matrix[k * n + q] = c * a - s * b, s * a + c * b
                for k in range(n):
                    a, b = matrix[p * n + k], matrix[q * n + k]
                    matrix[p * n + k], matrix[q * n + k] = c * a - s * b, s * a + c * b
                    a, b = vectors[p * n + k], vectors[q * n + k]
                    vectors[p * n + k], vectors[q * n + k] = c * a - s * b, s * a + c * b
        if not rotated:
            return


cdef class JointChoiceStep(Step):
    """Changes the graph, and carries the field to the matching point of its new distribution.

    Given the field, the graph is all but fixed. Let psi be the field plus its level. Under graph
    m it is roughly N(H_m^-1 h, H_m^-1), where H_m is the prior precision plus the likelihood's
    curvature. The move keeps psi's whitened residual, so its Jacobian is sqrt(|H_m| / |H_new|),
    and it is accepted on the exact posterior. That ratio is then close to the ratio of the two
    graphs' marginal likelihoods.

    The curvature is taken as (one factor for each period) x (one for each area). A rotation of
    the periods then splits H into one sparse matrix for each period.
    """

    cdef Candidates candidates
    cdef Effect effect
    cdef Family family
    cdef Factor factor
    cdef double* totals  # of eta in this warm-up window, then their count
    cdef double* centre  # the mean of eta in the last window
    cdef double* by_area
    cdef double* by_period  # square roots
    cdef double* chances
    cdef double* spectrum
    cdef double* rotation
    cdef double* psi
    cdef double* rotated_psi
    cdef double* rotated_pull
    cdef double* shift
    cdef double* ridge
    cdef double* residual
    cdef double* half_solved

    def __init__(self, State state, Candidates candidates):
        super().__init__(state)
        cdef Effect effect = candidates.field.effect
        if not effect.direct or effect.n_groups != 1 or effect.level is None:
            raise ValueError("The effect must be direct, with a level to absorb its mean.")
        cdef int n = effect.n_sites, n_areas = effect.n_areas, n_layers = effect.n_layers
        self.candidates, self.effect, self.family = candidates, effect, effect.family
        self.factor = candidates.field.factor
        self.totals, self.centre = state.zeros(n + 1), state.zeros(n)
        self.by_area, self.by_period = state.zeros(n_areas), state.zeros(n_layers)
        self.chances = state.zeros(candidates.count)
        self.spectrum = state.scratch(n_layers * n_layers)
        self.rotation = state.scratch(n_layers * n_layers)
        self.psi, self.rotated_psi = state.scratch(n), state.scratch(n)
        self.shift, self.rotated_pull = state.scratch(n), state.scratch(n)
        self.ridge, self.residual = state.scratch(n_areas), state.scratch(n_areas)
        self.half_solved = state.scratch(n_areas)

    cdef void rotate(self) noexcept nogil:
        """Find psi and h in the basis that splits H. Only psi is changed by the move."""
        cdef int t, s, k, i, n = self.effect.n_areas, n_layers = self.effect.n_layers
        cdef int n_sites = self.effect.n_sites
        cdef const double* root = self.by_period
        cdef double* pull = self.shift
        cdef double level = (vector.sum(n_sites, self.family.eta)
                             - vector.sum(n_sites, self.centre)) / n_sites
        for t in range(n_layers):
            for s in range(n_layers):
                self.spectrum[t * n_layers + s] = (
                    self.effect.coupling_sum(t, t + 1, s, s + 1) / (root[t] * root[s]))
            for k in range(n):
                i = t * n + k
                self.psi[i] = self.effect.values[i] + level
                pull[i] = self.family.weight[0] * (
                    self.family.linear[i] - self.family.curvature[i] * self.centre[i]
                    + root[t] * root[t] * self.by_area[k]
                    * (self.centre[i] - self.family.eta[i] + self.psi[i]))
        diagonalise(n_layers, self.spectrum, self.rotation)
        memset(self.rotated_psi, 0, n_sites * sizeof(double))
        memset(self.rotated_pull, 0, n_sites * sizeof(double))
        for s in range(n_layers):
            for t in range(n_layers):
                vector.add_scaled(n, self.rotation[s * n_layers + t] * root[t], self.psi + t * n,
                                  self.rotated_psi + s * n)
                vector.add_scaled(n, self.rotation[s * n_layers + t] / root[t], pull + t * n,
                                  self.rotated_pull + s * n)

    cdef double factorise(self, int m, int layer) noexcept nogil:
        """Factor one block of H_m, half solve it against h, and return its log determinant."""
        cdef int k, n = self.effect.n_areas
        cdef double scale = self.spectrum[layer * (self.effect.n_layers + 1)]
        cdef double rho = self.effect.rho[0]
        for k in range(n):
            self.ridge[k] = (scale * (rho * self.effect.structure.row_sums[k] + (1.0 - rho))
                             + self.family.weight[0] * self.by_area[k])
        cdef double log_determinant = self.factor.factorise(
            scale * rho, self.candidates.weights(m), self.ridge)
        self.factor.solve_half(self.rotated_pull + layer * n, self.half_solved)
        return log_determinant

    cdef double carry(self, int old, int new) noexcept nogil:
        """Put the change of psi in `shift`, and return the log Jacobian."""
        cdef int s, t, n = self.effect.n_areas, n_layers = self.effect.n_layers
        cdef double log_jacobian = 0.0
        cdef double* layer
        self.rotate()
        memset(self.shift, 0, self.effect.n_sites * sizeof(double))
        for s in range(n_layers):
            layer = self.rotated_psi + s * n
            log_jacobian += 0.5 * self.factorise(old, s)
            self.factor.whiten(layer, self.residual)
            vector.add_scaled(n, -1.0, self.half_solved, self.residual)
            log_jacobian -= 0.5 * self.factorise(new, s)
            vector.add_scaled(n, 1.0, self.half_solved, self.residual)
            self.factor.colour(self.residual, layer)
            for t in range(n_layers):
                vector.add_scaled(n, self.rotation[s * n_layers + t] / self.by_period[t], layer,
                                  self.shift + t * n)
        vector.add_scaled(self.effect.n_sites, -1.0, self.psi, self.shift)
        return log_jacobian

    cdef void run(self) noexcept nogil:
        cdef int n = self.effect.n_sites, old = <int> self.candidates.choice[0]
        cdef int new = draw_other(self.state, self.candidates.count, self.chances, old)
        cdef double* values = self.psi
        cdef double log_ratio = self.carry(old, new) + log(
            self.chances[old] * (1.0 - self.chances[old])
            / (self.chances[new] * (1.0 - self.chances[new])))
        cdef double drift = vector.sum(n, self.shift) / n
        log_ratio += self.family.weight[0] * self.family.try_shift(self.shift) - drift * (
            self.effect.level.slope(0) + 0.5 * drift * self.effect.level.curvature(0))
        self.candidates.field.summarise(self.effect.values)
        log_ratio -= self.candidates.log_density(old)
        vector.combine(n, 1.0, self.effect.values, 1.0, self.shift, values)
        vector.add_constant(n, -drift, values)
        self.candidates.field.summarise(values)
        cdef bint accepted = self.state.accepts(log_ratio + self.candidates.log_density(new))
        self.tally(1, accepted)
        if accepted:
            memcpy(self.effect.values, values, n * sizeof(double))
            self.effect.level.absorb(0, drift)
            self.family.commit_shift()
            self.candidates.choose(new)

    cdef void observe(self) noexcept nogil:
        vector.add_scaled(self.effect.n_sites, 1.0, self.family.eta, self.totals)
        self.totals[self.effect.n_sites] += 1

    cdef void adapt(self) noexcept nogil:
        cdef int i, t, n = self.effect.n_areas, n_sites = self.effect.n_sites
        cdef double total = vector.sum(n_sites, self.family.curvature)
        if self.totals[n_sites] == 0:
            self.observe()
        for i in range(n_sites):
            self.centre[i] = self.totals[i] / self.totals[n_sites]
        memset(self.totals, 0, (n_sites + 1) * sizeof(double))
        memset(self.by_area, 0, n * sizeof(double))
        for t in range(self.effect.n_layers):
            # The floor is for a period with no data.
            self.by_period[t] = sqrt(
                max(1e-4, vector.sum(n, self.family.curvature + t * n) / total))
            vector.add_scaled(n, 1.0, self.family.curvature + t * n, self.by_area)
        self.score_candidates()

    cdef void score_candidates(self) noexcept nogil:
        """Favour the candidates whose Gaussian approximation gives the data most evidence."""
        cdef int m, s, count = self.candidates.count
        cdef double score, best = -INFINITY
        self.rotate()
        for m in range(count):
            score = 0.0
            for s in range(self.effect.n_layers):
                if self.state.stopping():
                    break
                score += self.candidates.log_determinants[m] - self.factorise(m, s)
                score += vector.dot(self.effect.n_areas, self.half_solved, self.half_solved)
            self.chances[m] = 0.5 * score if fabs(score) < INFINITY else -1e300
            best = max(best, self.chances[m])
        for m in range(count):
            self.chances[m] = exp(SCORE_POWER * (self.chances[m] - best))
        cdef double share = (1.0 - UNIFORM_SHARE) / vector.sum(count, self.chances)
        for m in range(count):
            self.chances[m] = share * self.chances[m] + UNIFORM_SHARE / count


ctypedef struct Ladder:
    double log_gap  # log(-log c)
    double updates
    double last_accepted


cdef class SwapStep(Step):
    """Metropolis coupling: replica v has its likelihood raised to the power c^v.

    Two replicas are picked at random, and offered each other's `variables`. Warm-up tunes c.
    """

    cdef tuple members
    cdef PyObject** replicas
    cdef int n_replicas, n_variables
    cdef double** variables
    cdef int* sizes
    cdef Ladder* ladder

    def __init__(self, State state, replicas, variables):
        super().__init__(state)
        self.members = tuple([<Candidates?> replica for replica in replicas])
        self.n_replicas, self.n_variables = len(replicas), len(variables[0])
        if self.n_replicas < 2 or len(variables) != self.n_replicas:
            raise ValueError("Coupling needs the variables of at least two replicas.")
        self.sizes = state.ints(np.array([a.size for a in variables[0]], np.intc), self.n_variables)
        self.replicas = <PyObject**> state.scratch(self.n_replicas)
        self.variables = <double**> state.scratch(self.n_replicas * self.n_variables)
        for v, replica in enumerate(self.members):
            self.replicas[v] = <PyObject*> replica
            for j in range(self.n_variables):
                self.variables[v * self.n_variables + j] = state.doubles(
                    variables[v][j], self.sizes[j])
        self.ladder = <Ladder*> state.record(sizeof(Ladder))
        self.ladder.log_gap = -0.5 * log(self.sizes[0])
        self.set_powers()

    cdef void set_powers(self) noexcept nogil:
        cdef int v
        for v in range(self.n_replicas):
            (<Candidates> self.replicas[v]).field.effect.family.weight[0] = exp(
                -v * exp(self.ladder.log_gap))

    cdef double power(self, int v) noexcept nogil:
        return (<Candidates> self.replicas[v]).field.effect.family.weight[0]

    cdef double log_likelihood(self, int v) noexcept nogil:
        return vector.sum((<Candidates> self.replicas[v]).field.effect.family.n_cells,
                          (<Candidates> self.replicas[v]).field.effect.family.loglik)

    cdef void reload(self, int v) noexcept nogil:
        (<Candidates> self.replicas[v]).choose(<int> (<Candidates> self.replicas[v]).choice[0])
        (<Candidates> self.replicas[v]).field.effect.family.refresh()

    cdef void run(self) noexcept nogil:
        cdef int i, j, a = self.state.index(self.n_replicas)
        cdef int b = (a + 1 + self.state.index(self.n_replicas - 1)) % self.n_replicas
        cdef double* first
        cdef double* second
        cdef double log_ratio = (
            (self.power(a) - self.power(b)) * (self.log_likelihood(b) - self.log_likelihood(a)))
        cdef bint accepted = self.state.accepts(log_ratio)
        self.ladder.last_accepted = accepted
        self.tally(1, accepted)
        if not accepted:
            return
        for j in range(self.n_variables):
            first = self.variables[a * self.n_variables + j]
            second = self.variables[b * self.n_variables + j]
            for i in range(self.sizes[j]):
                first[i], second[i] = second[i], first[i]
        self.reload(a)
        self.reload(b)

    cdef void observe(self) noexcept nogil:
        self.ladder.updates += 1
        # The hottest replica keeps at least 5% of the likelihood.
        self.ladder.log_gap = min(
            self.ladder.log_gap
            + (self.ladder.last_accepted - TARGET_SWAP_RATE) / sqrt(100.0 + self.ladder.updates),
            log(3.0 / (self.n_replicas - 1)))
        self.set_powers()
