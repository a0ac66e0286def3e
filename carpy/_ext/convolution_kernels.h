/* The kernels of convolution.h, compiled by way of instruction_sets.h. */

#define SIMD _Pragma("omp simd")
#define LANES SIMD for (int lane = 0; lane < CARPY_LANES; lane++)

/* exp(rate * excess), with each row of F scaled to sum to one. `totals` is working space. */
TARGET static void NAMED(columns)(ptrdiff_t count, ptrdiff_t width, double rate,
        const double *excess, double *totals, double *out) {
    memset(totals, 0, width * sizeof(double));
    for (ptrdiff_t j = 0; j < count; j++) {
        const double *from = excess + j * count;
        double *column = out + j * width;
        ptrdiff_t lanes = count < CARPY_LANES ? count : CARPY_LANES;
        /* The last vector overlaps its predecessor in place of a scalar tail. */
        for (ptrdiff_t next = 0; next < count; next += CARPY_LANES) {
            ptrdiff_t first = next + lanes > count ? count - lanes : next;
            if (lanes < CARPY_LANES) {
                for (ptrdiff_t i = 0; i < count; i++)
                    column[i] = rate * from[i] > LOG_TINY ? carpy_exp(rate * from[i]) : 0.0;
                break;
            }
            LANES {
                double exponent = rate * from[first + lane], value = carpy_exp(exponent);
                column[first + lane] = exponent > LOG_TINY ? value : 0.0;
            }
        }
        SIMD for (ptrdiff_t i = 0; i < width; i++) totals[i] += column[i];
    }
    for (ptrdiff_t i = 0; i < width; i++) totals[i] = i < count ? 1.0 / totals[i] : 0.0;
    for (ptrdiff_t j = 0; j < count; j++) {
        SIMD for (ptrdiff_t i = 0; i < width; i++) out[j * width + i] *= totals[i];
    }
}

/* out[t] = F noise[t]. Periods go four at a time, to share the reading of F. */
TARGET static void NAMED(smooth)(ptrdiff_t count, ptrdiff_t width, int n_periods,
        const double *columns, const double *noise, double *out) {
    for (ptrdiff_t first = 0; first < width; first += CARPY_LANES) {
        for (int t = 0; t < n_periods; t += 4) {
            ptrdiff_t last = n_periods - 1;
            ptrdiff_t u = t + 1 < last ? t + 1 : last, v = t + 2 < last ? t + 2 : last;
            ptrdiff_t w = t + 3 < last ? t + 3 : last;
            double a[CARPY_LANES] = {0}, b[CARPY_LANES] = {0};
            double c[CARPY_LANES] = {0}, d[CARPY_LANES] = {0};
            for (ptrdiff_t j = 0; j < count; j++) {
                LANES {
                    double entry = columns[j * width + first + lane];
                    a[lane] += entry * noise[t * count + j];
                    b[lane] += entry * noise[u * count + j];
                    c[lane] += entry * noise[v * count + j];
                    d[lane] += entry * noise[w * count + j];
                }
            }
            memcpy(out + t * width + first, a, sizeof a);
            memcpy(out + u * width + first, b, sizeof b);
            memcpy(out + v * width + first, c, sizeof c);
            memcpy(out + w * width + first, d, sizeof d);
        }
    }
}

/* The slope and the curvature of the likelihood's expansion along one column. */
TARGET static void NAMED(measure)(ptrdiff_t width, const double *column, const double *curvature,
        const double *gradient, double *slope, double *bend) {
    double a[CARPY_LANES] = {0}, b[CARPY_LANES] = {0};
    for (ptrdiff_t first = 0; first < width; first += CARPY_LANES) {
        LANES {
            double entry = column[first + lane];
            a[lane] += entry * gradient[first + lane];
            b[lane] += entry * entry * curvature[first + lane];
        }
    }
    *slope = ((a[0] + a[4]) + (a[2] + a[6])) + ((a[1] + a[5]) + (a[3] + a[7]));
    *bend = ((b[0] + b[4]) + (b[2] + b[6])) + ((b[1] + b[5]) + (b[3] + b[7]));
}

/* Take a step along one column. */
TARGET static void NAMED(push)(ptrdiff_t width, double step, const double *column,
        const double *curvature, double *gradient, double *shift) {
    for (ptrdiff_t first = 0; first < width; first += CARPY_LANES) {
        LANES {
            double change = step * column[first + lane];
            shift[first + lane] += change;
            gradient[first + lane] -= change * curvature[first + lane];
        }
    }
}

static const SmoothingKernels NAMED(kernels) = {
    NAMED(columns), NAMED(smooth), NAMED(measure), NAMED(push),
};
