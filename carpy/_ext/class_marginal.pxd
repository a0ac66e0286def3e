from .chain cimport Step
from .classes cimport Classes, Penalties
from .families cimport Family


ctypedef struct Candidate:
    double alpha, delta
    double log_scale  # what was divided out of the emissions
    double log_likelihood
    double* levels
    double* emissions  # by class and cell
    double* filtered


cdef class Marginal(Step):
    cdef Classes classes
    cdef Penalties penalties
    cdef Family family
    cdef Candidate current, proposed
    cdef double* rest  # the predictor without the levels
    cdef double* per_cell
    cdef double* transitions
    cdef double* weights

    cdef Candidate candidate(self) except *
    cdef void load(self) noexcept nogil
    cdef void store(self, const Candidate* candidate) noexcept nogil
    cdef void emit(self, Candidate* candidate) noexcept nogil
    cdef void load_transitions(self, const Candidate* candidate) noexcept nogil
    cdef void filter(self, Candidate* candidate, const Candidate* emitter) noexcept nogil
    cdef void allocate(self, const Candidate* candidate) noexcept nogil
