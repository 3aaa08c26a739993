// Chooses the width of vector for the kernels of lanes/kernels.h.
#pragma once
#include "cpu/machine.h"
#include "lanes/kernels.h"

namespace gpumvq {

// `lanes` is how many there are to fill, which is a multiple of 16.
inline const LaneKernels& kernels_for([[maybe_unused]] int lanes) {
#ifdef __x86_64__
    if (vector_level >= AVX512 && lanes % 32 == 0) return AVX512_KERNELS;
    if (vector_level >= AVX2) return AVX2_KERNELS;
#endif
    return BASELINE_KERNELS;
}

inline const LaneKernels& widest_kernels() { return kernels_for(32); }

}  // namespace gpumvq
