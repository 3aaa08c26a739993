// A histogram's cell as a weighted point: in the tree, in k-means, and in the report of a fit.
// Floating point here is never a product and a sum, which a GPU would fuse and round otherwise.
#pragma once
#include "common/metric.h"

namespace gpumvq {

// As in gpumvq/color.py and gpumvq/backends/points.py.
constexpr int HALF_UNIT = 8192, LEAST_COORDINATE = -(HALF_UNIT + 256);

// They rise with the value.
GPUMVQ_INLINE u32 float_bits(i64 value) {
#ifdef __CUDACC__
    return __float_as_uint(float(value));
#else
    const float rounded = float(value);
    u32 bits;
    __builtin_memcpy(&bits, &rounded, sizeof bits);
    return bits;
#endif
}

// A cell's fields lie `stride` apart.
GPUMVQ_INLINE u32 mean_color(const i64* cell, i64 stride) {
    u32 color = 0;
    for (int c = 0; c < 4; ++c)
        color |= u32(int(double(cell[(2 + c) * stride]) / double(cell[0]) + 0.5)) << 8 * c;
    return color;
}

// `powers` is the table of weights for the pixels' summed weight, or null to weigh by pixels.
GPUMVQ_INLINE i64 weight_of(const i64* cell, i64 stride, const i64* powers) {
    return powers ? powers[(float_bits(cell[stride]) >> 17) - (127 << 6)] : cell[0];
}

// What is left of a weight at some squared distance from a centre that is placed already.
GPUMVQ_INLINE i64 unserved(i64 weight, int distance, i64 near) {
    const double left = double(weight) * (double(distance + 1) / double(distance + near));
    return i64(left) + (double(i64(left)) < left);
}

GPUMVQ_INLINE int bin_of(int coordinate, int shift) {
    return (coordinate - LEAST_COORDINATE) >> shift;
}

// `sums` is of the centre's points: four weighted coordinates, and the weight. `stretch` is in
// tenths. The bounds keep squared distances within 31 bits, and the centre as opaque as it was.
GPUMVQ_INLINE void move_centre(int* centre, const i64* sums, int stretch, int alpha_unit) {
    const i64 weight = sums[4];
    for (int c = 0; weight && c < (centre[3] == 255 * alpha_unit ? 3 : 4); ++c) {
        const i64 pull = (sums[c] - centre[c] * weight) * stretch + 5 * weight;
        const int moved = centre[c] + int(pull / (10 * weight) - (pull % (10 * weight) < 0));
        centre[c] = c < 3 ? clamp(moved, -HALF_UNIT, HALF_UNIT)
                          : clamp(moved, alpha_unit, 254 * alpha_unit);
    }
}

// What gpumvq.backends.points.Fit reads: totals, a row for each centre, and one for each miss.
struct Report {
    enum { OUTLIERS, ERROR_SUM, WEIGHT_SUM, HEADER_WORDS };
    enum { WEIGHT, PIXELS, WORST, PLACE, ENTRY_WORDS };
    static constexpr int OUTLIER_WORDS = 2;

    u64* words;

    GPUMVQ_INLINE u64* entry(int index) const { return words + HEADER_WORDS + ENTRY_WORDS * index; }

    GPUMVQ_INLINE void set_place(int index, const int* centre) const {
        u64 packed = 0;
        for (int c = 0; c < 4; ++c) packed |= u64(u16(centre[c])) << 16 * c;
        entry(index)[PLACE] = packed;
    }

    static GPUMVQ_INLINE u64 badness(i64 error, u32 color) {
        return u64(float_bits(error)) << 32 | color;
    }

    // The squared distance beyond which a point is a miss, once the totals are complete.
    GPUMVQ_INLINE i64 bar(int least, int times_mean) const {
        const u64 mean = words[ERROR_SUM] / max<u64>(1, words[WEIGHT_SUM]);
        return max<i64>(least, mean * times_mean);
    }

    GPUMVQ_INLINE void set_outlier(int entries, u64 row, u32 color, u64 pixels, Match match) const {
        u64* const miss = entry(entries) + OUTLIER_WORDS * row;
        miss[0] = u64(match.distance) << 32 | color;
        miss[1] = pixels << 16 | match.index;
    }
};

}  // namespace gpumvq
