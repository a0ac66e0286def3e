/* The kernels of simd.h, compiled by way of instruction_sets.h. */

/* CARPY_LANES independent SFC64 generators; state is 4 words by lanes. `count` is a multiple of
 * the lanes. */
TARGET static void NAMED(words)(uint64_t *state, int count, double *out) {
    uint64_t *a = state, *b = a + CARPY_LANES, *c = b + CARPY_LANES, *counter = c + CARPY_LANES;
    for (long first = 0; first < count; first += CARPY_LANES) {
        SIMD for (long i = 0; i < CARPY_LANES; i++) {
            uint64_t word = a[i] + b[i] + counter[i]++;
            a[i] = b[i] ^ (b[i] >> 11);
            b[i] = c[i] + (c[i] << 3);
            c[i] = ((c[i] << 24) | (c[i] >> 40)) + word;
            out[first + i] = carpy_double(word);
        }
    }
}

/* Box-Muller; `count` is a multiple of twice the lanes. The angle is uniform on a quarter of
 * the circle, and two spare bits choose the quarter. */
TARGET static void NAMED(normals)(uint64_t *state, int count, double *out) {
    NAMED(words)(state, count, out);
    double *second = out + count / 2;
    SIMD for (long i = 0; i < count / 2; i++) {
        uint64_t word = carpy_bits(second[i]);
        double radius = sqrt(-2.0 * carpy_log(carpy_unit(carpy_bits(out[i]))));
        double angle = (carpy_unit(word) - 0.5) * 1.5707963267948966192;
        radius = carpy_double(carpy_bits(radius) ^ (word << 63));
        uint64_t x = carpy_bits(radius * carpy_cos(angle));
        uint64_t y = carpy_bits(radius * carpy_sin(angle));
        uint64_t swap = (x ^ y) & (0 - ((word >> 1) & 1));
        out[i] = carpy_double(x ^ swap);
        second[i] = carpy_double(y ^ swap);
    }
}

TARGET static void NAMED(exponentials)(uint64_t *state, int count, double *out) {
    NAMED(words)(state, count, out);
    SIMD for (long i = 0; i < count; i++) out[i] = -carpy_log(carpy_unit(carpy_bits(out[i])));
}

TARGET static void NAMED(exp)(int count, const double *x, double *out) {
    EACH(count, out[i] = carpy_exp(x[i]);)
}

TARGET static void NAMED(log)(int count, const double *x, double *out) {
    EACH(count, out[i] = carpy_log(x[i]);)
}

TARGET static void NAMED(poisson)(int count, const double *y, const double *size,
        const double *eta, double *out) {
    EACH(count, out[i] = y[i] * eta[i] - size[i] * carpy_exp(eta[i]);)
}

TARGET static void NAMED(binomial)(int count, const double *y, const double *size,
        const double *eta, double *out) {
    EACH(count, out[i] = y[i] * eta[i] - size[i] * carpy_softplus(eta[i]);)
}

TARGET static void NAMED(gaussian)(int count, const double *y, const double *size,
        const double *eta, double *out) {
    EACH(count, out[i] = -0.5 * size[i] * (y[i] - eta[i]) * (y[i] - eta[i]);)
}

TARGET static double NAMED(sum)(int count, const double *x) { REDUCE(count, x[i]) }

TARGET static double NAMED(dot)(int count, const double *x, const double *y) {
    REDUCE(count, x[i] * y[i])
}

TARGET static double NAMED(weighted_dot)(int count, const double *w, const double *x,
        const double *y) {
    REDUCE(count, w[i] * x[i] * y[i])
}

TARGET static void NAMED(add_scaled)(int count, double a, const double *x, double *out) {
    SIMD for (long i = 0; i < count; i++) out[i] += a * x[i];
}

TARGET static void NAMED(combine)(int count, double a, const double *x, double b,
        const double *y, double *out) {
    SIMD for (long i = 0; i < count; i++) out[i] = a * x[i] + b * y[i];
}

/* Up to four rows in one pass, which saves reading and writing `out` for each. */
#define MIX(TERMS) \
    if (base) { SIMD for (long i = 0; i < count; i++) out[i] = base[i] + TERMS; } \
    else { SIMD for (long i = 0; i < count; i++) out[i] = TERMS; }

TARGET static void NAMED(mix)(int count, int n_rows, double factor, const double *shares,
        const double *rows, const double *base, double *out) {
    for (long n = count, left = n_rows; left > 0; left -= 4, shares += 4, rows += 4 * n) {
        double a = factor * shares[0], b = left > 1 ? factor * shares[1] : 0.0;
        double c = left > 2 ? factor * shares[2] : 0.0, d = left > 3 ? factor * shares[3] : 0.0;
        if (left == 1) { MIX(a * rows[i]) }
        else if (left == 2) { MIX(a * rows[i] + b * rows[n + i]) }
        else if (left == 3) { MIX(a * rows[i] + b * rows[n + i] + c * rows[2 * n + i]) }
        else { MIX(a * rows[i] + b * rows[n + i] + c * rows[2 * n + i] + d * rows[3 * n + i]) }
        base = out;
    }
}

#undef MIX

TARGET static void NAMED(scale_and_subtract)(int count, const double *scales, const double *x,
        double *out) {
    SIMD for (long i = 0; i < count; i++) out[i] = scales[i] * x[i] - out[i];
}

TARGET static void NAMED(add_constant)(int count, double a, double *out) {
    SIMD for (long i = 0; i < count; i++) out[i] += a;
}

TARGET static void NAMED(expansion_gradient)(int count, const double *linear,
        const double *curvature, const double *eta, double *out) {
    EACH(count, out[i] = linear[i] - curvature[i] * eta[i];)
}

TARGET static void NAMED(propose_sites)(SiteBatch *batch) {
    const SiteBatch b = *batch;
    EACH(b.count,
        double prior_precision = b.scale * (b.rho * b.diagonal[i] + (1.0 - b.rho));
        double prior_gradient =
            b.scale * b.rho * b.neighbour_sums[i] - prior_precision * b.deviation[i];
        double data_precision = b.weight * b.curvature[i];
        double data_gradient = b.weight * b.linear[i] - data_precision * b.eta[i];
        double sd = carpy_inverse_root(prior_precision + data_precision, SLOW_DIVIDER);
        double step = scaled_step(b.proposal, prior_gradient + data_gradient, sd, b.normals[i]);
        b.step[i] = step;
        b.new_eta[i] = b.eta[i] + step;
        b.correction[i] = b.exponentials[i] + proposal_correction(
            b.proposal, step, prior_gradient, prior_precision, data_gradient, data_precision);
    )
}

/* Zero the steps that are rejected. Afterwards `correction` is 1 where accepted, else 0. */
TARGET static void NAMED(decide_sites)(SiteBatch *batch) {
    const SiteBatch b = *batch;
    SIMD for (long i = 0; i < b.count; i++) {
        double old = b.loglik[i], proposed = b.new_loglik[i], step = b.step[i];
        double margin = b.weight * (proposed - old) + b.correction[i];
        b.step[i] = margin > 0.0 ? step : 0.0;
        b.new_loglik[i] = margin > 0.0 ? proposed : old;
        b.correction[i] = margin > 0.0 ? 1.0 : 0.0;
    }
    batch->accepted = NAMED(sum)(b.count, b.correction);
}

/* For proposals made with exponentials of zero. Afterwards `new_eta` is minus the log of each one's
 * chance of passing, or NaN. Returns their sum. */
TARGET static double NAMED(site_hazards)(const SiteBatch *batch) {
    const SiteBatch b = *batch;
    EACH(b.count,
        double margin = b.weight * (b.new_loglik[i] - b.loglik[i]) + b.correction[i];
        b.new_eta[i] = margin > 0.0 ? 0.0 : -margin;
    )
    return NAMED(sum)(b.count, b.new_eta);
}

TARGET static void NAMED(commit_sites)(SiteBatch *batch) {
    const SiteBatch b = *batch;
    SIMD for (long i = 0; i < b.count; i++) {
        b.deviation[i] += b.step[i];
        b.values[i] += b.step[i];
        b.eta[i] += b.step[i];
        b.loglik[i] = b.new_loglik[i];
    }
}

#include "simd_series.h"

static const Kernels NAMED(kernels) = {
    LABEL, NAMED(normals), NAMED(exponentials), NAMED(exp), NAMED(log),
    NAMED(poisson), NAMED(binomial), NAMED(gaussian),
    NAMED(sum), NAMED(dot), NAMED(weighted_dot), NAMED(add_scaled), NAMED(combine),
    NAMED(mix), NAMED(scale_and_subtract), NAMED(add_constant), NAMED(expansion_gradient),
    NAMED(propose_sites), NAMED(decide_sites), NAMED(site_hazards), NAMED(commit_sites),
    NAMED(interleave), NAMED(multiply_lanes), NAMED(factor_band), NAMED(solve_band_lower),
    NAMED(solve_band_upper), NAMED(multiply_band_upper), NAMED(series_gradient),
    NAMED(decide_series), NAMED(commit_series),
};
