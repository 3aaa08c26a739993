// Four integers that move together: one vector register on a CPU, four scalars on a GPU.
#pragma once
#include "common/pixel.h"

namespace gpumvq {

#ifdef GPUMVQ_VECTOR_CHANNELS

using Channels = int __attribute__((vector_size(16)));
using Shorts = i16 __attribute__((vector_size(8)));

GPUMVQ_INLINE Channels widened(Shorts v) { return __builtin_convertvector(v, Channels); }
GPUMVQ_INLINE Shorts narrowed(Channels v) { return __builtin_convertvector(v, Shorts); }

#else

struct Channels {
    int lane[4];
    GPUMVQ_INLINE int& operator[](int c) { return lane[c]; }
    GPUMVQ_INLINE int operator[](int c) const { return lane[c]; }
};

struct alignas(8) Shorts {
    i16 lane[4];
    GPUMVQ_INLINE int operator[](int c) const { return lane[c]; }
};

GPUMVQ_INLINE Channels widened(Shorts v) { return {{v[0], v[1], v[2], v[3]}}; }
GPUMVQ_INLINE Shorts narrowed(Channels v) { return {{i16(v[0]), i16(v[1]), i16(v[2]), i16(v[3])}}; }

GPUMVQ_INLINE Channels operator+(Channels a, Channels b) {
    return {{a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]}};
}
GPUMVQ_INLINE Channels operator>>(Channels a, int bits) {
    return {{a[0] >> bits, a[1] >> bits, a[2] >> bits, a[3] >> bits}};
}
GPUMVQ_INLINE Channels min(Channels a, Channels b) {
    return {{min(a[0], b[0]), min(a[1], b[1]), min(a[2], b[2]), min(a[3], b[3])}};
}
GPUMVQ_INLINE Channels max(Channels a, Channels b) {
    return {{max(a[0], b[0]), max(a[1], b[1]), max(a[2], b[2]), max(a[3], b[3])}};
}
GPUMVQ_INLINE Channels operator-(Channels a, Channels b) {
    return {{a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]}};
}
GPUMVQ_INLINE Channels operator*(Channels a, Channels b) {
    return {{a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]}};
}

#endif

GPUMVQ_INLINE Channels all_channels(int value) { return Channels{value, value, value, value}; }

GPUMVQ_INLINE int dot(Channels a, Channels b) {
    const Channels product = a * b;
    return product[0] + product[1] + product[2] + product[3];
}

template <class T> GPUMVQ_INLINE void store_channels(T* to, Channels v) {
    for (int c = 0; c < 4; ++c) to[c] = T(v[c]);
}

}  // namespace gpumvq
