// Ordered dither of RGB pixels, which is the usual case of cpu/ordered.h.
//
// It takes several vectors of a row through each step in turn, so that their look-ups overlap. It
// only reads the table of pairs. Pixels that this cannot answer for yet are left to the general
// code.
#pragma once
#include "lanes/mapping.h"

namespace gpumvq {
namespace {

// Holds the even or the odd pixels of a span on their way through `ordered_pixel`.
class OrderedLanes {
public:
    GPUMVQ_INLINE void ask(const TargetLanes& target, const Planes<3>& planes, RowBytes flags,
                           int half) {
        is_dithered = Lanes(half_of(flags, half) == IS_PAINTED);
        Lanes asked[3];
        for (int c = 0; c < 3; ++c) {
            // A pixel that is not painted asks for black, which is always in the cache.
            levels[c] = (half_of(flags, half) & IS_PAINTED) != 0 ? half_of(planes.levels[c], half)
                                                                 : Lanes{};
            asked[c] = levels[c] & ~(target.is_coarse & is_dithered);
        }
        pairs.set_colors(asked, target.is_coarse);
    }

    GPUMVQ_INLINE bool read(const MappingJob& job) { return pairs.read(job); }

    GPUMVQ_INLINE Lanes choose(const TargetLanes& target, Lanes noise) const {
        const Lanes first = pairs.found() & 255;
        const Lanes second = pairs.found() >> 8 & 255;
        Lanes base[4], other[4];
        gather(target.palette, first, base);
        gather(target.palette, second, other);
        const Lanes swing = second > first ? 2 * noise - 255 : 255 - 2 * noise;
        RowWords takes[2];
        for (int half = 0; half < 2; ++half) {
            const auto wide = [half](Lanes v) {
                return (half ? RowWords(v) : RowWords(v) << 16) >> 16;
            };
            RowWords along = {}, length = {};
            for (int c = 0; c < 3; ++c) {
                const RowWords span = wide(other[c] - base[c]);
                along += wide(levels[c] - base[c]) * span;
                length += span * span;
            }
            takes[half] = along > least_for_second(length, wide(swing) * wide(target.strength));
        }
        const Lanes is_taken = Lanes((takes[0] & 0xFFFF) | (takes[1] & ~0xFFFF));
        return (is_taken & is_dithered) != 0 ? second : first;
    }

    static GPUMVQ_INLINE Lanes half_of(RowBytes bytes, int half) {
        return (half ? Lanes(bytes) >> 8 : Lanes(bytes)) & 255;
    }

private:
    Lanes levels[3], is_dithered;
    TableLanes<u16> pairs;
};

// Dithers a row's pixels from `left` on, a vector of bytes wide.
class OrderedSpan {
public:
    GPUMVQ_INLINE void ask(const MappingJob& job, const TargetLanes& target, int y, int from) {
        left = from;
        painted = flags_of(job, y, left);
        is_known = paints = has_any(Lanes(painted));
        if (!paints) return;
        const u8* const row = job.pixels + 3 * i64(y) * job.width;
        for (int byte = 0; byte < 3 * VECTOR_BYTES; byte += 64)
            __builtin_prefetch(row + 3 * left + 1536 + byte);
        RowBytes bytes[3];
        read_span(row, 3 * left, 3 * job.width, bytes);
        const Planes<3> planes(bytes);
        const RowBytes flags = painted | locks_of(job, y, left, bytes);
        for (int half = 0; half < 2; ++half) halves[half].ask(target, planes, flags, half);
    }

    GPUMVQ_INLINE void read(const MappingJob& job) {
        for (OrderedLanes& half : halves) is_known = is_known && half.read(job);
    }

    // Returns false if it has pixels to paint, and cannot.
    GPUMVQ_INLINE bool store(const MappingJob& job, const TargetLanes& target, const u8* mask_row,
                             u8* row) const {
        if (!is_known) return !paints;
        RowBytes noise, indices;
        std::memcpy(&noise, mask_row + left % NOISE_SIDE, sizeof noise);
        const Lanes even = halves[0].choose(target, OrderedLanes::half_of(noise, 0));
        const Lanes odd = halves[1].choose(target, OrderedLanes::half_of(noise, 1));
        read_span(row, left, job.width, indices);
        write_span(painted != 0 ? RowBytes(even | odd << 8) : indices, left, job.width, row);
        return true;
    }

    int left;

private:
    OrderedLanes halves[2];
    RowBytes painted;
    bool paints, is_known;
};

__attribute__((flatten)) void order_rows(const MappingJob& given, const u8* mask, i64 first_row,
                                         OrderedHost& host) {
    constexpr int PIXELS = 128;
    const MappingJob job = given;
    const TargetLanes target(job.target);
    OrderedSpan spans[PIXELS / VECTOR_BYTES];
    for (int y = 0; y < job.rows; ++y) {
        const u8* const mask_row = mask + (first_row + y) % NOISE_SIDE * NOISE_SIDE;
        u8* const row = job.indices + i64(y) * job.width;
        for (int left = 0; left < job.width;) {
            for (OrderedSpan& span : spans) {
                span.ask(job, target, y, left);
                left += VECTOR_BYTES;
            }
            for (OrderedSpan& span : spans) span.read(job);
            for (const OrderedSpan& span : spans)
                if (!span.store(job, target, mask_row, row))
                    host.dither(i64(y) * job.width + span.left,
                                min(VECTOR_BYTES, job.width - span.left));
        }
    }
}

}  // namespace
}  // namespace gpumvq
