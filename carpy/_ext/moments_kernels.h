/* The kernel of moments.h, compiled by way of instruction_sets.h. */

TARGET static void NAMED(add_draw)(Tile *tile, int family, int count, const double *eta,
        double variance) {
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

static const AddDraw NAMED(kernels) = NAMED(add_draw);
