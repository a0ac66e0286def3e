"""The standard normal above a bound, for proposals that keep the levels in order."""

from libc.math cimport M_PI, M_SQRT1_2, erfc, log, sqrt

from .state cimport State


cdef inline double draw_above(State state, double bound) noexcept nogil:
    """By rejection: from the normal itself, or far out from an exponential (Robert 1995)."""
    cdef double z, rate
    if not bound > 0.0:
        z = state.normal()
        while z <= bound:
            z = state.normal()
        return z
    rate = 0.5 * (bound + sqrt(bound * bound + 4.0))
    while True:
        z = bound + state.exponential() / rate
        if not 0.5 * (z - rate) * (z - rate) > state.exponential() or bound > 1e100:
            return z


cdef inline double log_density_above(double z, double bound, double precision) noexcept nogil:
    """Of a variable with this precision, whose standardised value z was drawn above `bound`."""
    cdef double r
    if bound > 30.0:  # erfc would soon underflow; the series for Mills's ratio is good to 1e-12
        r = 1.0 / (bound * bound)
        return 0.5 * (bound - z) * (bound + z) + log(
            sqrt(precision) * bound / (1.0 - r * (1.0 - r * (3.0 - r * (15.0 - 105.0 * r)))))
    r = 1.0 if bound < -8.5 else 0.5 * erfc(bound * M_SQRT1_2)
    return log(sqrt(precision / (2.0 * M_PI)) / r) - 0.5 * z * z
