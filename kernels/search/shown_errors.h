// How far the colours on show are from a frame, which tells the pixels that are worth painting
// again.
#pragma once
#include "cpu/machine.h"
#include "cpu/tile.h"

namespace gpumvq {

// Gives each pixel's squared error in levels, as a mean of the channels in which green weighs most.
inline void squared_errors(const u32* shown, const Tile& source, float* __restrict errors) {
    static constexpr float WEIGHTS[] = {0.3f, 0.5f, 0.2f};
    u32 colors[BATCH];
    for (i64 start = 0; start < source.size(); start += BATCH) {
        const int count = int(min<i64>(BATCH, source.size() - start));
        load_batch(source, start, count, colors);
        for (int i = 0; i < count; ++i) {
            float sum = 0;
            for (int c = 0; c < 3; ++c) {
                const float gap = float(channel(shown[start + i], c) - channel(colors[i], c));
                sum += WEIGHTS[c] * gap * gap;
            }
            errors[start + i] = sum;
        }
    }
}

}  // namespace gpumvq
