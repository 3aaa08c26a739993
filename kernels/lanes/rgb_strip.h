// Floyd-Steinberg on a strip of RGB pixels, which is the usual case of cpu/diffuse.h.
//
// Each row is a lane, two pixels behind the row above. The pixels come into the lanes by
// transposing the rows' bytes as they lie, two to a word, and the indices go back the same way.
// The strip is several vectors tall, so that one vector's arithmetic hides another's look-ups.
#pragma once
#include "lanes/mapping.h"

namespace gpumvq {
namespace {

constexpr int BLOCK_STEPS = VECTOR_BYTES;  // A row's bytes for so many steps fill a vector.

// Advances as many rows of a strip as a vector has lanes.
class RowGroup {
public:
    // What each row hands to the one below at the next step.
    Lanes handed_down[3] = {};

    // Reads the pixels for BLOCK_STEPS steps from `time` on. `top` is the group's first row.
    GPUMVQ_INLINE void stage(const MappingJob& job, int top, int time) {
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
        nearest.set_colors(asked, target.is_coarse);
    }

    GPUMVQ_INLINE void look_up(const MappingJob& job, StripHost& host) {
        if (paints && !nearest.read(job)) ask(host);
    }

    GPUMVQ_INLINE void pass_on(const TargetLanes& target, int place) {
        Lanes error[3] = {};
        if (paints) {
            const Lanes indices = nearest.found();
            Lanes chosen[4];
            found[place / 2] = place % 2 ? found[place / 2] | indices << 8 : indices;
            gather_bytes(target.palette, nearest.answers, chosen);
            for (int c = 0; c < 3; ++c) error[c] = passed_error(wanted[c], chosen[c], share);
        }
        for (int c = 0; c < 3; ++c) {
            handed_down[c] = FloydSteinberg::handed_down(before_last[c], last[c], error[c]);
            before_last[c] = last[c];
            last[c] = error[c];
        }
    }

    GPUMVQ_INLINE void store_indices(const MappingJob& job, int top, int time) {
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
    // A row with nothing to paint keeps the levels that it had, since they decide nothing.
    GPUMVQ_INLINE void stage_row(const MappingJob& job, int lane, int y, int left) {
        flags[lane] = Lanes(row_flags[lane]);
        if (!has_any(flags[lane])) return;
        const u8* const row = job.pixels + 3 * i64(y) * job.width;
        // So many rows at once are more than the hardware prefetcher follows.
        for (int byte = 0; byte < 3 * BLOCK_STEPS; byte += 64)
            __builtin_prefetch(row + 3 * (left + BLOCK_STEPS) + 63 + byte, 0, 2);
        __builtin_prefetch(job.indices + i64(y) * job.width + left + BLOCK_STEPS, 1, 2);
        Lanes levels[3];
        read_span(row, 3 * left, 3 * job.width, levels);
        for (int part = 0; part < 3; ++part) words[part][lane] = levels[part];
        flags[lane] |= Lanes(locks_of(job, y, left, levels));
    }

    // Returns byte `number` of each row's pixels in the block.
    GPUMVQ_INLINE Lanes level(int number) const {
        const Lanes pair = words[number / 2 / VECTOR_LANES][number / 2 % VECTOR_LANES];
        return (number % 2 ? pair >> 8 : pair) & 255;
    }

    GPUMVQ_INLINE void ask(StripHost& host) {
        u32 colors[VECTOR_LANES];
        widen<VECTOR_LANES>(asked[0] | asked[1] << 8, asked[2] | i16(OPAQUE >> 16), colors);
        host.look_up(colors, VECTOR_LANES, nearest.answers);
    }

    Lanes last[3] = {}, before_last[3] = {};
    Lanes wanted[3], asked[3], share;
    TableLanes<u8> nearest;
    // In each of these, a word is two bytes of a row. They are by step once they are transposed.
    Lanes words[3][VECTOR_LANES] = {}, flags[VECTOR_LANES], found[VECTOR_LANES];
    RowBytes row_flags[VECTOR_LANES];
    bool paints = false;
};

__attribute__((flatten)) void diffuse_strip(const MappingJob& given, int* carry, StripHost& host) {
    const MappingJob job = given;
    const TargetLanes target(job.target);
    RowGroup groups[STRIP_ROWS / VECTOR_LANES];
    const int lowest = (job.rows - 1) / VECTOR_LANES;
    // The last row takes one step past its end, to hand down its last error.
    const int lag = 2 * (job.rows - 1) + 1;
    for (int begin = 0; begin < job.width + lag; begin += BLOCK_STEPS) {
        host.wait_to_reach(begin + BLOCK_STEPS);
        for (int group = 0; group <= lowest; ++group)
            groups[group].stage(job, group * VECTOR_LANES, begin);
        for (int place = 0; place < BLOCK_STEPS; ++place) {
            const int time = begin + place;
            Lanes carried[3];
            for (int c = 0; c < 3; ++c)
                carried[c] = broadcast<Lanes>(time < job.width ? carry[4 * i64(time) + c] : 0);
            for (int group = 0; group <= lowest; ++group)
                groups[group].request(target, place,
                                      group ? groups[group - 1].handed_down : carried);
            for (int group = 0; group <= lowest; ++group) groups[group].look_up(job, host);
            for (int group = 0; group <= lowest; ++group) groups[group].pass_on(target, place);
            for (int c = 0; time >= lag && time - lag < job.width && c < 3; ++c)
                carry[4 * i64(time - lag) + c] =
                    lane_of(groups[lowest].handed_down[c], (job.rows - 1) % VECTOR_LANES);
        }
        host.has_reached(begin + BLOCK_STEPS);
        for (int group = 0; group <= lowest; ++group)
            groups[group].store_indices(job, group * VECTOR_LANES, begin);
    }
}

}  // namespace
}  // namespace gpumvq
