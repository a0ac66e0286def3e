/* Compile the kernels for each instruction set, and say which this processor can run. */
#include "simd.h"

#define KERNELS_FILE "simd_kernels.h"
#include "instruction_sets.h"

/* The index-th usable table, slowest first; NULL past the end. */
static const Kernels *usable_kernels(int index) {
    if (index == 0) return &portable_kernels;
#ifdef CARPY_X86
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return NULL;
    if (index == 1) return &avx2_kernels;
    if (index == 2 && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")
        && __builtin_cpu_supports("avx512bw"))
        return &avx512_kernels;
#endif
    return NULL;
}
