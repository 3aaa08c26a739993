// Logarithms in fixed point, so that every processor weighs and prices alike.
#pragma once
#include "common/pixel.h"

namespace gpumvq {

constexpr int OCTAVE = 256;

// Of a value of at least 1. A parabola between powers of two is right to 0.01.
inline int log2_of(u64 value) {
    const int whole = 63 - __builtin_clzll(value);
    const int part = int((value << (63 - whole)) >> 55) & 255;
    return whole * OCTAVE + part + (part * (256 - part) * 89 >> 16);
}

// Rounded to a whole number. `log` is from 0 to 22 octaves.
inline int exp2_of(int log) {
    const int part = log & 255;
    return (((256 + part - (part * (256 - part) * 88 >> 16)) << (log >> 8)) + 128) >> 8;
}

}  // namespace gpumvq
