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

#define KERNELS_FILE "convolution_kernels.h"
#include "instruction_sets.h"

static const SmoothingKernels *smoothing_kernels(const char *name) { return KERNELS_FOR(name); }

#endif
