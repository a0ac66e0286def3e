/* Branch-free elementary functions that a compiler can vectorise, good to a few units in the
 * last place. The C library's versions are opaque calls, which stop vectorisation. Each
 * polynomial is 1 + q p(q), where p interpolates at Chebyshev points of the square q. */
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

/* Were these constants, GCC would clamp to them with nine instructions in place of two. */
#if defined(__GNUC__)
__attribute__((used))
#endif
static double carpy_exp_limits[2] = {-708.0, 709.0};

/* exp(x), saturating outside [-708, 709] so that 0 * exp(x) is always 0. NaN stays NaN. */
CARPY_INLINE double carpy_exp(double x) {
    const double rounder = 6755399441055744.0; /* 1.5 * 2^52: the sum's low bits hold round(.) */
    x = x < carpy_exp_limits[0] ? carpy_exp_limits[0] : x;
    x = x > carpy_exp_limits[1] ? carpy_exp_limits[1] : x;
    double shifted = x * 1.4426950408889634074 + rounder;
    double k = shifted - rounder;
    double r = (x - k * CARPY_LN2_HIGH) - k * CARPY_LN2_LOW, r2 = r * r;
    /* cosh(r) and sinh(r) / r, which run side by side. */
    double even = 1.0 + r2 * (0.5000000000000001 + r2 * (0.04166666666662413
        + r2 * (0.0013888888917213717 + r2 * (2.4801521295954373e-05
        + r2 * 2.762008844541027e-07))));
    double odd = 1.0 + r2 * (0.16666666666666669 + r2 * (0.008333333333330062
        + r2 * (0.00019841269863053618 + r2 * (2.7557268459997064e-06
        + r2 * 2.510038549551072e-08))));
    return (even + r * odd) * carpy_double((carpy_bits(shifted) + 1023) << 52);
}

/* log(x) for positive normal x, by x = 2^e m and log m = 2 atanh((m - 1) / (m + 1)). */
CARPY_INLINE double carpy_log(double x) {
    const uint64_t root_half = 0x3FE6A09E667F3BCDULL, one = 0x3FF0000000000000ULL;
    uint64_t moved = carpy_bits(x) + (one - root_half);
    double e = carpy_double((moved >> 52) | 0x4330000000000000ULL) - (4503599627370496.0 + 1023);
    double m = carpy_double((moved & 0x000FFFFFFFFFFFFFULL) + root_half);
    double s = (m - 1.0) / (m + 1.0), s2 = s * s, s4 = s2 * s2;
    double even = 1.0 + s4 * (0.19999999999949752 + s4 * (0.11111105567397539
        + s4 * 0.07665860800275845));
    double odd = 0.3333333333333335 + s4 * (0.14285714312987743 + s4 * (0.0909144456263094
        + s4 * 0.07308224842544453));
    return e * CARPY_LN2_HIGH + (2.0 * s * (even + s2 * odd) + e * CARPY_LN2_LOW);
}

/* 1 / sqrt(x), or NaN unless x is positive. A guess from the bits is within 3.5%, and each of
 * Newton's steps squares the error; that is quicker than a slow divider. */
CARPY_INLINE double carpy_inverse_root(double x, int slow_divider) {
    if (!slow_divider) return x > 1e-300 ? 1.0 / sqrt(x) : NAN;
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
    double q = x * x;
    return x * (1.0 + q * (-0.16666666666666666 + q * (0.008333333333330948
        + q * (-0.00019841269836758574 + q * (2.755731610255244e-06 + q * (-2.505113184500362e-08
        + q * 1.591812929486638e-10))))));
}

CARPY_INLINE double carpy_cos(double x) {
    double q = x * x;
    return 1.0 + q * (-0.5 + q * (0.04166666666666664 + q * (-0.0013888888888880775
        + q * (2.480158729369346e-05 + q * (-2.7557315566341895e-07 + q * (2.087588673804705e-09
        + q * -1.1367998654022327e-11))))));
}

/* The top 52 bits as a uniform number strictly inside (0, 1). */
CARPY_INLINE double carpy_unit(uint64_t word) {
    return carpy_double((word >> 12) | 0x3FF0000000000000ULL) - (1.0 - 0x1p-53);
}

#endif
