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

#define NAMED(name) portable_##name
#define TARGET
#include "class_marginal_kernels.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define CARPY_X86 1

#define NAMED(name) avx2_##name
#define TARGET __attribute__((target("avx2,fma")))
#include "class_marginal_kernels.h"

#define NAMED(name) avx512_##name
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,fma")))
#include "class_marginal_kernels.h"
#endif

/* The kernels for an instruction set that carpy._ext.simd has found usable. */
static const FilterKernels *filter_kernels(const char *name) {
#ifdef CARPY_X86
    if (!strcmp(name, "avx512")) return &avx512_kernels;
    if (!strcmp(name, "avx2")) return &avx2_kernels;
#endif
    return &portable_kernels;
}

#endif
