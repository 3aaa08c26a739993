// Floyd-Steinberg on a strip of RGB pixels, which is the usual case of cpu/diffuse.h.
//
// Each row is a lane, two pixels behind the row above. The pixels come into the lanes by
// transposing the rows' bytes as they lie, two to a word, and the indices go back the same way.
// The strip is several vectors tall, so that one vector's arithmetic hides another's look-ups.
#pragma once
#include "lanes/row_bytes.h"
//
#include "common/dither.h"
#include "lanes/kernels.h"

namespace gpumvq {
namespace {

constexpr int BLOCK_STEPS = VECTOR_BYTES;  // A row's bytes for so many steps fill a vector.
constexpr int IS_PAINTED = 1, IS_LOCKED = 2;

// Holds what all steps read of the target, with each number in every lane.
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

// Advances as many rows of a strip as a vector has lanes.
class RowGroup {
public:
    // What each row hands to the one below at the next step.
    Lanes handed_down[3] = {};

    // Reads the pixels for BLOCK_STEPS steps from `time` on. `top` is the group's first row.
    GPUMVQ_INLINE void stage(const StripJob& job, int top, int time) {
        RowBytes any = {};
        for (int lane = 0; lane < VECTOR_LANES; ++lane) {
            row_flags[lane] = flags_of(job, top + lane, time - 2 * (top + lane));
            any |= row_flags[lane];
        }
        paints = has_any(Lanes(any));
        if (!paints) return;
        for (int lane = 0; lane < VECTOR_LANES; ++lane)
            stage_row(job, lane, top + lane, time - 2 * (top + lane));
        for (auto& square : words) transpose(square);
        transpose(flags);
    }

    // A step has three parts, of which this is the first. `place` is the step's in the block. The
    // last lane of `from_above` is for the first row.
    GPUMVQ_INLINE void request(const TargetLanes& target, int place, const Lanes* from_above) {
        if (!paints) return;
        const Lanes own = (place % 2 ? flags[place / 2] >> 8 : flags[place / 2]) & 255;
        const auto is_dithered = own == IS_PAINTED;
        share = is_dithered ? target.strength : Lanes{};
        for (int c = 0; c < 3; ++c) {
            const Lanes source = level(3 * place + c);
            const Lanes above = shifted_up(handed_down[c], from_above[c]);
            wanted[c] =
                wanted_level(source, FloydSteinberg::inherited(before_last[c], last[c], above),
                             target.low[c], target.high[c], target.margin);
            // A pixel that is not painted asks for black, which is always in the cache.
            const Lanes plain = (own & IS_PAINTED) != 0 ? source : Lanes{};
            asked[c] = is_dithered ? asked_level(wanted[c], 0, target.is_coarse) : plain;
        }
        find_places(target.is_coarse);
    }

    // It reads a NearestTable as that does itself, and leaves the empty cells to it.
    GPUMVQ_INLINE void look_up(const StripJob& job) {
        if (!paints) return;
        const u32* const offsets = job.block_offsets;
        if (!offsets) return ask(job.host);
        const u8* const blocks = job.blocks - 1;
#pragma GCC unroll 32
        for (int lane = 0; lane < VECTOR_LANES; ++lane) {
            const u32 place = places[lane / 4 % 2 * VECTOR_LANES / 2 + lane / 8 * 4 + lane % 4];
            const u32 offset = __atomic_load_n(offsets + place / 64, __ATOMIC_ACQUIRE);
            if (__builtin_expect(!offset, 0)) return ask(job.host);
            answers[lane] = blocks[place + offset];
        }
    }

    GPUMVQ_INLINE void pass_on(const TargetLanes& target, int place) {
        Lanes error[3] = {};
        if (paints) {
            Lanes indices, chosen[4];
            load_bytes(answers, VECTOR_LANES, indices);
            found[place / 2] = place % 2 ? found[place / 2] | indices << 8 : indices;
            gather(target.palette, indices, chosen);
            for (int c = 0; c < 3; ++c) error[c] = passed_error(wanted[c], chosen[c], share);
        }
        for (int c = 0; c < 3; ++c) {
            handed_down[c] = FloydSteinberg::handed_down(before_last[c], last[c], error[c]);
            before_last[c] = last[c];
            last[c] = error[c];
        }
    }

    GPUMVQ_INLINE void store_indices(const StripJob& job, int top, int time) {
        if (!paints) return;
        transpose(found);
        for (int lane = 0; lane < VECTOR_LANES; ++lane) {
            if (!has_any(Lanes(row_flags[lane]))) continue;
            const int left = time - 2 * (top + lane);
            u8* const row = job.indices + i64(top + lane) * job.width;
            RowBytes indices;
            read_span(row, left, job.width, indices);
            indices = row_flags[lane] != 0 ? RowBytes(found[lane]) : indices;
            write_span(indices, left, job.width, row);
        }
    }

private:
    // Returns IS_PAINTED for each pixel of a row from `left` on that is to be painted, and else 0.
    static GPUMVQ_INLINE RowBytes flags_of(const StripJob& job, int y, int left) {
        if (y >= job.rows || left >= job.width || left <= -BLOCK_STEPS) return RowBytes{};
        const RowBytes places = listed<RowBytes>([](int place) { return place; });
        const u8 first = u8(max(-left, 0));
        const u8 stop = u8(min(job.width - left, BLOCK_STEPS));
        RowBytes ages = {};
        if (job.age) {
            __builtin_prefetch(job.age + i64(y) * job.width + left + 2 * BLOCK_STEPS);
            read_span(job.age + i64(y) * job.width, left, job.width, ages);
        }
        return (places >= first) & (places < stop) & (ages == 0) ? RowBytes{} + IS_PAINTED
                                                                 : RowBytes{};
    }

    GPUMVQ_INLINE void stage_row(const StripJob& job, int lane, int y, int left) {
        Lanes levels[3] = {};
        RowBytes own = row_flags[lane];
        if (has_any(Lanes(own))) {
            const u8* const row = job.pixels + 3 * i64(y) * job.width;
            // So many rows at once are more than the hardware prefetcher follows.
            for (int byte = 0; byte < 3 * BLOCK_STEPS; byte += 64)
                __builtin_prefetch(row + 3 * (left + BLOCK_STEPS) + 63 + byte, 0, 2);
            __builtin_prefetch(job.indices + i64(y) * job.width + left + BLOCK_STEPS, 1, 2);
            read_span(row, 3 * left, 3 * job.width, levels);
            if (job.importance.bytes) own |= locks_of(job, y, left);
            if (job.target.pinned.has_visible()) own |= pins_of(job.target.pinned, levels);
        }
        for (int part = 0; part < 3; ++part) words[part][lane] = levels[part];
        flags[lane] = Lanes(own);
    }

    static GPUMVQ_INLINE RowBytes locks_of(const StripJob& job, int y, int left) {
        u32 blocks[BLOCK_STEPS / BLOCK_SIDE / 4 + 1];
        read_span(job.importance.row(y).bytes, left >> 2, blocks_in(job.width), blocks);
        u32 any = 0;
        for (const u32 four : blocks) any |= four;
        RowBytes locks = {};
        if (!(any & LOCK_BITS * 0x01010101u)) return locks;
        // The product moves each of a block's four bits to a byte of its own.
        u32 spread[BLOCK_STEPS / BLOCK_SIDE + 1];
        for (int block = 0; block <= BLOCK_STEPS / BLOCK_SIDE; ++block) {
            const u32 bits = reinterpret_cast<const u8*>(blocks)[block] & LOCK_BITS;
            spread[block] = (bits * 0x204081 & 0x01010101) * IS_LOCKED;
        }
        std::memcpy(&locks, reinterpret_cast<const u8*>(spread) + (left & 3), sizeof locks);
        return locks;
    }

    static GPUMVQ_INLINE RowBytes pins_of(const ColorSet pinned, const Lanes* levels) {
        u8 bytes[3 * BLOCK_STEPS + 1] = {}, pins[BLOCK_STEPS];
        std::memcpy(bytes, levels, 3 * BLOCK_STEPS);
#pragma GCC unroll 4
        for (int i = 0; i < BLOCK_STEPS; ++i) {
            u32 color;
            std::memcpy(&color, bytes + 3 * i, sizeof color);
            pins[i] = pinned.has(color | OPAQUE);
        }
        RowBytes locks;
        std::memcpy(&locks, pins, sizeof locks);
        return locks != 0 ? RowBytes{} + IS_LOCKED : RowBytes{};
    }

    // Returns byte `number` of each row's pixels in the block.
    GPUMVQ_INLINE Lanes level(int number) const {
        const Lanes pair = words[number / 2 / VECTOR_LANES][number / 2 % VECTOR_LANES];
        return (number % 2 ? pair >> 8 : pair) & 255;
    }

    // It is `NearestTable::place_of`, with the lanes in the order that is quickest to widen.
    GPUMVQ_INLINE void find_places(Lanes is_coarse) {
        const auto is_fine = (~(asked[0] | asked[1] | asked[2]) & is_coarse) == 0;
        const Lanes r = is_fine ? asked[0] : asked[0] >> 1;
        const Lanes g = is_fine ? asked[1] : asked[1] >> 1;
        const Lanes b = is_fine ? asked[2] : asked[2] >> 1;
        const Lanes low =
            (r & 3) | (g & 3) << 2 | (b & 3) << 4 | (r & 0xFC) << 4 | (g & 0xFC) << 10;
        const Lanes high = g >> 6 | (b & 0xFC) | (is_fine ? Lanes{} : Lanes{} + 256);
        widen<8>(low, high, places);
    }

    GPUMVQ_INLINE void ask(StripHost& host) {
        u32 colors[VECTOR_LANES];
        widen<VECTOR_LANES>(asked[0] | asked[1] << 8, asked[2] | i16(OPAQUE >> 16), colors);
        host.look_up(colors, VECTOR_LANES, answers);
    }

    // Joins halves into words: first the lower lanes of each SPAN, and then the upper ones.
    template <int SPAN> static GPUMVQ_INLINE void widen(Lanes low, Lanes high, u32* to) {
        const Lanes lower = interleaved<1, SPAN, 0>(low, high);
        const Lanes upper = interleaved<1, SPAN, 1>(low, high);
        std::memcpy(to, &lower, sizeof lower);
        std::memcpy(to + VECTOR_LANES / 2, &upper, sizeof upper);
    }

    Lanes last[3] = {}, before_last[3] = {};
    Lanes wanted[3], asked[3], share;
    u32 places[VECTOR_LANES];
    u8 answers[VECTOR_LANES];
    // In each of these, a word is two bytes of a row. They are by step once they are transposed.
    Lanes words[3][VECTOR_LANES], flags[VECTOR_LANES], found[VECTOR_LANES];
    RowBytes row_flags[VECTOR_LANES];
    bool paints = false;
};

__attribute__((flatten)) void diffuse_strip(const StripJob& given) {
    const StripJob job = given;
    const TargetLanes target(job.target);
    RowGroup groups[STRIP_ROWS / VECTOR_LANES];
    const int lowest = (job.rows - 1) / VECTOR_LANES;
    // The last row takes one step past its end, to hand down its last error.
    const int lag = 2 * (job.rows - 1) + 1;
    for (int begin = 0; begin < job.width + lag; begin += BLOCK_STEPS) {
        job.host.wait_to_reach(begin + BLOCK_STEPS);
        for (int group = 0; group <= lowest; ++group)
            groups[group].stage(job, group * VECTOR_LANES, begin);
        for (int place = 0; place < BLOCK_STEPS; ++place) {
            const int time = begin + place;
            Lanes carried[3] = {};
            for (int c = 0; time < job.width && c < 3; ++c)
                carried[c] = broadcast<Lanes>(job.carry[4 * i64(time) + c]);
            for (int group = 0; group <= lowest; ++group)
                groups[group].request(target, place,
                                      group ? groups[group - 1].handed_down : carried);
            for (int group = 0; group <= lowest; ++group) groups[group].look_up(job);
            for (int group = 0; group <= lowest; ++group) groups[group].pass_on(target, place);
            for (int c = 0; time >= lag && time - lag < job.width && c < 3; ++c)
                job.carry[4 * i64(time - lag) + c] =
                    lane_of(groups[lowest].handed_down[c], (job.rows - 1) % VECTOR_LANES);
        }
        job.host.has_reached(begin + BLOCK_STEPS);
        for (int group = 0; group <= lowest; ++group)
            groups[group].store_indices(job, group * VECTOR_LANES, begin);
    }
}

}  // namespace
}  // namespace gpumvq
