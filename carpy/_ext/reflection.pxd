from .numerics cimport LogDensity
from .state cimport State


ctypedef struct Reflection:
    double chance
    double count, total, squares, jumps


cdef void note_move(Reflection* tuning, double before, double after) noexcept nogil
cdef void tune_reflection(Reflection* tuning) noexcept nogil
cdef double slice_or_reflect(State state, const Reflection* tuning, LogDensity log_density,
                             void* context, double x, double width, double lower,
                             double upper) noexcept nogil
cdef double gamma_or_reflect(State state, const Reflection* tuning, double shape,
                             double x) noexcept nogil
