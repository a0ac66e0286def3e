"""A joint prior on the two variances of a spatial and an independent effect."""

from libc.math cimport INFINITY, exp, log, sqrt
from libc.string cimport memcpy

from .chain cimport Step
from .effects cimport Effect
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
    as a proposal; and undoes it unless the true prior accepts it."""

    cdef Step proposal
    cdef Effect effect
    cdef ConvolutionPrior prior
    cdef double* saved

    def __init__(self, State state, ConvolutionPrior prior, Step proposal, Effect effect):
        super().__init__(state)
        self.prior, self.proposal, self.effect = prior, proposal, effect
        self.saved = state.scratch(effect.n_sites + 2 * <Py_ssize_t> effect.family.n_cells + 3)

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
