// The arithmetic of resampling. A separable filter runs down the columns first, and then along the
// rows. Its weights come from gpumvq/scaling.py.
//
// Colours are multiplied by their alpha, so that what lies under transparent pixels leaves no
// fringe. Nothing is clamped between the passes: colour and alpha must overshoot together, or else
// their ratio would be wrong at an edge.
#pragma once
#include "common/pixel.h"

namespace gpumvq {

constexpr int WEIGHT_BITS = 14;
constexpr int OPAQUE_FRACTION_BITS = 6;  // Without alpha, a level keeps so many between the passes.

// A view of one axis of gpumvq.backends.protocol.resampling.Filter.
struct FilterTaps {
    const int* words;
    int count;  // Each output pixel has so many weights.

    GPUMVQ_INLINE int first(i64 at) const { return words[at * (count + 1)]; }
    GPUMVQ_INLINE bool is_padding(i64 at) const { return first(at) < 0; }
    GPUMVQ_INLINE const int* weights(i64 at) const { return words + at * (count + 1) + 1; }
};

// Returns the value that is filtered for one channel of a pixel.
GPUMVQ_INLINE int premultiplied(const u8* pixel, int c, int channels) {
    if (channels == 3) return pixel[c] << OPAQUE_FRACTION_BITS;
    return (c == 3 ? 255 : pixel[c]) * pixel[3];
}

// Returns a weighted sum without the fraction that the weights brought.
template <class T> GPUMVQ_INLINE T normalized(T sum) {
    return (sum + (1 << (WEIGHT_BITS - 1))) >> WEIGHT_BITS;
}

// Returns the colour for the values that both passes have filtered.
template <class Values> GPUMVQ_INLINE u32 resampled_color(const Values& values, int channels) {
    const int coverage = channels == 3 ? 0 : values[3];
    const int alpha = channels == 3 ? 255 : clamp((coverage + 127) / 255, 0, 255);
    if (!alpha) return 0;
    u32 color = u32(alpha) << 24;
    for (int c = 0; c < 3; ++c) {
        const int level =
            channels == 3 ? (values[c] + (1 << (OPAQUE_FRACTION_BITS - 1))) >> OPAQUE_FRACTION_BITS
                          : (max<int>(values[c], 0) * 255 + coverage / 2) / coverage;
        color |= u32(clamp(level, 0, 255)) << 8 * c;
    }
    return color;
}

}  // namespace gpumvq
