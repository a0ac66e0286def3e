/* The kernels of basis.h, compiled by way of instruction_sets.h. */

/* Call a function with the decay and the width as constants, so that its loops have no branches. */
#define SPECIALISED(function, b, ...) \
    switch (2 * (b)->decay + (b)->wide) { \
        case 0: function(b, EXPONENTIAL, 0, __VA_ARGS__); break; \
        case 1: function(b, EXPONENTIAL, 1, __VA_ARGS__); break; \
        case 2: function(b, INVERSE, 0, __VA_ARGS__); break; \
        case 3: function(b, INVERSE, 1, __VA_ARGS__); break; \
        case 4: function(b, LINEAR, 0, __VA_ARGS__); break; \
        default: function(b, LINEAR, 1, __VA_ARGS__); \
    }

/* One Bellman-Ford sweep for PANEL sources at once. Returns whether any distance fell. */
TARGET static int NAMED(relax)(ptrdiff_t count, const int *order, const int *starts,
                               const int *neighbours, int16_t *distances) {
    int16_t changed[PANEL] = {0}, nearest[PANEL];
    for (ptrdiff_t i = 0; i < count; i++) {
        int16_t *own = distances + (ptrdiff_t) order[i] * PANEL;
        _Pragma("omp simd") for (int s = 0; s < PANEL; s++) nearest[s] = own[s] - 1;
        for (int edge = starts[order[i]]; edge < starts[order[i] + 1]; edge++) {
            const int16_t *other = distances + (ptrdiff_t) neighbours[edge] * PANEL;
            _Pragma("omp simd") for (int s = 0; s < PANEL; s++)
                nearest[s] = other[s] < nearest[s] ? other[s] : nearest[s];
        }
        _Pragma("omp simd") for (int s = 0; s < PANEL; s++) {
            int16_t distance = nearest[s] + 1;
            changed[s] |= distance ^ own[s];
            own[s] = distance;
        }
    }
    int any = 0;
    for (int s = 0; s < PANEL; s++) any |= changed[s];
    return any != 0;
}

/* Row i, as it would be if that area's v were higher by `nudge`. */
TARGET CARPY_INLINE void NAMED(row_as)(const Basis *shared, int decay, int wide, ptrdiff_t i,
                                       float nudge, float *out) {
    const Basis b = *shared;
    const float own = b.v[i] + nudge;
    _Pragma("omp simd") for (ptrdiff_t k = 0; k < b.size; k++)
        out[k] = entry_of(&b, decay, wide, i * b.size + k, own - b.v[k], b.slope[k], b.reach[k]);
}

TARGET static void NAMED(row)(const Basis *b, ptrdiff_t i, float nudge, float *out) {
    SPECIALISED(NAMED(row_as), b, i, nudge, out)
}

/* Write column k to `out`, and return its product with x in `product`. */
TARGET CARPY_INLINE void NAMED(column_as)(const Basis *shared, int decay, int wide, ptrdiff_t k,
                                          const float *x, float *out, double *product) {
    const Basis b = *shared;
    const float own = b.v[k], slope = b.slope[k], reach = b.reach[k];
    float sums[PANEL] = {0};
    ptrdiff_t first = 0;
    for (; first + PANEL <= b.size; first += PANEL) {
        _Pragma("omp simd") for (ptrdiff_t lane = 0; lane < PANEL; lane++) {
            ptrdiff_t i = first + lane;
            float entry = entry_of(&b, decay, wide, k * b.size + i, b.v[i] - own, slope, reach);
            out[i] = entry;
            sums[lane] += entry * x[i];
        }
    }
    _Pragma("omp simd") for (ptrdiff_t i = first; i < b.size; i++) {
        out[i] = entry_of(&b, decay, wide, k * b.size + i, b.v[i] - own, slope, reach);
        sums[i - first] += out[i] * x[i];
    }
    double total = 0.0;
    _Pragma("omp simd reduction(+:total)") for (int lane = 0; lane < PANEL; lane++)
        total += sums[lane];
    *product = total;
}

/* For the columns first..last-1: t = B'x - shift, and image += B t, building each column once.
 * `columns` is room for GROUP of them, `stride` apart, and must hold finite numbers. */
TARGET static void NAMED(round_trip)(const Basis *b, ptrdiff_t first, ptrdiff_t last,
                                     const float *x, const double *shift, float *columns,
                                     double *t, float *image) {
    const ptrdiff_t size = b->size, stride = b->stride;
    for (ptrdiff_t k = first; k < last; k += GROUP) {
        float w[GROUP] = {0};
        for (ptrdiff_t j = 0; j < GROUP && k + j < last; j++) {
            double product;
            SPECIALISED(NAMED(column_as), b, k + j, x, columns + j * stride, &product)
            t[k + j] = w[j] = (float) (product - shift[k + j]);
        }
        _Pragma("omp simd") for (ptrdiff_t i = 0; i < size; i++)
            image[i] += (w[0] * columns[i] + w[1] * columns[stride + i])
                + (w[2] * columns[2 * stride + i] + w[3] * columns[3 * stride + i]);
    }
}

static const BasisKernels NAMED(kernels) = {LABEL, NAMED(relax), NAMED(row), NAMED(round_trip)};

#undef SPECIALISED
