// The importance map: for each place of an image, how much its errors matter.
//
// One analysis makes it, and the histogram, the dither and every search read it. It says two
// things. Texture masks errors, so a busy place matters less than a smooth one. And a pixel of an
// even area is locked: it takes its nearest entry, which neither the dither nor a search changes.
//
// The analysis works on blocks of 4 x 4 pixels, and looks at the first row of each. The map has a
// byte for every four pixels of a row, with the block's masking level above a bit for each lock.
#pragma once
#include "common/pixel.h"

namespace gpumvq {

constexpr int BLOCK_SIDE = 4;
constexpr int LOCK_BITS = 15;
constexpr int MOST_MASKING_LEVEL = 15;

// Masking is the factor, in 64ths, by which an error may grow for the same cost.
constexpr int UNMASKED = 64;
constexpr int MASKING_A_LEVEL = 6;

GPUMVQ_INLINE int blocks_in(int pixels) { return (pixels + BLOCK_SIDE - 1) / BLOCK_SIDE; }

// Holds one row of the map.
struct ImportanceRow {
    const u8* bytes;

    GPUMVQ_INLINE bool is_locked(u32 x) const {
        return bytes[x / BLOCK_SIDE] >> x % BLOCK_SIDE & 1;
    }

    GPUMVQ_INLINE int level(u32 x) const { return bytes[x / BLOCK_SIDE] >> BLOCK_SIDE; }
    GPUMVQ_INLINE int masking(u32 x) const { return UNMASKED + MASKING_A_LEVEL * level(x); }

    // Returns the masking, or 0 for a locked pixel.
    GPUMVQ_INLINE int free_masking(u32 x) const { return masking(x) & (is_locked(x) - 1); }
};

// `bytes` may be null where nothing is locked, and only `is_locked` is then asked.
struct ImportanceMap {
    const u8* bytes;
    int width;

    GPUMVQ_INLINE ImportanceRow row(i64 y) const { return {bytes + y * blocks_in(width)}; }
    GPUMVQ_INLINE bool is_locked(int x, i64 y) const { return bytes && row(y).is_locked(x); }
    GPUMVQ_INLINE bool is_locked(i64 at) const { return is_locked(int(at % width), at / width); }
};

// Returns a pixel's weight in the histogram. A locked pixel weighs most, since no dither makes up
// for its entry's error.
GPUMVQ_INLINE int histogram_weight(ImportanceRow row, int x) {
    constexpr int LOCKED_WEIGHT = 255;
    const int level = row.level(x);
    return row.is_locked(x) ? LOCKED_WEIGHT : 3 + 61 * 2 / (2 + level * level);
}

}  // namespace gpumvq
