from libc.stdint cimport uint64_t


cdef extern from "simd.h" nogil:
    enum:
        CARPY_LANES
        CARPY_TILE

    ctypedef struct Proposal:
        double pull
        double noise

    double proposal_step(Proposal p, double gradient, double precision, double z)
    double proposal_correction(Proposal p, double step, double prior_gradient,
                               double prior_precision, double data_gradient,
                               double data_precision)

    ctypedef struct SiteBatch:
        int count
        Proposal proposal
        double scale, rho, weight
        const double* diagonal
        const double* neighbour_sums
        const double* linear
        const double* curvature
        const double* normals
        const double* exponentials
        double* deviation
        double* values
        double* eta
        double* loglik
        double* step
        double* correction
        double* new_eta
        double* new_loglik
        double accepted

    ctypedef struct Rows:
        const int* starts
        const int* neighbours
        const double* weights
        const double* diagonal
        const double* constant
        double rho

    ctypedef struct Band:
        int count, n_layers, width
        const double* coupling
        const double* zeros
        double* root
        double* inverse
        double* first
        double* second

    ctypedef struct SeriesBatch:
        long stride
        double weight
        const double* mass
        const double* ridge
        const double* exponentials
        const double* linear
        const double* curvature
        double* values
        double* eta
        double* loglik
        double* step
        double* new_loglik
        double* passed
        double* sums
        double accepted, step_sum, push

    ctypedef void (*LikelihoodKernel)(int count, const double* y, const double* size,
                                      const double* eta, double* out) noexcept nogil

    # `out` may alias an input only in add_scaled, combine and add_constant.
    ctypedef struct Kernels:
        const char* name
        void (*normals)(uint64_t* state, int count, double* out) noexcept nogil
        void (*exponentials)(uint64_t* state, int count, double* out) noexcept nogil
        void (*exp)(int count, const double* x, double* out) noexcept nogil
        void (*log)(int count, const double* x, double* out) noexcept nogil
        LikelihoodKernel poisson, binomial, gaussian
        double (*sum)(int count, const double* x) noexcept nogil
        double (*dot)(int count, const double* x, const double* y) noexcept nogil
        double (*weighted_dot)(int count, const double* w, const double* x,
                               const double* y) noexcept nogil
        void (*add_scaled)(int count, double a, const double* x, double* out) noexcept nogil
        void (*combine)(int count, double a, const double* x, double b, const double* y,
                        double* out) noexcept nogil
        # out = base + factor * (the sum of shares[j] * rows[j]). `base` may be NULL, or `out`.
        void (*mix)(int count, int n_rows, double factor, const double* shares, const double* rows,
                    const double* base, double* out) noexcept nogil
        # out = scales * x - out
        void (*scale_and_subtract)(int count, const double* scales, const double* x,
                                   double* out) noexcept nogil
        void (*add_constant)(int count, double a, double* out) noexcept nogil
        void (*expansion_gradient)(int count, const double* linear, const double* curvature,
                                   const double* eta, double* out) noexcept nogil
        void (*propose_sites)(SiteBatch* batch) noexcept nogil
        void (*decide_sites)(SiteBatch* batch) noexcept nogil
        double (*site_hazards)(const SiteBatch* batch) noexcept nogil
        void (*commit_sites)(SiteBatch* batch) noexcept nogil
        void (*interleave)(int count, int lanes, const double* x, long stride,
                           double* out) noexcept nogil
        void (*multiply_lanes)(const Rows* matrix, int first, int count, int lanes,
                               const double* interleaved, double* out, long stride) noexcept nogil
        void (*factor_band)(const Band* band, const double* prior, double weight,
                            const double* curvature, long stride) noexcept nogil
        # Each `out` below is a tile: inverse(L) x; inverse(L') (a x + c z); L' x. The noise z has
        # `count` values for each layer, or is NULL.
        void (*solve_band_lower)(const Band* band, const double* x, long stride,
                                 double* out) noexcept nogil
        void (*solve_band_upper)(const Band* band, double a, const double* x, double c,
                                 const double* z, double* out) noexcept nogil
        void (*multiply_band_upper)(const Band* band, const double* x, long stride,
                                    double* out) noexcept nogil
        void (*series_gradient)(const Band* band, const SeriesBatch* batch, const double* image,
                                double force, double* out) noexcept nogil
        void (*decide_series)(const Band* band, SeriesBatch* batch) noexcept nogil
        void (*commit_series)(const Band* band, const SeriesBatch* batch) noexcept nogil


cdef Kernels vector
