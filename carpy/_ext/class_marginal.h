/* The forward filter's inner loops, compiled for each instruction set. */
#ifndef CARPY_CLASS_MARGINAL_H
#define CARPY_CLASS_MARGINAL_H

#include <stddef.h>

#include "simd.h"

/* Smaller weights are dropped: their products would be subnormal. */
#define TINY 1e-130
#define LOG_TINY (-299.0)

typedef struct {
    void (*raise_to)(ptrdiff_t, const double *, double *);
    int (*emit)(ptrdiff_t, double, const double *, const double *, double *);
    void (*advance)(ptrdiff_t, ptrdiff_t, int, const double *, const double *, const double *,
                    double *, double *);
} FilterKernels;

#define KERNELS_FILE "class_marginal_kernels.h"
#include "instruction_sets.h"

static const FilterKernels *filter_kernels(const char *name) { return KERNELS_FOR(name); }

#endif
