/* Kernels on whole series: an area's values in all layers. simd_kernels.h includes this. */

/* out[i][lane] = x[lane][i]. An area's layers are then one vector, which suits its neighbours. */
TARGET static void NAMED(interleave)(int count, int lanes, const double *x, long stride,
        double *out) {
    for (long lane = 0; lane < lanes; lane++)
        for (long i = 0; i < count; i++) out[i * CARPY_LANES + lane] = x[lane * stride + i];
}

TARGET static void NAMED(multiply_lanes)(const Rows *matrix, int first, int count, int lanes,
        const double *x, double *out, long stride) {
    const Rows m = *matrix;
    for (long i = 0; i < count; i++) {
        const double *own = x + (first + i) * CARPY_LANES;
        double total[CARPY_LANES] = {0}, diagonal = m.diagonal[i];
        double constant = m.constant ? m.constant[i] : 0.0;
        for (long edge = m.starts[first + i]; edge < m.starts[first + i + 1]; edge++) {
            const double *other = x + (long) m.neighbours[edge] * CARPY_LANES;
            double weight = m.weights[edge];
            SIMD for (long lane = 0; lane < CARPY_LANES; lane++)
                total[lane] += weight * other[lane];
        }
        SIMD for (long lane = 0; lane < CARPY_LANES; lane++)
            total[lane] = constant + diagonal * own[lane] - m.rho * total[lane];
        for (long lane = 0; lane < lanes; lane++) out[lane * stride + i] = total[lane];
    }
}

/* Row t of a tile, or zeros beyond the first and the last layer. */
#define ROW(tile, t) ((t) < 0 || (t) >= b.n_layers ? b.zeros : (tile) + (t) * CARPY_TILE)

/* The second diagonal is left out of the loop where it is zero. */
#define EACH_IN_BAND(BODY) \
    if (b.width > 1) { enum { WIDE = 1 }; EACH(b.count, BODY) } \
    else { enum { WIDE = 0 }; EACH(b.count, BODY) }

TARGET static void NAMED(factor_band)(const Band *band, const double *prior, double weight,
        const double *curvature, long stride) {
    const Band b = *band;
    for (long t = 0; t < b.n_layers; t++, curvature += stride) {
        const double own = b.coupling[3 * t], lag1 = b.coupling[3 * t + 1];
        const double lag2 = b.coupling[3 * t + 2];
        const double *inverse1 = ROW(b.inverse, t - 1), *inverse2 = ROW(b.inverse, t - 2);
        const double *first1 = ROW(b.first, t - 1);
        long row = t * CARPY_TILE;
        EACH_IN_BAND(
            double two = WIDE ? prior[i] * lag2 * inverse2[i] : 0.0;
            double one = (WIDE ? prior[i] * lag1 - two * first1[i] : prior[i] * lag1) * inverse1[i];
            double pivot = prior[i] * own + weight * curvature[i] - one * one - two * two;
            double inverse = carpy_inverse_root(pivot, SLOW_DIVIDER);
            b.root[row + i] = pivot * inverse;
            b.inverse[row + i] = inverse;
            b.first[row + i] = one;
            if (WIDE) b.second[row + i] = two;
        )
    }
}

TARGET static void NAMED(solve_band_lower)(const Band *band, const double *x, long stride,
        double *out) {
    const Band b = *band;
    for (long t = 0; t < b.n_layers; t++, x += stride) {
        const double *back1 = ROW(out, t - 1), *back2 = ROW(out, t - 2);
        long row = t * CARPY_TILE;
        EACH_IN_BAND(
            double rest = x[i] - b.first[row + i] * back1[i];
            if (WIDE) rest -= b.second[row + i] * back2[i];
            out[row + i] = rest * b.inverse[row + i];
        )
    }
}

TARGET static void NAMED(solve_band_upper)(const Band *band, double a, const double *x, double c,
        const double *z, double *out) {
    const Band b = *band;
    for (long t = b.n_layers - 1; t >= 0; t--) {
        const double *ahead1 = ROW(out, t + 1), *ahead2 = ROW(out, t + 2);
        const double *one = ROW(b.first, t + 1), *two = ROW(b.second, t + 2);
        const double *noise = z ? z + t * b.count : b.zeros;
        long row = t * CARPY_TILE;
        EACH_IN_BAND(
            double rest = a * x[row + i] + c * noise[i] - one[i] * ahead1[i];
            if (WIDE) rest -= two[i] * ahead2[i];
            out[row + i] = rest * b.inverse[row + i];
        )
    }
}

TARGET static void NAMED(multiply_band_upper)(const Band *band, const double *x, long stride,
        double *out) {
    const Band b = *band;
    for (long t = 0; t < b.n_layers; t++, x += stride) {
        const double *ahead1 = t + 1 < b.n_layers ? x + stride : b.zeros;
        const double *ahead2 = t + 2 < b.n_layers ? x + 2 * stride : b.zeros;
        const double *one = ROW(b.first, t + 1), *two = ROW(b.second, t + 2);
        long row = t * CARPY_TILE;
        EACH_IN_BAND(
            double total = b.root[row + i] * x[i] + one[i] * ahead1[i];
            out[row + i] = WIDE ? total + two[i] * ahead2[i] : total;
        )
    }
}

/* The log density's gradient, with the likelihood's expansion in place of the likelihood. */
TARGET static void NAMED(series_gradient)(const Band *band, const SeriesBatch *batch,
        const double *image, double force, double *out) {
    const Band b = *band;
    const SeriesBatch s = *batch;
    for (long t = 0; t < b.n_layers; t++) {
        const double *r = b.coupling + 3 * t;
        const double own = r[0], before1 = r[1], before2 = r[2], after1 = r[4], after2 = r[8];
        const double *back1 = ROW(image, t - 1), *back2 = ROW(image, t - 2);
        const double *ahead1 = ROW(image, t + 1), *ahead2 = ROW(image, t + 2);
        long row = t * CARPY_TILE, cell = t * s.stride;
        EACH_IN_BAND(
            double prior = own * image[row + i] + before1 * back1[i] + after1 * ahead1[i];
            if (WIDE) prior += before2 * back2[i] + after2 * ahead2[i];
            out[row + i] = force * s.mass[i] - prior
                + s.weight * (s.linear[cell + i] - s.curvature[cell + i] * s.eta[cell + i]);
        )
    }
}

/* Test each series on the error of the expansion, and sum the steps of those that pass. */
TARGET static void NAMED(decide_series)(const Band *band, SeriesBatch *batch) {
    const Band b = *band;
    const SeriesBatch s = *batch;
    /* Each row of running sums is made from the row before, which keeps the loop idempotent. */
    const double *margin = s.exponentials, *total = b.zeros, *pushed = b.zeros;
    for (long t = 0; t < b.n_layers; t++) {
        const double *r = b.coupling + 3 * t;
        const double row_sum = r[0] + r[1] + r[2] + r[4] + r[8];
        double *sums = s.sums + (t & 1) * 3 * CARPY_TILE;
        long row = t * CARPY_TILE, cell = t * s.stride;
        EACH(b.count,
            double step = s.step[row + i];
            double expected = step * (s.linear[cell + i]
                                      - s.curvature[cell + i] * (s.eta[cell + i] + 0.5 * step));
            sums[i] = margin[i]
                + s.weight * (s.new_loglik[row + i] - s.loglik[cell + i] - expected);
            sums[CARPY_TILE + i] = total[i] + step;
            sums[2 * CARPY_TILE + i] = pushed[i] + row_sum * step;
        )
        margin = sums, total = sums + CARPY_TILE, pushed = sums + 2 * CARPY_TILE;
    }
    double *kept = s.sums + (b.n_layers & 1) * 3 * CARPY_TILE;
    EACH(b.count,
        double step_total = total[i];
        double step_pushed = pushed[i];
        s.passed[i] = margin[i] > 0.0 ? 1.0 : 0.0;
        kept[i] = margin[i] > 0.0 ? step_total : 0.0;
        kept[CARPY_TILE + i] = margin[i] > 0.0 ? step_pushed : 0.0;
    )
    batch->accepted = NAMED(sum)(b.count, s.passed);
    batch->step_sum = NAMED(dot)(b.count, s.mass, kept);
    batch->push = NAMED(dot)(b.count, s.ridge, kept + CARPY_TILE);
}

TARGET static void NAMED(commit_series)(const Band *band, const SeriesBatch *batch) {
    const Band b = *band;
    const SeriesBatch s = *batch;
    for (long t = 0; t < b.n_layers; t++) {
        long row = t * CARPY_TILE, cell = t * s.stride;
        SIMD for (long i = 0; i < b.count; i++) {
            double step = s.step[row + i], old = s.loglik[cell + i], new = s.new_loglik[row + i];
            step = s.passed[i] > 0.0 ? step : 0.0;
            s.values[cell + i] += step;
            s.eta[cell + i] += step;
            s.loglik[cell + i] = s.passed[i] > 0.0 ? new : old;
        }
    }
}

#undef ROW
#undef EACH_IN_BAND
