// The error that the eye sees, which every search trades against bits.
//
// A pixel's error is taken in a cube-root opponent space. Part of the errors to its left and above
// is added, as in diffusion, so errors that cancel cost little and those that pile up into a band
// or a streak cost much. The seen error is the square of that, with less weight where texture hides
// it.
#pragma once
#include <algorithm>
#include <memory>
#include <vector>

#include "codecs/logarithm.h"
#include "common/target.h"
#include "cpu/search.h"
#include "cpu/tile.h"

namespace gpumvq {

// Lightness, red against green, blue against yellow, and how much of the page shows through.
using Shade = i16 __attribute__((vector_size(8)));

inline Channels widened(Shade shade) { return __builtin_convertvector(shade, Channels); }
inline Shade narrowed(Channels v) { return __builtin_convertvector(v, Shade); }

// Costs are in 1/64 bit. A weighted error of v costs v * v >> 16.
constexpr int BIT = 64;

// A weighted error is cut to this, which costs 128 bits: more than any way around it.
constexpr int MOST_ERROR = 23170;

// The shares of its neighbours' errors that a pixel inherits, of 256. They were fitted by score.
// Colour inherits more than lightness, since the eye blurs it more.
struct Leak {
    Channels left = {72, 90, 90, 72}, up = {64, 70, 70, 64}, diagonal = {20, 24, 24, 20};

    // `strength` is of 256.
    explicit Leak(int strength) {
        for (Channels* share : {&left, &up, &diagonal}) *share = *share * strength >> 8;
    }

    // `above` points at the pixel overhead, in a row with a spare at each end.
    Channels from_row(const Channels* above) const {
        return (above[0] * up + (above[-1] + above[1]) * diagonal) >> 8;
    }

    Shade inherited(const Channels* above, Channels last) const {
        return narrowed(from_row(above) + (last * left >> 8));
    }
};

// What a palette cannot reach is never paid back, and must not pile up.
constexpr int MOST_PASSED = 2048;

inline Channels passed_on(Shade error) {
    return clamp(widened(error), Channels{} - MOST_PASSED, Channels{} + MOST_PASSED);
}

constexpr int RUN = 64;  // pixels that get their shades together

struct Eye {
    Metric metric;
    Leak leak;
    int scale;  // the logarithm of an unmasked pixel's weight

    Eye(Metric by, Leak shares, int log_weight) : metric(by), leak(shares), scale(log_weight) {
        for (int c = 0; c < 3; ++c)
            for (int cone = 0; cone < 3; ++cone)
                for (int value = 0; value < 256; ++value)
                    cones[c][value] |= u64(metric.cones(c, cone)[value]) << CONE_BITS * cone;
    }

    // Shades lose low bits where the weights would otherwise be too small to tell apart.
    int shift() const { return greater(0, 5 - (scale >> 8)); }

    Shade shade(u32 color) const {
        if (is_opaque(color)) return narrowed(plain(color) >> shift());
        constexpr int DARK_PAGE = 20, LIGHT_PAGE = 240;
        const Channels dark = plain(over(color, DARK_PAGE)), light = plain(over(color, LIGHT_PAGE));
        Channels mean = (dark + light) >> (1 + shift());
        mean[3] = greater(1, (light[0] - dark[0]) >> (1 + shift()));  // 0 is for opaque alone
        return narrowed(mean);
    }

    void shade_each(const u32* colors, int count, Shade* __restrict shades) const {
        u32 differences = 0, common = OPAQUE;
        for (int i = 0; i < count; ++i) differences |= colors[i] ^ colors[0], common &= colors[i];
        if (!differences) return void(std::fill_n(shades, count, shade(colors[0])));
        if (is_opaque(common)) return shade_opaque(colors, count, shades);
        for (int i = 0; i < count; ++i)
            shades[i] = i && colors[i] == colors[i - 1] ? shades[i - 1] : shade(colors[i]);
    }

private:
    static constexpr int CONE_BITS = 21, CONE_MASK = (1 << CONE_BITS) - 1;
    u64 cones[3][256] = {};  // what a channel's value adds to all three, side by side

    void shade_opaque(const u32* colors, int count, Shade* shades) const {
        u64 sums[RUN];
        for (int i = 0; i < count; ++i)
            sums[i] = cones[0][channel(colors[i], 0)] + cones[1][channel(colors[i], 1)] +
                      cones[2][channel(colors[i], 2)];
        int responses[3][RUN];
        for (int cone = 0; cone < 3; ++cone) {
            int* const row = responses[cone];
            for (int i = 0; i < count; ++i)
                row[i] = Metric::curve_entry(int(sums[i] >> CONE_BITS * cone) & CONE_MASK);
#pragma GCC unroll 8
            for (int i = 0; i < count; ++i) row[i] = metric.curve()[row[i]];
        }
        u32 halves[2 * RUN];
        const int down = shift();
        for (int i = 0; i < count; ++i) {
            const int l = responses[0][i], m = responses[1][i], s = responses[2][i];
            const auto axis = [&](int c) {
                return u32(u16(metric.coordinate(c, l, m, s) >> down));
            };
            halves[2 * i] = axis(0) | axis(1) << 16, halves[2 * i + 1] = axis(2);
        }
        std::memcpy(shades, halves, count * sizeof(Shade));
    }

    Channels plain(u32 color) const {
        const int l = metric.response(color, 0), m = metric.response(color, 1),
                  s = metric.response(color, 2);
        return Channels{metric.coordinate(0, l, m, s), metric.coordinate(1, l, m, s),
                        metric.coordinate(2, l, m, s), 0};
    }

    static u32 over(u32 color, int page) {
        const int alpha = channel(color, 3);
        u32 blend = 0;
        for (int c = 0; c < 3; ++c)
            blend |= u32((channel(color, c) * alpha + page * (255 - alpha) + 127) / 255) << 8 * c;
        return blend;
    }
};

// The `count` entries nearest to one, itself first. They repeat if the palette has fewer.
inline void nearest_entries(const Shade* palette, int entries, int entry, int count, u8* found) {
    u32 keys[256];
    const Shade own = palette[entry];
    const i16* const lanes = reinterpret_cast<const i16*>(palette);
    for (int i = 0; i < entries; ++i) {
        int distance = i != entry;
        for (int c = 0; c < 4; ++c) distance += square(i16(lanes[4 * i + c] - own[c]));
        keys[i] = u32(lesser(distance, 0xFFFFFE)) << 8 | i;
    }
    // Each is the least that is above the one before: the others wrap around.
    for (u32 i = 0, floor = 0; i < u32(count); ++i) {
        u32 least = ~0u;
        for (int k = 0; k < entries; ++k) least = lesser(least, keys[k] - floor);
        found[i] = i < u32(entries) ? u8(floor + least) : found[i - entries];
        floor += least + 1;
    }
}

// A rectangle of the source, as the eye takes it.
class Region {
public:
    static constexpr int LOCKED = 0;

    // Pixels of the `locked` colours must keep the entry that they have, and so must those whose
    // `shares` are 0. That array is the image's, and scales its weights, in sixteenths; or is null.
    Region(const Tile& image, int x, i64 y, int columns, int rows, const Eye& by, ColorSet locked,
           const u8* shares)
        : eye(by),
          left(x),
          width(columns),
          height(rows),
          stride(image.width),
          first(y * image.width + x),
          shades(new Shade[size_t(columns) * rows]),
          weights(new u16[size_t(columns) * rows]) {
        for (int row = 0; row < height; ++row)
            for (int column = 0; column < width; column += RUN) {
                const i64 from = first + row * stride + column, to = i64(row) * width + column;
                const int count = lesser(RUN, width - column);
                u32 colors[RUN];
                if (image.channels == 3) load_batch<3>(image.pixels, from, count, colors);
                else load_batch<4>(image.pixels, from, count, colors);
                eye.shade_each(colors, count, &shades[to]);
                u16* __restrict const own = &weights[to];
                for (int i = 0; i < count; ++i) own[i] = shares ? shares[from + i] : 16;
                if (image.channels == 4 || locked.has_visible())
                    for (int i = 0; i < count; ++i) own[i] &= u16(locked.has(colors[i]) - 1);
            }
        weigh();
    }

    int full_weight() const { return weight_at(0); }

    const Eye eye;
    const int left, width, height;
    const i64 stride, first;  // in the whole image
    const std::unique_ptr<Shade[]> shades;
    const std::unique_ptr<u16[]> weights;

private:
    static constexpr int BLOCK = 4;
    // Fitted by score. Masking sets in at about three levels, and is mild, so that text stays
    // sharp.
    static constexpr int KNEE = 100, CONTRAST_POWER = 25, GRAIN_POWER = 12;

    struct Block {
        int mean, variance;
    };

    // Grain within a block hides some error, and so does contrast between the blocks around it.
    void weigh() {
        const int across = (width + BLOCK - 1) / BLOCK, down = (height + BLOCK - 1) / BLOCK;
        std::vector<Block> blocks(size_t(across) * down);
        for (int y = 0; y < down; ++y) measure_blocks(y, across, &blocks[size_t(y) * across]);
        std::vector<u16> row_weights(BLOCK * across);
        for (int y = 0; y < down; ++y) {
            for (int x = 0; x < across; ++x) {
                const Block own = blocks[y * across + x];
                int contrast = 0, grain = 0;
                for (int j = -1; j <= 1; ++j)
                    for (int i = -1; i <= 1; ++i) {
                        const Block other = blocks[clamp(y + j, 0, down - 1) * across +
                                                   clamp(x + i, 0, across - 1)];
                        contrast += (other.mean - own.mean) * (other.mean - own.mean) >> 3;
                        grain += other.variance >> 3;
                    }
                std::fill_n(&row_weights[BLOCK * x], BLOCK,
                            weight_at(hidden(contrast, CONTRAST_POWER) +
                                      hidden(lesser(grain, own.variance), GRAIN_POWER)));
            }
            for (int row = y * BLOCK; row < lesser(height, (y + 1) * BLOCK); ++row) {
                u16* const own = &weights[size_t(row) * width];
                for (int x = 0; x < width; ++x) own[x] = u16((own[x] * row_weights[x] + 15) >> 4);
            }
        }
    }

    u16 weight_at(int masking) const {
        return u16(exp2_of(clamp(eye.scale + eye.shift() * OCTAVE - masking, 0, 10 * OCTAVE)));
    }

    // The logarithm of (1 + variance / KNEE^2) ^ (power / 256).
    static int hidden(int variance, int power) {
        return (log2_of(variance + KNEE * KNEE) - log2_of(KNEE * KNEE)) * power >> 8;
    }

    // Of their lightness. The last row and column fill up the blocks at the edges.
    void measure_blocks(int y, int across, Block* blocks) const {
        const int unit = 1 << eye.shift();
        const Shade* rows[BLOCK];
        for (int j = 0; j < BLOCK; ++j)
            rows[j] = &shades[size_t(lesser(y * BLOCK + j, height - 1)) * width];
        const auto measure = [&](int x, auto column) {
            int sum = 0, squares = 0;
            for (const Shade* row : rows)
                for (int i = 0; i < BLOCK; ++i) {
                    const int lightness = row[column(x * BLOCK + i)][0];
                    sum += lightness, squares += lightness * lightness;
                }
            sum *= unit, squares *= unit * unit;
            constexpr int PIXELS = BLOCK * BLOCK;
            blocks[x] = {sum / PIXELS,
                         int((i64(squares) * PIXELS - i64(sum) * sum) / (PIXELS * PIXELS))};
        };
        for (int x = 0; x < across - 1; ++x) measure(x, [](int at) { return at; });
        measure(across - 1, [&](int at) { return lesser(at, width - 1); });
    }
};

}  // namespace gpumvq
