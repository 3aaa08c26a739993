// Ordered dither, and the mixes of a given palette, which take their noise from the same mask.
// Where `age` is given, pixels of age above 0 keep the index that they have.
#pragma once
#include <mutex>
#include <utility>

#include "common/mixes.h"
#include "cpu/assign.h"
#include "lanes/choice.h"

namespace gpumvq {

// It stands in the place of a locked pixel's noise.
constexpr int LOCKED_NOISE = -2;

// Takes some pixels of one row. Without a mask, the noise of an unlocked pixel is -1.
inline void load_row_noise(const Tile& tile, const u8* mask, int left, i64 y, int count,
                           int* __restrict noise) {
    if (!mask) std::fill_n(noise, count, -1);
    for (int done = 0; mask && done < count;) {
        const int x = (left + done) % NOISE_SIDE;
        const int size = min(count - done, NOISE_SIDE - x);
        std::copy_n(mask + (tile.first_row + y) % NOISE_SIDE * NOISE_SIDE + x, size, noise + done);
        done += size;
    }
    if (!tile.has_locks(y, left, left + count)) return;
    const ImportanceRow row = tile.importance().row(y);
    for (int i = 0; i < count; ++i) noise[i] = row.is_locked(left + i) ? LOCKED_NOISE : noise[i];
}

inline void load_noise(const Tile& tile, const u8* mask, i64 start, int count, int* noise) {
    int left = int(start % tile.width);
    for (i64 y = start / tile.width; count; ++y, left = 0) {
        const int size = min(count, tile.width - left);
        load_row_noise(tile, mask, left, y, size, noise);
        noise += size;
        count -= size;
    }
}

// Finds each colour's second entry as `ordered_pixel` does, one step at a time for all: the
// arithmetic vectorizes, and nothing branches on how far a pixel has to reach.
template <class Index> void search_seconds(NearestTable<Index>& table, const u32* colors,
                                           const u32* first, int count, u32* second) {
    Index found[BATCH];
    int places[BATCH];
    u32 sources[BATCH], bases[BATCH], asked[BATCH];
    for (int i = 0; i < count; ++i) {
        places[i] = i;
        sources[i] = colors[i];
        bases[i] = table.target.colors[first[i]];
    }
    int alone = count;
    for (int reach = FIRST_REACH; reach <= LAST_REACH && alone; reach *= REACH_RATIO) {
        const int size = std::exchange(alone, 0);
        for (int i = 0; i < size; ++i)
            asked[i] = table.target.coarse(color_beyond(sources[i], bases[i], reach));
        table.look_up(asked, size, found);
        for (int i = 0; i < size; ++i) {
            const int place = places[i];
            second[place] = found[i];
            places[alone] = place;
            sources[alone] = sources[i];
            bases[alone] = bases[i];
            alone += found[i] == first[place];
        }
    }
}

// Remembers the second entry for each way from a first one to an opaque colour. Threads may share
// it.
class SecondEntries {
public:
    // A small image would not repay it, and a large palette would make it too large.
    template <class Index> static bool serves(const NearestTable<Index>& table) {
        return sizeof(Index) == 1 && table.fills;
    }

    // It is called before the first look-up.
    void allocate(int entries) {
        std::call_once(is_allocated, [=] { slots.assign(entries * WAYS, UNKNOWN); });
    }

    // Returns false if some were unknown. Those have a `second` of UNKNOWN then.
    bool look_up(const Target& target, const u32* colors, const u32* first, const u32* bases,
                 int count, u32* __restrict keys, u32* __restrict second,
                 u32* __restrict second_colors) const {
        for (int i = 0; i < count; ++i) {
            const Way way(bases[i] | OPAQUE, colors[i] | OPAQUE);
            int key = way.shift * target.size + first[i];
            for (int c = 0; c < 3; ++c) key = key * SIDE + way.steps[c] + Way::MOST_STEPS;
            keys[i] = key;
        }
        const u16* const known = this->known();
        const u32* const palette = target.colors;
#pragma GCC unroll 8
        for (int i = 0; i < count; ++i) {
            const u32 found = __atomic_load_n(known + keys[i], __ATOMIC_RELAXED);
            second[i] = found;
            second_colors[i] = palette[u8(found)];
        }
        u32 any = 0;
        for (int i = 0; i < count; ++i) any |= second[i];
        return !(any & UNKNOWN);
    }

    template <class Index> void fill_in(NearestTable<Index>& table, const u32* colors,
                                        const u32* first, const u32* keys, int count, u32* second,
                                        u32* second_colors) {
        int places[BATCH];
        u32 unknown[BATCH], firsts[BATCH], seconds[BATCH];
        int size = 0;
        for (int i = 0; i < count; ++i) {
            places[size] = i;
            size += second[i] == UNKNOWN;
        }
        for (int i = 0; i < size; ++i) {
            unknown[i] = colors[places[i]];
            firsts[i] = first[places[i]];
        }
        search_seconds(table, unknown, firsts, size, seconds);
        for (int i = 0; i < size; ++i) {
            second[places[i]] = seconds[i];
            second_colors[places[i]] = table.target.colors[seconds[i]];
            __atomic_store_n(&slots[keys[places[i]]], u16(seconds[i]), __ATOMIC_RELAXED);
        }
    }

    const u16* known() const { return slots.data(); }

private:
    static constexpr int SIDE = WAY_SIDE;
    static constexpr int WAYS = SIDE * SIDE * SIDE * (Way::MOST_SHIFT + 1);
    static constexpr u16 UNKNOWN = UNKNOWN_SECOND;

    std::once_flag is_allocated;
    std::vector<u16> slots;
};

// It is `ordered_pixel` for a batch.
template <class Index> void order_batch(NearestTable<Index>& table, SecondEntries& seconds,
                                        const u32* colors, const int* noise, int count,
                                        Index* __restrict out) {
    const Target target = table.target;
    u32 first[BATCH], second[BATCH], bases[BATCH], others[BATCH], keys[BATCH];
    u32 asked[BATCH];
    int is_plain[BATCH];
    for (int i = 0; i < count; ++i) is_plain[i] = (noise[i] == LOCKED_NOISE) | !colors[i];
    if (target.pinned.has_visible())
        for (int i = 0; i < count; ++i) is_plain[i] |= target.pinned.has(colors[i]);
    for (int i = 0; i < count; ++i) asked[i] = is_plain[i] ? colors[i] : target.coarse(colors[i]);
    table.template look_up<4>(asked, count, [&, palette = target.colors](i64 i, u32 index) {
        first[i] = index;
        bases[i] = palette[index];
    });
    u32 common = SecondEntries::serves(table) ? OPAQUE : 0;
    for (int i = 0; i < count; ++i) common &= colors[i] & bases[i];
    if (!is_opaque(common)) {
        search_seconds(table, colors, first, count, second);
        for (int i = 0; i < count; ++i) others[i] = target.colors[second[i]];
    } else if (!seconds.look_up(target, colors, first, bases, count, keys, second, others)) {
        seconds.fill_in(table, colors, first, keys, count, second, others);
    }
    for (int i = 0; i < count; ++i) {
        const int one = first[i];
        const int other = second[i];
        const bool is_other =
            takes_second(colors[i], bases[i], others[i], other > one, noise[i], target.strength);
        out[i] = Index(is_other & !is_plain[i] ? other : one);
    }
}

template <class Index> class OrderedDither final : public OrderedHost {
public:
    OrderedDither(const Tile& rows, NearestTable<Index>& nearest, SecondEntries& second_entries,
                  const u8* noise_mask, const u8* ages, Index* indices)
        : tile(rows),
          table(nearest),
          seconds(second_entries),
          mask(noise_mask),
          age(ages),
          out(indices) {}

    void run() {
        if constexpr (sizeof(Index) == 1) {
            // In narrower rows most lanes would be idle.
            const bool fills_lanes = tile.channels == 3 && tile.width >= 64;
            if (fills_lanes && SecondEntries::serves(table) && table.has_opaque_entries())
                return widest_kernels().order_rows(table.job_for(tile, age, out),
                                                   {seconds.known(), mask, tile.first_row}, *this);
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
            order_batch(table, seconds, colors, noise, count, found);
            store_unpainted(found, age, start, count, out);
        });
    }

private:
    const Tile tile;
    NearestTable<Index>& table;
    SecondEntries& seconds;
    const u8* const mask;
    const u8* const age;
    Index* const out;
};

template <class Index> void assign_ordered(const Tile& tile, NearestTable<Index>& table,
                                           SecondEntries& seconds, const u8* mask, const u8* age,
                                           Index* out, int threads) {
    if (SecondEntries::serves(table)) seconds.allocate(table.target.size);
    // The lanes ask for black in place of a pixel that stays, so its cell must be filled.
    Index black;
    table.look_up(&OPAQUE, 1, &black);
    const i64 band = max(1, (1 << 15) / tile.width);
    for_each_span(tile.height, band, workers_for(2 * tile.size(), threads),
                  [&](int, i64 top, i64 bottom) {
                      const i64 first = top * tile.width;
                      OrderedDither<Index>(tile.rows(top, bottom - top), table, seconds, mask,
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
