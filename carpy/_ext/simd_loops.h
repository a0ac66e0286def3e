/* Loops that compilers turn into whole vectors. */
#ifndef CARPY_SIMD_LOOPS_H
#define CARPY_SIMD_LOOPS_H

#define CARPY_LANES 8
#define SIMD _Pragma("omp simd")

/* The last vector overlaps its predecessor in place of a scalar tail, so BODY must be
 * idempotent: no output may alias an input. */
#define EACH(count, BODY) \
    if ((count) < CARPY_LANES) { \
        for (int i = 0; i < (count); i++) { BODY } \
    } else { \
        for (int next = 0; next < (count); next += CARPY_LANES) { \
            long first = next + CARPY_LANES > (count) ? (count) - CARPY_LANES : next; \
            SIMD for (long lane = 0; lane < CARPY_LANES; lane++) { long i = first + lane; BODY } \
        } \
    }

#define CARPY_ADD_LANES(x) (((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7])))

/* Return the sum of TERM over i < count. Two vectors of partial sums hide the latency of
 * addition. */
#define REDUCE(count, TERM) \
    double low[CARPY_LANES] = {0}, high[CARPY_LANES] = {0}, total = 0.0; \
    long first = 0; \
    for (; first + 2 * CARPY_LANES <= (count); first += 2 * CARPY_LANES) { \
        SIMD for (long lane = 0; lane < CARPY_LANES; lane++) { \
            long i = first + lane; \
            low[lane] += TERM; \
            i += CARPY_LANES; \
            high[lane] += TERM; \
        } \
    } \
    if (first + CARPY_LANES <= (count)) { \
        SIMD for (long lane = 0; lane < CARPY_LANES; lane++) { \
            long i = first + lane; \
            low[lane] += TERM; \
        } \
        first += CARPY_LANES; \
    } \
    for (long i = first; i < (count); i++) total += TERM; \
    SIMD for (long lane = 0; lane < CARPY_LANES; lane++) low[lane] += high[lane]; \
    return total + CARPY_ADD_LANES(low);

#endif
