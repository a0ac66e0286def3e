/* Branch-free elementary functions that a compiler can vectorise, good to a few units in the
 * last place. The C library's versions are opaque calls, which stop vectorisation. */
#ifndef CARPY_SIMD_MATH_H
#define CARPY_SIMD_MATH_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#define CARPY_INLINE static inline __attribute__((always_inline))
#else
#define CARPY_INLINE static __forceinline
#endif

#define CARPY_LN2_HIGH 0.693147180369123816490
#define CARPY_LN2_LOW 1.90821492927058770002e-10

CARPY_INLINE uint64_t carpy_bits(double x) { uint64_t b; memcpy(&b, &x, 8); return b; }
CARPY_INLINE double carpy_double(uint64_t b) { double x; memcpy(&x, &b, 8); return x; }

/* exp(x), saturating outside [-708, 709] so that 0 * exp(x) is always 0. NaN stays NaN. */
CARPY_INLINE double carpy_exp(double x) {
    const double rounder = 6755399441055744.0; /* 1.5 * 2^52: the sum's low bits hold round(.) */
    x = x < -708.0 ? -708.0 : x;
    x = x > 709.0 ? 709.0 : x;
    double shifted = x * 1.4426950408889634074 + rounder;
    double k = shifted - rounder;
    double r = (x - k * CARPY_LN2_HIGH) - k * CARPY_LN2_LOW, r2 = r * r;
    /* Taylor series to r^13, as even and odd halves that run side by side. */
    double even = 1.0 + r2 * (1.0 / 2 + r2 * (1.0 / 24 + r2 * (1.0 / 720 + r2 * (1.0 / 40320
        + r2 * (1.0 / 3628800 + r2 * (1.0 / 479001600))))));
    double odd = 1.0 + r2 * (1.0 / 6 + r2 * (1.0 / 120 + r2 * (1.0 / 5040 + r2 * (1.0 / 362880
        + r2 * (1.0 / 39916800 + r2 * (1.0 / 6227020800.0))))));
    return (even + r * odd) * carpy_double((carpy_bits(shifted) + 1023) << 52);
}

/* log(x) for positive normal x, by x = 2^e m and log m = 2 atanh((m - 1) / (m + 1)). */
CARPY_INLINE double carpy_log(double x) {
    const uint64_t root_half = 0x3FE6A09E667F3BCDULL, one = 0x3FF0000000000000ULL;
    uint64_t moved = carpy_bits(x) + (one - root_half);
    double e = carpy_double((moved >> 52) | 0x4330000000000000ULL) - (4503599627370496.0 + 1023);
    double m = carpy_double((moved & 0x000FFFFFFFFFFFFFULL) + root_half);
    double s = (m - 1.0) / (m + 1.0), s2 = s * s, s4 = s2 * s2;
    double even = 1.0 + s4 * (1.0 / 5 + s4 * (1.0 / 9 + s4 * (1.0 / 13 + s4 * (1.0 / 17))));
    double odd = 1.0 / 3 + s4 * (1.0 / 7 + s4 * (1.0 / 11 + s4 * (1.0 / 15 + s4 * (1.0 / 19))));
    return e * CARPY_LN2_HIGH + (2.0 * s * (even + s2 * odd) + e * CARPY_LN2_LOW);
}

/* 1 / sqrt(x), or NaN unless x is positive. A guess from the bits is within 3.5%, and each of
 * Newton's steps squares the error; that is quicker than a vector root and division. */
CARPY_INLINE double carpy_inverse_root(double x) {
    double half = 0.5 * x, y = carpy_double(0x5FE6EB50C7B537A9ULL - (carpy_bits(x) >> 1));
    y *= 1.5 - half * y * y;
    y *= 1.5 - half * y * y;
    y *= 1.5 - half * y * y;
    y *= 1.5 - half * y * y;
    return x > 1e-300 ? y : NAN;
}

/* log(1 + exp(x)) */
CARPY_INLINE double carpy_softplus(double x) {
    return (x > 0.0 ? x : 0.0) + carpy_log(1.0 + carpy_exp(-fabs(x)));
}

/* sin and cos on [-pi/4, pi/4] */
CARPY_INLINE double carpy_sin(double x) {
    double q = -x * x;
    return x * (1.0 + q * (1.0 / 6 + q * (1.0 / 120 + q * (1.0 / 5040 + q * (1.0 / 362880
        + q * (1.0 / 39916800 + q * (1.0 / 6227020800.0 + q * (1.0 / 1307674368000.0))))))));
}

CARPY_INLINE double carpy_cos(double x) {
    double q = -x * x;
    return 1.0 + q * (1.0 / 2 + q * (1.0 / 24 + q * (1.0 / 720 + q * (1.0 / 40320
        + q * (1.0 / 3628800 + q * (1.0 / 479001600 + q * (1.0 / 87178291200.0
        + q * (1.0 / 20922789888000.0))))))));
}

/* The top 52 bits as a uniform number strictly inside (0, 1). */
CARPY_INLINE double carpy_unit(uint64_t word) {
    return carpy_double((word >> 12) | 0x3FF0000000000000ULL) - (1.0 - 0x1p-53);
}

#endif
