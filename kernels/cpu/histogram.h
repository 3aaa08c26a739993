// The sparse histogram: a hash table for each thread, merged and sorted by key at the end.
#pragma once
#include "cpu/band.h"
#include "cpu/machine.h"
#include "cpu/sort.h"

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
            for (int f = 0; f < CELL_FIELDS; ++f) fields[f * size() + i] = cells[u32(order[i])].fields[f];
        }
    }

private:
    struct Slot {
        u32 key, number;  // number 0 is an empty slot
    };

    Slot& slot_for(u32 key) {
        u32 at = key * 0x9E3779B1u >> (32 - bits);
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
    const u8* rare;  // regions whose every pixel is counted; may be null
    bool weigh;
};

template <int CHANNELS>
void count_span(const Band band, const Counting how, i64 begin, i64 end, CellTable& table) {
    const auto count = [&](i64 at, u32 color, u64 pixels) {
        const int smooth = how.weigh ? smoothness(band.pixels, at, CHANNELS, band.width, color) : 1;
        add_to_cell(table.find(cell_key(color, how.bins)), color, pixels, smooth);
    };
    u32 colors[BATCH];
    u16 regions[BATCH];
    for (i64 start = begin; start < end && (how.rare || !how.shift); start += BATCH) {
        const int size = int(lesser<i64>(BATCH, end - start));
        load_batch<CHANNELS>(band.pixels, start, size, colors);
        if (!how.shift) {
            u32 differences = how.weigh;
            for (int i = 0; i < size; ++i) differences |= colors[i] ^ colors[0];
            if (!differences) count(start, colors[0], size);
            else for (int i = 0; i < size; ++i) count(start + i, colors[i], 1);
            continue;
        }
        for (int i = 0; i < size; ++i) regions[i] = u16(region(colors[i]));
        u8 any = 0;
#pragma GCC unroll 8
        for (int i = 0; i < size; ++i) any |= how.rare[regions[i]];
        for (int i = 0; any && i < size; ++i)
            if (how.rare[regions[i]]) count(start + i, colors[i], 1);
    }
    if (!how.shift) return;
    const i64 origin = band.first_row * band.width;
    for (i64 run = (origin + begin) >> how.shift; (run << how.shift) < origin + end; ++run) {
        const i64 at = sampled_pixel(run, how.shift) - origin;
        if (at < begin || at >= end) continue;
        const u32 color = load_color(band.pixels, at, CHANNELS);
        if (!how.rare || !how.rare[region(color)]) count(at, color, u64(1) << how.shift);
    }
}

inline CellTable count_cells(const Band& band, const Counting& how, int threads) {
    const i64 samples = band.size() >> how.shift;
    const int workers = workers_for(samples + (how.rare ? band.size() / 16 : 0), threads);
    std::vector<CellTable> tables;
    for (int worker = 0; worker < workers; ++worker)
        tables.emplace_back(how.bins == 256 ? samples : samples / 8);
    // A span stays in cache between its two passes.
    for_each_span(band.size(), 1 << 15, workers, [&](int worker, i64 begin, i64 end) {
        with_channels(band.channels, [&](auto channels) {
            vectorized([&] { count_span<channels>(band, how, begin, end, tables[worker]); });
        });
    });
    for (int worker = 1; worker < workers; ++worker) tables[0].absorb(tables[worker]);
    return std::move(tables[0]);
}

}  // namespace gpumvq
