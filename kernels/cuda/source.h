// The image that a search takes, from a kernel's arguments.
#pragma once
#include "common/distortion.h"
#include "cuda/device.h"

namespace gpumvq {

// `settings` is as gpumvq.backends.cuda.search packs it.
GPUMVQ_INLINE Source source_of(const u8* pixels, const u8* masking, const u32* locked,
                               const u64* perception, const int* settings) {
    const ColorSet locked_set = {locked, u32(settings[3]), settings[4]};
    const PerceptualModel model = {perception, settings[5], settings[6]};
    return {pixels, settings[0], settings[1], settings[2], masking, locked_set, model};
}

}  // namespace gpumvq
