// Few runs of a photo end in a hard step, and only those need to be followed as even areas.
#pragma once
#include <cstring>

#include "common/even_areas.h"
#include "cpu/tile.h"

namespace gpumvq {

// Calls visit(x) for the start of each run in a row that is long enough and has a hard end.
template <int CHANNELS, class Visit>
void find_hard_runs(const Tile& tile, i64 y, int soft_step, Visit visit) {
    constexpr int STEP = BATCH - 2 * EVEN_SIDE;
    constexpr u8 BEGINS = 1;
    constexpr u8 ENDS = 2;
    const i64 row = y * tile.width;
    for (int left = 0; left < tile.width; left += STEP) {
        // A border at x lies between the pixels x - 1 and x. Transparent pads the row's ends.
        u32 padded[BATCH] = {};
        const u32* const colors = padded + EVEN_SIDE;
        const int first = max(0, left - EVEN_SIDE);
        const int size = min(left + STEP + EVEN_SIDE, tile.width) - first;
        load_batch<CHANNELS>(tile.pixels, row + first, size, padded + first - left + EVEN_SIDE);
        u8 borders[STEP];
        for (int i = 0; i < STEP; ++i) {
            const auto is_run = [=](int at) {
                return (colors[at] == colors[at + 1]) & (colors[at] == colors[at + 2]) &
                       (colors[at] == colors[at + 3]);
            };
            const int is_hard = levels_apart(colors[i - 1], colors[i]) > soft_step;
            borders[i] = u8(is_hard * (BEGINS * is_run(i) + ENDS * is_run(i - EVEN_SIDE)));
        }
        for (int eight = 0; eight < STEP; eight += 8) {
            u64 any;
            std::memcpy(&any, borders + eight, sizeof any);
            for (int i = eight; any && i < min(eight + 8, tile.width - left); ++i) {
                const int x = left + i;
                if (x && borders[i] & BEGINS) visit(x);
                if (!x || !(borders[i] & ENDS)) continue;
                // A run that is hard at both ends has been visited already.
                const Arm back = follow_arm(tile.pixels, CHANNELS, row + x - 1, -1, x - 1);
                if (back.step <= soft_step) visit(x - 1 - back.length);
            }
        }
    }
}

}  // namespace gpumvq
