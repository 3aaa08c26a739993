// The mappings in which each pixel stands alone: k-d leaf and nearest colour.
// Where `age` is given, pixels of age above 0 keep the index that they have.
#pragma once
#include "cpu/noise.h"
#include "cpu/table.h"
#include "cpu/threads.h"
#include "cpu/tile.h"

namespace gpumvq {

// Calls body(start, count, colors) for every batch of the tile that has a pixel to paint.
template <int MOST = AVX2, class Body>
void for_each_batch(const Tile& tile, const u8* age, int threads, Body body) {
    const int workers = workers_for(2 * tile.size(), threads);
    for_each_span(tile.size(), 1 << 14, workers, [&](int, i64 begin, i64 end) {
        vectorized<MOST>([=] {
            u32 colors[BATCH];
            for (i64 start = begin; start < end; start += BATCH) {
                const int count = int(min<i64>(BATCH, end - start));
                if (age && !std::memchr(age + start, 0, count)) continue;
                load_batch(tile, start, count, colors);
                body(start, count, colors);
            }
        });
    });
}

// Looking up all of a batch takes less time than picking out the pixels that need it.
template <class Index> void store_unpainted(const Index* found, const u8* age, i64 start, int count,
                                            Index* __restrict out) {
    if (!age) std::copy_n(found, count, out + start);
    else
        for (int i = 0; i < count; ++i) {
            const Index kept = Index(-(age[start + i] != 0));
            out[start + i] = Index((out[start + i] & kept) | (found[i] & ~kept));
        }
}

template <class Index>
void assign_leaves(const Tile& tile, Leaves leaves, Index* out, int threads) {
    for_each_batch(tile, nullptr, threads, [=](i64 start, int count, const u32* colors) {
        Index* const row = out + start;
        if (tile.channels == 4) {
            for (int i = 0; i < count; ++i) row[i] = Index(leaves.of(colors[i]));
            return;
        }
        const u16* const cube = leaves.cube;
        u32 cells[BATCH];
        for (int i = 0; i < count; ++i) cells[i] = cube_cell(colors[i], leaves.bins);
#pragma GCC unroll 8
        for (int i = 0; i < count; ++i) row[i] = Index(cube[cells[i]]);
    });
}

// Gives the colours to look up. A locked or transparent pixel is plain, and asks for its own.
inline void ask_for(const Target target, const u32* colors, const int* noise, int count,
                    int* __restrict is_plain, u32* __restrict asked) {
    for (int i = 0; i < count; ++i) is_plain[i] = (noise[i] == LOCKED_NOISE) | !colors[i];
    if (target.pinned.has_visible())
        for (int i = 0; i < count; ++i) is_plain[i] |= target.pinned.has(colors[i]);
    for (int i = 0; i < count; ++i) asked[i] = is_plain[i] ? colors[i] : target.coarse(colors[i]);
}

template <class Index> void assign_nearest(const Tile& tile, NearestTable<Index>& table,
                                           const u8* age, Index* out, int threads) {
    const auto assign_batch = [=, &table](i64 start, int count, const u32* colors) {
        Index found[BATCH];
        u32 asked[BATCH];
        if (table.target.is_coarse) {
            int noise[BATCH];
            int is_plain[BATCH];
            load_noise(tile, nullptr, start, count, noise);
            ask_for(table.target, colors, noise, count, is_plain, asked);
            colors = asked;
        }
        table.look_up(colors, count, found);
        store_unpainted(found, age, start, count, out);
    };
    for_each_batch<widest_for<Index>>(tile, age, threads, assign_batch);
}

}  // namespace gpumvq
