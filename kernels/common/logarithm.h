// Logarithms in fixed point, so that every processor weighs distortion and rate alike.
#pragma once
#include "common/pixel.h"

namespace gpumvq {

constexpr int OCTAVE = 256;

// Of a value of at least 1. A float's bits are a straight line between powers of two, and a
// parabola on that is right to 0.01.
GPUMVQ_INLINE int log2_of(int value) {
#ifdef __CUDACC__
    const u32 bits = __float_as_uint(float(value));
#else
    const float rounded = float(value);
    u32 bits;
    __builtin_memcpy(&bits, &rounded, sizeof bits);
#endif
    const int line = int(bits >> 15) - 127 * OCTAVE;
    const int part = line & 255;
    return line + (part * (256 - part) * 89 >> 16);
}

// Rounded to a whole number. `log` is from 0 to 22 octaves.
GPUMVQ_INLINE int exp2_of(int log) {
    const int part = log & 255;
    return (((256 + part - (part * (256 - part) * 88 >> 16)) << (log >> 8)) + 128) >> 8;
}

}  // namespace gpumvq
