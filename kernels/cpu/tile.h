// Whole rows of an image, and reading them quickly.
#pragma once
#include <cstring>

#include "common/importance.h"

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__,
              "pixels are loaded as little-endian words");

namespace gpumvq {

struct Tile {
    const u8* pixels;
    i64 height;
    int width, channels;
    i64 first_row;  // in the whole image

    const u8* importance_bytes;  // may be null

    i64 size() const { return height * width; }
    ImportanceMap importance() const { return {importance_bytes, width}; }

    Tile rows(i64 top, i64 count) const {
        const u8* const own = importance_bytes ? importance().row(top).bytes : nullptr;
        return {pixels + top * width * channels, count, width, channels, first_row + top, own};
    }
};

// As load_color, in one load. It reads a byte past an RGB pixel, so not for the tile's last.
template <int CHANNELS> u32 load_inner_color(const u8* pixels, i64 index) {
    u32 word;
    std::memcpy(&word, pixels + index * CHANNELS, 4);
    return CHANNELS == 3 ? word | OPAQUE : hide_transparent(word);
}

// Loops over a batch of words vectorize where loops over 3-byte pixels do not.
constexpr int BATCH = 256;

template <int CHANNELS> void load_batch(const u8* pixels, i64 begin, int count, u32* colors) {
    using Bytes = u8 __attribute__((vector_size(16)));
    using Words = u32 __attribute__((vector_size(16)));
    for (int byte = 0; byte < count * CHANNELS; byte += 64)
        __builtin_prefetch(pixels + (begin + 2 * BATCH) * CHANNELS + byte);
    int i = 0;
    if (CHANNELS == 3)
        for (; i + 6 <= count; i += 4) {
            Bytes b;
            std::memcpy(&b, pixels + (begin + i) * 3, 16);
            const Bytes spread = {b[0], b[1], b[2], b[3], b[3], b[4],  b[5],  b[6],
                                  b[6], b[7], b[8], b[9], b[9], b[10], b[11], b[12]};
            const Words four = Words(spread) | OPAQUE;
            std::memcpy(colors + i, &four, 16);
        }
    for (; i < count - 1; ++i) colors[i] = load_inner_color<CHANNELS>(pixels, begin + i);
    colors[count - 1] = load_color(pixels, begin + count - 1, CHANNELS);
}

inline void load_batch(const Tile& tile, i64 begin, int count, u32* colors) {
    if (tile.channels == 3) load_batch<3>(tile.pixels, begin, count, colors);
    else load_batch<4>(tile.pixels, begin, count, colors);
}

template <int CHANNELS> void store_batch(u8* pixels, i64 begin, int count, const u32* colors) {
    u8* to = pixels + begin * CHANNELS;
    // For RGB, each word's last byte is overwritten by the next.
#pragma GCC unroll 4
    for (int i = 0; i < count - 1; ++i, to += CHANNELS) std::memcpy(to, colors + i, 4);
    std::memcpy(to, colors + count - 1, CHANNELS);
}

}  // namespace gpumvq
