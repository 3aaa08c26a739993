// These are the kernels of lanes/kernels.h in AVX2.
#ifdef __x86_64__

// No code for this target may be left for the linker to share with the other files. So the standard
// headers come first, and all of the project's own is inlined or local to this file.
#include <immintrin.h>

#include <algorithm>
#include <cstring>
#include <memory>
#include <type_traits>
#include <utility>
#include <vector>

#define GPUMVQ_INLINE inline __attribute__((always_inline))
#define GPUMVQ_VECTOR_LANES 16

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,bmi2"))), apply_to = function)
#else
#pragma GCC target("avx2,bmi2")
#endif

#include "lanes/sheet_on_cpu.h"
//
#include "lanes/compare.h"
#include "lanes/look_ahead.h"
#include "lanes/rgb_ordered.h"
#include "lanes/rgb_strip.h"
#include "lanes/unfilter.h"

const gpumvq::LaneKernels gpumvq::AVX2_KERNELS = {
    search_sheet, diffuse_strip, order_rows, compare_blocks, look_ahead_row, unfilter};

#ifdef __clang__
#pragma clang attribute pop
#endif

#endif
