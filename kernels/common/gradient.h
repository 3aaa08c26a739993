// The gradient of the distortion with respect to each palette entry, with every pixel keeping its
// index. It is taken in square patches, each on its own, so that a sample of them will do.
#pragma once
#include "common/distortion.h"

namespace gpumvq {

constexpr int PATCH_SIDE = 16;

// What is summed for each entry, after the gradient's four components. An unmasked pixel counts
// 256 times for the curvature, and 64 times for the distortion.
enum { CURVATURE = 4, DISTORTION, FREE_PIXELS, CLOSE_PIXELS, GRADIENT_FIELDS };

// A pixel this near to its entry is as good as exact: a level and a half, squared.
constexpr int CLOSE = 48 * 48;

// A patch's errors, with a border of zeros, and its squared weights: 0 where a pixel is locked.
struct PatchErrors {
    Channels errors[PATCH_SIDE + 2][PATCH_SIDE + 2];
    int emphasis[PATCH_SIDE][PATCH_SIDE];
};

// `add` takes an entry, the first of four fields, and their values.
template <class Add> GPUMVQ_INLINE void add_gradient(const Source source, const u8* indices,
                                                     const Shade* palette, int left, i64 top,
                                                     PatchErrors& patch, Add add) {
    const int width = min(PATCH_SIDE, source.width - left);
    const int height = int(min<i64>(PATCH_SIDE, source.height - top));
    const i64 corner = top * source.width + left;
    const ErrorFeedback feedback(source.model.feedback, source.model.lean);
    for (auto& row : patch.errors)
        for (Channels& error : row) error = Channels{};

    // The error filter runs forwards, and then backwards over its own output.
    for (int y = 0; y < height; ++y) {
        const i64 start = corner + i64(y) * source.width;
        const ImportanceRow importance = source.importance.row(top + y);
        int axes[4][PATCH_SIDE] = {};
        for (int x = 0, emphasis = 0; x < width; ++x) {
            const int masked = importance.masking(left + x);
            if (x % BLOCK_SIDE == 0) emphasis = 256 * UNMASKED * UNMASKED / (masked * masked);
            const u32 color = source.color(start + x);
            patch.emphasis[y][x] = source.masking(importance, left + x, color) ? emphasis : 0;
            int own[4] = {};
            if (patch.emphasis[y][x]) source.model.respond(color, own);
            for (int c = 0; c < 4; ++c) axes[c][x] = own[c];
        }
        Channels* const errors = &patch.errors[y + 1][1];
        for (int x = 0; x < PATCH_SIDE; ++x) {
            int own[] = {axes[0][x], axes[1][x], axes[2][x]};
            to_opponent(own, source.model.shift());
            errors[x] = Channels{own[0], own[1], own[2], axes[3][x]};
        }
        Channels last = {};
        for (int x = 0; x < PATCH_SIDE; ++x) {
            const int emphasis = x < width ? patch.emphasis[y][x] : 0;
            if (!emphasis) {
                errors[x] = last = Channels{};
                continue;
            }
            const Channels miss = errors[x] - widened(palette[indices[start + x]]);
            errors[x] = last = fed_back(miss + feedback.inherited(&patch.errors[y][x + 1], last));
            add(indices[start + x], CURVATURE,
                Channels{emphasis, (dot(last, last) >> 2) * emphasis, 1, dot(miss, miss) <= CLOSE});
        }
    }
    for (int y = height - 1; y >= 0; --y) {
        const u8* const row = indices + corner + i64(y) * source.width;
        Channels* const slopes = &patch.errors[y + 1][1];
        Channels last = {};
        for (int x = width - 1; x >= 0; --x) {
            const int emphasis = patch.emphasis[y][x];
            const Channels own = slopes[x] * all_channels(emphasis);
            last =
                emphasis ? own + feedback.inherited(&patch.errors[y + 2][x + 1], last) : Channels{};
            slopes[x] = last;
            if (emphasis) add(row[x], 0, last);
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
