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

constexpr i64 FRAME_SPAN = 1 << 16;

// Calls body(i) for each pixel, but for most of those that are younger than `min_age`.
template <class Body> void for_each_old(const u8* age, i64 size, int min_age, int threads,
                                        Body body) {
    constexpr int GROUP = 64;
    for_each_span(size, FRAME_SPAN, workers_for(size / 2, threads), [=](int, i64 begin, i64 end) {
        i64 first = begin;
        for (; first + GROUP <= end; first += GROUP) {
            u8 oldest = 0;
            for (int i = 0; i < GROUP; ++i) oldest = max(oldest, age[first + i]);
            if (oldest < min_age) continue;
            for (int i = 0; i < GROUP; ++i) body(first + i);
        }
        for (; first < end; ++first) body(first);
    });
}

template <class Index> void mark_used(const Index* indices, const u8* age, i64 size, int min_age,
                                      u8* used, int threads) {
    for_each_old(age, size, min_age, threads, [=](i64 i) {
        // One test of both is seldom true, where a test of the age alone would be mispredicted.
        const int is_new = !__atomic_load_n(used + indices[i], __ATOMIC_RELAXED);
        if (is_new > (age[i] < min_age)) __atomic_store_n(used + indices[i], 1, __ATOMIC_RELAXED);
    });
}

template <class Index>
void expire(const Index* indices, u8* age, i64 size, const u8* stale, int threads) {
    for_each_old(age, size, 1, threads, [=](i64 i) { age[i] &= u8(stale[indices[i]] - 1); });
}

}  // namespace gpumvq
