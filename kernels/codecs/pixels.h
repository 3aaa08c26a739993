// Moving whole pixels about, for the readers.
#pragma once
#include <cstring>

#include "common/pixel.h"

namespace gpumvq {

// From four bytes a pixel to three, in place.
inline void drop_padding(u8* bytes, i64 pixels) {
    for (i64 pixel = 0; pixel < pixels; ++pixel) {
        u32 word;
        std::memcpy(&word, bytes + 4 * pixel, sizeof word);
        std::memcpy(bytes + 3 * pixel, &word, pixel < 3 ? 3 : sizeof word);
    }
}

// Copies a view that is turned or mirrored. Strides are in bytes. It goes by tiles, so that the
// side which is read across its rows stays in the cache.
template <int CHANNELS>
void copy_view(const u8* view, i64 row_stride, i64 column_stride, i64 height, i64 width, u8* out) {
    constexpr i64 TILE = 64;
    for (i64 top = 0; top < height; top += TILE)
        for (i64 left = 0; left < width; left += TILE)
            for (i64 y = top; y < min(top + TILE, height); ++y)
                for (i64 x = left; x < min(left + TILE, width); ++x)
                    std::memcpy(out + (y * width + x) * CHANNELS,
                                view + y * row_stride + x * column_stride, CHANNELS);
}

// Makes RGB of three planes, whose rows are `stride` bytes apart.
inline void join_planes(const u8* red, const u8* green, const u8* blue, i64 stride, i64 height,
                        i64 width, u8* __restrict out) {
    for (i64 y = 0; y < height; ++y, out += 3 * width)
        for (i64 x = 0; x < width; ++x) {
            out[3 * x] = red[y * stride + x];
            out[3 * x + 1] = green[y * stride + x];
            out[3 * x + 2] = blue[y * stride + x];
        }
}

}  // namespace gpumvq
