"""Over-relaxation of a hyperparameter: a jump to the far side of its conditional distribution.

If the field holds a share f of a parameter's variance, fresh draws have autocorrelation f, and
reflections 2 f - 1. Near f = 1 that doubles the effective sample size, and more where the field
is over-relaxed too. Below f = 1/3, reflections would slow the mixing of the tails. Warm-up
measures f from the size of the parameter's moves, and sets the chance of reflecting by it.

Every update here is reversible.
"""

from libc.math cimport cbrt, log

from .numerics cimport slice_sample

cdef double MOST_CHANCE = 0.98
cdef double LEAST_SHARE = 0.3
cdef int FEWEST_MOVES = 10
cdef int MAX_STEPS_OUT = 256  # the sides share these at random, and a side left short spoils it
cdef int MAX_BISECTIONS = 40
# The slice's width over the doubt about an edge. That ratio is whole, so rounding never decides.
cdef double EDGE_GAPS = 20.5


cdef void note_move(Reflection* tuning, double before, double after) noexcept nogil:
    tuning.count += 1
    tuning.total += after
    tuning.squares += after * after
    tuning.jumps += (after - before) * (after - before)


cdef void tune_reflection(Reflection* tuning) noexcept nogil:
    cdef double spread, share
    if tuning.count >= FEWEST_MOVES:
        spread = tuning.squares - tuning.total * tuning.total / tuning.count
        # A move's mean square is 2 (1 + chance) times the conditional variance.
        share = 1.0 - tuning.jumps / (2.0 * (1.0 + tuning.chance) * spread)
        if LEAST_SHARE < share <= 1.0:
            tuning.chance = min(6.0 * (share - LEAST_SHARE), MOST_CHANCE)
        else:
            tuning.chance = 0.0
    tuning.count = tuning.total = tuning.squares = tuning.jumps = 0.0


ctypedef struct Slice:
    LogDensity log_density
    void* context
    double height, lower, upper


cdef inline bint holds(const Slice* s, double x) noexcept nogil:
    return s.lower < x < s.upper and s.log_density(s.context, x) > s.height


cdef inline void bisect(const Slice* s, double* inside, double* outside) noexcept nogil:
    cdef double middle = 0.5 * (inside[0] + outside[0])
    if holds(s, middle):
        inside[0] = middle
    else:
        outside[0] = middle


cdef double slice_or_reflect(State state, const Reflection* tuning, LogDensity log_density,
                             void* context, double x, double width, double lower,
                             double upper) noexcept nogil:
    """As `slice_sample`, or else Neal's (2003) reflection about the middle of the slice."""
    if not state.uniform() < tuning.chance:
        return slice_sample(state, log_density, context, x, width, lower, upper)
    cdef Slice s = Slice(log_density, context, log_density(context, x) - state.exponential(),
                         lower, upper)
    cdef double left = x - width * state.uniform(), right = left + width, middle
    cdef int steps_left = state.index(MAX_STEPS_OUT), steps_right = MAX_STEPS_OUT - 1 - steps_left
    cdef int _
    while steps_left > 0 and holds(&s, left):
        left -= width
        steps_left -= 1
    while steps_right > 0 and holds(&s, right):
        right += width
        steps_right -= 1
    cdef double inner_left = left + width, inner_right = right - width
    if right - left < 1.1 * width:  # no point of the slice is known but x, which must not be used
        for _ in range(MAX_BISECTIONS):
            inner_left = inner_right = middle = 0.5 * (left + right)
            if holds(&s, middle):
                break
            if x > middle:
                left = middle
            else:
                right = middle
    # The edges are now found from the interval alone, so the mirror image finds the same ones.
    cdef double low = left, high = right
    for _ in range(MAX_BISECTIONS):
        if inner_right - inner_left > EDGE_GAPS * (inner_left - low):
            break
        bisect(&s, &inner_left, &low)
        bisect(&s, &inner_right, &high)
    cdef double mirrored = 0.5 * (low + inner_left + inner_right + high) - x
    return mirrored if left < mirrored < right and holds(&s, mirrored) else x


cdef double gamma_or_reflect(State state, const Reflection* tuning, double shape,
                             double x) noexcept nogil:
    """Update x ~ Gamma(shape). Its cube root is nearly symmetric, so that is what is reflected."""
    if not (state.uniform() < tuning.chance and shape > 1.0):
        return state.gamma(shape)
    cdef double root = cbrt(x), mirrored = 2.0 * cbrt(shape - 1.0 / 3.0) - root
    cdef double cube = mirrored * mirrored * mirrored
    if mirrored > 0.0 and state.accepts((3.0 * shape - 1.0) * log(mirrored / root) + x - cube):
        return cube
    return x


cdef double python_density(void* function, double x) noexcept nogil:
    with gil:
        return (<object> function)(x)


def slice_reflections(State state, log_density, points, double width, double lower, double upper):
    """One reflection of each point, so that the move can be checked."""
    cdef Reflection always = Reflection(1.0, 0.0, 0.0, 0.0, 0.0)
    return [slice_or_reflect(state, &always, python_density, <void*> log_density, x, width, lower,
                             upper) for x in points]


def gamma_reflections(State state, double shape, points):
    """As `slice_reflections`."""
    cdef Reflection always = Reflection(1.0, 0.0, 0.0, 0.0, 0.0)
    return [gamma_or_reflect(state, &always, shape, x) for x in points]
