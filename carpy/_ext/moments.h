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

#define KERNELS_FILE "moments_kernels.h"
#include "instruction_sets.h"

static AddDraw add_draw_for(const char *name) { return *KERNELS_FOR(name); }

#endif
