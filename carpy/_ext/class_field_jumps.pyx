"""A jump between modes of ST.CARcluster that differ in how much of the surface the field holds.

As in `class_jumps`, each mode has a normal approximation, and the jump is the affine map from one
to another. Its coordinates are the field plus a constant, and the pivot class's levels less that
constant, which is drawn afresh to stand in for the field's mean. The rest is then proposed given
the new field: rho.S and rho.T from about their conditional distribution, and the other levels, the
penalties and sigma2 from the mode's templates. The allocations are summed out, tau2 is integrated
out, and one test makes the move exact.
"""

from cpython.object cimport PyObject
from libc.math cimport INFINITY, exp, fabs, floor, log, log1p, sqrt
from libc.string cimport memcpy

from .class_jumps cimport Mode
from .class_marginal cimport Marginal
from .class_tails cimport draw_above, log_density_above
from .class_templates cimport Templates
from .classes cimport Classes, FieldLink
from .hyperparameters cimport LogDeterminant, write_autoregression
from .simd cimport vector
from .state cimport State

# The histogram from which logit(rho.S) is proposed.
cdef int N_BINS = 160
cdef double LOWEST_LOGIT = -8.0
cdef double BIN_WIDTH = 0.125


# Under one spatial matrix, the innovations' sum of squares is own - 2 r crossed + r^2 lagged.
ctypedef struct Squares:
    double own, crossed, lagged


ctypedef struct Dependence:
    double logit, in_time
    double scale  # of tau2's conditional distribution


cdef class Landing:
    """One mode. `mode` is a `FieldMode`, from carpy.models.class_atlas."""

    cdef Mode normal
    cdef Templates templates
    cdef int pivot
    cdef double log_tau2, mean_sd

    def __init__(self, State state, Classes classes, mode):
        self.normal = Mode(state, classes.n_cells + classes.n_rows, *mode.normal)
        self.templates = Templates(state, classes, mode.atlas, keeps_pivot=True)
        self.pivot = mode.atlas.spans[0, 1]
        self.log_tau2, self.mean_sd = mode.log_tau2, mode.mean_sd
        if (mode.atlas.spans[:, 1] != self.pivot).any():
            raise ValueError("A mode's templates must share their pivot.")

    cdef double mean_density(self, double mean) noexcept nogil:
        return -0.5 * (mean / self.mean_sd) * (mean / self.mean_sd) - log(self.mean_sd)


cdef class FieldJump(Marginal):
    """From the mode whose tau2 is nearest the field's, to any other. Both rhos must be free."""

    cdef FieldLink link
    cdef LogDeterminant determinant
    cdef int order, n_modes
    cdef tuple members
    cdef PyObject** landings
    cdef Squares under_structure, under_identity
    cdef double* temporal
    cdef double* old
    cdef double* new
    cdef double* work
    cdef double* bins

    def __init__(self, State state, Classes classes, FieldLink link, LogDeterminant determinant,
                 temporal, prior_sigma2, modes):
        super().__init__(state, classes, prior_sigma2)
        cdef Landing landing
        cdef int size = classes.n_cells + classes.n_rows
        if len(modes) < 2 or determinant is None:
            raise ValueError("Jumps need two modes, and an estimated rho.")
        self.link, self.determinant, self.order = link, determinant, len(temporal)
        self.temporal = state.doubles(temporal, self.order)
        self.members = tuple([Landing(state, classes, mode) for mode in modes])
        self.n_modes, self.landings = len(modes), <PyObject**> state.scratch(len(modes))
        for j, landing in enumerate(self.members):
            landing.templates.proposed, landing.templates.rest = &self.proposed, self.rest
            self.landings[j] = <PyObject*> landing
        self.old, self.new = state.scratch(size), state.scratch(size)
        self.work, self.bins = state.scratch(size), state.scratch(N_BINS)

    cdef void run(self) noexcept nogil:
        cdef double rho = self.link.effect.rho[0]
        cdef Dependence old = Dependence(log(rho / (1.0 - rho)),
                                         self.temporal[0] if self.order else 0.0, 0.0)
        cdef double weight = self.weigh_field(self.link.effect.values, &old, False)
        cdef int origin = self.nearest(old.scale)
        cdef int target = (origin + 1 + self.state.index(self.n_modes - 1)) % self.n_modes
        self.tally(1, weight < INFINITY and self.jump(
            <Landing> self.landings[origin], <Landing> self.landings[target], target, -weight))

    cdef int nearest(self, double scale) noexcept nogil:
        cdef int j, best = 0
        cdef double gap, least = INFINITY
        for j in range(self.n_modes):
            gap = fabs(log(scale / self.link.shape) - (<Landing> self.landings[j]).log_tau2)
            if gap < least:
                best, least = j, gap
        return best

    cdef Squares summarise(self, const double* field, const double* image) noexcept nogil:
        cdef int n = self.classes.n_cells, K = self.classes.n_areas
        return Squares(vector.dot(n, field, image), vector.dot(n - K, field + K, image),
                       vector.dot(n - K, field, image))

    cdef Squares squares_at(self, double logit) noexcept nogil:
        cdef double rho = 1.0 / (1.0 + exp(-logit))
        cdef const Squares* a = &self.under_structure
        cdef const Squares* b = &self.under_identity
        return Squares(rho * a.own + (1.0 - rho) * b.own,
                       rho * a.crossed + (1.0 - rho) * b.crossed,
                       rho * a.lagged + (1.0 - rho) * b.lagged)

    cdef double scale_at(self, Squares squares, double r) noexcept nogil:
        return self.link.prior_scale + 0.5 * (
            squares.own - r * (2.0 * squares.crossed - r * squares.lagged))

    cdef double log_field_prior(self, double logit, double scale) noexcept nogil:
        """Of the field, rho.T and logit(rho.S), whose Jacobian is the last two terms."""
        return (0.5 * self.classes.n_periods * self.determinant.at(logit)
                - self.link.shape * log(scale) + logit - 2.0 * log1p(exp(logit)))

    cdef double weigh_field(self, const double* field, Dependence* dependence,
                            bint draw) noexcept nogil:
        """The log prior over the density of proposing `dependence`, after drawing it if `draw`."""
        cdef int j
        cdef double* bins = self.bins
        cdef double logit, best, peak = -INFINITY, remaining, precision, root
        cdef Squares squares
        self.link.effect.structure.multiply(self.classes.n_periods, field, self.work)
        self.under_structure = self.summarise(field, self.work)
        self.under_identity = self.summarise(field, field)
        for j in range(N_BINS):
            logit = LOWEST_LOGIT + BIN_WIDTH * (j + 0.5)
            squares = self.squares_at(logit)
            best = min(max(squares.crossed / squares.lagged, 0.0), 1.0) if self.order else 0.0
            bins[j] = self.log_field_prior(logit, self.scale_at(squares, best))
            peak = max(peak, bins[j])
        vector.add_constant(N_BINS, -peak, bins)
        for j in range(N_BINS):
            bins[j] = exp(bins[j])
        cdef double total = vector.sum(N_BINS, bins)
        if draw:
            j, remaining = 0, total * self.state.uniform()
            while j < N_BINS - 1 and remaining >= bins[j]:
                remaining -= bins[j]
                j += 1
            dependence.logit = LOWEST_LOGIT + BIN_WIDTH * (j + self.state.uniform())
        cdef double place = floor((dependence.logit - LOWEST_LOGIT) / BIN_WIDTH)
        if not 0 <= place < N_BINS:
            return INFINITY
        cdef double log_proposal = log(bins[<int> place] / total)
        squares = self.squares_at(dependence.logit)
        if self.order:
            best = min(squares.crossed / squares.lagged, 1.0)
            precision = self.link.shape * squares.lagged / self.scale_at(squares, best)
            root = sqrt(precision)
            if draw:
                dependence.in_time = best + draw_above(self.state, -best * root) / root
            log_proposal += log_density_above((dependence.in_time - best) * root, -best * root,
                                              precision)
        dependence.scale = self.scale_at(squares, dependence.in_time)
        return self.log_field_prior(dependence.logit, dependence.scale) - log_proposal

    cdef bint jump(self, Landing origin, Landing target, int number,
                   double log_ratio) noexcept nogil:
        cdef int t, n = self.classes.n_cells, T = self.classes.n_periods, G = self.classes.n_classes
        cdef double* field = self.link.effect.values
        cdef double mean = origin.mean_sd * self.state.normal()
        cdef Dependence dependence = Dependence(0.0, 0.0, 0.0)
        memcpy(self.old, field, n * sizeof(double))
        vector.add_constant(n, mean, self.old)
        for t in range(T):
            self.old[n + t] = self.classes.levels[t * G + origin.pivot] - mean
        origin.normal.standardise(self.old, self.work)
        target.normal.restore(self.work, self.new)
        log_ratio += (origin.normal.log_determinant - target.normal.log_determinant
                      - origin.mean_density(mean))
        mean = vector.sum(n, self.new) / n
        vector.add_constant(n, -mean, self.new)
        log_ratio += target.mean_density(mean) + self.weigh_field(self.new, &dependence, True)
        if not (log_ratio < INFINITY and dependence.in_time < 1.0
                and self.nearest(dependence.scale) == number):
            return False

        self.load()
        self.copy_current()
        origin.templates.condition()
        log_ratio += origin.templates.log_density()
        vector.add_scaled(n, -1.0, field, self.rest)
        vector.add_scaled(n, 1.0, self.new, self.rest)
        for t in range(T):
            self.proposed.levels[t * G + target.pivot] = self.new[n + t] + mean
        target.templates.condition()
        log_ratio -= target.templates.draw()
        if not (-INFINITY < log_ratio < INFINITY and self.supports_proposed()):
            return False
        self.note_rest()
        self.emit(&self.proposed)
        self.filter(&self.proposed, &self.proposed.emissions)
        if not self.state.accepts(log_ratio + self.log_posterior_ratio()):
            return False
        memcpy(field, self.new, n * sizeof(double))
        self.link.effect.rho[0] = 1.0 / (1.0 + exp(-dependence.logit))
        if self.order:
            self.temporal[0] = dependence.in_time
            write_autoregression(T, 1, self.temporal, self.link.effect.coupling)
        self.link.effect.tau2[0] = dependence.scale / self.state.gamma(self.link.shape)
        self.store(&self.proposed)
        return True
