// The per-pixel bookkeeping between video frames.
#pragma once
#include "common/motion.h"
#include "cpu/machine.h"
#include "cpu/threads.h"
#include "cpu/tile.h"

namespace gpumvq {

union Halves {
    u32 words[BATCH];
    u16 halves[2 * BATCH];
};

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

    // It is `moved_far` and `has_drifted`, on all of a pixel's bytes at once.
    u32 now[MOTION_BLOCK][BATCH], then[MOTION_BLOCK][BATCH], far[MOTION_BLOCK][BATCH];
    i16 drift[2][2 * BATCH] = {};  // of the even channels, and of the odd ones
    u32 drifted[BATCH];
    int changed = 0;
    for (int y = 0; y < rows; ++y) {
        load_batch<CHANNELS>(frame, corner + i64(y) * width, columns, now[y]);
        load_batch<CHANNELS>(reference, corner + i64(y) * width, columns, then[y]);
        const u8* const new_levels = reinterpret_cast<const u8*>(now[y]);
        const u8* const old_levels = reinterpret_cast<const u8*>(then[y]);
        u8* const excess = reinterpret_cast<u8*>(far[y]);
        const u8 most = u8(tolerance);
        for (int i = 0; i < 4 * columns; ++i) {
            const u8 gap =
                u8(max(new_levels[i], old_levels[i]) - min(new_levels[i], old_levels[i]));
            excess[i] = u8(max(gap, most) - most);
        }
        Halves quiet_now, quiet_then;
        for (int x = 0; x < columns; ++x) {
            far[y][x] = (far[y][x] != 0) | always_counts(now[y][x], then[y][x], CHANNELS, flats);
            quiet_now.words[x] = now[y][x] & (far[y][x] - 1);
            quiet_then.words[x] = then[y][x] & (far[y][x] - 1);
        }
        for (int i = 0; i < 2 * columns; ++i) {
            drift[0][i] += i16((quiet_now.halves[i] & 255) - (quiet_then.halves[i] & 255));
            drift[1][i] += i16((quiet_now.halves[i] >> 8) - (quiet_then.halves[i] >> 8));
        }
    }
    for (int x = 0; x < columns; x += MOTION_BLOCK) {
        u32 any = 0;
        for (int c = 0; c < CHANNELS; ++c) {
            const i16* const sums = &drift[c % 2][2 * x + c / 2];
            any |= has_drifted(sums[0] + sums[2] + sums[4] + sums[6], tolerance);
        }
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
            vectorized<AVX512>([&] {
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
