// The mappings in which each pixel stands alone: k-d leaf, nearest colour and ordered dither.
// Where `age` is given, pixels of age above 0 keep the index that they have.
#pragma once
#include <utility>

#include "common/mixes.h"
#include "cpu/table.h"
#include "cpu/threads.h"
#include "cpu/tile.h"

namespace gpumvq {

// Calls body(start, count, colors) for every batch of the tile.
template <int MOST = AVX2, class Body>
void for_each_batch(const Tile& tile, int threads, Body body) {
    const int workers = workers_for(2 * tile.size(), threads);
    for_each_span(tile.size(), 1 << 14, workers, [&](int, i64 begin, i64 end) {
        vectorized<MOST>([=] {
            u32 colors[BATCH];
            for (i64 start = begin; start < end; start += BATCH) {
                const int count = int(min<i64>(BATCH, end - start));
                load_batch(tile, start, count, colors);
                body(start, count, colors);
            }
        });
    });
}

// Lists the pixels of a batch that are to be painted, and returns how many they are.
inline int list_unpainted(const u8* age, const u32* colors, int count, int* places, u32* listed) {
    int size = 0;
    for (int i = 0; i < count; ++i) {
        places[size] = i;
        listed[size] = colors[i];
        size += !age[i];
    }
    return size;
}

template <class Index>
void assign_leaves(const Tile& tile, Leaves leaves, Index* out, int threads) {
    for_each_batch(tile, threads, [=](i64 start, int count, const u32* colors) {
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

template <class Index> void assign_nearest(const Tile& tile, NearestTable<Index>& table,
                                           const u8* age, Index* out, int threads) {
    const auto assign_batch = [=, &table](i64 start, int count, const u32* colors) {
        int places[BATCH];
        u32 listed[BATCH];
        Index found[BATCH];
        const int size = age ? list_unpainted(age + start, colors, count, places, listed) : count;
        table.look_up(age ? listed : colors, size, age ? found : out + start);
        for (int i = 0; age && i < size; ++i) out[start + places[i]] = found[i];
    };
    for_each_batch<widest_for<Index>>(tile, threads, assign_batch);
}

// It stands in the place of a locked pixel's noise.
constexpr int LOCKED_NOISE = -2;

// Without a mask, the noise of the other pixels is -1.
inline void load_noise(const Tile& tile, const u8* mask, i64 start, int count, int* noise) {
    const ImportanceMap importance = tile.importance();
    int x = int(start % tile.width);
    for (i64 i = 0, y = start / tile.width; i < count; ++y, x = 0)
        for (const i64 end = min<i64>(count, i + tile.width - x); i < end; ++i, ++x) {
            const int own = mask ? noise_at(mask, x, tile.first_row + y) : -1;
            noise[i] = importance.is_locked(x, y) ? LOCKED_NOISE : own;
        }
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
        alone += noise[i] != LOCKED_NOISE && !target.pinned.has(colors[i]);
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
    for_each_batch(tile, threads, [=, &table](i64 start, int count, const u32* colors) {
        int noise[BATCH];
        int places[BATCH];
        u32 listed[BATCH];
        Index found[BATCH];
        load_noise(tile, mask, start, count, noise);
        const int size = age ? list_unpainted(age + start, colors, count, places, listed) : count;
        for (int i = 0; age && i < size; ++i) noise[i] = noise[places[i]];
        order_batch(table, age ? listed : colors, noise, size, age ? found : out + start);
        for (int i = 0; age && i < size; ++i) out[start + places[i]] = found[i];
    });
}

// `mask` may be null.
inline void mix_pixels(const Tile& tile, const Target& target, MixTable mixes, const u8* mask,
                       u8* out, int threads) {
    for_each_batch(tile, threads, [=](i64 start, int count, const u32* colors) {
        int noise[BATCH];
        u32 mixed[BATCH];
        load_noise(tile, mask, start, count, noise);
        for (int i = 0; i < count; ++i) {
            const bool is_locked = noise[i] == LOCKED_NOISE;
            mixed[i] = is_locked ? colors[i] : mixed_pixel(mixes, target, colors[i], noise[i]);
        }
        with_channels(tile.channels,
                      [&](auto channels) { store_batch<channels>(out, start, count, mixed); });
    });
}

}  // namespace gpumvq
