// This is the search by segments in AVX2.
#ifdef __x86_64__

// No code for this target may be left for the linker to share with the other files. So the standard
// headers come first, and all of the project's own is inlined or local to this file.
#include <immintrin.h>

#include <algorithm>
#include <cstring>
#include <memory>
#include <utility>
#include <vector>

#define GPUMVQ_INLINE inline __attribute__((always_inline))
#define GPUMVQ_VECTOR_LANES 16

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,bmi2"))), apply_to = function)
#else
#pragma GCC target("avx2,bmi2")
#endif

#include "search/sheet_on_cpu.h"
//
#include "search/parsers.h"

void gpumvq::search_sheet_in_avx2(const SegmentJob& job, i64 number, bool has_alpha) {
    search_sheet(job, number, has_alpha);
}

#ifdef __clang__
#pragma clang attribute pop
#endif

#endif
