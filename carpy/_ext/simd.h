/* The table of vector kernels, and the proposal that every field move shares. */
#ifndef CARPY_SIMD_H
#define CARPY_SIMD_H

#include "simd_loops.h"
#include "simd_math.h"

#define CARPY_TILE 128 /* areas whose series move together */

/* step = pull * gradient / precision + noise * z / sqrt(precision).
 * With pull = 1 - a and noise^2 = 1 - a^2 the step is reversible for the Gaussian made of the
 * prior and the likelihood's quadratic expansion. With pull = 0 it is a random walk. */
typedef struct { double pull, noise; } Proposal;

CARPY_INLINE double scaled_step(Proposal p, double gradient, double sd, double z) {
    return sd * (p.pull * gradient * sd + p.noise * z);
}

CARPY_INLINE double proposal_step(Proposal p, double gradient, double precision, double z) {
    return scaled_step(p, gradient, 1.0 / sqrt(precision), z);
}

/* What the log acceptance ratio adds to the change in the true log likelihood. */
CARPY_INLINE double proposal_correction(Proposal p, double step, double prior_gradient,
        double prior_precision, double data_gradient, double data_precision) {
    double gradient = p.pull == 0.0 ? prior_gradient : -data_gradient;
    double precision = p.pull == 0.0 ? prior_precision : -data_precision;
    return step * (gradient - 0.5 * precision * step);
}

/* A run of conditionally independent sites, each of which is one cell. */
typedef struct {
    int count;
    Proposal proposal;
    double scale, rho, weight;
    const double *diagonal, *neighbour_sums, *linear, *curvature;
    const double *normals, *exponentials;
    double *deviation, *values, *eta, *loglik;
    double *step, *correction, *new_eta, *new_loglik;
    double accepted;
} SiteBatch;

/* Some rows of x -> constant + diag(diagonal) x - rho W x. W is in CSR form; `diagonal` and
 * `constant` (which may be NULL) start at the first of those rows. */
typedef struct {
    const int *starts, *neighbours;
    const double *weights, *diagonal, *constant;
    double rho;
} Rows;

/* For each of `count` areas, the Cholesky factor L of prior * coupling + diag(weight * curvature).
 * A tile has a row of CARPY_TILE values for each layer. `coupling` has three numbers for each
 * layer, from the diagonal leftwards, and then six zeros. */
typedef struct {
    int count, n_layers, width;
    const double *coupling, *zeros;
    double *root, *inverse, *first, *second; /* tiles: L[t,t], its inverse, L[t,t-1], L[t,t-2] */
} Band;

/* Conditionally independent series. The cells' arrays have `stride` between layers. */
typedef struct {
    long stride;
    double weight;
    const double *mass, *ridge, *exponentials, *linear, *curvature;
    double *values, *eta, *loglik;
    double *step, *new_loglik; /* tiles */
    double *passed, *sums;     /* one row of a tile, and six */
    double accepted, step_sum, push;
} SeriesBatch;

typedef void (*LikelihoodKernel)(int, const double *, const double *, const double *, double *);

typedef struct {
    const char *name;
    void (*normals)(uint64_t *, int, double *);
    void (*exponentials)(uint64_t *, int, double *);
    void (*exp)(int, const double *, double *);
    void (*log)(int, const double *, double *);
    LikelihoodKernel poisson, binomial, gaussian;
    double (*sum)(int, const double *);
    double (*dot)(int, const double *, const double *);
    double (*weighted_dot)(int, const double *, const double *, const double *);
    void (*add_scaled)(int, double, const double *, double *);
    void (*combine)(int, double, const double *, double, const double *, double *);
    void (*mix)(int, int, double, const double *, const double *, const double *, double *);
    void (*scale_and_subtract)(int, const double *, const double *, double *);
    void (*add_constant)(int, double, double *);
    void (*expansion_gradient)(int, const double *, const double *, const double *, double *);
    void (*propose_sites)(SiteBatch *);
    void (*decide_sites)(SiteBatch *);
    double (*site_hazards)(const SiteBatch *);
    void (*commit_sites)(SiteBatch *);
    void (*interleave)(int, int, const double *, long, double *);
    void (*multiply_lanes)(const Rows *, int, int, int, const double *, double *, long);
    void (*factor_band)(const Band *, const double *, double, const double *, long);
    void (*solve_band_lower)(const Band *, const double *, long, double *);
    void (*solve_band_upper)(const Band *, double, const double *, double, const double *,
                             double *);
    void (*multiply_band_upper)(const Band *, const double *, long, double *);
    void (*series_gradient)(const Band *, const SeriesBatch *, const double *, double, double *);
    void (*decide_series)(const Band *, SeriesBatch *);
    void (*commit_series)(const Band *, const SeriesBatch *);
} Kernels;

#endif
