/* The table of vector kernels, and the proposal that every field move shares. */
#ifndef CARPY_SIMD_H
#define CARPY_SIMD_H

#include "simd_math.h"

#define CARPY_LANES 8

/* step = pull * gradient / precision + noise * z / sqrt(precision).
 * With pull = 1 - a and noise^2 = 1 - a^2 the step is reversible for the Gaussian made of the
 * prior and the likelihood's quadratic expansion. With pull = 0 it is a random walk. */
typedef struct { double pull, noise; } Proposal;

CARPY_INLINE double proposal_step(Proposal p, double gradient, double precision, double z) {
    double sd = 1.0 / sqrt(precision);
    return sd * (p.pull * gradient * sd + p.noise * z);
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
    const double *diagonal, *row_sums, *neighbour_sums, *linear, *curvature;
    const double *normals, *exponentials;
    double *deviation, *values, *eta, *loglik;
    double *step, *correction, *new_eta, *new_loglik;
    double accepted, step_sum, row_weighted_step_sum;
} SiteBatch;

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
    void (*add_constant)(int, double, double *);
    void (*expansion_gradient)(int, const double *, const double *, const double *, double *);
    void (*propose_sites)(SiteBatch *);
    void (*decide_sites)(SiteBatch *);
    void (*commit_sites)(SiteBatch *);
} Kernels;

#endif
