// Whether a pixel of a frame has changed since it was last painted.
//
// Noise cancels over a block and a faint ghost does not. So besides the pixels that moved far,
// a block changes whole when its quiet pixels have drifted together by half the tolerance. A
// pixel that has gone back to a flat colour always changes: on a bare desk, one level is a stain.
#pragma once
#include "common/pixel.h"

namespace gpumvq {

constexpr int MOTION_BLOCK = 4;

constexpr int FLATS = 4;

// The commonest flat colours of the scene. Spare places hold 0.
struct Flats {
    u32 colors[FLATS];

    GPUMVQ_INLINE explicit Flats(const u32* from) : colors{from[0], from[1], from[2], from[3]} {}

    GPUMVQ_INLINE int has(u32 color) const {
        return (color == colors[0]) | (color == colors[1]) | (color == colors[2]) |
               (color == colors[3]);
    }
};

GPUMVQ_INLINE int difference(u32 now, u32 then, int c) {
    return channel(now, c) - channel(then, c);
}

// Returns whether a change counts however small it is.
GPUMVQ_INLINE int always_counts(u32 now, u32 then, int channels, const Flats& flats) {
    const int other_opacity = ((now == 0) != (then == 0)) | (is_opaque(now) != is_opaque(then));
    return (channels == 4 && other_opacity) | (flats.has(now) & (now != then));
}

GPUMVQ_INLINE int moved_far(u32 now, u32 then, int channels, int tolerance, const Flats& flats) {
    int most = 0;
    for (int c = 0; c < channels; ++c) most = max(most, abs(difference(now, then, c)));
    return (most > tolerance) | always_counts(now, then, channels, flats);
}

GPUMVQ_INLINE int most_drift(int tolerance) { return tolerance * MOTION_BLOCK * MOTION_BLOCK / 2; }

// `drift` is the sum of one channel's differences over the block's quiet pixels.
GPUMVQ_INLINE int has_drifted(int drift, int tolerance) {
    return abs(drift) > most_drift(tolerance);
}

GPUMVQ_INLINE u8 next_age(u8 age, int changed) { return u8(changed ? 0 : min(age + 1, 255)); }

}  // namespace gpumvq
