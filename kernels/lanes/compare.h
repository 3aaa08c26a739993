// Compares a frame with the colours that its pixels had when they were painted.
//
// It is common/motion.h with a byte for each pixel, and a vector for each channel.
#pragma once
#include "lanes/kernels.h"
#include "lanes/row_bytes.h"

namespace gpumvq {
namespace {

template <int CHANNELS> GPUMVQ_INLINE Planes<CHANNELS> colors_of(const RowBytes* bytes) {
    Planes<CHANNELS> planes(bytes);
    if constexpr (CHANNELS == 4)
        for (int c = 0; c < 3; ++c) planes.levels[c] &= RowBytes(planes.levels[3] != 0);
    return planes;
}

GPUMVQ_INLINE Lanes sums_of_pairs(RowBytes bytes) {
#if GPUMVQ_VECTOR_LANES == 16
    return Lanes(_mm256_maddubs_epi16(__m256i(bytes), _mm256_set1_epi8(1)));
#else
    return (Lanes(bytes) & 255) + (Lanes(bytes) >> 8 & 255);
#endif
}

// Says which pixels of a row differ, and which have moved far. It adds the others to `drift`.
template <int CHANNELS> GPUMVQ_INLINE void compare_row(const FrameJob& job, const RowBytes* frame,
                                                       const RowBytes* reference, RowBytes& differs,
                                                       RowBytes& is_far, Lanes* drift) {
    const Planes<CHANNELS> new_colors = colors_of<CHANNELS>(frame);
    const Planes<CHANNELS> old_colors = colors_of<CHANNELS>(reference);
    const RowBytes* const now = new_colors.levels;
    const RowBytes* const then = old_colors.levels;
    RowBytes gap = {};
    for (int c = 0; c < CHANNELS; ++c)
        gap = max(gap, RowBytes(max(now[c], then[c]) - min(now[c], then[c])));
    differs = RowBytes(gap != 0);
    is_far = RowBytes(gap > u8(job.tolerance));
    if constexpr (CHANNELS == 4)
        is_far |= RowBytes(((now[3] == 0) ^ (then[3] == 0)) | ((now[3] == 255) ^ (then[3] == 255)));
    for (const u32 flat : job.flats.colors) {
        if (CHANNELS == 3 && !is_opaque(flat)) continue;
        RowBytes other = {};
        for (int c = 0; c < CHANNELS; ++c) other |= now[c] ^ u8(channel(flat, c));
        is_far |= other == 0 ? differs : RowBytes{};
    }
    for (int c = 0; c < CHANNELS; ++c)
        drift[c] += sums_of_pairs(now[c] & ~is_far) - sums_of_pairs(then[c] & ~is_far);
}

GPUMVQ_INLINE void renew_ages(const FrameJob& job, int y, i64 left, RowBytes changed) {
    u8* const row = job.age + i64(y) * job.width;
    RowBytes ages;
    read_span(row, left, job.width, ages);
    write_span((min(ages, RowBytes{} + 254) + 1) & ~changed, left, job.width, row);
}

template <int CHANNELS> __attribute__((flatten)) i64 compare_channels(const FrameJob job) {
    const i64 pitch = i64(job.width) * CHANNELS;
    RowWords counts = {};
    for (i64 left = 0; left < job.width; left += VECTOR_BYTES) {
        RowBytes frame[MOTION_BLOCK][CHANNELS], reference[MOTION_BLOCK][CHANNELS];
        RowBytes any = {};
        for (int y = 0; y < job.rows; ++y) {
            for (int byte = 0; byte < CHANNELS * VECTOR_BYTES; byte += 64) {
                const i64 below = (y + MOTION_BLOCK) * pitch + left * CHANNELS + byte;
                __builtin_prefetch(job.frame + below, 0, 2);
                __builtin_prefetch(job.reference + below, 1, 2);
            }
            __builtin_prefetch(job.age + i64(y + MOTION_BLOCK) * job.width + left, 1, 2);
            read_span(job.frame + y * pitch, left * CHANNELS, pitch, frame[y]);
            read_span(job.reference + y * pitch, left * CHANNELS, pitch, reference[y]);
            for (int part = 0; part < CHANNELS; ++part) any |= frame[y][part] ^ reference[y][part];
        }
        if (!has_any(Lanes(any))) {
            for (int y = 0; y < job.rows; ++y) renew_ages(job, y, left, RowBytes{});
            continue;
        }
        RowBytes differs[MOTION_BLOCK], is_far[MOTION_BLOCK];
        Lanes drift[CHANNELS];
        for (Lanes& pairs : drift) pairs = Lanes{};
        for (int y = 0; y < job.rows; ++y)
            compare_row<CHANNELS>(job, frame[y], reference[y], differs[y], is_far[y], drift);
        // A word is a block's four pixels.
        RowWords has_drifted = {};
        for (const Lanes pairs : drift) {
            const RowWords sum = (RowWords(pairs) >> 16) + (RowWords(pairs) << 16 >> 16);
            has_drifted |= abs(sum) > most_drift(job.tolerance);
        }
        for (int y = 0; y < job.rows; ++y) {
            const RowBytes changed = is_far[y] | (differs[y] & RowBytes(has_drifted));
            renew_ages(job, y, left, changed);
            const RowWords pairs = RowWords(sums_of_pairs(changed & 1));
            counts += (pairs & 0xFFFF) + (pairs >> 16);
            RowBytes taken[CHANNELS];
            Planes<CHANNELS>::spread(changed, taken);
            for (int part = 0; part < CHANNELS; ++part)
                taken[part] = (frame[y][part] & taken[part]) | (reference[y][part] & ~taken[part]);
            write_span(taken, left * CHANNELS, pitch, job.reference + y * pitch);
        }
    }
    i64 changed = 0;
    for (int lane = 0; lane < VECTOR_BYTES / 4; ++lane) changed += counts[lane];
    return changed;
}

i64 compare_blocks(const FrameJob& job) {
    return job.channels == 3 ? compare_channels<3>(job) : compare_channels<4>(job);
}

}  // namespace
}  // namespace gpumvq
