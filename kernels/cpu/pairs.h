// The two entries that ordered dither mixes for a colour.
#pragma once
#include <mutex>
#include <optional>
#include <utility>

#include "common/dither.h"
#include "cpu/table.h"

namespace gpumvq {

// Finds each colour's two entries as `ordered_pixel` does, one step at a time for all: the
// arithmetic vectorizes, and nothing branches on how far a pixel has to reach.
template <class Index> void search_pairs(NearestTable<Index>& table, const u32* colors, int count,
                                         u32* first, u32* second) {
    Index found[BATCH];
    int places[BATCH];
    u32 sources[BATCH], bases[BATCH], asked[BATCH];
    table.look_up(colors, count, found);
    for (int i = 0; i < count; ++i) {
        first[i] = found[i];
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

// Remembers both entries for opaque colours, as the two bytes of a word. It is laid out and filled
// as a NearestTable is, and threads may share it.
class PairTable {
public:
    // A small image would not repay it, and a large palette does not fit it.
    template <class Index> static bool serves(const NearestTable<Index>& table) {
        return sizeof(Index) == 1 && table.fills;
    }

    // It is called before the first look-up.
    template <class Index> void allocate(NearestTable<Index>& table) {
        std::call_once(is_allocated, [&] {
            memory.emplace(TABLE_CELLS * (sizeof(u32) + GROUP * sizeof(u16)));
            block_offsets = memory->as<u32>();
            blocks = reinterpret_cast<u16*>(block_offsets + TABLE_CELLS);
            std::fill_n(block_offsets, TABLE_CELLS, 0);
            // The lanes ask for black in place of a pixel that they do not paint.
            fill(table, place_in_table(OPAQUE, table.target.is_coarse), OPAQUE);
        });
    }

    template <class Index> void look_up(NearestTable<Index>& table, const u32* colors, int count,
                                        u32* first, u32* second) {
        const u32 is_coarse = table.target.is_coarse;
        u32 places[BATCH];
        for (int i = 0; i < count; ++i) places[i] = place_in_table(colors[i], is_coarse);
        for (int i = 0; i < count; ++i) {
            const u32 offset = __atomic_load_n(block_offsets + places[i] / GROUP, __ATOMIC_ACQUIRE);
            const u32 pair =
                offset ? blocks[places[i] + offset - 1] : fill(table, places[i], colors[i]);
            first[i] = pair & 255;
            second[i] = pair >> 8;
        }
    }

    // Returns the job with this table in place of the nearest entries'.
    MappingJob job_for(MappingJob job) const {
        job.block_offsets = block_offsets;
        job.blocks = blocks;
        return job;
    }

private:
    // Returns the colour's pair. Two threads may fill one cell, and so use up the blocks early.
    template <class Index>
    __attribute__((noinline)) u32 fill(NearestTable<Index>& table, u32 place, u32 color) {
        u32 first[GROUP], second[GROUP];
        vectorized<widest_for<Index>>([&] {
            const u32 step = step_at(place);
            const u32 corner = corner_of(color, step);
            u32 colors[GROUP];
            for (u32 i = 0; i < GROUP; ++i)
                colors[i] = corner + step * ((i & 3) | (i & 12) << 6 | (i & 48) << 12);
            search_pairs(table, colors, GROUP, first, second);
            const size_t block = next_block++;
            if (block >= TABLE_CELLS) return;
            for (int i = 0; i < GROUP; ++i)
                blocks[block * GROUP + i] = u16(first[i] | second[i] << 8);
            __atomic_store_n(block_offsets + place / GROUP, offset_of_block(block, place),
                             __ATOMIC_RELEASE);
        });
        return first[place % GROUP] | second[place % GROUP] << 8;
    }

    std::once_flag is_allocated;
    std::optional<Pages> memory;
    u32* block_offsets = nullptr;
    u16* blocks = nullptr;
    std::atomic<size_t> next_block{0};
};

}  // namespace gpumvq
