from .chain cimport Step
from .classes cimport Classes, Penalties
from .families cimport Family
from .state cimport State


# Each cell's likelihood in each class, over the largest of them. A class that is negligible for
# every cell has no row.
ctypedef struct Emissions:
    double log_scale  # what was divided out
    int n_rows
    int* classes
    double* values


ctypedef struct Candidate:
    double alpha, delta, sigma2
    double log_likelihood
    double* levels
    Emissions emissions
    double* filtered  # with the emissions' rows


cdef class Marginal(Step):
    cdef Classes classes
    cdef Penalties penalties
    cdef Family family
    cdef Candidate current, proposed
    cdef double prior_shape, prior_scale  # of sigma2
    cdef const void* kernels
    cdef double* rest  # the predictor without the levels
    cdef double* rates  # a Poisson family's means at `rest`
    cdef double* per_cell
    cdef double* transitions
    cdef double* weights

    cdef Candidate candidate(self) except *
    cdef void load(self) noexcept nogil
    cdef void copy_current(self) noexcept nogil
    cdef bint supports_proposed(self) noexcept nogil
    cdef double log_walk_prior(self, const Candidate* candidate) noexcept nogil
    cdef double log_posterior_ratio(self) noexcept nogil
    cdef void note_rest(self) noexcept nogil
    cdef void store(self, const Candidate* candidate) noexcept nogil
    cdef void class_logliks(self, const double* levels, int g, double* out) noexcept nogil
    cdef void emit(self, Candidate* candidate) noexcept nogil
    cdef void load_transitions(self, const Candidate* candidate,
                               const Emissions* emissions) noexcept nogil
    cdef void filter(self, Candidate* candidate, const Emissions* emissions) noexcept nogil
    cdef void allocate(self, const Candidate* candidate) noexcept nogil


cdef class Proposer:
    cdef State state
    cdef Classes classes
    cdef Penalties penalties
    cdef Candidate* proposed
    cdef const double* rest

    cdef double propose(self) noexcept nogil
    cdef double penalty_density(self, double delta) noexcept nogil
    cdef double any_penalty(self) noexcept nogil
    cdef double replace_penalties(self) noexcept nogil
