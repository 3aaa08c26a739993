// The gradient of the distortion with respect to each palette entry, with every pixel keeping its
// index. It is taken in square patches, each on its own, so that a sample of them will do.
#pragma once
#include "common/distortion.h"

namespace gpumvq {

constexpr int PATCH_SIDE = 16;

// What is summed for each entry, after the gradient's four components.
enum { CURVATURE = 4, DISTORTION, FREE_PIXELS, GRADIENT_FIELDS };

// A patch's errors, with a border of zeros, and its squared weights: 0 where a pixel is locked.
struct PatchErrors {
    Channels errors[PATCH_SIDE + 2][PATCH_SIDE + 2];
    int emphasis[PATCH_SIDE][PATCH_SIDE];
};

// `add` takes an entry, a field and a value.
template <class Add> GPUMVQ_INLINE void add_gradient(const Source& source, const u8* indices,
                                                     const Shade* palette, int left, i64 top,
                                                     PatchErrors& patch, Add add) {
    const int width = lesser(PATCH_SIDE, source.width - left);
    const int height = int(lesser<i64>(PATCH_SIDE, source.height - top));
    const i64 corner = top * source.width + left;
    const ErrorFeedback feedback(source.model.feedback);
    for (auto& row : patch.errors)
        for (Channels& error : row) error = Channels{};

    // The error filter runs forwards, and then backwards over its own output.
    for (int y = 0; y < height; ++y) {
        const u8* const masking = source.masking_row(top + y) + left / MASKING_BLOCK;
        Channels* const errors = &patch.errors[y + 1][1];
        for (int x = 0; x < width; ++x) {
            const i64 at = corner + i64(y) * source.width + x;
            const u32 color = source.color(at);
            patch.emphasis[y][x] = 0;
            if (source.locked.has(color)) continue;
            const int masked = masking[x / MASKING_BLOCK];
            const int emphasis = 256 * UNMASKED * UNMASKED / (masked * masked);
            const Channels miss = source.model.shade(color) - widened(palette[indices[at]]);
            errors[x] = fed_back(miss + feedback.inherited(&patch.errors[y][x + 1], errors[x - 1]));
            patch.emphasis[y][x] = emphasis;
            add(indices[at], CURVATURE, emphasis);
            add(indices[at], DISTORTION, i64(dot(errors[x], errors[x])) * emphasis);
            add(indices[at], FREE_PIXELS, 1);
        }
    }
    for (int y = height - 1; y >= 0; --y) {
        Channels* const slopes = &patch.errors[y + 1][1];
        for (int x = width - 1; x >= 0; --x) {
            if (!patch.emphasis[y][x]) continue;
            slopes[x] = slopes[x] * all_channels(patch.emphasis[y][x]) +
                        feedback.inherited(&patch.errors[y + 2][x + 1], slopes[x + 1]);
            const int index = indices[corner + i64(y) * source.width + x];
            for (int c = 0; c < 4; ++c) add(index, c, slopes[x][c]);
        }
    }
}

// The patch that stands for the `number`th run of 2^shift, if the image has it.
GPUMVQ_INLINE bool find_patch(const Source& source, i64 number, int shift, int& left, i64& top) {
    const int across = (source.width + PATCH_SIDE - 1) / PATCH_SIDE;
    const i64 patch = sampled_pixel(number, shift);
    left = int(patch % across) * PATCH_SIDE;
    top = patch / across * PATCH_SIDE;
    return top < source.height;
}

}  // namespace gpumvq
