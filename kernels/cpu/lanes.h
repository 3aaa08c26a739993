// The arithmetic of common/lanes.h on a vector of 16-bit lanes: 16 of them where GPUMVQ_AVX2_LANES
// is defined, and else 8.
#pragma once
#include "common/lanes.h"

#ifdef __SSE2__
#include <immintrin.h>
#endif

namespace gpumvq {

#ifdef GPUMVQ_AVX2_LANES
constexpr int VECTOR_LANES = 16;
#else
constexpr int VECTOR_LANES = 8;
#endif

using Lanes = i16 __attribute__((vector_size(2 * VECTOR_LANES)));

GPUMVQ_INLINE i16& lane_of(Lanes& lanes, int lane) { return reinterpret_cast<i16*>(&lanes)[lane]; }

#ifdef GPUMVQ_AVX2_LANES

GPUMVQ_INLINE Lanes min(Lanes a, Lanes b) {
    return Lanes(_mm256_min_epi16(__m256i(a), __m256i(b)));
}

GPUMVQ_INLINE Lanes abs(Lanes v) { return Lanes(_mm256_abs_epi16(__m256i(v))); }

GPUMVQ_INLINE Lanes high_product(Lanes a, Lanes b) {
    return Lanes(_mm256_mulhi_epi16(__m256i(a), __m256i(b)));
}

// The fields of 16 rows of a table: a transposition.
GPUMVQ_INLINE void gather(const Shorts* table, const Lanes& indices, Lanes* fields) {
    // Volatile, since reading lanes back from memory is quicker than extracting them.
    const volatile u16* const lanes = reinterpret_cast<const volatile u16*>(&indices);
    const auto row = [&](int lane) {
        return _mm256_set1_epi64x(reinterpret_cast<const long long*>(table)[lanes[lane]]);
    };
    const auto two_rows = [&](int lane) {
        return _mm256_blend_epi32(row(lane), row(lane + 8), 0xF0);
    };
    __m256i pairs[4];
    for (int i = 0; i < 4; ++i)
        pairs[i] = _mm256_unpacklo_epi16(two_rows(2 * i), two_rows(2 * i + 1));
    const __m256i lower[] = {_mm256_unpacklo_epi32(pairs[0], pairs[1]),
                             _mm256_unpackhi_epi32(pairs[0], pairs[1])};
    const __m256i upper[] = {_mm256_unpacklo_epi32(pairs[2], pairs[3]),
                             _mm256_unpackhi_epi32(pairs[2], pairs[3])};
    for (int i = 0; i < 2; ++i) {
        fields[2 * i] = Lanes(_mm256_unpacklo_epi64(lower[i], upper[i]));
        fields[2 * i + 1] = Lanes(_mm256_unpackhi_epi64(lower[i], upper[i]));
    }
}

#else

GPUMVQ_INLINE Lanes abs(Lanes v) { return max(v, -v); }

GPUMVQ_INLINE Lanes high_product(Lanes a, Lanes b) {
#ifdef __SSE2__
    return Lanes(_mm_mulhi_epi16(__m128i(a), __m128i(b)));
#else
    using Wide = int __attribute__((vector_size(4 * VECTOR_LANES)));
    const Wide product = __builtin_convertvector(a, Wide) * __builtin_convertvector(b, Wide);
    return __builtin_convertvector(product >> 16, Lanes);
#endif
}

GPUMVQ_INLINE void gather(const Shorts* table, const Lanes& indices, Lanes* fields) {
    for (int c = 0; c < 4; ++c)
        for (int lane = 0; lane < VECTOR_LANES; ++lane)
            lane_of(fields[c], lane) = table[indices[lane]][c];
}

#endif

// Floats divide positive 16-bit numbers exactly enough to cut to the right whole one.
GPUMVQ_INLINE Lanes quotient(Lanes a, Lanes b) {
    using Words = int __attribute__((vector_size(2 * VECTOR_LANES)));
    using Floats = float __attribute__((vector_size(2 * VECTOR_LANES)));
    Words both = {};
    for (int shift = 0; shift <= 16; shift += 16) {
        const Floats top = __builtin_convertvector(Words(a) >> shift & 0xFFFF, Floats);
        const Floats bottom = __builtin_convertvector(Words(b) >> shift & 0xFFFF, Floats);
        both |= __builtin_convertvector(top / bottom, Words) << shift;
    }
    return Lanes(both);
}

}  // namespace gpumvq
