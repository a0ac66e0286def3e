/* The kernels of class_marginal.h, compiled by way of instruction_sets.h. */

#define SIMD _Pragma("omp simd")

TARGET static void NAMED(raise_to)(ptrdiff_t count, const double *x, double *peaks) {
    SIMD for (ptrdiff_t i = 0; i < count; i++) peaks[i] = x[i] > peaks[i] ? x[i] : peaks[i];
}

/* out = exp(weight * (loglik - peaks)). Returns 0, and writes nothing, if all are negligible. */
TARGET static int NAMED(emit)(ptrdiff_t count, double weight, const double *loglik,
        const double *peaks, double *out) {
    int64_t telling = 0;
    _Pragma("omp simd reduction(|:telling)")
    for (ptrdiff_t i = 0; i < count; i++)
        telling |= weight * (loglik[i] - peaks[i]) > LOG_TINY ? -1 : 0;
    if (!telling) return 0;
    SIMD for (ptrdiff_t i = 0; i < count; i++) {
        double gap = weight * (loglik[i] - peaks[i]), value = carpy_exp(gap);
        out[i] = gap > LOG_TINY ? value : 0.0;
    }
    return 1;
}

/* One period of the filter for `width` areas. Classes lie `stride` apart. `before` is NULL in the
 * first period, whose probabilities are the last row of the (n_classes + 1) x n_classes matrix. */
TARGET CARPY_INLINE void NAMED(advance_areas)(int width, ptrdiff_t stride, int n_classes,
        const double *transitions, const double *before, const double *emissions, double *out,
        double *totals) {
    double total[CARPY_LANES] = {0};
    for (int g = 0; g < n_classes; g++) {
        double prior[CARPY_LANES], initial = before ? 0.0 : transitions[n_classes * n_classes + g];
        SIMD for (int i = 0; i < width; i++) prior[i] = initial;
        for (int h = 0; before && h < n_classes; h++) {
            double chance = transitions[h * n_classes + g];
            SIMD for (int i = 0; i < width; i++) prior[i] += chance * before[h * stride + i];
        }
        SIMD for (int i = 0; i < width; i++) {
            double joint = prior[i] * emissions[g * stride + i];
            out[g * stride + i] = joint;
            total[i] += joint;
        }
    }
    SIMD for (int i = 0; i < width; i++) {
        totals[i] = total[i];
        total[i] = 1.0 / total[i];
    }
    for (int g = 0; g < n_classes; g++) {
        SIMD for (int i = 0; i < width; i++) {
            double value = out[g * stride + i] * total[i];
            out[g * stride + i] = value > TINY ? value : 0.0;
        }
    }
}

/* The last vector overlaps its predecessor in place of a scalar tail. */
TARGET static void NAMED(advance)(ptrdiff_t n_areas, ptrdiff_t stride, int n_classes,
        const double *transitions, const double *before, const double *emissions, double *out,
        double *totals) {
    if (n_areas < CARPY_LANES) {
        NAMED(advance_areas)((int) n_areas, stride, n_classes, transitions, before, emissions, out,
                             totals);
        return;
    }
    for (ptrdiff_t next = 0; next < n_areas; next += CARPY_LANES) {
        ptrdiff_t k = next + CARPY_LANES > n_areas ? n_areas - CARPY_LANES : next;
        NAMED(advance_areas)(CARPY_LANES, stride, n_classes, transitions,
                             before ? before + k : NULL, emissions + k, out + k, totals + k);
    }
}

static const FilterKernels NAMED(kernels) = {NAMED(raise_to), NAMED(emit), NAMED(advance)};
