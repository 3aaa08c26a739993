// The per-pixel bookkeeping between video frames.
#pragma once
#include "common/motion.h"
#include "cpu/band.h"
#include "cpu/machine.h"

namespace gpumvq {

inline i64 compare_frame(const Band& frame, u8* anchor, u8* age, int tolerance, int threads) {
    std::atomic<i64> total{0};
    for_each_span(frame.height, MOTION_BLOCK, workers_for(frame.size(), threads), [&](int, i64 top, i64 bottom) {
        with_channels(frame.channels, [&](auto channels) {
            vectorized([=, &total] {
                const int rows = int(bottom - top), width = frame.width;
                const auto compare = [=](int x, int block_columns, int block_rows) {
                    return compare_block(frame.pixels, anchor, age, channels, width, top * width + x,
                                         block_columns, block_rows, tolerance);
                };
                i64 changed = 0;
                int x = 0;
                // Whole blocks have a loop of their own, where constant sizes let it unroll.
                for (; rows == MOTION_BLOCK && x + MOTION_BLOCK <= width; x += MOTION_BLOCK)
                    changed += compare(x, MOTION_BLOCK, MOTION_BLOCK);
                for (; x < width; x += MOTION_BLOCK) changed += compare(x, lesser(MOTION_BLOCK, width - x), rows);
                total += changed;
            });
        });
    });
    return total;
}

template <class Index> void mark_used(const Index* indices, const u8* age, i64 size, int min_age, u8* used) {
    for (i64 i = 0; i < size; ++i)
        if (!used[indices[i]] && age[i] >= min_age) used[indices[i]] = 1;
}

template <class Index> void expire(const Index* indices, u8* age, i64 size, const u8* stale) {
    for (i64 i = 0; i < size; ++i) age[i] = u8(age[i] * !stale[indices[i]]);
}

}  // namespace gpumvq
