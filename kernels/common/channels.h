// Four integers that move together: one vector register on a CPU, four scalars on a GPU.
#pragma once
#include "common/pixel.h"

namespace gpumvq {

#ifdef GPUMVQ_VECTOR_CHANNELS

using Channels = int __attribute__((vector_size(16)));

#else

struct Channels {
    int lane[4];
    GPUMVQ_INLINE int& operator[](int c) { return lane[c]; }
    GPUMVQ_INLINE int operator[](int c) const { return lane[c]; }
};

GPUMVQ_INLINE Channels operator-(Channels a, Channels b) {
    return {{a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]}};
}
GPUMVQ_INLINE Channels operator*(Channels a, Channels b) {
    return {{a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]}};
}

#endif

GPUMVQ_INLINE int dot(Channels a, Channels b) {
    const Channels product = a * b;
    return product[0] + product[1] + product[2] + product[3];
}

template <class T> GPUMVQ_INLINE void store_channels(T* to, Channels v) {
    for (int c = 0; c < 4; ++c) to[c] = T(v[c]);
}

}  // namespace gpumvq
