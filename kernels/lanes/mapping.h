// Holds what the dithers share when they take RGB pixels as lanes.
#pragma once
#include "lanes/row_bytes.h"
//
#include "common/dither.h"
#include "lanes/kernels.h"

namespace gpumvq {
namespace {

constexpr int IS_PAINTED = 1, IS_LOCKED = 2;

// Holds what the dithers read of the target, with each number in every lane.
struct TargetLanes {
    GPUMVQ_INLINE explicit TargetLanes(const Target& target)
        : margin(broadcast<Lanes>(target.margin)),
          strength(broadcast<Lanes>(target.strength)),
          is_coarse(broadcast<Lanes>(target.is_coarse)) {
        for (int c = 0; c < 3; ++c) {
            low[c] = broadcast<Lanes>(target.low[c]);
            high[c] = broadcast<Lanes>(target.high[c]);
        }
        for (int entry = 0; entry < target.size; ++entry) {
            const auto level = [&](int c) { return i16(channel(target.colors[entry], c)); };
            palette.set(entry, Shorts{level(0), level(1), level(2), 0});
        }
    }

    Lanes margin, strength, is_coarse, low[3], high[3];
    LaneTable<256> palette = {};
};

// Returns IS_PAINTED for each pixel of a row from `left` on that is to be painted, and else 0.
GPUMVQ_INLINE RowBytes flags_of(const MappingJob& job, int y, int left) {
    if (y >= job.rows || left >= job.width || left <= -VECTOR_BYTES) return RowBytes{};
    const RowBytes places = listed<RowBytes>([](int place) { return place; });
    const u8 first = u8(max(-left, 0));
    const u8 stop = u8(min(job.width - left, VECTOR_BYTES));
    RowBytes ages = {};
    if (job.age) {
        __builtin_prefetch(job.age + i64(y) * job.width + left + 2 * VECTOR_BYTES);
        read_span(job.age + i64(y) * job.width, left, job.width, ages);
    }
    const auto is_painted = (places >= first) & (places < stop) & (ages == 0);
    return is_painted ? RowBytes{} + IS_PAINTED : RowBytes{};
}

GPUMVQ_INLINE RowBytes locks_by_place(const MappingJob& job, int y, int left) {
    u32 blocks[VECTOR_BYTES / BLOCK_SIDE / 4 + 1];
    read_span(job.importance.row(y).bytes, left >> 2, blocks_in(job.width), blocks);
    u32 any = 0;
    for (const u32 four : blocks) any |= four;
    RowBytes locks = {};
    if (!(any & LOCK_BITS * 0x01010101u)) return locks;
    // The product moves each of a block's four bits to a byte of its own.
    u32 spread[VECTOR_BYTES / BLOCK_SIDE + 1];
    for (int block = 0; block <= VECTOR_BYTES / BLOCK_SIDE; ++block) {
        const u32 bits = reinterpret_cast<const u8*>(blocks)[block] & LOCK_BITS;
        spread[block] = (bits * 0x204081 & 0x01010101) * IS_LOCKED;
    }
    std::memcpy(&locks, reinterpret_cast<const u8*>(spread) + (left & 3), sizeof locks);
    return locks;
}

GPUMVQ_INLINE RowBytes locks_by_color(const ColorSet pinned, const void* pixels) {
    u8 bytes[3 * VECTOR_BYTES + 1] = {}, pins[VECTOR_BYTES];
    copy_by_vectors<3 * VECTOR_BYTES>(bytes, pixels);
#pragma GCC unroll 4
    for (int i = 0; i < VECTOR_BYTES; ++i) {
        u32 color;
        std::memcpy(&color, bytes + 3 * i, sizeof color);
        pins[i] = pinned.has(color | OPAQUE);
    }
    RowBytes locks;
    std::memcpy(&locks, pins, sizeof locks);
    return locks != 0 ? RowBytes{} + IS_LOCKED : RowBytes{};
}

// Returns IS_LOCKED for each locked pixel of a row from `left` on, and else 0.
GPUMVQ_INLINE RowBytes locks_of(const MappingJob& job, int y, int left, const void* pixels) {
    RowBytes locks = {};
    if (job.importance.bytes) locks |= locks_by_place(job, y, left);
    if (job.target.pinned.has_visible()) locks |= locks_by_color(job.target.pinned, pixels);
    return locks;
}

// Joins halves into words: first the lower lanes of each SPAN, and then the upper ones.
template <int SPAN> GPUMVQ_INLINE void widen(Lanes low, Lanes high, u32* to) {
    const Lanes lower = interleaved<1, SPAN, 0>(low, high);
    const Lanes upper = interleaved<1, SPAN, 1>(low, high);
    std::memcpy(to, &lower, sizeof lower);
    std::memcpy(to + VECTOR_LANES / 2, &upper, sizeof upper);
}

// Returns where `widen<8>`, which is the quickest, puts a lane.
constexpr int widened_place(int lane) {
    return lane / 4 % 2 * VECTOR_LANES / 2 + lane / 8 * 4 + lane % 4;
}

// Reads a NearestTable or a PairTable for a vector of colours, in the way that the table does
// itself.
template <class Answer> class TableLanes {
public:
    GPUMVQ_INLINE void set_colors(const Lanes* levels, Lanes is_coarse) {
        const auto is_fine = (~(levels[0] | levels[1] | levels[2]) & is_coarse) == 0;
        const Lanes r = is_fine ? levels[0] : levels[0] >> 1;
        const Lanes g = is_fine ? levels[1] : levels[1] >> 1;
        const Lanes b = is_fine ? levels[2] : levels[2] >> 1;
        const Lanes low =
            (r & 3) | (g & 3) << 2 | (b & 3) << 4 | (r & 0xFC) << 4 | (g & 0xFC) << 10;
        const Lanes high = g >> 6 | (b & 0xFC) | (is_fine ? Lanes{} : Lanes{} + 256);
        widen<8>(low, high, places);
        for (int lane = 0; lane < VECTOR_LANES; ++lane) cells[lane] = places[lane] / 64;
    }

    // Returns false if a colour's cell is empty, which only the table can mend.
    GPUMVQ_INLINE bool read(const MappingJob& job) {
        const u32* const offsets = job.block_offsets;
        if (!offsets) return false;
        const Answer* const blocks = static_cast<const Answer*>(job.blocks) - 1;
#pragma GCC unroll 32
        for (int lane = 0; lane < VECTOR_LANES; ++lane) {
            const int at = widened_place(lane);
            const u32 offset = __atomic_load_n(offsets + cells[at], __ATOMIC_ACQUIRE);
            if (__builtin_expect(!offset, 0)) return false;
            answers[lane] = blocks[places[at] + offset];
        }
        return true;
    }

    GPUMVQ_INLINE Lanes found() const {
        Lanes all;
        if constexpr (sizeof(Answer) == 1) load_bytes(answers, VECTOR_LANES, all);
        else std::memcpy(&all, answers, sizeof all);
        return all;
    }

    u32 places[VECTOR_LANES], cells[VECTOR_LANES];
    Answer answers[VECTOR_LANES];
};

}  // namespace
}  // namespace gpumvq
