// The nearest palette index of every opaque colour, worked out 4 x 4 x 4 colours at a time when
// first asked for. Cells that have one answer share a block, which keeps the table in cache.
#pragma once
#include <cstring>

#include "common/target.h"
#include "cpu/group.h"
#include "cpu/machine.h"

namespace gpumvq {

inline u32 table_cell(u32 color) {
    return (color >> 2 & 0x3F) | (color >> 4 & 0xFC0) | (color >> 6 & 0x3F000);
}

// The product gathers the low two bits of the three channels.
inline u32 table_offset(u32 color) { return (color & 0x030303) * 0x1041 >> 12 & 63; }

template <class Index> class NearestTable {
public:
    // A table that `fills` no cells searches for every colour. That is quicker for a small image,
    // which asks for few colours of each cell.
    NearestTable(const Target& palette, bool fills_cells)
        : target(palette),
          fills(fills_cells),
          has_opaque(has_only_alpha(target.opaque, target.metric.alpha_coordinate(255))),
          memory(fills *
                 (CELLS * sizeof(u32) + size_t(1 + target.size + CELLS) * GROUP * sizeof(Index))),
          starts(memory.as<u32>()),
          blocks(reinterpret_cast<Index*>(starts + fills * CELLS)),
          next_block(1 + target.size) {
        if (!fills) return;
        std::fill_n(starts, CELLS, EMPTY);
        for (int i = 0; i < target.size * GROUP; ++i) blocks[GROUP + i] = Index(i / GROUP);
    }

    // A copy of the pointers, which a loop can keep in registers while it stores bytes.
    struct Reader {
        NearestTable* table;
        const u32* starts;
        const Index* blocks;
        bool table_fills;

        int opaque(u32 color, u32 cell, u32 offset) const {
            if (!table_fills) return table->search(color);
            const u32 start = __atomic_load_n(starts + cell, __ATOMIC_ACQUIRE);
            if (__builtin_expect(start <= BUSY, 0)) return table->fill(color);
            return blocks[start + offset];
        }

        int operator()(u32 color) const {
            if (!is_opaque(color)) return table->search(color);
            return opaque(color, table_cell(color), table_offset(color));
        }
    };

    Reader reader() { return {this, starts, blocks, fills}; }

    const Target target;
    const bool fills;

private:
    static constexpr u32 CELLS = 64 * 64 * 64, EMPTY = 0, BUSY = 1;

    __attribute__((noinline)) int search(u32 color) const {
        if (color == 0 && target.transparent >= 0) return target.transparent;
        int index = 0;
        vectorized([&] {
            const Channels point = target.metric.point(color);
            const int to[] = {point[0], point[1], point[2], point[3]};
            index =
                is_opaque(color) && has_opaque
                    ? nearest_in<3>(target.opaque, to, target.size)
                    : nearest_in<4>(is_opaque(color) ? target.opaque : target.all, to, target.size);
        });
        return index;
    }

    __attribute__((noinline)) int fill(u32 color) {
        u32* start = &starts[table_cell(color)];
        u32 expected = EMPTY;
        if (!__atomic_compare_exchange_n(start, &expected, BUSY, false, __ATOMIC_RELAXED,
                                         __ATOMIC_RELAXED))
            return search(color);
        GroupMatches matches;
        vectorized([&] {
            Group group;
            cell_points(color & 0xFCFCFC, group);
            if (has_opaque) match_group<3>(target.opaque, group, matches);
            else match_group<4>(target.opaque, group, matches);
            int differences = 0;
            for (int index : matches.index) differences |= index ^ matches.index[0];
            const u32 block = differences ? next_block++ : 1 + matches.index[0];
            Index* __restrict answers = &blocks[size_t(block) * GROUP];
            if (differences)
                for (int i = 0; i < GROUP; ++i) answers[i] = Index(matches.index[i]);
            __atomic_store_n(start, block * GROUP, __ATOMIC_RELEASE);
        });
        return matches.index[table_offset(color)];
    }

    // Metric::point for the 64 opaque colours from `corner`, in the order of table_offset.
    void cell_points(u32 corner, Group& __restrict group) const {
        const Metric metric = target.metric;
        int responses[3][GROUP];
        for (int cone = 0; cone < 3; ++cone) {
            using Eight = int __attribute__((vector_size(32)));
            const auto four = [&](int c) { return metric.cones(c, cone) + channel(corner, c); };
            const int *r = four(0), *g = four(1), *b = four(2);
            const Eight reds = {r[0], r[1], r[2], r[3], r[0], r[1], r[2], r[3]};
            const Eight halves[2] = {reds + Eight{g[0], g[0], g[0], g[0], g[1], g[1], g[1], g[1]},
                                     reds + Eight{g[2], g[2], g[2], g[2], g[3], g[3], g[3], g[3]}};
            int* const row = responses[cone];
            for (int i = 0; i < 8; ++i) {
                const Eight sums = halves[i % 2] + b[i / 2];
                std::memcpy(row + 8 * i, &sums, sizeof sums);
            }
            for (int i = 0; i < GROUP; ++i) row[i] = Metric::curve_entry(row[i]);
        }
        for (auto& row : responses)
#pragma GCC unroll 16
            for (int& value : row) value = metric.curve()[value];
        for (int c = 0; c < 3; ++c)
            for (int i = 0; i < GROUP; ++i)
                group.axis[c][i] =
                    metric.coordinate(c, responses[0][i], responses[1][i], responses[2][i]);
        for (int& alpha : group.axis[3]) alpha = metric.alpha_coordinate(255);
    }

    const bool has_opaque;
    const Pages memory;
    u32* const starts;
    Index* const blocks;
    alignas(64) std::atomic<u32> next_block;
};

}  // namespace gpumvq
