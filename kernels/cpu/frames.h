// The per-pixel bookkeeping between video frames.
#pragma once
#include "cpu/threads.h"
#include "cpu/tile.h"
#include "lanes/choice.h"

namespace gpumvq {

inline i64 compare_frame(const Tile& frame, u8* reference, u8* age, int tolerance, Flats flats,
                         int threads) {
    constexpr int BAND = 8 * MOTION_BLOCK;
    std::atomic<i64> changed{0};
    const int workers = workers_for(frame.size() / 2, threads);
    for_each_span(frame.height, BAND, workers, [&](int, i64 begin, i64 end) {
        for (i64 top = begin; top < end; top += MOTION_BLOCK) {
            const i64 first = top * frame.width;
            const int rows = int(min<i64>(MOTION_BLOCK, end - top));
            changed += widest_kernels().compare_blocks(
                {frame.pixels + first * frame.channels, reference + first * frame.channels,
                 age + first, frame.width, rows, frame.channels, tolerance, flats});
        }
    });
    return changed;
}

template <class Index>
void mark_used(const Index* indices, const u8* age, i64 size, int min_age, u8* used) {
    for (i64 i = 0; i < size; ++i)
        if (!used[indices[i]] && age[i] >= min_age) used[indices[i]] = 1;
}

template <class Index> void expire(const Index* indices, u8* age, i64 size, const u8* stale) {
    for (i64 i = 0; i < size; ++i) age[i] = u8(age[i] * !stale[indices[i]]);
}

}  // namespace gpumvq
