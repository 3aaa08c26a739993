// What the perceptual model measures before a search: the masking, and the palette's gradient.
#include "common/gradient.h"
#include "common/masking.h"
#include "cuda/source.h"

using namespace gpumvq;

// A thread takes a block of pixels. `tones` gets each one's mean and variance.
GPUMVQ_KERNEL measure_tones(const u8* pixels, i64 height, int width, int channels, int across,
                            i64 blocks, int* tones) {
    for (i64 block = first_item(); block < blocks; block += item_stride()) {
        const i64 top = block / across * MASKING_BLOCK;
        const int left = int(block % across) * MASKING_BLOCK;
        int sum = 0;
        int squares = 0;
        for (int row = 0; row < MASKING_BLOCK; ++row)
            for (int column = 0; column < MASKING_BLOCK; ++column) {
                const i64 y = min(top + row, height - 1);
                const int x = min(left + column, width - 1);
                const int level = masking_brightness(load_color(pixels, y * width + x, channels));
                sum += level;
                squares += level * level;
            }
        reinterpret_cast<Tone*>(tones)[block] = tone_of(sum, squares);
    }
}

GPUMVQ_KERNEL mask_blocks(const int* tones, i64 down, int across, u8* masking) {
    for (i64 block = first_item(); block < down * across; block += item_stride())
        masking[block] = block_masking([&](int step_across, int step_down) {
            const i64 y = clamp<i64>(block / across + step_down, 0, down - 1);
            const int x = clamp(int(block % across) + step_across, 0, across - 1);
            return reinterpret_cast<const Tone*>(tones)[y * across + x];
        });
}

constexpr int PATCH_WORDS = 1552;
static_assert(sizeof(PatchErrors) == PATCH_WORDS * sizeof(int));

// A thread takes a patch. `scratch` has PATCH_WORDS for each.
GPUMVQ_KERNEL measure_gradient(const u8* pixels, const u8* masking, const u32* locked,
                               const u64* perception, const int* settings, const u8* indices,
                               const u64* shades, i64 patches, int shift, int* scratch, i64* sums) {
    const Source source = source_of(pixels, masking, locked, perception, settings);
    const auto add = [sums](int entry, int field, Channels values) {
        u64* const totals = reinterpret_cast<u64*>(sums) + entry * GRADIENT_FIELDS + field;
#pragma unroll
        for (int c = 0; c < 4; ++c)
            if (values[c]) atomicAdd(totals + c, u64(i64(values[c])));
    };
    for (i64 number = first_item(); number < patches; number += item_stride()) {
        int left;
        i64 top;
        if (!find_patch(source, number, shift, left, top)) continue;
        add_gradient(source, indices, reinterpret_cast<const Shade*>(shades), left, top,
                     reinterpret_cast<PatchErrors*>(scratch)[number], add);
    }
}
