// The mappings in which each pixel stands alone: k-d leaf, nearest colour and ordered dither.
// Where `age` is given, pixels of age above 0 keep the index that they have.
#pragma once
#include <utility>

#include "common/mixes.h"
#include "cpu/table.h"
#include "cpu/threads.h"
#include "cpu/tile.h"

namespace gpumvq {

// Calls body(channels, start, count, colors) for every batch of the tile.
template <int MOST = AVX2, class Body> void for_each_batch(const Tile& tile, int threads, Body body) {
    for_each_span(tile.size(), 1 << 14, workers_for(2 * tile.size(), threads),
                  [&](int, i64 begin, i64 end) {
                      with_channels(tile.channels, [&](auto channels) {
                          vectorized<MOST>([=] {
                              u32 colors[BATCH];
                              for (i64 start = begin; start < end; start += BATCH) {
                                  const int count = int(lesser<i64>(BATCH, end - start));
                                  load_batch<channels>(tile.pixels, start, count, colors);
                                  body(channels, start, count, colors);
                              }
                          });
                      });
                  });
}

template <class Index>
void assign_leaves(const Tile& tile, Leaves leaves, Index* out, int threads) {
    for_each_batch(tile, threads, [=](auto channels, i64 start, int count, const u32* colors) {
        Index* const row = out + start;
        if (channels == 4) {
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

template <class Index> void assign_nearest(const Tile& tile, NearestTable<Index>& table,
                                           const u8* age, Index* out, int threads) {
    for_each_batch<widest_for<Index>>(tile, threads,
                   [=, &table](auto channels, i64 start, int count, const u32* colors) {
                       if (!age)
                           return table.template look_up<channels>(colors, count, out + start);
                       int places[BATCH], size = 0;
                       u32 painted[BATCH];
                       Index found[BATCH];
                       for (int i = 0; i < count; ++i)
                           places[size] = i, painted[size] = colors[i], size += !age[start + i];
                       table.look_up(painted, size, found);
                       for (int i = 0; i < size; ++i) out[start + places[i]] = found[i];
                   });
}

inline void load_noise(const Tile& tile, const u8* mask, i64 start, int count, int* noise) {
    int x = int(start % tile.width);
    for (i64 i = 0, y = tile.first_row + start / tile.width; i < count; ++y, x = 0)
        for (const i64 end = lesser<i64>(count, i + tile.width - x); i < end; ++i)
            noise[i] = noise_at(mask, x++, y);
}

// ordered_pixel for a batch, one step at a time: the arithmetic vectorizes, and nothing branches on
// how far a pixel has to reach.
template <class Index> void order_batch(NearestTable<Index>& table, const u32* colors,
                                        const int* noise, int count, Index* __restrict out) {
    const Target target = table.target;
    Index first[BATCH], second[BATCH], found[BATCH];
    int places[BATCH], alone = 0;
    u32 bases[BATCH], sources[BATCH], froms[BATCH], asked[BATCH];
    table.look_up(colors, count, first);
    for (int i = 0; i < count; ++i) {
        second[i] = first[i];
        places[alone] = i, sources[alone] = colors[i],
        froms[alone] = bases[i] = target.colors[first[i]];
        alone += !target.undithered.has(colors[i]);
    }
    for (int reach = FIRST_REACH; reach <= LAST_REACH && alone; reach *= REACH_RATIO) {
        const int size = std::exchange(alone, 0);
        for (int i = 0; i < size; ++i) asked[i] = color_beyond(sources[i], froms[i], reach);
        table.look_up(asked, size, found);
        for (int i = 0; i < size; ++i) {
            const int place = places[i];
            second[place] = found[i];
            places[alone] = place, sources[alone] = sources[i], froms[alone] = froms[i];
            alone += found[i] == first[place];
        }
    }
    for (int i = 0; i < count; ++i) asked[i] = target.colors[second[i]];
    for (int i = 0; i < count; ++i) {
        const int one = first[i], other = second[i];
        out[i] = Index(
            takes_second(colors[i], bases[i], asked[i], other > one, noise[i], target.strength)
                ? other
                : one);
    }
}

template <class Index> void assign_ordered(const Tile& tile, NearestTable<Index>& table,
                                           const u8* mask, const u8* age, Index* out, int threads) {
    for_each_batch(tile, threads, [=, &table](auto, i64 start, int count, const u32* colors) {
        int noise[BATCH];
        load_noise(tile, mask, start, count, noise);
        if (!age) return order_batch(table, colors, noise, count, out + start);
        int places[BATCH], size = 0;
        u32 painted[BATCH];
        Index found[BATCH];
        for (int i = 0; i < count; ++i) {
            places[size] = i, painted[size] = colors[i], noise[size] = noise[i];
            size += !age[start + i];
        }
        order_batch(table, painted, noise, size, found);
        for (int i = 0; i < size; ++i) out[start + places[i]] = found[i];
    });
}

// `mask` may be null.
inline void mix_pixels(const Tile& tile, const Target& target, Mixes mixes, const u8* mask, u8* out,
                       int threads) {
    for_each_batch(tile, threads, [=](auto channels, i64 start, int count, const u32* colors) {
        int noise[BATCH];
        u32 mixed[BATCH];
        if (mask) load_noise(tile, mask, start, count, noise);
        for (int i = 0; i < count; ++i)
            mixed[i] = mixed_pixel(mixes, target, colors[i], mask ? noise[i] : -1);
        store_batch<channels>(out, start, count, mixed);
    });
}

}  // namespace gpumvq
