"""A joint prior on the two variances of a spatial and an independent effect."""

from libc.math cimport INFINITY, exp, expm1, log, sqrt
from libc.string cimport memcpy

from .chain cimport Step
from .effects cimport Effect
from .families cimport Family
from .hyperparameters cimport LogDeterminant
from .numerics cimport slice_sample
from .simd cimport vector
from .state cimport State


cdef class ConvolutionPrior:
    """With variances sigma^2 rho and sigma^2 (1 - rho), sigma is exponential with `rate`.

    `share` tabulates the log density of rho against its logit. It is constant beyond the table.
    """

    cdef Effect spatial, independent
    cdef LogDeterminant share
    cdef double rate

    def __init__(self, Effect spatial, Effect independent, double rate, LogDeterminant share):
        self.spatial, self.independent, self.rate, self.share = spatial, independent, rate, share

    cdef double log_density(self, double spatial, double independent) noexcept nogil:
        """Of the two variances themselves. The Jacobian from (sigma, rho) is 1 / (2 sigma^3)."""
        cdef double total = spatial + independent, logit = log(spatial / independent)
        if not 0.0 < spatial * independent < INFINITY:
            return -INFINITY
        return (self.share.at(min(max(logit, -self.share.limit), self.share.limit))
                - self.rate * sqrt(total) - 1.5 * log(total))

    cdef double current(self) noexcept nogil:
        return self.log_density(self.spatial.tau2[0], self.independent.tau2[0])


cdef class PriorCorrectedStep(Step):
    """Takes a reversible move of `effect` and a variance, made under flat priors on the variances,
    as a proposal; and undoes it unless the true prior accepts it.

    The whole of `proposal.run` must be reversible, not merely invariant: two reversible moves in
    a fixed order are not.
    """

    cdef Step proposal
    cdef Effect effect
    cdef ConvolutionPrior prior
    cdef double* saved

    def __init__(self, State state, ConvolutionPrior prior, Step proposal, Effect effect):
        super().__init__(state)
        self.prior, self.proposal, self.effect = prior, proposal, effect
        self.saved = state.scratch(effect.n_sites + 2 * <Py_ssize_t> effect.family.n_cells + 3)

    cdef void observe(self) noexcept nogil:
        self.proposal.observe()

    cdef void adapt(self) noexcept nogil:
        self.proposal.adapt()

    cdef void copy(self, bint restoring) noexcept nogil:
        cdef double* at = self.saved
        at = transfer(self.effect.values, at, self.effect.n_sites, restoring)
        at = transfer(self.effect.family.eta, at, self.effect.family.n_cells, restoring)
        at = transfer(self.effect.family.loglik, at, self.effect.family.n_cells, restoring)
        at = transfer(self.effect.family.weight, at, 1, restoring)
        at = transfer(self.prior.spatial.tau2, at, 1, restoring)
        transfer(self.prior.independent.tau2, at, 1, restoring)

    cdef void run(self) noexcept nogil:
        cdef double before = self.prior.current()
        self.copy(False)
        self.proposal.run()
        cdef bint accepted = self.state.accepts(self.prior.current() - before)
        self.tally(1, accepted)
        if not accepted:
            self.copy(True)


cdef double* transfer(double* live, double* saved, int count, bint restoring) noexcept nogil:
    memcpy(live if restoring else saved, saved if restoring else live, count * sizeof(double))
    return saved + count


cdef class NoncentredStep(Step):
    """Moves sigma and rho with both unit fields held fixed, which weak data need.

    The two effects are multiplied by exp(u + v) and exp(u - v). Slices in u and v, in random
    order, are reversible under the likelihood's expansion; one test then corrects for that.
    `n_free` counts the spatial effect's flat directions, which are stretched at no prior cost.
    """

    cdef ConvolutionPrior prior
    cdef Family family
    cdef int n_free, axis
    cdef double* per_cell
    cdef double position[2]
    cdef double gradient[2]
    cdef double precision[3]

    def __init__(self, State state, ConvolutionPrior prior, int n_free):
        super().__init__(state)
        if not (prior.spatial.direct and prior.independent.direct):
            raise ValueError("Both effects must be direct.")
        self.prior, self.family, self.n_free = prior, prior.spatial.family, n_free
        self.per_cell = state.scratch(self.family.n_cells)

    cdef double expected_change(self, double a, double b) noexcept nogil:
        """Of the log likelihood, if a and b times the two effects were added."""
        return self.family.weight[0] * (
            a * (self.gradient[0] - 0.5 * a * self.precision[0] - b * self.precision[1])
            + b * (self.gradient[1] - 0.5 * b * self.precision[2]))

    cdef double log_density(self, double x) noexcept nogil:
        """It leaves the position at x."""
        self.position[self.axis] = x
        cdef double first = self.position[0] + self.position[1]
        cdef double second = self.position[0] - self.position[1]
        return (self.expected_change(expm1(first), expm1(second))
                + self.prior.log_density(self.prior.spatial.tau2[0] * exp(2.0 * first),
                                         self.prior.independent.tau2[0] * exp(2.0 * second))
                + (2.0 + self.n_free) * first + 2.0 * second)

    cdef void run(self) noexcept nogil:
        cdef int _, n = self.family.n_cells
        cdef double* phi = self.prior.spatial.values
        cdef double* theta = self.prior.independent.values
        cdef const double* curvature = self.family.curvature
        vector.expansion_gradient(n, self.family.linear, curvature, self.family.eta, self.per_cell)
        self.gradient[0] = vector.dot(n, phi, self.per_cell)
        self.gradient[1] = vector.dot(n, theta, self.per_cell)
        self.precision[0] = vector.weighted_dot(n, curvature, phi, phi)
        self.precision[1] = vector.weighted_dot(n, curvature, phi, theta)
        self.precision[2] = vector.weighted_dot(n, curvature, theta, theta)
        self.position[0] = self.position[1] = 0.0
        self.axis = self.state.index(2)
        for _ in range(2):
            self.position[self.axis] = slice_sample(
                self.state, noncentred_density, <void*> self, 0.0, 1.0, -INFINITY, INFINITY)
            self.axis = 1 - self.axis
        cdef double a = expm1(self.position[0] + self.position[1])
        cdef double b = expm1(self.position[0] - self.position[1])
        vector.combine(n, a, phi, b, theta, self.per_cell)
        cdef bint accepted = self.state.accepts(
            self.family.weight[0] * self.family.try_shift(self.per_cell)
            - self.expected_change(a, b))
        self.tally(1, accepted)
        if accepted:
            self.family.commit_shift()
            stretch(self.prior.spatial, a)
            stretch(self.prior.independent, b)


cdef double noncentred_density(void* step, double x) noexcept nogil:
    return (<NoncentredStep> step).log_density(x)


cdef void stretch(Effect effect, double by) noexcept nogil:
    vector.add_scaled(effect.n_sites, by, effect.values, effect.values)
    effect.centre(effect.values)  # so that rounding error in the constraint is not stretched too
    effect.tau2[0] = effect.tau2[0] * (1.0 + by) * (1.0 + by)


ctypedef struct Conditional:
    void* prior
    double* variance
    double rank, squares


cdef class ConvolutionStep(Step):
    """Slice updates of each log variance given the effects. It also reports sigma and rho."""

    cdef ConvolutionPrior prior
    cdef readonly object sigma_array, rho_array
    cdef double* sigma
    cdef double* rho
    cdef double* image
    cdef double spatial_rank, independent_rank

    def __init__(self, State state, ConvolutionPrior prior, int spatial_rank, int independent_rank):
        super().__init__(state)
        self.prior = prior
        self.spatial_rank, self.independent_rank = spatial_rank, independent_rank
        self.sigma_array, self.rho_array = state.variable(1.0), state.variable(0.5)
        self.sigma, self.rho = state.doubles(self.sigma_array, 1), state.doubles(self.rho_array, 1)
        self.image = state.scratch(max(prior.spatial.n_sites, prior.independent.n_sites))

    cdef void update(self, Effect effect, double rank) noexcept nogil:
        cdef Conditional conditional
        effect.apply(effect.values, NULL, self.image)
        conditional.prior = <void*> self.prior
        conditional.variance, conditional.rank = effect.tau2, rank
        conditional.squares = effect.tau2[0] * vector.dot(effect.n_sites, effect.values, self.image)
        effect.tau2[0] = exp(slice_sample(self.state, variance_density, &conditional,
                                          log(effect.tau2[0]), 4.0 / sqrt(rank), -INFINITY,
                                          INFINITY))

    cdef void run(self) noexcept nogil:
        self.update(self.prior.spatial, self.spatial_rank)
        self.update(self.prior.independent, self.independent_rank)
        cdef double total = self.prior.spatial.tau2[0] + self.prior.independent.tau2[0]
        self.sigma[0] = sqrt(total)
        self.rho[0] = self.prior.spatial.tau2[0] / total


cdef double variance_density(void* context, double log_variance) noexcept nogil:
    """It leaves the variance at this value."""
    cdef Conditional* conditional = <Conditional*> context
    conditional.variance[0] = exp(log_variance)
    return ((<ConvolutionPrior> conditional.prior).current()
            + (1.0 - 0.5 * conditional.rank) * log_variance
            - 0.5 * conditional.squares / conditional.variance[0])
