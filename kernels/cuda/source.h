// The image that a search takes, from a kernel's arguments.
#pragma once
#include "common/distortion.h"
#include "cuda/device.h"

namespace gpumvq {

struct SourceSettings {
    int height, width, channels, set_multiplier, set_shift, feedback, scale, lean;
};

// `settings` holds the words of a SourceSettings.
GPUMVQ_INLINE Source source_of(const u8* pixels, const u8* importance, const u32* pinned,
                               const u64* perception, const int* settings) {
    const SourceSettings& own = *reinterpret_cast<const SourceSettings*>(settings);
    const ColorSet pinned_set = {pinned, u32(own.set_multiplier), own.set_shift};
    const PerceptualModel model = {perception, own.feedback, own.scale, own.lean};
    return {pixels,  own.height, own.width, own.channels, {importance, own.width},
            nullptr, pinned_set, model};
}

}  // namespace gpumvq
