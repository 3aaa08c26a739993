// Masking: grain within a block hides some error, and so does contrast with the blocks around it.
#pragma once
#include "common/importance.h"
#include "common/logarithm.h"

namespace gpumvq {

// Describes the brightness along a block's first row. The image's last column fills up a block.
struct Tone {
    int mean, variance;
};

GPUMVQ_INLINE int masking_brightness(u32 color) {
    return brightness(is_opaque(color) ? color : over_page(color, 128));
}

GPUMVQ_INLINE Tone tone_of(int sum, int squares) {
    return {sum >> 2, (squares * BLOCK_SIDE - sum * sum) >> 4};
}

// `tone_at` takes a step across and a step down, each from -1 to 1.
template <class ToneAt> GPUMVQ_INLINE int masking_level(ToneAt tone_at) {
    // Fitted by score. Masking sets in at about three levels, and is mild, so that text stays
    // sharp.
    constexpr int KNEE = 150;
    constexpr int CONTRAST_POWER = 250;
    constexpr int GRAIN_POWER = 120;
    const Tone own = tone_at(0, 0);
    int contrast = 0;
    int grain = 0;
    for (int down = -1; down <= 1; ++down)
        for (int across = -1; across <= 1; ++across) {
            const Tone other = tone_at(across, down);
            contrast += (other.mean - own.mean) * (other.mean - own.mean);
            grain += other.variance;
        }
    const int by_contrast = log2_of(KNEE + (contrast >> 3)) - log2_of(KNEE);
    const int by_grain = log2_of(KNEE + min(grain >> 3, own.variance)) - log2_of(KNEE);
    const int level = (by_contrast * CONTRAST_POWER + by_grain * GRAIN_POWER + 32768) >> 16;
    return min(level, MOST_MASKING_LEVEL);
}

}  // namespace gpumvq
