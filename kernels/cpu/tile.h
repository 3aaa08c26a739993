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

    // It looks at whole blocks, so it may be true for a lock just outside these columns.
    bool has_locks(i64 y, int left, int right) const {
        if (!importance_bytes) return false;
        const u8* at = importance().row(y).bytes + left / BLOCK_SIDE;
        const u8* const end = importance().row(y).bytes + blocks_in(right);
        u64 any = 0;
        for (u64 eight; end - at >= 8; at += 8) {
            std::memcpy(&eight, at, 8);
            any |= eight;
        }
        for (; at < end; ++at) any |= *at;
        return any & LOCK_BITS * 0x0101010101010101;
    }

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

using Bytes = u8 __attribute__((vector_size(16)));

template <int CHANNELS> void load_batch(const u8* pixels, i64 begin, int count, u32* colors) {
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
    u8* const to = pixels + begin * CHANNELS;
    // For RGB, the last bytes of each store are overwritten by the next.
    int i = 0;
    if (CHANNELS == 3)
        for (; i + 6 <= count; i += 4) {
            Bytes b;
            std::memcpy(&b, colors + i, 16);
            const Bytes packed = {b[0],  b[1],  b[2],  b[4],  b[5], b[6], b[8], b[9],
                                  b[10], b[12], b[13], b[14], b[0], b[0], b[0], b[0]};
            std::memcpy(to + 3 * i, &packed, 16);
        }
    for (; i < count - 1; ++i) std::memcpy(to + i * CHANNELS, colors + i, 4);
    std::memcpy(to + i * CHANNELS, colors + i, CHANNELS);
}

}  // namespace gpumvq
