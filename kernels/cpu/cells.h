// The cells of a sparse histogram: a hash table for each thread, and their sum.
#pragma once
#include <algorithm>
#include <array>
#include <tuple>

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
        for (int i = 0; i < count; ++i) __builtin_prefetch(own + numbers[i], 1);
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

    void add(const CellTable& other) {
        constexpr size_t STEP = 256;
        for (size_t start = 0; start < other.keys.size(); start += STEP) {
            const int count = int(min(STEP, other.keys.size() - start));
            u32 numbers[STEP];
            find(&other.keys[start], count, numbers);
            for (int i = 0; i < count; ++i)
                for (int f = 0; f < CELL_FIELDS; ++f)
                    cells[numbers[i]].fields[f] += other.cells[start + i].fields[f];
        }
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

// Some cells in any order. A cell's fields lie `field_step` apart, and the cells `cell_step`.
struct CellList {
    const u32* keys;
    const i64* fields;
    i64 size, cell_step, field_step;

    const i64* cell(i64 number) const { return fields + number * cell_step; }
};

class SummedCells {
public:
    explicit SummedCells(std::vector<CellTable> parts) {
        CellTable& sum = parts[0];
        for (size_t part = 1; part < parts.size(); ++part) sum.add(parts[part]);
        keys = std::move(sum.keys);
        cells = std::move(sum.cells);
    }

    SummedCells(const SummedCells&) = delete;

    size_t size() const { return keys.size(); }

    CellList list() const {
        return {keys.data(), reinterpret_cast<const i64*>(cells.data()), i64(size()), CELL_FIELDS,
                1};
    }

    // Returns the fields of `CellCounts` in gpumvq/backends/cells.py.
    std::tuple<i64, i64, i64, i64, i64> census() const {
        i64 transparent = 0, opaque = 0, pixels = 0, weight = 0;
        for (size_t i = 0; i < size(); ++i) {
            transparent += !keys[i];
            opaque += is_opaque(keys[i]);
            pixels += keys[i] ? cells[i].fields[0] : 0;
            weight += keys[i] ? cells[i].fields[1] : 0;
        }
        return {transparent, size() - transparent - opaque, opaque, pixels, weight};
    }

    // Lists the key, the pixels and the weight of each visible cell with so many pixels, by key.
    std::vector<std::array<u64, 3>> common(u64 least) const {
        std::vector<std::array<u64, 3>> found;
        for (size_t i = 0; i < size(); ++i)
            if (cells[i].fields[0] >= least && keys[i])
                found.push_back({keys[i], cells[i].fields[0], cells[i].fields[1]});
        std::sort(found.begin(), found.end());
        return found;
    }

    std::vector<u8> rare_regions(u64 least) const {
        std::vector<u64> pixels(region(0) + 1);
        for (size_t i = 0; i < size(); ++i) pixels[region(keys[i])] += cells[i].fields[0];
        std::vector<u8> is_rare(pixels.size());
        for (size_t i = 0; i < pixels.size(); ++i) is_rare[i] = pixels[i] < least;
        return is_rare;
    }

    // `fields` gets one row of size() for each field.
    void write_sorted(u32* sorted_keys, i64* fields) const {
        const size_t count = size();
        std::vector<u64> order(count);
        for (size_t i = 0; i < count; ++i) order[i] = u64(keys[i]) << 32 | i;
        sort_by_high_word(order);
        for (size_t i = 0; i < count; ++i) {
            __builtin_prefetch(&cells[u32(order[min(i + 16, count - 1)])]);
            sorted_keys[i] = u32(order[i] >> 32);
            for (int f = 0; f < CELL_FIELDS; ++f)
                fields[f * count + i] = cells[u32(order[i])].fields[f];
        }
    }

private:
    std::vector<u32> keys;
    std::vector<CellTable::Cell> cells;
};

}  // namespace gpumvq
