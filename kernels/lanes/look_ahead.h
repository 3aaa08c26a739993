// Looks at what becomes of a frame's pixels in the next frames.
//
// What is painted now stays on show for as long as the pixel stays near it. So the best colour to
// paint is the mean over that time, which has less noise, and an error counts for all of that time.
#pragma once
#include "lanes/kernels.h"
#include "lanes/row_bytes.h"

namespace gpumvq {
namespace {

// Sums the later colours of some pixels, each by the chance that what is painted now lasts so long.
template <int CHANNELS> class LaterColors {
public:
    // It takes one byte of every two from the planes.
    GPUMVQ_INLINE LaterColors(const Planes<CHANNELS>& frame, int byte) : shift(8 * byte) {
        for (int c = 0; c < CHANNELS; ++c) now[c] = Lanes(frame.levels[c]) >> shift & 255;
    }

    GPUMVQ_INLINE void add(const Planes<CHANNELS>& later, const LookAhead& settings) {
        Lanes steps[CHANNELS];
        Lanes distance = {};
        for (int c = 0; c < CHANNELS; ++c) {
            steps[c] = (Lanes(later.levels[c]) >> shift & 255) - now[c];
            distance += abs(steps[c]);
        }
        const Lanes nearness = max(i16(settings.reach) - distance, Lanes{});
        const Lanes slope = broadcast<Lanes>(settings.survival / settings.reach);
        chance = rounded_product(chance, nearness * slope);
        total += chance;
        for (int c = 0; c < 3; ++c) sums[c] += steps[c] * chance;
    }

    // Adds its byte of every two to the planes of the mean, and to the weights.
    GPUMVQ_INLINE void finish(const LookAhead& settings, RowBytes* means, RowBytes& weights) const {
        const Lanes inverse = quotient(Lanes{} + 32767, total);
        for (int c = 0; c < 3; ++c) means[c] |= placed(now[c] + rounded_product(sums[c], inverse));
        const Lanes gain = (total - CERTAIN) * i16(settings.weight_a_frame) + i16(CERTAIN / 2);
        weights |= placed(i16(settings.least_weight) + gain / CERTAIN);
    }

private:
    static constexpr i16 CERTAIN = 128;

    GPUMVQ_INLINE RowBytes placed(Lanes bytes) const {
        using Unsigned = u16 __attribute__((vector_size(VECTOR_BYTES)));
        return RowBytes(Unsigned(bytes) << shift);
    }

    const int shift;
    Lanes now[CHANNELS];
    Lanes sums[3] = {};
    Lanes chance = Lanes{} + CERTAIN;
    Lanes total = chance;
};

template <int CHANNELS>
GPUMVQ_INLINE Planes<CHANNELS> planes_at(const LookAheadJob& job, int frame, i64 left) {
    RowBytes bytes[CHANNELS];
    read_span(job.rows[frame], left * CHANNELS, i64(job.width) * CHANNELS, bytes);
    return Planes<CHANNELS>(bytes);
}

template <int CHANNELS> __attribute__((flatten)) void look_ahead_channels(const LookAheadJob job) {
    for (i64 left = 0; left < job.width; left += VECTOR_BYTES) {
        Planes<CHANNELS> planes = planes_at<CHANNELS>(job, 0, left);
        LaterColors<CHANNELS> even(planes, 0), odd(planes, 1);
        for (int frame = 1; frame < job.frames; ++frame) {
            const Planes<CHANNELS> later = planes_at<CHANNELS>(job, frame, left);
            even.add(later, job.settings);
            odd.add(later, job.settings);
        }
        RowBytes weights = {};
        for (int c = 0; c < 3; ++c) planes.levels[c] = RowBytes{};
        even.finish(job.settings, planes.levels, weights);
        odd.finish(job.settings, planes.levels, weights);
        RowBytes bytes[CHANNELS];
        planes.interleave(bytes);
        write_span(bytes, left * CHANNELS, i64(job.width) * CHANNELS, job.means);
        write_span(weights, left, job.width, job.weights);
    }
}

void look_ahead_row(const LookAheadJob& job) {
    if (job.channels == 3) look_ahead_channels<3>(job);
    else look_ahead_channels<4>(job);
}

}  // namespace
}  // namespace gpumvq
