/* Compile the file named by KERNELS_FILE once for each instruction set. That file marks its
 * functions with TARGET, names them by NAMED(name), and ends with their table, NAMED(kernels).
 * KERNELS_FOR(name) is then the table for a set that carpy._ext.simd has found usable.
 * SLOW_DIVIDER says that roots and quotients gain little from the set's wider vectors. */
#include <string.h>

#define NAMED(name) portable_##name
#define TARGET
#define LABEL "portable"
#define SLOW_DIVIDER 0
#include KERNELS_FILE
#undef NAMED
#undef TARGET
#undef LABEL
#undef SLOW_DIVIDER

#if defined(__GNUC__) && defined(__x86_64__)
#define CARPY_X86 1

#define NAMED(name) avx2_##name
#define TARGET __attribute__((target("avx2,fma")))
#define LABEL "avx2"
#define SLOW_DIVIDER 0
#include KERNELS_FILE
#undef NAMED
#undef TARGET
#undef LABEL
#undef SLOW_DIVIDER

#define NAMED(name) avx512_##name
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,avx512bw,fma")))
#define LABEL "avx512"
#define SLOW_DIVIDER 1
#include KERNELS_FILE
#undef NAMED
#undef TARGET
#undef LABEL
#undef SLOW_DIVIDER

#define KERNELS_FOR(name) \
    (!strcmp(name, "avx512") ? &avx512_kernels \
     : !strcmp(name, "avx2") ? &avx2_kernels : &portable_kernels)
#else
#define KERNELS_FOR(name) (&portable_kernels)
#endif
