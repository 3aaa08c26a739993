// The error that the eye sees, which every search trades against bits.
//
// A pixel's error is taken in a cube-root opponent space. Part of the errors to its left and above
// is added, as in diffusion, so errors that cancel cost little and those that pile up into a band
// or a streak cost much. The seen error is the square of that, with less weight where texture hides
// it.
#pragma once
#include <algorithm>
#include <vector>

#include "codecs/logarithm.h"
#include "common/target.h"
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
inline Channels passed_on(Shade error) {
    constexpr int MOST = 2048;
    return clamp(widened(error), Channels{} - MOST, Channels{} + MOST);
}

struct Eye {
    Metric metric;
    Leak leak;
    int scale;  // the logarithm of an unmasked pixel's weight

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

private:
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
    std::fill_n(keys, 256, ~0u);
    for (int i = 0; i < entries; ++i) {
        const Channels offset = widened(palette[i] - palette[entry]);
        keys[i] = u32(lesser(dot(offset, offset) + (i != entry), 0xFFFFFE)) << 8 | i;
    }
    for (int i = 0; i < count; ++i) {
        u32 least = ~0u;
        for (u32 key : keys) least = lesser(least, key);
        found[i] = i < entries ? u8(least) : found[i - entries];
        keys[found[i]] = ~0u;
    }
}

// A rectangle of the source, as the eye takes it.
class Region {
public:
    static constexpr int LOCKED = 0;

    // Pixels of the `locked` colours must keep the entry that they have, and so must those whose
    // `shares` are 0. That array is the image's, and scales its weights, in sixteenths; or is null.
    Region(const Tile& image, int x, i64 y, int columns, int rows, Eye by, ColorSet locked,
           const u8* shares)
        : eye(by),
          left(x),
          width(columns),
          height(rows),
          stride(image.width),
          first(y * image.width + x),
          shades(size_t(columns) * rows),
          weights(shades.size()) {
        u32 last = 0;
        Shade shade = eye.shade(last);
        bool is_locked = true;
        for (int row = 0, at = 0; row < height; ++row)
            for (int column = 0; column < width; ++column, ++at) {
                const u32 color =
                    load_color(image.pixels, first + row * stride + column, image.channels);
                if (color != last)
                    last = color, shade = eye.shade(color), is_locked = locked.has(color);
                shades[at] = shade,
                weights[at] = u16(is_locked ? 0
                                  : shares  ? shares[first + row * stride + column]
                                            : 16);
            }
        weigh();
    }

    int full_weight() const { return weight_at(0); }

    const Eye eye;
    const int left, width, height;
    const i64 stride, first;  // in the whole image
    std::vector<Shade> shades;
    std::vector<u16> weights;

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
        for (int y = 0; y < down; ++y)
            for (int x = 0; x < across; ++x) blocks[y * across + x] = block_at(x, y);
        std::vector<u16> row_weights(across);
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
                row_weights[x] = weight_at(hidden(contrast, CONTRAST_POWER) +
                                           hidden(lesser(grain, own.variance), GRAIN_POWER));
            }
            for (int row = y * BLOCK; row < lesser(height, (y + 1) * BLOCK); ++row) {
                u16* const own = &weights[size_t(row) * width];
                for (int x = 0; x < width; ++x)
                    own[x] = u16((own[x] * row_weights[x / BLOCK] + 15) >> 4);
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

    Block block_at(int x, int y) const {
        int sum = 0, squares = 0;
        for (int j = 0; j < BLOCK; ++j) {
            const Shade* row = &shades[size_t(lesser(y * BLOCK + j, height - 1)) * width];
            for (int i = 0; i < BLOCK; ++i) {
                const int lightness = row[lesser(x * BLOCK + i, width - 1)][0] * (1 << eye.shift());
                sum += lightness, squares += lightness * lightness;
            }
        }
        constexpr int PIXELS = BLOCK * BLOCK;
        return {sum / PIXELS, int((i64(squares) * PIXELS - i64(sum) * sum) / (PIXELS * PIXELS))};
    }
};

}  // namespace gpumvq
