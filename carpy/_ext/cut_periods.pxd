from cpython.object cimport PyObject

from .cut_field cimport CutGraph
from .edge_field cimport EdgeField
from .effects cimport Effect
from .families cimport Family
from .state cimport State


# All that a period's field depends on. `curvature` and `linear` expand the log likelihood.
ctypedef struct Setting:
    const double* weights
    const double* curvature
    const double* linear
    double rho, tau2


cdef class CutPeriod:
    cdef State state
    cdef Effect effect
    cdef EdgeField edges
    cdef Family family
    cdef CutGraph graph
    cdef int n_areas, first_cell
    cdef bint level_is_free
    cdef tuple members
    cdef PyObject* present
    cdef PyObject* spare
    cdef bint reshaped
    cdef double* base
    cdef double* scores
    cdef double* new_base
    cdef double* new_scores
    cdef double* new_values
    cdef double* new_eta
    cdef double* new_loglik
    cdef double mean, density, new_mean, new_density, new_tau2

    cdef void approximate(self, PyObject* target, const Setting* setting,
                          const double* base) noexcept nogil
    cdef double log_density(self, const Setting* setting, const double* values,
                            const double* loglik) noexcept nogil
    cdef void begin(self, const Setting* setting) noexcept nogil
    cdef double try_scores(self, const Setting* setting, double angle) noexcept nogil
    cdef double try_setting(self, const Setting* setting, const double* shift) noexcept nogil
    cdef double weigh(self, PyObject* approximation, const Setting* setting) noexcept nogil
    cdef void conclude(self, bint accepted) noexcept nogil
