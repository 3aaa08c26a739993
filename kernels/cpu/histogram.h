// The sparse histogram: a hash table for each thread, merged and sorted by key at the end.
#pragma once
#include "cpu/machine.h"
#include "cpu/sort.h"
#include "cpu/tile.h"

namespace gpumvq {

class alignas(64) CellTable {
public:
    struct Cell {
        u64 fields[CELL_FIELDS];
    };

    explicit CellTable(i64 expected) {
        while (bits < 17 && (i64(1) << bits) < 2 * expected) ++bits;
        slots.resize(size_t(1) << bits);
        cells.reserve(slots.size() / 2);
    }

    u64* find(u32 key) {
        Slot& slot = slot_for(key);
        return slot.number ? cells[slot.number - 1].fields : insert(slot, key);
    }

    void prefetch(u32 key) const { __builtin_prefetch(&slots[home(key)]); }

    void absorb(const CellTable& other) {
        // In the order of their slots, keys would pile up at one end of a smaller table.
        while (bits < other.bits) grow();
        for (const Slot& slot : other.slots) {
            if (!slot.number) continue;
            u64* cell = find(slot.key);
            for (int f = 0; f < CELL_FIELDS; ++f) cell[f] += other.cells[slot.number - 1].fields[f];
        }
    }

    size_t size() const { return cells.size(); }

    // `fields` gets one row of size() for each field.
    void write_sorted(u32* keys, i64* fields) const {
        std::vector<u64> order;
        order.reserve(size());
        for (const Slot& slot : slots)
            if (slot.number) order.push_back(u64(slot.key) << 32 | (slot.number - 1));
        sort_by_high_word(order);
        for (size_t i = 0; i < size(); ++i) {
            keys[i] = u32(order[i] >> 32);
            for (int f = 0; f < CELL_FIELDS; ++f)
                fields[f * size() + i] = cells[u32(order[i])].fields[f];
        }
    }

private:
    struct Slot {
        u32 key, number;  // number 0 is an empty slot
    };

    u32 home(u32 key) const { return key * 0x9E3779B1u >> (32 - bits); }

    Slot& slot_for(u32 key) {
        u32 at = home(key);
        while (slots[at].number && slots[at].key != key) at = (at + 1) & u32(slots.size() - 1);
        return slots[at];
    }

    __attribute__((noinline)) u64* insert(Slot& slot, u32 key) {
        cells.push_back({});
        slot = {key, u32(cells.size())};
        if (2 * cells.size() > slots.size()) grow();
        return cells.back().fields;
    }

    void grow() {
        std::vector<Slot> old(size_t(1) << ++bits);
        old.swap(slots);
        for (const Slot& slot : old)
            if (slot.number) slot_for(slot.key) = slot;
    }

    int bits = 8;
    std::vector<Slot> slots;
    std::vector<Cell> cells;  // in order of first sight, so neighbouring pixels share cache lines
};

struct Counting {
    int bins, shift;
    const u8*
        rare;  // flags the regions that are counted on diagonals, not from the sample; may be null
    bool weigh;
};

// It is at its least from a contrast of 124.
inline const struct SmoothnessTable {
    u8 of[128];
    SmoothnessTable() {
        for (int contrast = 0; contrast < 128; ++contrast)
            of[contrast] = u8(smoothness_at(contrast));
    }
} SMOOTHNESS;

template <int CHANNELS> struct SpanCounter {
    const Tile tile;
    const Counting how;
    const i64 begin, end;
    CellTable& table;
    mutable i64 row_start = 0;

    void run() const {
        if (!how.shift) return count_all();
        if (how.rare) count_rare();
        count_sample();
    }

    void count(i64 at, u32 color, u64 pixels) const {
        // Pixels are counted in order, so a division is needed only now and then for the column.
        if (u64(at - row_start) >= u64(tile.width))
            row_start = at - row_start < 2 * tile.width && at > row_start ? row_start + tile.width
                                                                          : at - at % tile.width;
        const int smooth =
            how.weigh ? SMOOTHNESS.of[lesser(contrast(tile.pixels, at, CHANNELS,
                                                      int(at - row_start), tile.width, color),
                                             127)]
                      : 1;
        add_to_cell(table.find(cell_key(color, how.bins)), color, pixels, smooth);
    }

    void count_all() const {
        u32 colors[BATCH];
        for (i64 start = begin; start < end; start += BATCH) {
            const int size = int(lesser<i64>(BATCH, end - start));
            load_batch<CHANNELS>(tile.pixels, start, size, colors);
            u32 differences = how.weigh;
            for (int i = 0; i < size; ++i) differences |= colors[i] ^ colors[0];
            if (!differences) count(start, colors[0], size);
            else
                for (int i = 0; i < size; ++i) count(start + i, colors[i], 1);
        }
    }

    void count_rare() const {
        const u8 *const pixels = tile.pixels, *const rare = how.rare;
        for (i64 row = begin / tile.width; row * tile.width < end; ++row) {
            const i64 left = row * tile.width, stop = lesser(end, left + tile.width);
            i64 at =
                left + first_rare_column(int(greater(begin, left) - left), tile.first_row + row);
            while (at < stop) {
                for (; at < stop - 1 && !rare[region(load_inner_color<CHANNELS>(pixels, at))];
                     at += RARE_STEP)
                    __builtin_prefetch(pixels + at * CHANNELS + 2048);
                if (at >= stop) break;
                const u32 color = load_color(pixels, at, CHANNELS);
                if (rare[region(color)]) count(at, color, RARE_STEP);
                at += RARE_STEP;
            }
        }
    }

    // In batches, so that the cache misses of one overlap.
    void count_sample() const {
        const i64 origin = tile.first_row * tile.width, last_run = (origin + end - 1) >> how.shift;
        for (i64 run = (origin + begin) >> how.shift; run <= last_run;) {
            i64 places[32];
            u32 colors[32];
            int size = 0;
            for (; run <= last_run && size < 32; ++run) {
                places[size] = sampled_pixel(run, how.shift) - origin;
                size += places[size] >= begin && places[size] < end;
            }
            for (int i = 0; i < size; ++i) colors[i] = load_color(tile.pixels, places[i], CHANNELS);
            for (int i = 0; i < size; ++i) table.prefetch(cell_key(colors[i], how.bins));
            for (int i = 0; i < size; ++i)
                if (!how.rare || !how.rare[region(colors[i])])
                    count(places[i], colors[i], u64(1) << how.shift);
        }
    }
};

inline CellTable count_cells(const Tile& tile, const Counting& how, int threads) {
    const i64 samples = tile.size() >> how.shift;
    const int workers = workers_for(samples + (how.rare ? tile.size() / 16 : 0), threads);
    std::vector<CellTable> tables;
    for (int worker = 0; worker < workers; ++worker)
        tables.emplace_back(how.bins == 256 ? samples : samples / 4);
    // A span stays in cache between its two passes.
    for_each_span(tile.size(), 1 << 15, workers, [&](int worker, i64 begin, i64 end) {
        with_channels(tile.channels, [&](auto channels) {
            vectorized([&] { SpanCounter<channels>{tile, how, begin, end, tables[worker]}.run(); });
        });
    });
    for (int worker = 1; worker < workers; ++worker) tables[0].absorb(tables[worker]);
    return std::move(tables[0]);
}

}  // namespace gpumvq
