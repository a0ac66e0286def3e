/* Compile the kernels for each instruction set, and say which this processor can run. */
#include "simd.h"

#define NAMED(name) portable_##name
#define TARGET
#define LABEL "portable"
#include "simd_kernels.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define CARPY_X86 1

#define NAMED(name) avx2_##name
#define TARGET __attribute__((target("avx2,fma")))
#define LABEL "avx2"
#include "simd_kernels.h"

#define NAMED(name) avx512_##name
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,fma")))
#define LABEL "avx512"
#include "simd_kernels.h"
#endif

/* The index-th usable table, slowest first; NULL past the end. */
static const Kernels *usable_kernels(int index) {
    if (index == 0) return &portable_kernels;
#ifdef CARPY_X86
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return NULL;
    if (index == 1) return &avx2_kernels;
    if (index == 2 && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        return &avx512_kernels;
#endif
    return NULL;
}
