// Undoes PNG's row filters, a pixel at a time in one vector register.
#pragma once
#include <cstring>
#include <type_traits>
#include <vector>

#include "common/channels.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

namespace gpumvq {

#ifdef __SSE2__

inline Channels unpack(u32 color) {
    const __m128i zero = _mm_setzero_si128();
    return Channels(_mm_unpacklo_epi16(_mm_unpacklo_epi8(_mm_cvtsi32_si128(color), zero), zero));
}

inline u32 pack(Channels v) {
    const __m128i words = _mm_packs_epi32(__m128i(v), __m128i(v));
    return _mm_cvtsi128_si32(_mm_packus_epi16(words, words));
}

#else

inline Channels unpack(u32 color) {
    return Channels{channel(color, 0), channel(color, 1), channel(color, 2), channel(color, 3)};
}

// Each lane is cut to 0..255.
inline u32 pack(Channels v) {
    v = clamp(v, Channels{}, Channels{} + 255);
    return v[0] | v[1] << 8 | v[2] << 16 | u32(v[3]) << 24;
}

#endif

inline Channels absolute(Channels v) { return v < 0 ? -v : v; }

inline Channels load_word(const u8* at) {
    u32 word;
    std::memcpy(&word, at, 4);
    return unpack(word);
}

inline Channels paeth(Channels left, Channels up, Channels corner) {
    const Channels to_left = absolute(up - corner);
    const Channels to_up = absolute(left - corner);
    const Channels to_corner = absolute(left + (up - corner - corner));
    return to_left > min(to_up, to_corner) ? (to_up > to_corner ? corner : up) : left;
}

// A pixel must wait for the one to its left, and that wait is most of the time. So several rows
// advance as a wavefront, each one pixel behind the row above.
constexpr int WAVEFRONT_ROWS = 4;

// `rows` are a copy of the filtered ones, with their filter bytes and a spare byte.
template <int CHANNELS>
void unfilter_paeth_rows(const u8* rows, const u8* above, u8* out, i64 width) {
    const i64 size = width * CHANNELS;
    Channels left[WAVEFRONT_ROWS] = {};
    Channels corner[WAVEFRONT_ROWS] = {};
    const auto advance = [&](i64 step, auto is_inside) {
#pragma GCC unroll 4
        for (int row = WAVEFRONT_ROWS - 1; row >= 0; --row) {
            const i64 at = (step - row) * CHANNELS;
            if (!is_inside && (at < 0 || at >= size)) continue;
            const Channels up = row ? left[row - 1] : load_word(above + at);
            const Channels filtered = load_word(rows + row * (size + 1) + 1 + at);
            left[row] = (filtered + paeth(left[row], up, corner[row])) & 255;
            corner[row] = up;
            const u32 word = pack(left[row]);
            std::memcpy(out + row * size + at, &word, is_inside ? 4 : CHANNELS);
        }
    };
    i64 step = 0;
    for (; step < WAVEFRONT_ROWS; ++step) advance(step, std::false_type{});
    for (; step < width - 1; ++step) advance(step, std::true_type{});
    for (; step < width + WAVEFRONT_ROWS; ++step) advance(step, std::false_type{});
}

// Pixels move as whole words: `above` and `out` need a spare byte after them.
template <int CHANNELS, class Predict>
void unfilter_row(const u8* row, const u8* above, u8* out, i64 width, Predict predict) {
    Channels left = {}, corner = {};
    const auto undo = [&](i64 at, const u8* filtered) {
        const Channels up = load_word(above + at);
        left = (load_word(filtered) + predict(left, up, corner)) & 255;
        corner = up;
        const u32 word = pack(left);
        std::memcpy(out + at, &word, 4);
    };
    const i64 last = (width - 1) * CHANNELS;
    for (i64 at = 0; at < last; at += CHANNELS) undo(at, row + at);
    u8 padded[4] = {};
    std::memcpy(padded, row + last, CHANNELS);
    undo(last, padded);
}

// Turns rows that each begin with a filter byte into plain pixels, in place, from `data` on.
// `zeros` is a row and a byte. False on an unknown filter.
template <int CHANNELS> bool unfilter(u8* data, const u8* zeros, i64 height, i64 width) {
    const i64 size = width * CHANNELS;
    std::vector<u8> copy;
    const auto are_paeth = [&](i64 top) {
        for (i64 y = top; y < top + WAVEFRONT_ROWS; ++y)
            if (y >= height || data[y * (size + 1)] != 4) return false;
        return true;
    };
    for (i64 y = 0; y < height; ++y) {
        const u8 *row = data + y * (size + 1) + 1, *above = y ? data + (y - 1) * size : zeros;
        u8* out = data + y * size;
        if (are_paeth(y)) {
            copy.resize(WAVEFRONT_ROWS * (size + 1) + 1);
            std::memcpy(copy.data(), row - 1, copy.size() - 1);
            unfilter_paeth_rows<CHANNELS>(copy.data(), above, out, width);
            y += WAVEFRONT_ROWS - 1;
            continue;
        }
        const auto undo = [&](auto predict) {
            unfilter_row<CHANNELS>(row, above, out, width, predict);
        };
        switch (row[-1]) {
            case 0:
                std::memmove(out, row, size);
                break;
            case 1:
                undo([](Channels left, Channels, Channels) { return left; });
                break;
            case 2:
                std::memmove(out, row, size);
                for (i64 at = 0; at < size; ++at) out[at] += above[at];
                break;
            case 3:
                undo([](Channels left, Channels up, Channels) { return (left + up) >> 1; });
                break;
            case 4:
                undo([](Channels left, Channels up, Channels corner) {
                    return paeth(left, up, corner);
                });
                break;
            default:
                return false;
        }
    }
    return true;
}

}  // namespace gpumvq
