"""Slice sampling, and linear algebra on matrices too small to repay a LAPACK call."""

from libc.math cimport sqrt

cdef int MAX_STEPS_OUT = 32
cdef int MAX_SHRINKS = 200


cdef double slice_sample(State state, LogDensity log_density, void* context, double x,
                         double width, double lower, double upper) noexcept nogil:
    """One reversible update of x on (lower, upper), by stepping out and shrinking (Neal 2003).

    `width` must not depend on x.
    """
    cdef double height = log_density(context, x) - state.exponential()
    cdef double left = x - width * state.uniform()
    cdef double right = left + width
    cdef double candidate
    cdef int steps_left = state.index(MAX_STEPS_OUT)
    cdef int steps_right = MAX_STEPS_OUT - 1 - steps_left
    cdef int _
    while steps_left > 0 and left > lower and log_density(context, left) > height:
        left -= width
        steps_left -= 1
    while steps_right > 0 and right < upper and log_density(context, right) > height:
        right += width
        steps_right -= 1
    left, right = max(left, lower), min(right, upper)
    for _ in range(MAX_SHRINKS):
        candidate = left + (right - left) * state.uniform()
        if log_density(context, candidate) > height:
            return candidate
        if candidate < x:
            left = candidate
        else:
            right = candidate
    return x


cdef bint cholesky(int size, double* matrix) noexcept nogil:
    """Overwrite the lower triangle (row-major) by L, with LL' = matrix. False if not definite."""
    cdef int i, j, k
    cdef double total
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i * size + j]
            for k in range(j):
                total -= matrix[i * size + k] * matrix[j * size + k]
            if j < i:
                matrix[i * size + j] = total / matrix[j * size + j]
            elif total > 0.0:
                matrix[i * size + i] = sqrt(total)
            else:
                return False
    return True


cdef void solve_lower(int size, const double* factor, double* x) noexcept nogil:
    """x <- inverse(L) x"""
    cdef int i, k
    for i in range(size):
        for k in range(i):
            x[i] -= factor[i * size + k] * x[k]
        x[i] /= factor[i * size + i]


cdef void solve_upper(int size, const double* factor, double* x) noexcept nogil:
    """x <- inverse(L') x"""
    cdef int i, k
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            x[i] -= factor[k * size + i] * x[k]
        x[i] /= factor[i * size + i]
