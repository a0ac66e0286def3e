"""The choice among graphs that are cut between clusters, for one period or for several together."""

import numpy as np

from cpython.object cimport PyObject
from libc.math cimport M_PI, NAN, exp, fabs, log, log1p, sqrt
from libc.string cimport memcpy, memset

from .chain cimport Step
from .coefficients cimport Coefficients
from .cut_field cimport CutGraph
from .cut_periods cimport CutPeriod, Setting
from .effects cimport Effect
from .families cimport Family
from .simd cimport vector
from .state cimport State

cdef double LOGIT_LIMIT = 25.0  # beyond it, rounding would show in the factor of Q
cdef double LOGISTIC_SCALE = 0.62  # a little wider than a standard normal
cdef double WALK_SHARE = 0.25
cdef double WALK_SCALE = 2.4
cdef double TARGET_ACCEPTANCE = 0.4


cdef class Choice:
    """The option in use, and with it the graph and rho of all `periods`.

    Option i has a prior weight of exp(log_prior[i]), and labels[rows[i]] numbers the connected
    pieces of its graph from 0.
    `choice` and `visits`, which has a count for each row of labels, are parts of the state.
    """

    cdef CutGraph graph
    cdef tuple members
    cdef PyObject** periods
    cdef int n_periods, n_options, n_rows
    cdef const int* labels
    cdef const int* rows
    cdef const double* log_prior
    cdef double* choice
    cdef double* visits
    cdef double* log_determinant
    cdef double* weights
    cdef double* new_weights
    cdef double* remembered  # for each row, a rho and log|Q| at it

    def __init__(self, State state, CutGraph graph, periods, labels, rows, log_prior, choice,
                 visits, double rho):
        self.graph, self.members = graph, tuple([<CutPeriod?> period for period in periods])
        self.n_periods, self.n_options, self.n_rows = len(periods), len(rows), len(labels)
        if not (0 <= rows.min() <= rows.max() < self.n_rows and 0 <= choice[0] < self.n_options):
            raise IndexError("An option or its row does not exist.")
        if not 0 <= labels.min() <= labels.max() < graph.n_areas:
            raise IndexError("There cannot be more pieces than areas.")
        self.periods = <PyObject**> state.scratch(self.n_periods)
        for t, period in enumerate(self.members):
            self.periods[t] = <PyObject*> period
        self.labels = state.ints(labels, <Py_ssize_t> self.n_rows * graph.n_areas)
        self.rows = state.ints(rows, self.n_options)
        self.log_prior = state.doubles(log_prior, self.n_options)
        self.choice, self.visits = state.doubles(choice, 1), state.doubles(visits, self.n_rows)
        self.log_determinant = state.zeros(1)
        self.weights = (<CutPeriod> self.periods[0]).edges.weights
        self.new_weights = state.scratch(graph.n_edges)
        self.remembered = state.doubles(np.full(2 * self.n_rows, NAN), 2 * self.n_rows)
        self.consider(self.option(), rho)
        self.adopt(self.option(), rho)

    cdef int option(self) noexcept nogil:
        return <int> self.choice[0]

    cdef double rho(self) noexcept nogil:
        return (<CutPeriod> self.periods[0]).effect.rho[0]

    cdef double consider(self, int option, double rho) noexcept nogil:
        """Fill `new_weights`. Returns the change in the log prior weight and in |Q|'s factors."""
        cdef Py_ssize_t row = self.rows[option]
        cdef double* memo = self.remembered + 2 * row
        self.graph.cut(self.labels + row * self.graph.n_areas, self.new_weights)
        if memo[0] != rho:
            memo[0], memo[1] = rho, self.graph.log_determinant(self.new_weights, rho)
        return (self.log_prior[option] - self.log_prior[self.option()]
                + 0.5 * self.n_periods * (memo[1] - self.log_determinant[0]))

    cdef void adopt(self, int option, double rho) noexcept nogil:
        """Take what was last considered."""
        cdef int t
        self.choice[0] = option
        self.log_determinant[0] = self.remembered[2 * self.rows[option] + 1]
        for t in range(self.n_periods):
            (<CutPeriod> self.periods[t]).edges.install(self.new_weights)
            (<CutPeriod> self.periods[t]).effect.rho[0] = rho

    cdef void count_visit(self) noexcept nogil:
        cdef double* visits = self.visits
        visits[self.rows[self.option()]] += 1.0


cdef class NeighbourStep(Step):
    """Yin's (2022) move: under a fixed field, to a random one of the option's `neighbours`.

    `neighbours` is a symmetric sparse matrix. Options differ in how many they have, which gives
    the Hastings term.
    """

    cdef Choice choice
    cdef const int* starts
    cdef const int* neighbours

    def __init__(self, State state, Choice choice, neighbours):
        super().__init__(state)
        if neighbours.shape != (choice.n_options,) * 2 or (neighbours != neighbours.T).nnz:
            raise ValueError("The neighbours must be mutual, and cover every option.")
        self.choice = choice
        self.starts = state.ints(neighbours.indptr.astype(np.intc), choice.n_options + 1)
        self.neighbours = state.ints(neighbours.indices.astype(np.intc), neighbours.nnz)

    cdef void run(self) noexcept nogil:
        cdef int old = self.choice.option(), count = self.starts[old + 1] - self.starts[old]
        if count:
            self.move(self.neighbours[self.starts[old] + self.state.index(count)], count)
        self.choice.count_visit()

    cdef void move(self, int new, double n_ways_out) noexcept nogil:
        cdef int t
        cdef const double* values
        cdef double rho = self.choice.rho()
        cdef double log_ratio = (self.choice.consider(new, rho)
                                 + log(n_ways_out / (self.starts[new + 1] - self.starts[new])))
        for t in range(self.choice.n_periods):
            values = (<CutPeriod> self.choice.periods[t]).effect.values
            log_ratio -= 0.5 / (<CutPeriod> self.choice.periods[t]).effect.tau2[0] * (
                self.choice.graph.squares(self.choice.new_weights, rho, values)
                - self.choice.graph.squares(self.choice.weights, rho, values))
        cdef bint accepted = self.state.accepts(log_ratio)
        self.tally(1, accepted)
        if accepted:
            self.choice.adopt(new, rho)


# Sums over a piece's areas, and the step that is proposed for it.
ctypedef struct Piece:
    double size, values, curvature, loglik_change, step


cdef class PieceStep(Step):
    """Shifts each connected piece of the graph in use by a random walk, in every period.

    Single sites move a piece's level slowly, and with few cases it is too skewed for the Gaussian
    approximation. A shift leaves the differences across edges alone. While the field F has drifted
    to a mean m, the rest of its log prior is -(1 - rho) (F'F - n m^2) / (2 tau2). The effect's
    level absorbs m at the end, and must exist.
    """

    cdef Choice choice
    cdef Piece* pieces

    def __init__(self, State state, Choice choice):
        super().__init__(state)
        if any([(<CutPeriod> period).effect.level is None for period in choice.members]):
            raise ValueError("Nothing can absorb the fields' means.")
        self.choice = choice
        self.pieces = <Piece*> state.scratch(choice.graph.n_areas * sizeof(Piece) // sizeof(double))

    cdef void run(self) noexcept nogil:
        cdef Py_ssize_t t, row = self.choice.rows[self.choice.option()]
        for t in range(self.choice.n_periods):
            self.sweep((<CutPeriod> self.choice.periods[t]).effect,
                       (<CutPeriod> self.choice.periods[t]).family,
                       self.choice.labels + row * self.choice.graph.n_areas)

    cdef void sweep(self, Effect effect, Family family, const int* labels) noexcept nogil:
        cdef int j, k, count = 0, n = effect.n_areas
        cdef Piece* pieces = self.pieces
        cdef Piece* piece
        cdef double* values = effect.values
        cdef double ridge = (1.0 - effect.rho[0]) / effect.tau2[0], mean = 0.0, drift, cost
        cdef double slope = effect.level.slope(0), bend = effect.level.curvature(0) - n * ridge
        memset(pieces, 0, n * sizeof(Piece))
        for k in range(n):
            piece, count = pieces + labels[k], max(count, labels[k] + 1)
            piece.size += 1.0
            piece.values += values[k]
            piece.curvature += family.curvature[k]
        for j in range(count):
            pieces[j].step = WALK_SCALE * self.state.normal() / sqrt(
                pieces[j].curvature + ridge * pieces[j].size)
        for k in range(n):
            family.new_eta[k] = family.eta[k] + pieces[labels[k]].step
        family.kernel(n, family.y, family.size, family.new_eta, family.new_loglik)
        for k in range(n):
            pieces[labels[k]].loglik_change += family.new_loglik[k] - family.loglik[k]
        for j in range(count):
            piece = pieces + j
            drift = piece.step * piece.size / n
            cost = (ridge * piece.step * (piece.values + 0.5 * piece.size * piece.step)
                    + drift * (slope + bend * (mean + 0.5 * drift)))
            if self.state.accepts(piece.loglik_change - cost):
                mean += drift
            else:
                piece.step = 0.0
        for k in range(n):
            values[k] += pieces[labels[k]].step - mean
            if pieces[labels[k]].step != 0.0:
                family.eta[k], family.loglik[k] = family.new_eta[k], family.new_loglik[k]
        effect.level.absorb(0, mean)


# Under one graph, logit(rho) and each log(tau2) are roughly normal. With standard scores w,
#     logit(rho) = centre + scale w[0],    log(tau2[t]) = centre + slope w[0] + scale w[1 + t].
ctypedef struct Guide:
    double centre, slope, scale


cdef class WholeFieldStep(Step):
    """Moves the fields, their variances, rho and the graph, each with the fields carried along.

    `survey` holds what a pilot fit found under each graph. A jump to another graph keeps the scores
    of the fields and of the hyperparameters, and shifts the coefficients by the difference of their
    pilot estimates. It is therefore accepted at nearly the ratio of the marginal likelihoods.
    """

    cdef Choice choice
    cdef Coefficients coefficients
    cdef readonly Step variances, dependence, jumps  # idle steps that hold these moves' tallies
    cdef bint rho_is_free
    cdef int n_jumps, n_cells
    cdef const Guide* guides
    cdef const double* curvature
    cdef const double* linear
    cdef const double* estimates
    cdef const double* chances
    cdef double* angles  # for each period; then the outcome of its last proposal, less the target
    cdef double* scores
    cdef double* new_scores
    cdef double* shift
    cdef double* old_coefficients

    def __init__(self, State state, Choice choice, Coefficients coefficients, survey,
                 bint rho_is_free, chances, int n_jumps, int n_cells):
        super().__init__(state)
        cdef Py_ssize_t n_rows = choice.n_rows, n_periods = choice.n_periods
        self.choice, self.coefficients, self.rho_is_free = choice, coefficients, rho_is_free
        self.variances, self.dependence, self.jumps = Step(state), Step(state), Step(state)
        self.n_jumps, self.n_cells = n_jumps if choice.n_options > 1 else 0, n_cells
        self.guides = <Guide*> state.doubles(survey.guides, 3 * n_rows * (1 + n_periods))
        self.curvature = state.doubles(survey.curvature, n_rows * n_periods * choice.graph.n_areas)
        self.linear = state.doubles(survey.linear, survey.curvature.size)
        self.estimates = state.doubles(survey.coefficients, n_rows * coefficients.count)
        if np.ptp(survey.coefficients, axis=0).any() and survey.linear[0].size != n_cells:
            raise ValueError("The coefficients can shift only if every period follows.")
        self.chances = state.doubles(chances, choice.n_options)
        self.angles = state.doubles(
            state.variable(np.repeat([0.5 * M_PI, 0.0], n_periods)), 2 * n_periods)
        self.scores, self.new_scores = state.scratch(1 + n_periods), state.scratch(1 + n_periods)
        self.shift = state.scratch(n_cells)
        self.old_coefficients = state.scratch(coefficients.count)

    cdef const Guide* guide(self, int option) noexcept nogil:
        return self.guides + self.choice.rows[option] * (1 + self.choice.n_periods)

    cdef Setting setting(self, int option, int t, const double* weights, double rho,
                         double tau2) noexcept nogil:
        cdef Py_ssize_t layer = self.choice.rows[option] * self.choice.n_periods + t
        cdef Py_ssize_t first = layer * self.choice.graph.n_areas
        return Setting(weights, self.curvature + first, self.linear + first, rho, tau2)

    cdef double variance_at(self, int option, int t, const double* scores) noexcept nogil:
        cdef Guide guide = self.guide(option)[1 + t]
        return exp(guide.centre + guide.slope * scores[0] + guide.scale * scores[1 + t])

    cdef void observe(self) noexcept nogil:
        cdef int t, n = self.choice.n_periods
        cdef double* angles = self.angles
        for t in range(n):
            angles[t] = min(max(angles[t] * exp(0.3 * angles[n + t]), 0.01), 0.5 * M_PI)
            angles[n + t] = 0.0

    cdef void adapt(self) noexcept nogil:
        """The chain clears the tallies of only the steps that it runs."""
        self.variances.counters.proposed = self.variances.counters.accepted = 0
        self.dependence.counters.proposed = self.dependence.counters.accepted = 0
        self.jumps.counters.proposed = self.jumps.counters.accepted = 0

    cdef void run(self) noexcept nogil:
        cdef int t, _
        self.renew_fields()
        if self.rho_is_free:
            self.move_dependence()
        if self.choice.n_periods > 1 or not self.rho_is_free:
            for t in range(self.choice.n_periods):
                self.move_variance(t)
        for _ in range(self.n_jumps):
            self.jump()
            self.choice.count_visit()

    cdef void renew_fields(self) noexcept nogil:
        """Also finds the scores that the other moves start from."""
        cdef int t, option = self.choice.option(), n = self.choice.n_periods
        cdef const Guide* guide = self.guide(option)
        cdef double tau2, rho = self.choice.rho()
        cdef bint accepted
        cdef Setting setting
        self.scores[0] = 0.0
        if self.rho_is_free:
            self.scores[0] = (log(rho / (1.0 - rho)) - guide.centre) / guide.scale
        for t in range(n):
            guide += 1
            tau2 = (<CutPeriod> self.choice.periods[t]).effect.tau2[0]
            self.scores[1 + t] = (
                log(tau2) - guide.centre - guide.slope * self.scores[0]) / guide.scale
            setting = self.setting(option, t, self.choice.weights, rho, tau2)
            (<CutPeriod> self.choice.periods[t]).begin(&setting)
            accepted = self.state.accepts(
                (<CutPeriod> self.choice.periods[t]).try_scores(&setting, self.angles[t]))
            (<CutPeriod> self.choice.periods[t]).conclude(accepted)
            self.tally(1, accepted)
            self.angles[n + t] = accepted - TARGET_ACCEPTANCE

    cdef double propose_score(self, int i) noexcept nogil:
        """A fresh logistic draw, or a walk in case the guide is poor. Returns the Hastings term."""
        cdef double u = self.state.uniform()
        if self.state.uniform() < WALK_SHARE:
            self.new_scores[i] = self.scores[i] + exp(1.0 - 2.5 * u) * self.state.normal()
            return 0.0
        self.new_scores[i] = LOGISTIC_SCALE * log(u / (1.0 - u))
        return log_logistic(self.scores[i]) - log_logistic(self.new_scores[i])

    cdef void move_variance(self, int t) noexcept nogil:
        cdef int option = self.choice.option()
        self.new_scores[0] = self.scores[0]
        cdef double log_ratio = self.propose_score(1 + t)
        cdef Setting setting = self.setting(option, t, self.choice.weights, self.choice.rho(),
                                            self.variance_at(option, t, self.new_scores))
        log_ratio += (<CutPeriod> self.choice.periods[t]).try_setting(&setting, NULL)
        cdef bint accepted = self.state.accepts(log_ratio)
        (<CutPeriod> self.choice.periods[t]).conclude(accepted)
        self.variances.tally(1, accepted)
        if accepted:
            self.scores[1 + t] = self.new_scores[1 + t]

    cdef void move_dependence(self) noexcept nogil:
        """A single period's variance is renewed in the same move."""
        memcpy(self.new_scores, self.scores, (1 + self.choice.n_periods) * sizeof(double))
        cdef double log_ratio = self.propose_score(0)
        if self.choice.n_periods == 1:
            log_ratio += self.propose_score(1)
        self.dependence.tally(1, self.move_all(self.choice.option(), log_ratio, NULL))

    cdef void jump(self) noexcept nogil:
        """To another option, in proportion to its chance."""
        cdef int i, old = self.choice.option(), new = old
        cdef const double* chances = self.chances
        cdef double remaining = self.state.uniform() * (1.0 - chances[old])
        cdef size_t size = self.coefficients.count * sizeof(double)
        for i in range(self.choice.n_options):
            if i != old and remaining >= 0.0:
                new, remaining = i, remaining - chances[i]
        cdef double log_ratio = log(
            chances[old] * (1.0 - chances[old]) / (chances[new] * (1.0 - chances[new])))
        for i in range(not self.rho_is_free, 1 + self.choice.n_periods):
            log_ratio += log(self.guide(new)[i].scale / self.guide(old)[i].scale)
        memcpy(self.new_scores, self.scores, (1 + self.choice.n_periods) * sizeof(double))
        memcpy(self.old_coefficients, self.coefficients.values, size)
        log_ratio += self.shift_coefficients(old, new)
        cdef bint accepted = self.move_all(new, log_ratio, self.shift)
        self.jumps.tally(1, accepted)
        if not accepted:
            memcpy(self.coefficients.values, self.old_coefficients, size)

    cdef double shift_coefficients(self, int old, int new) noexcept nogil:
        """Fills `shift` with the change in the predictor; returns that in the log prior."""
        cdef Py_ssize_t j, p = self.coefficients.count
        cdef double* values = self.coefficients.values
        cdef double step, change = 0.0
        cdef int first = (<CutPeriod> self.choice.periods[0]).first_cell
        memset(self.shift + first, 0,
               self.choice.n_periods * self.choice.graph.n_areas * sizeof(double))
        for j in range(p):
            step = (self.estimates[self.choice.rows[new] * p + j]
                    - self.estimates[self.choice.rows[old] * p + j])
            if step != 0.0:
                change -= self.coefficients.prior_precision[j] * step * (
                    values[j] - self.coefficients.prior_mean[j] + 0.5 * step)
                values[j] += step
                vector.add_scaled(self.n_cells, step, self.coefficients.design + j * self.n_cells,
                                  self.shift)
        return change

    cdef bint move_all(self, int option, double log_ratio, const double* shift) noexcept nogil:
        """Try an option at `new_scores` in every period, adding to the proposal's own terms."""
        cdef int t, n = self.choice.n_periods
        cdef double logit, old_rho = self.choice.rho(), rho = old_rho
        cdef Setting setting
        if self.rho_is_free:
            logit = self.guide(option).centre + self.guide(option).scale * self.new_scores[0]
            if not fabs(logit) < LOGIT_LIMIT:
                return False
            rho = 1.0 / (1.0 + exp(-logit))
            log_ratio += log(rho * (1.0 - rho) / (old_rho * (1.0 - old_rho)))
        log_ratio += self.choice.consider(option, rho)
        for t in range(n):
            setting = self.setting(option, t, self.choice.new_weights, rho,
                                   self.variance_at(option, t, self.new_scores))
            log_ratio += (<CutPeriod> self.choice.periods[t]).try_setting(&setting, shift)
        cdef bint accepted = self.state.accepts(log_ratio)
        for t in range(n):
            (<CutPeriod> self.choice.periods[t]).conclude(accepted)
        if accepted:
            self.choice.adopt(option, rho)
            memcpy(self.scores, self.new_scores, (1 + n) * sizeof(double))
        return accepted


cdef inline double log_logistic(double score) noexcept nogil:
    cdef double x = fabs(score) / LOGISTIC_SCALE
    return -x - 2.0 * log1p(exp(-x))
