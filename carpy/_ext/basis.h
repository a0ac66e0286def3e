/* Hop counts, and the basis B[i, k] = decay(hops[i, k]) * (1 - slope[k] * |v[i] - v[k]|), which
 * is rebuilt from them whenever it is needed. Entries are single precision. */
#ifndef CARPY_BASIS_H
#define CARPY_BASIS_H

#include <stddef.h>

#include "simd_math.h"

#define PANEL 64         /* sources whose distances are found together */
#define UNREACHED 32766  /* one more still fits a signed 16-bit lane */
#define GROUP 4          /* columns that share one read of the vectors */

enum { EXPONENTIAL, INVERSE, LINEAR };

typedef struct {
    ptrdiff_t size;
    ptrdiff_t stride;   /* size, rounded up to whole cache lines */
    int decay, wide;    /* wide: hop counts take two bytes. The type's maximum means "no path". */
    const void *hops;   /* size x size, symmetric */
    const float *v, *slope;
    const float *reach; /* 1 / the largest hop count in each column */
} Basis;

typedef struct {
    const char *name;
    int (*relax)(ptrdiff_t, const int *, const int *, const int *, int16_t *);
    void (*row)(const Basis *, ptrdiff_t, float, float *);
    void (*round_trip)(const Basis *, ptrdiff_t, ptrdiff_t, const float *, const double *, float *,
                       double *, float *);
} BasisKernels;

CARPY_INLINE float decay_of(int decay, int hops, int no_path, float reach) {
    if (decay == EXPONENTIAL) {
        /* A factor for each bit. Past 31 hops the value is far below rounding, and is dropped. */
        float g = hops & 1 ? 0.36787944117f : 1.0f;
        g *= hops & 2 ? 0.13533528324f : 1.0f;
        g *= hops & 4 ? 1.8315638889e-2f : 1.0f;
        g *= hops & 8 ? 3.3546262790e-4f : 1.0f;
        g *= hops & 16 ? 1.1253517472e-7f : 1.0f;
        return hops < 32 ? g : 0.0f;
    }
    float g;
    if (decay == INVERSE) {
        /* Quicker than a division: a guess within 5%, times (1 + e)(1 + e^2)(1 + e^4). */
        float x = (float) (hops + 1);
        uint32_t bits;
        memcpy(&bits, &x, 4);
        bits = 0x7EF311C7u - bits;
        memcpy(&g, &bits, 4);
        float e = 1.0f - x * g;
        g += g * e;
        e *= e;
        g += g * e;
        g += g * (e * e);
    } else {
        g = 1.0f - (float) hops * reach;
    }
    return hops == no_path ? 0.0f : g;
}

CARPY_INLINE float entry_of(const Basis *b, int decay, int wide, ptrdiff_t at, float difference,
                            float slope, float reach) {
    int hops = wide ? ((const uint16_t *) b->hops)[at] : ((const uint8_t *) b->hops)[at];
    return decay_of(decay, hops, wide ? UINT16_MAX : UINT8_MAX, reach)
        * (1.0f - slope * fabsf(difference));
}

#define KERNELS_FILE "basis_kernels.h"
#include "instruction_sets.h"

static const BasisKernels *basis_kernels(const char *name) { return KERNELS_FOR(name); }

#endif
