// Four integers that move together: one vector register on a CPU, four scalars on a GPU.
#pragma once
#include "common/pixel.h"

#if defined(GPUMVQ_VECTOR_CHANNELS) && defined(__SSE2__)
#include <emmintrin.h>
#endif

namespace gpumvq {

#ifdef GPUMVQ_VECTOR_CHANNELS

using Channels = int __attribute__((vector_size(16)));

#else

struct Channels {
    int lane[4];
    GPUMVQ_INLINE int& operator[](int c) { return lane[c]; }
    GPUMVQ_INLINE int operator[](int c) const { return lane[c]; }
};

#define GPUMVQ_LANEWISE(op)                                                \
    GPUMVQ_INLINE Channels operator op(Channels a, Channels b) {           \
        return {{a[0] op b[0], a[1] op b[1], a[2] op b[2], a[3] op b[3]}}; \
    }                                                                      \
    GPUMVQ_INLINE Channels operator op(Channels a, int b) { return a op Channels{{b, b, b, b}}; }
GPUMVQ_LANEWISE(+)
GPUMVQ_LANEWISE(-)
GPUMVQ_LANEWISE(*)
GPUMVQ_LANEWISE(>>)
#undef GPUMVQ_LANEWISE

GPUMVQ_INLINE Channels lesser(Channels a, Channels b) {
    return {{lesser(a[0], b[0]), lesser(a[1], b[1]), lesser(a[2], b[2]), lesser(a[3], b[3])}};
}
GPUMVQ_INLINE Channels greater(Channels a, Channels b) {
    return {{greater(a[0], b[0]), greater(a[1], b[1]), greater(a[2], b[2]), greater(a[3], b[3])}};
}

#endif

#if defined(GPUMVQ_VECTOR_CHANNELS) && defined(__SSE2__)

inline Channels unpack(u32 color) {
    const __m128i zero = _mm_setzero_si128();
    return Channels(_mm_unpacklo_epi16(_mm_unpacklo_epi8(_mm_cvtsi32_si128(color), zero), zero));
}

inline u32 pack(Channels v) {
    const __m128i words = _mm_packs_epi32(__m128i(v), __m128i(v));
    return _mm_cvtsi128_si32(_mm_packus_epi16(words, words));
}

#else

GPUMVQ_INLINE Channels unpack(u32 color) {
    return Channels{channel(color, 0), channel(color, 1), channel(color, 2), channel(color, 3)};
}

// Each lane is cut to 0..255.
GPUMVQ_INLINE u32 pack(Channels v) {
    v = clamp(v, Channels{}, Channels{} + 255);
    return v[0] | v[1] << 8 | v[2] << 16 | u32(v[3]) << 24;
}

#endif

GPUMVQ_INLINE int dot(Channels a, Channels b) {
    const Channels product = a * b;
    return product[0] + product[1] + product[2] + product[3];
}

template <class T> GPUMVQ_INLINE Channels load_channels(const T* from) {
    return Channels{from[0], from[1], from[2], from[3]};
}

template <class T> GPUMVQ_INLINE void store_channels(T* to, Channels v) {
    for (int c = 0; c < 4; ++c) to[c] = T(v[c]);
}

}  // namespace gpumvq
