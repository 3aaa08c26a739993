// Ordered dither, and the mixes of a given palette, which take their noise from the same mask.
// Where `age` is given, pixels of age above 0 keep the index that they have.
#pragma once
#include "common/mixes.h"
#include "cpu/assign.h"
#include "cpu/pairs.h"
#include "lanes/choice.h"

namespace gpumvq {

// It is `ordered_pixel` for a batch.
template <class Index> void order_batch(NearestTable<Index>& table, PairTable& pairs,
                                        const u32* colors, const int* noise, int count,
                                        Index* __restrict out) {
    const Target target = table.target;
    u32 asked[BATCH], first[BATCH], second[BATCH], bases[BATCH], others[BATCH];
    int is_plain[BATCH];
    ask_for(target, colors, noise, count, is_plain, asked);
    u32 common = PairTable::serves(table) ? OPAQUE : 0;
    for (int i = 0; i < count; ++i) common &= colors[i];
    if (is_opaque(common)) pairs.look_up(table, asked, count, first, second);
    else search_pairs(table, asked, count, first, second);
    for (int i = 0; i < count; ++i) {
        bases[i] = target.colors[first[i]];
        others[i] = target.colors[second[i]];
    }
    for (int i = 0; i < count; ++i) {
        const int one = first[i];
        const int other = second[i];
        const bool is_other =
            takes_second(colors[i], bases[i], others[i], other > one, noise[i], target.strength);
        out[i] = Index((is_other & !is_plain[i]) ? other : one);
    }
}

template <class Index> class OrderedDither final : public OrderedHost {
public:
    OrderedDither(const Tile& rows, NearestTable<Index>& nearest, PairTable& pair_table,
                  const u8* noise_mask, const u8* ages, Index* indices)
        : tile(rows),
          table(nearest),
          pairs(pair_table),
          mask(noise_mask),
          age(ages),
          out(indices) {}

    void run() {
        if constexpr (sizeof(Index) == 1) {
            // In narrower rows most lanes would be idle.
            const bool fills_lanes = tile.channels == 3 && tile.width >= 64;
            if (fills_lanes && PairTable::serves(table) && table.has_opaque_entries())
                return widest_kernels().order_rows(pairs.job_for(table.job_for(tile, age, out)),
                                                   mask, tile.first_row, *this);
        }
        for (i64 start = 0; start < tile.size(); start += BATCH) {
            const int count = int(min<i64>(BATCH, tile.size() - start));
            if (!age || std::memchr(age + start, 0, count)) dither(start, count);
        }
    }

    __attribute__((noinline)) void dither(i64 start, int count) override {
        vectorized<widest_for<Index>>([&] {
            u32 colors[BATCH];
            int noise[BATCH];
            Index found[BATCH];
            load_batch(tile, start, count, colors);
            load_noise(tile, mask, start, count, noise);
            order_batch(table, pairs, colors, noise, count, found);
            store_unpainted(found, age, start, count, out);
        });
    }

private:
    const Tile tile;
    NearestTable<Index>& table;
    PairTable& pairs;
    const u8* const mask;
    const u8* const age;
    Index* const out;
};

template <class Index> void assign_ordered(const Tile& tile, NearestTable<Index>& table,
                                           PairTable& pairs, const u8* mask, const u8* age,
                                           Index* out, int threads) {
    if (PairTable::serves(table)) pairs.allocate(table);
    const i64 band = max(1, (1 << 15) / tile.width);
    for_each_span(tile.height, band, workers_for(2 * tile.size(), threads),
                  [&](int, i64 top, i64 bottom) {
                      const i64 first = top * tile.width;
                      OrderedDither<Index>(tile.rows(top, bottom - top), table, pairs, mask,
                                           age ? age + first : nullptr, out + first)
                          .run();
                  });
}

// `mask` may be null.
inline void mix_pixels(const Tile& tile, const Target& target, MixTable mixes, const u8* mask,
                       u8* out, int threads) {
    for_each_batch(tile, nullptr, threads, [=](i64 start, int count, const u32* colors) {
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
