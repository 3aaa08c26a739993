// The nearest palette index of every opaque colour, worked out 4 x 4 x 4 colours at a time when
// first asked for. Cells that have one answer share a block, which keeps the table in cache. For a
// coarse target, the colours of even levels have cells of their own, which are an eighth as many.
#pragma once
#include <cstring>
#include <vector>

#include "common/target.h"
#include "cpu/group.h"
#include "cpu/machine.h"
#include "cpu/tile.h"
#include "lanes/kernels.h"

namespace gpumvq {

// A colour's cell times 64, plus its place in the cell. The product gathers the low two bits of
// the three channels.
inline u32 table_place(u32 color) {
    return (color << 4 & 0xFC0) | (color << 2 & 0x3F000) | (color & 0xFC0000) |
           ((color & 0x030303) * 0x1041 >> 12 & 63);
}

// Colours of even levels are halved, and then have the cells of the darker half of each channel.
constexpr u32 FINE_CELLS = 64 * 64 * 64, TABLE_CELLS = FINE_CELLS + FINE_CELLS / 2;

inline u32 place_in_table(u32 color, u32 is_coarse) {
    const bool is_fine = (color & 0x010101) | (is_coarse ^ 1);
    return table_place(is_fine ? color : color >> 1 & 0x7F7F7F) +
           (is_fine ? 0 : FINE_CELLS * GROUP);
}

// Returns how many levels apart the colours of a place's cell are.
inline int step_at(u32 place) { return place < FINE_CELLS * GROUP ? 1 : 2; }

inline u32 corner_of(u32 color, int step) { return color & (step == 1 ? 0xFFFCFCFC : 0xFFF8F8F8); }

// A cell's offset takes a place in it to one past its answer among the blocks. So it is odd, and 0
// can stand for an empty cell.
inline u32 offset_of_block(size_t block, u32 place) {
    return (u32(block) - place / GROUP) * GROUP + 1;
}

// Palettes of over 256 colours are unusual, and do without a copy of the code for AVX-512.
template <class Index> constexpr int widest_for = sizeof(Index) == 1 ? AVX512 : AVX2;

template <class Index> class NearestTable {
public:
    // A table that `fills` no cells searches for each colour, and remembers the latest answers.
    // That is quicker for a small image, which asks for few colours of each cell.
    NearestTable(const Target& palette, bool fills_cells)
        : target(palette),
          fills(fills_cells),
          clear_index(Index(target.search(0))),
          opaque(target.opaque),
          all(target.all),
          has_opaque(opaque.has_only_alpha(target.metric.alpha_coordinate(255))),
          most_blocks(target.size + TABLE_CELLS),
          memory(fills * (TABLE_CELLS * sizeof(u32) + most_blocks * GROUP * sizeof(Index))),
          block_offsets(memory.as<u32>()),
          blocks(reinterpret_cast<Index*>(block_offsets + fills * TABLE_CELLS)),
          next_block(target.size) {
        if (!fills) {
            recent.resize(1 << RECENT_BITS);
            recent[0] = remembered(0, clear_index);  // This slot is kept for transparent.
            return;
        }
        std::fill_n(block_offsets, TABLE_CELLS, EMPTY);
        for (int i = 0; i < target.size * GROUP; ++i) blocks[i] = Index(i / GROUP);
    }

    // Calls take(i, index) for each of at most BATCH colours.
    template <int CHANNELS, class Take> void look_up(const u32* colors, int count, Take take) {
        if (count <= 0) return;
        if (!fills) {
            Index found[BATCH];
            look_up_recent(colors, count, found);
            for (int i = 0; i < count; ++i) take(i, found[i]);
            return;
        }
        u32 places[BATCH], common = OPAQUE;
        const u32 is_coarse = target.is_coarse;
        for (int i = 0; i < count; ++i) {
            places[i] = place_in_table(colors[i], is_coarse);
            if (CHANNELS == 4) common &= colors[i];
        }
        if (!is_opaque(common)) {
            Index found[BATCH];
            look_up_any(colors, places, count, found);
            for (int i = 0; i < count; ++i) take(i, found[i]);
            return;
        }
        int i = read_filled(places, 0, count, take);
        for (; __builtin_expect(i < count, 0); i = read_filled(places, i + 1, count, take))
            take(i, fill(places[i], colors[i]));
    }

    template <int CHANNELS = 4> void look_up(const u32* colors, int count, Index* found) {
        look_up<CHANNELS>(colors, count, [found](i64 i, u32 index) { found[i] = Index(index); });
    }

    // Returns the job for the kernels in lanes/, which read the filled cells themselves.
    MappingJob job_for(const Tile& rows, const u8* age, u8* indices) const {
        return {rows.pixels, rows.width, int(rows.height), rows.importance(),
                age,         indices,    target,           fills ? block_offsets : nullptr,
                blocks};
    }

    bool has_opaque_entries() const { return has_opaque; }

    const Target target;
    const bool fills;
    const Index clear_index;

private:
    static constexpr u32 EMPTY = 0;
    static constexpr int RECENT_BITS = 14;

    // Stops at the first empty cell. With no call in it, the loop keeps all in registers.
    template <class Take> int read_filled(const u32* places, i64 i, int count, Take take) const {
        const u32* const own_offsets = block_offsets;
        const Index* const own_blocks = blocks - 1;
#pragma GCC unroll 8
        for (; i < count; ++i) {
            const u32 place = places[i];
            const u32 offset = __atomic_load_n(own_offsets + place / GROUP, __ATOMIC_ACQUIRE);
            if (__builtin_expect(offset == EMPTY, 0)) break;
            take(i, own_blocks[place + offset]);
        }
        return int(i);
    }

    __attribute__((noinline)) void look_up_any(const u32* colors, const u32* places, int count,
                                               Index* found) {
        u32 unknown[BATCH], spots[BATCH];
        int left = 0;
        for (int i = 0; i < count; ++i) {
            const auto take = [=](int, u32 index) { found[i] = Index(index); };
            if (is_opaque(colors[i])) {
                if (!read_filled(places + i, 0, 1, take)) take(i, fill(places[i], colors[i]));
            } else {
                found[i] = clear_index, unknown[left] = colors[i], spots[left] = i;
                left += colors[i] != 0;
            }
        }
        if (left) vectorized<widest_for<Index>>([&] { search(unknown, spots, left, found); });
    }

    static u64 remembered(u32 color, Index index) { return u64(color) << 32 | index; }
    static u32 recent_slot(u32 color) { return color * 0x9E3779B1u >> (32 - RECENT_BITS); }

    __attribute__((noinline)) void look_up_recent(const u32* colors, int count, Index* found) {
        u32 unknown[BATCH], spots[BATCH];
        u64* const known = recent.data();
        int left = 0;
        for (int i = 0; i < count; ++i) {
            const u32 color = colors[i];
            const u64 answer = __atomic_load_n(known + recent_slot(color), __ATOMIC_RELAXED);
            found[i] = Index(answer);
            unknown[left] = color;
            spots[left] = i;
            left += answer >> 32 != color;
        }
        if (left) vectorized<widest_for<Index>>([&] { search(unknown, spots, left, found); });
        for (int i = 0; i < left; ++i)
            if (const u32 slot = recent_slot(unknown[i]))
                __atomic_store_n(known + slot, remembered(unknown[i], found[spots[i]]),
                                 __ATOMIC_RELAXED);
    }

    void search(const u32* colors, const u32* spots, int count, Index* __restrict found) const {
        const int index_bits = 32 - __builtin_clz((target.size - 1) | 1);
        int axes[4][BATCH];
        project(target.metric, colors, count, axes);
        for (int i = 0; i < count; ++i) {
            const int to[] = {axes[0][i], axes[1][i], axes[2][i], axes[3][i]};
            const Entries& entries = is_opaque(colors[i]) ? opaque : all;
            found[spots[i]] =
                Index(is_opaque(colors[i]) && has_opaque ? entries.nearest<3>(to, index_bits)
                                                         : entries.nearest<4>(to, index_bits));
        }
    }

    // Returns the colour's index. Two threads may fill one cell, and so use up the blocks early.
    __attribute__((noinline)) int fill(u32 place, u32 color) {
        GroupMatches matches;
        vectorized<widest_for<Index>>([&] {
            Group group;
            cell_points(corner_of(color, step_at(place)), step_at(place), group);
            match_any_group(opaque, has_opaque, group, matches);
            int differences = 0;
            for (int index : matches.index) differences |= index ^ matches.index[0];
            const size_t block = differences ? next_block++ : matches.index[0];
            if (block >= most_blocks) return;
            Index* __restrict answers = &blocks[block * GROUP];
            if (differences)
                for (int i = 0; i < GROUP; ++i) answers[i] = Index(matches.index[i]);
            __atomic_store_n(block_offsets + place / GROUP, offset_of_block(block, place),
                             __ATOMIC_RELEASE);
        });
        return matches.index[place % GROUP];
    }

    // Metric::point for 64 opaque colours `step` apart from `corner`, in the order of table_place.
    void cell_points(u32 corner, int step, Group& __restrict group) const {
        const Metric metric = target.metric;
        int responses[3][GROUP];
        for (int cone = 0; cone < 3; ++cone) {
            using Eight = int __attribute__((vector_size(32)));
            const auto four = [&](int c) {
                const int* const own = metric.cones(c, cone) + channel(corner, c);
                return Channels{own[0], own[step], own[2 * step], own[3 * step]};
            };
            const Channels r = four(0), g = four(1), b = four(2);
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

    const Entries opaque, all;
    const bool has_opaque;
    const size_t most_blocks;
    const Pages memory;
    u32* const block_offsets;
    Index* const blocks;
    std::vector<u64> recent;
    alignas(64) std::atomic<size_t> next_block;
};

}  // namespace gpumvq
