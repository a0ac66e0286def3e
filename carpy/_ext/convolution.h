/* Products with the smoothing matrix F, compiled for each instruction set. F is stored by columns,
 * each padded with zeros to `width`, a whole number of vectors. */
#ifndef CARPY_CONVOLUTION_H
#define CARPY_CONVOLUTION_H

#include <stddef.h>

#include "simd.h"

#define LOG_TINY (-230.0) /* smaller weights are dropped: their products would be subnormal */

typedef struct {
    void (*columns)(ptrdiff_t, ptrdiff_t, double, const double *, double *, double *);
    void (*smooth)(ptrdiff_t, ptrdiff_t, int, const double *, const double *, double *);
    void (*measure)(ptrdiff_t, const double *, const double *, const double *, double *, double *);
    void (*push)(ptrdiff_t, double, const double *, const double *, double *, double *);
} SmoothingKernels;

#define NAMED(name) portable_##name
#define TARGET
#include "convolution_kernels.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define CARPY_X86 1

#define NAMED(name) avx2_##name
#define TARGET __attribute__((target("avx2,fma")))
#include "convolution_kernels.h"

#define NAMED(name) avx512_##name
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,fma")))
#include "convolution_kernels.h"
#endif

/* The kernels for an instruction set that carpy._ext.simd has found usable. */
static const SmoothingKernels *smoothing_kernels(const char *name) {
#ifdef CARPY_X86
    if (!strcmp(name, "avx512")) return &avx512_kernels;
    if (!strcmp(name, "avx2")) return &avx2_kernels;
#endif
    return &portable_kernels;
}

#endif
