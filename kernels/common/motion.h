// Whether a pixel of a frame has changed since it was last painted.
//
// Noise cancels over a block and a faint ghost does not. So besides the pixels that moved far,
// a block changes whole when its quiet pixels have drifted together by half the tolerance.
#pragma once
#include "common/pixel.h"

namespace gpumvq {

constexpr int MOTION_BLOCK = 4;

GPUMVQ_INLINE int difference(u32 now, u32 then, int c) {
    return channel(now, c) - channel(then, c);
}

GPUMVQ_INLINE int moved_far(u32 now, u32 then, int channels, int tolerance) {
    int most = 0;
    for (int c = 0; c < channels; ++c) most = greater(most, magnitude(difference(now, then, c)));
    const int other_opacity = ((now == 0) != (then == 0)) | (is_opaque(now) != is_opaque(then));
    return (most > tolerance) | (channels == 4 && other_opacity);
}

// `drift` is the sum of one channel's differences over the block's quiet pixels.
GPUMVQ_INLINE int has_drifted(int drift, int tolerance) {
    return magnitude(drift) > tolerance * MOTION_BLOCK * MOTION_BLOCK / 2;
}

GPUMVQ_INLINE u8 next_age(u8 age, int changed) { return u8(changed ? 0 : lesser(age + 1, 255)); }

}  // namespace gpumvq
