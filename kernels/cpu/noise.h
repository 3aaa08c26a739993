// Loads the noise of a mask for a batch of pixels, and marks those that are locked.
#pragma once
#include <algorithm>

#include "common/dither.h"
#include "cpu/tile.h"

namespace gpumvq {

// It stands in the place of a locked pixel's noise.
constexpr int LOCKED_NOISE = -2;

// Takes some pixels of one row. Without a mask, the noise of an unlocked pixel is -1.
inline void load_row_noise(const Tile& tile, const u8* mask, int left, i64 y, int count,
                           int* __restrict noise) {
    if (!mask) std::fill_n(noise, count, -1);
    for (int done = 0; mask && done < count;) {
        const int x = (left + done) % NOISE_SIDE;
        const int size = min(count - done, NOISE_SIDE - x);
        std::copy_n(mask + (tile.first_row + y) % NOISE_SIDE * NOISE_SIDE + x, size, noise + done);
        done += size;
    }
    if (!tile.has_locks(y, left, left + count)) return;
    const ImportanceRow row = tile.importance().row(y);
    for (int i = 0; i < count; ++i) noise[i] = row.is_locked(left + i) ? LOCKED_NOISE : noise[i];
}

inline void load_noise(const Tile& tile, const u8* mask, i64 start, int count, int* noise) {
    int left = int(start % tile.width);
    for (i64 y = start / tile.width; count; ++y, left = 0) {
        const int size = min(count, tile.width - left);
        load_row_noise(tile, mask, left, y, size, noise);
        noise += size;
        count -= size;
    }
}

}  // namespace gpumvq
