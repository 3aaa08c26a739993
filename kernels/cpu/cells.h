// The cells of a sparse histogram: a hash table for each thread, and their sum in order of key.
#pragma once
#include "cpu/sort.h"

namespace gpumvq {

class alignas(64) CellTable {
public:
    struct Cell {
        u64 fields[CELL_FIELDS];
    };

    // Keys that are `coarse`, of opaque colours in at most 64 bins, can have a slot each.
    CellTable(i64 expected, bool coarse) : is_direct(coarse && expected >= 1 << 12) {
        while (bits < MOST_BITS && (is_direct || (i64(1) << bits) < SLOTS_A_KEY * expected)) ++bits;
        slots.resize(size_t(1) << bits);
        cells.reserve(min<size_t>(2 * expected, slots.size()));
    }

    // Gives each key the number of its cell, which is made if need be.
    void find(const u32* wanted, int count, u32* numbers) {
        while (!is_direct && SLOTS_A_KEY * (keys.size() + count) > slots.size()) grow();
        u32 size = u32(keys.size());
        keys.resize(size + count);
        u32 *const own = slots.data(), *const listed = keys.data();
        for (int i = 0; i < count; ++i) numbers[i] = home(wanted[i]);
        // Whether a key is new cannot be predicted, so nothing branches on it.
        const auto enter = [&](int i, u32& slot) {
            const u32 is_new = !slot;
            listed[size] = wanted[i], size += is_new;
            numbers[i] = (slot |= size & -is_new) - 1;
        };
        const u32 mask = u32(slots.size() - 1);
        for (int i = 0; is_direct && i < count; ++i) enter(i, own[numbers[i]]);
        for (int i = 0; !is_direct && i < count; ++i) {
            u32 at = numbers[i];
            listed[size] = wanted[i];
            while (listed[min(own[at] - 1, size)] != wanted[i]) at = (at + 1) & mask;
            enter(i, own[at]);
        }
        keys.resize(size), cells.resize(size);
    }

    std::vector<u32> keys;  // in order of first sight, so neighbouring pixels share cache lines
    std::vector<Cell> cells;

private:
    static constexpr int MOST_BITS = 18, SLOTS_A_KEY = 4;

    u32 home(u32 key) const {
        return is_direct ? (key & 0x3F) | (key >> 2 & 0xFC0) | (key >> 4 & 0x3F000)
                         : key * 0x9E3779B1u >> (32 - bits);
    }

    __attribute__((noinline)) void grow() {
        slots.assign(size_t(1) << ++bits, 0);
        for (u32 i = 0; i < keys.size(); ++i) {
            size_t at = home(keys[i]);
            while (slots[at]) at = (at + 1) & (slots.size() - 1);
            slots[at] = i + 1;
        }
    }

    bool is_direct;
    int bits = 10;
    std::vector<u32> slots;  // one more than a cell's number, or 0
};

class SummedCells {
public:
    explicit SummedCells(std::vector<CellTable> parts) : tables(std::move(parts)) {
        for (const CellTable& table : tables) order.resize(order.size() + table.keys.size());
        // A cell is known by its place among all of them.
        u32 at = 0;
        for (const CellTable& table : tables)
            for (size_t i = 0; i < table.keys.size(); ++i, ++at)
                order[at] = u64(table.keys[i]) << 32 | at, cells.push_back(&table.cells[i]);
        sort_by_high_word(order);
        for (size_t i = 0; i < order.size(); ++i) distinct += is_first(i);
    }

    SummedCells(const SummedCells&) = delete;

    size_t size() const { return distinct; }

    // `fields` gets one row of size() for each field.
    void write_sorted(u32* keys, i64* fields) const {
        CellTable::Cell sum = {};
        const size_t stride = distinct;
        for (size_t i = 0, rows = 0; i < order.size(); ++i) {
            __builtin_prefetch(cells[u32(order[min(i + 16, order.size() - 1)])]);
            const CellTable::Cell cell = *cells[u32(order[i])];
            const u64 goes_on = u64(is_first(i)) - 1;
            rows += is_first(i);
            keys[rows - 1] = u32(order[i] >> 32);
            for (int f = 0; f < CELL_FIELDS; ++f)
                fields[f * stride + rows - 1] = sum.fields[f] =
                    (sum.fields[f] & goes_on) + cell.fields[f];
        }
    }

private:
    bool is_first(size_t i) const { return !i || (order[i] ^ order[i - 1]) >> 32; }

    const std::vector<CellTable> tables;
    std::vector<const CellTable::Cell*> cells;
    std::vector<u64> order;
    size_t distinct = 0;
};

}  // namespace gpumvq
