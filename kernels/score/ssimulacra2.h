// The error norms of SSIMULACRA2, by Jon Sneyers. Python weighs them into a score.
//
// Both images are compared at up to six scales, each half the size of the one before, in the three
// planes of the XYB colour space. At each pixel there are three errors: one less the structural
// similarity of its neighbourhood; an artefact, where the other image has more local contrast than
// the source; and lost detail, where it has less. Each is summed as it is and to the fourth power.
//
// A scale is taken in bands of rows, whose sums are added in order, so the number of threads
// changes no bit. Beyond the left and right edges an image is taken as 0, and beyond the top and
// bottom as its mirror image, as in the ssimulacra2 package on PyPI.
#pragma once
#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <vector>

#include "cpu/machine.h"
#include "cpu/threads.h"
#include "cpu/tile.h"

namespace gpumvq::ssimulacra2 {

constexpr int PLANES = 3;
constexpr int NORMS = 6;
constexpr int RADIUS = 5;  // This is the reach of a Gaussian blur of 1.5 pixels.
constexpr int BAND_ROWS = 96;
constexpr int LANES = 8;

// An image in linear light. The first scale is read from the bytes, and the others are kept.
class LinearImage {
public:
    // `light` has the light of each level, and what is not opaque is shown on the level `page`.
    LinearImage(const Tile& bytes, const float* light, int page)
        : width(bytes.width), height(bytes.height), bytes(bytes), light(light), page(page) {}

    LinearImage(int columns, i64 rows)
        : width(columns), height(rows), planes(new float[PLANES * rows * columns]) {}

    // Returns a row's red, green and blue, one after another, which may be put in `buffer`.
    const float* row(i64 y, float* buffer) const {
        if (planes) return &planes[y * PLANES * width];
        const u8* pixel = bytes.pixels + y * width * bytes.channels;
        for (int x = 0; x < width; ++x, pixel += bytes.channels) {
            const int alpha = bytes.channels == 4 ? pixel[3] : 255;
            for (int c = 0; c < PLANES; ++c) {
                const int level =
                    alpha == 255 ? pixel[c] : (pixel[c] * alpha + page * (255 - alpha) + 127) / 255;
                buffer[c * width + x] = light[level];
            }
        }
        return buffer;
    }

    // Sets a row to the means of 2 x 2 pixels in two rows of the scale before.
    void set_halved(i64 y, const float* upper, const float* lower, int full_width) {
        for (int c = 0; c < PLANES; ++c, upper += full_width, lower += full_width) {
            float* const out = &planes[(y * PLANES + c) * width];
            for (int x = 0; x < full_width / 2; ++x)
                out[x] = (upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]) / 4;
            if (full_width % 2)
                out[width - 1] = (upper[full_width - 1] + lower[full_width - 1]) / 2;
        }
    }

    int width;
    i64 height;

private:
    Tile bytes = {};
    const float* light = nullptr;
    int page = 0;
    std::unique_ptr<float[]> planes;
};

// Newton's method for the inverse cube root needs no division, and so it vectorizes well.
inline float cube_root(float value) {
    int bits;
    std::memcpy(&bits, &value, sizeof bits);
    bits = 0x54A21D2A - int(float(bits) * (1.0f / 3));
    float inverse;
    std::memcpy(&inverse, &bits, sizeof inverse);
    for (int step = 0; step < 3; ++step)
        inverse *= 4.0f / 3 - value * (1.0f / 3) * inverse * inverse * inverse;
    return value * inverse * inverse;
}

// The offsets make each plane positive, and X is stretched to about the range of the others.
inline void to_xyb(const float* rgb, int width, float* __restrict x_row, float* __restrict y_row,
                   float* __restrict b_row) {
    constexpr float BIAS = 0.0037930733f;
    constexpr float BIAS_ROOT = 0.15595420f;
    for (int x = 0; x < width; ++x) {
        const float red = rgb[x];
        const float green = rgb[width + x];
        const float blue = rgb[2 * width + x];
        const float l = cube_root(0.30f * red + 0.622f * green + 0.078f * blue + BIAS);
        const float m = cube_root(0.23f * red + 0.692f * green + 0.078f * blue + BIAS);
        const float s = cube_root(0.2434227f * red + 0.2047674f * green + 0.5518099f * blue + BIAS);
        x_row[x] = 7 * (l - m) + 0.42f;
        y_row[x] = (l + m) / 2 - BIAS_ROOT + 0.01f;
        b_row[x] = s - (l + m) / 2 + 0.55f;
    }
}

// `taps` points at the 11 runs of values that are weighed together.
inline void blur(const float* const* taps, int count, float* __restrict out) {
    constexpr float WEIGHTS[] = {0.26601172f, 0.21300554f, 0.10936069f,
                                 0.03600077f, 0.00759876f, 0.00102838f};
    const float* runs[2 * RADIUS + 1];
    std::copy_n(taps, 2 * RADIUS + 1, runs);
    for (int x = 0; x < count; ++x) {
        float sum = WEIGHTS[0] * runs[RADIUS][x];
        for (int k = 1; k <= RADIUS; ++k)
            sum += WEIGHTS[k] * (runs[RADIUS - k][x] + runs[RADIUS + k][x]);
        out[x] = sum;
    }
}

// The last 11 rows of one plane of both images, and their local means.
class PlaneWindow {
public:
    explicit PlaneWindow(int columns)
        : width(columns),
          pitch((columns + 2 * RADIUS + LANES - 1) / LANES * LANES + LANES),
          rows(size_t(pitch) * FIELDS * (SIDE + 3)) {}

    float* source(i64 number) { return field(number % SIDE, SOURCE); }
    float* other(i64 number) { return field(number % SIDE, OTHER); }

    // Fills the other two fields of a row whose source and other have been written.
    void complete(i64 number) {
        const float* const one = source(number);
        const float* const two = other(number);
        float* __restrict const squares = field(number % SIDE, SQUARES);
        float* __restrict const misses = field(number % SIDE, SQUARED_MISS);
        for (int x = 0; x < width; ++x) {
            squares[x] = one[x] * one[x] + two[x] * two[x];
            misses[x] = (one[x] - two[x]) * (one[x] - two[x]);
        }
    }

    // Adds the errors of the row that is in the middle of the window, whose last row is `number`.
    void add_errors(i64 number, double* sums) {
        for (int which = 0; which < FIELDS; ++which) {
            const float* taps[SIDE];
            for (int k = 0; k < SIDE; ++k) taps[k] = field((number + 1 + k) % SIDE, which);
            blur(taps, width, field(SIDE, which));
            for (int k = 0; k < SIDE; ++k) taps[k] = field(SIDE, which) + k - RADIUS;
            blur(taps, width, field(SIDE + 1, which));
        }
        measure(source(number - RADIUS), other(number - RADIUS));
        for (int kind = 0; kind < NORMS / 2; ++kind) {
            const float* const errors = field(SIDE + 2, kind);
            float plain[LANES] = {};
            float fourth[LANES] = {};
            for (int x = 0; x < width; x += LANES)
#pragma GCC unroll 1
                for (int lane = 0; lane < LANES; ++lane) {
                    const float square = errors[x + lane] * errors[x + lane];
                    plain[lane] += errors[x + lane];
                    fourth[lane] += square * square;
                }
            for (int lane = 0; lane < LANES; ++lane) {
                sums[kind] += plain[lane];
                sums[NORMS / 2 + kind] += fourth[lane];
            }
        }
    }

private:
    static constexpr int SIDE = 2 * RADIUS + 1;
    enum { SOURCE, OTHER, SQUARES, SQUARED_MISS, FIELDS };

    // After the window's rows come one that is blurred downwards, one of means, and one of errors.
    float* field(i64 row, int which) { return &rows[(row * FIELDS + which) * pitch + RADIUS]; }

    void measure(const float* one, const float* two) {
        constexpr float STABILIZER = 0.0009f;
        const float* const mean = field(SIDE + 1, SOURCE);
        const float* const other_mean = field(SIDE + 1, OTHER);
        const float* const squares = field(SIDE + 1, SQUARES);
        const float* const misses = field(SIDE + 1, SQUARED_MISS);
        float* const dissimilarity = field(SIDE + 2, 0);
        float* const artefact = field(SIDE + 2, 1);
        float* const lost_detail = field(SIDE + 2, 2);
#pragma GCC ivdep
        for (int x = 0; x < width; ++x) {
            // This is 1 - SSIM, rearranged so that no small result is the difference of large
            // terms.
            const float shift = (mean[x] - other_mean[x]) * (mean[x] - other_mean[x]);
            const float variances = squares[x] - mean[x] * mean[x] - other_mean[x] * other_mean[x];
            const float noise = (misses[x] - shift) / (variances + STABILIZER);
            dissimilarity[x] = max(shift + (1 - shift) * noise, 0.0f);
            const float contrast = std::fabs(one[x] - mean[x]);
            const float gain = (std::fabs(two[x] - other_mean[x]) - contrast) / (1 + contrast);
            artefact[x] = max(gain, 0.0f);
            lost_detail[x] = max(-gain, 0.0f);
        }
    }

    const int width, pitch;
    std::vector<float> rows;
};

using Sums = std::array<double, PLANES * NORMS>;

// Sums the errors of some rows, and writes those rows' part of the next scale.
inline Sums compare_band(const LinearImage* images, LinearImage* halves, const u8* wanted, i64 top,
                         i64 bottom) {
    const int width = images[0].width;
    const i64 height = images[0].height;
    std::vector<PlaneWindow> windows(PLANES, PlaneWindow(width));
    std::vector<float> buffers(4 * PLANES * width);
    const float* upper[2] = {};
    Sums sums = {};
    for (i64 number = 0; number < bottom - top + 2 * RADIUS; ++number) {
        const i64 y = top - RADIUS + number;
        const i64 mirrored = y < 0 ? -1 - y : y >= height ? 2 * height - 1 - y : y;
        for (int side = 0; side < 2; ++side) {
            float* const buffer = &buffers[(2 * side + (y & 1)) * PLANES * width];
            const float* const rgb = images[side].row(mirrored, buffer);
            const auto out = [&](int c) {
                return side ? windows[c].other(number) : windows[c].source(number);
            };
            to_xyb(rgb, width, out(0), out(1), out(2));
            // An odd last row is paired with its mirror image, which is itself.
            if (y > top && y <= bottom && y % 2)
                halves[side].set_halved(y / 2, upper[side], rgb, width);
            upper[side] = rgb;
        }
        for (int c = 0; c < PLANES; ++c) {
            if (!wanted[c]) continue;
            windows[c].complete(number);
            if (number >= 2 * RADIUS) windows[c].add_errors(number, &sums[c * NORMS]);
        }
    }
    return sums;
}

// `wanted` flags the planes to compare at each scale, and `means` gets NORMS for each of those.
inline void compare(LinearImage source, LinearImage other, const u8* wanted, int scales,
                    double* means, int threads) {
    LinearImage images[] = {std::move(source), std::move(other)};
    for (int scale = 0; scale < scales; ++scale, wanted += PLANES, means += PLANES * NORMS) {
        const int width = images[0].width;
        const i64 height = images[0].height;
        LinearImage halves[] = {{(width + 1) / 2, (height + 1) / 2},
                                {(width + 1) / 2, (height + 1) / 2}};
        std::vector<Sums> bands((height + BAND_ROWS - 1) / BAND_ROWS);
        const int workers = workers_for(4 * width * height, threads);
        for_each_span(height, BAND_ROWS, workers, [&](int, i64 top, i64 bottom) {
            vectorized([&] {
                bands[top / BAND_ROWS] = compare_band(images, halves, wanted, top, bottom);
            });
        });
        for (const Sums& band : bands)
            for (int at = 0; at < PLANES * NORMS; ++at)
                means[at] += band[at] / (double(width) * height);
        std::move(halves, halves + 2, images);
    }
}

}  // namespace gpumvq::ssimulacra2
