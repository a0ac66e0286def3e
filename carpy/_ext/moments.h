/* Sums over the draws of each cell's predictor, mean and log density, in one pass. */
#ifndef CARPY_MOMENTS_H
#define CARPY_MOMENTS_H

#include "simd_math.h"

/* Cells whose sums stay in the fastest cache. A power of two would make their addresses clash. */
#define TILE 232

enum { POISSON, BINOMIAL, GAUSSIAN };
/* With d the log density less its reference: sums of eta, the mean, d, d^2, exp(d), exp(-d). */
enum { ETA, MEAN, SHIFT, SQUARE, DENSITY, RECIPROCAL, N_SUMS };

typedef struct {
    double y[TILE], trials[TILE], reference[TILE], sums[N_SUMS][TILE];
} Tile;

typedef void (*AddDraw)(Tile *, int family, int count, const double *eta, double variance);

/* Constants that depend on the data alone are left out of the log density. In one loop, each
 * cell's second exp would wait for its first. */
#define ADD_DRAW(MEAN_AND_LOG_DENSITY) \
    _Pragma("omp simd") for (int i = 0; i < count; i++) { \
        double x = eta[i], y = tile->y[i], mean, log_density; \
        MEAN_AND_LOG_DENSITY \
        shifts[i] = log_density - tile->reference[i]; \
        tile->sums[ETA][i] += x; \
        tile->sums[MEAN][i] += mean; \
    } \
    _Pragma("omp simd") for (int i = 0; i < count; i++) { \
        double d = shifts[i], density = carpy_exp(d); \
        tile->sums[SHIFT][i] += d; \
        tile->sums[SQUARE][i] += d * d; \
        tile->sums[DENSITY][i] += density; \
        tile->sums[RECIPROCAL][i] += 1.0 / density; \
    }

CARPY_INLINE void add_draw(Tile *tile, int family, int count, const double *eta, double variance) {
    double shifts[TILE];
    if (family == POISSON) {
        ADD_DRAW(mean = carpy_exp(x); log_density = y * x - mean;)
    } else if (family == BINOMIAL) {
        ADD_DRAW(
            double odds = carpy_exp(-fabs(x));
            mean = tile->trials[i] * (x > 0.0 ? 1.0 : odds) / (1.0 + odds);
            log_density = y * x - tile->trials[i] * ((x > 0.0 ? x : 0.0) + carpy_log(1.0 + odds));
        )
    } else {
        double curvature = -0.5 / variance, level = -0.5 * log(variance);
        ADD_DRAW(mean = x; log_density = level + curvature * (y - x) * (y - x);)
    }
}

#define COMPILE_FOR(name, TARGET) \
    TARGET static void name(Tile *tile, int family, int count, const double *eta, double v) { \
        add_draw(tile, family, count, eta, v); \
    }

COMPILE_FOR(portable_add_draw, )
#if defined(__GNUC__) && defined(__x86_64__)
COMPILE_FOR(avx2_add_draw, __attribute__((target("avx2,fma"))))
COMPILE_FOR(avx512_add_draw, __attribute__((target("avx512f,avx512dq,avx512vl,fma"))))
#endif

static AddDraw add_draw_for(const char *instruction_set) {
#if defined(__GNUC__) && defined(__x86_64__)
    if (strcmp(instruction_set, "avx2") == 0) return avx2_add_draw;
    if (strcmp(instruction_set, "avx512") == 0) return avx512_add_draw;
#endif
    return portable_add_draw;
}

#endif
