// The per-pixel bookkeeping between video frames.
#pragma once
#include "common/motion.h"
#include "cpu/machine.h"
#include "cpu/threads.h"
#include "cpu/tile.h"

namespace gpumvq {

// Compares a row of blocks, up to BATCH pixels wide. Returns how many pixels changed, and copies
// those to the reference.
template <int CHANNELS> int compare_blocks(const u8* frame, u8* reference, u8* age, i64 corner,
                                           int width, int columns, int rows, int tolerance,
                                           const Flats flats) {
    bool same = true;
    for (i64 y = 0, at = corner; y < rows && same; ++y, at += width)
        same = !std::memcmp(frame + at * CHANNELS, reference + at * CHANNELS, columns * CHANNELS);
    if (same) {
        for (int y = 0; y < rows; ++y)
            for (u8 *at = age + corner + i64(y) * width, *end = at + columns; at < end; ++at)
                *at = next_age(*at, 0);
        return 0;
    }

    u32 now[MOTION_BLOCK][BATCH], then[MOTION_BLOCK][BATCH];
    int far[MOTION_BLOCK][BATCH], drift[CHANNELS][BATCH] = {}, drifted[BATCH], changed = 0;
    for (int y = 0; y < rows; ++y) {
        load_batch<CHANNELS>(frame, corner + i64(y) * width, columns, now[y]);
        load_batch<CHANNELS>(reference, corner + i64(y) * width, columns, then[y]);
        for (int x = 0; x < columns; ++x) {
            far[y][x] = moved_far(now[y][x], then[y][x], CHANNELS, tolerance, flats);
            for (int c = 0; c < CHANNELS; ++c)
                drift[c][x] += difference(now[y][x], then[y][x], c) & (far[y][x] - 1);
        }
    }
    for (int x = 0; x < columns; x += MOTION_BLOCK) {
        int any = 0;
        for (const int* sums : drift)
            any |= has_drifted(sums[x] + sums[x + 1] + sums[x + 2] + sums[x + 3], tolerance);
        for (int i = 0; i < MOTION_BLOCK; ++i) drifted[x + i] = any;
    }
    for (int y = 0; y < rows; ++y) {
        u8* __restrict ages = age + corner + i64(y) * width;
        int count = 0;
        for (int x = 0; x < columns; ++x) {
            const int fresh = far[y][x] | (drifted[x] & (now[y][x] != then[y][x]));
            count += fresh;
            ages[x] = next_age(ages[x], fresh);
            then[y][x] ^= (now[y][x] ^ then[y][x]) & -fresh;
        }
        if (count) store_batch<CHANNELS>(reference, corner + i64(y) * width, columns, then[y]);
        changed += count;
    }
    return changed;
}

inline i64 compare_frame(const Tile& frame, u8* reference, u8* age, int tolerance, Flats flats,
                         int threads) {
    std::atomic<i64> total{0};
    const int workers = workers_for(frame.size() / 2, threads), width = frame.width;
    for_each_span(frame.height, MOTION_BLOCK, workers, [&](int, i64 top, i64 bottom) {
        with_channels(frame.channels, [&](auto channels) {
            vectorized([&] {
                i64 changed = 0;
                for (int x = 0; x < width; x += BATCH)
                    changed += compare_blocks<channels>(
                        frame.pixels, reference, age, top * width + x, width, min(BATCH, width - x),
                        int(bottom - top), tolerance, flats);
                total += changed;
            });
        });
    });
    return total;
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
