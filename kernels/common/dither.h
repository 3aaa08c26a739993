// One pixel of error diffusion, and one of ordered dithering.
#pragma once
#include "common/lanes.h"
#include "common/target.h"

namespace gpumvq {

// Dithering may not move a pixel in or out of full opacity or full transparency.
GPUMVQ_INLINE u32 with_opacity_of(u32 source, u32 color) {
    return (color & ~OPAQUE) | (is_opaque(source) ? OPAQUE : clamp(color >> 24, 1u, 254u) << 24);
}

// Diffusion works on one channel at a time, with errors in eighths of a level. A row that runs two
// pixels behind the one above has all it needs, so any number of rows can advance at once and
// still give the serial result.
//
// T is int, or a 16-bit type where the errors fit it. The casts keep vector lanes that narrow.

struct FloydSteinberg {
    // From the errors of the two pixels to the left, and what `handed_down` gave. It is
    // (7 * last + from_above + 8) / 16, without a sum that large.
    template <class T> static GPUMVQ_INLINE T inherited(T, T last, T from_above) {
        return T(T(last + (T(from_above - last + 8) >> 3)) >> 1);
    }

    // What a pixel keeps for its neighbours.
    template <class T> static GPUMVQ_INLINE T kept(T error, T) { return error; }

    // From what is kept at x - 2, x - 1 and x, what the row below receives at x - 1.
    template <class T> static GPUMVQ_INLINE T handed_down(T before_last, T last, T now) {
        return T(before_last + last * 5 + now * 3);
    }
};

// Six neighbours take a sixth each; a strength of three quarters gives Atkinson's own eighths. One
// of them is two rows down, and its share rides through the row between in a word's upper half.
struct Atkinson {
    static GPUMVQ_INLINE int lower(int word) { return ((word & 0xFFFF) ^ 0x8000) - 0x8000; }
    static GPUMVQ_INLINE int upper(int word) { return (word - lower(word)) >> 16; }

    static GPUMVQ_INLINE int inherited(int before_last, int last, int from_above) {
        constexpr int SIXTH = 10923;  // of 65536
        return ((lower(before_last) + lower(last) + lower(from_above)) * SIXTH + 32768) >> 16;
    }

    static GPUMVQ_INLINE int kept(int error, int from_above) {
        return error + upper(from_above) * 65536;
    }

    static GPUMVQ_INLINE int handed_down(int before_last, int last, int now) {
        return lower(before_last) + lower(last) + lower(now) + upper(last) + lower(last) * 65536;
    }
};

template <class T> GPUMVQ_INLINE T wanted_level(T level, T inherited, T low, T high, T margin) {
    // What lies outside the palette's box can never be paid back, so it is not owed.
    const T wanted = T(clamp(level, low, high) * 8 + inherited);
    return clamp(wanted, T((low - margin) * 8), T((high + margin) * 8));
}

// A sparse palette may have to be asked for colours far outside the cube. With a `zoom` of 2, the
// cube stands for four times its range, about the same middle, and the entries are placed to match.
// Alpha is never zoomed. `is_coarse` is 1 to round to an even level, which alpha never is either.
template <class T> GPUMVQ_INLINE T asked_level(T wanted, int zoom, T is_coarse) {
    const T level =
        T((T(wanted + 4 + 4 * is_coarse) >> (3 + zoom)) + broadcast<T>(128 - (128 >> zoom)));
    return T(clamp(level, T{}, T(T{} + 255)) & ~is_coarse);
}

GPUMVQ_INLINE u32 zoomed(const Target& target, u32 color) {
    const u32 each = 0x010101u, zoom = target.zoom;
    const u32 bits = (color >> zoom & each * (255 >> zoom)) + each * (128 - (128 >> zoom));
    return color ? bits | (color & OPAQUE) : 0;
}

// How much of a channel's error is passed on, of 256. `strength` is the target's, or 0 for a pixel
// that is not dithered.
GPUMVQ_INLINE int error_share(int c, u32 color, u32 chosen, int strength) {
    if (is_opaque(color)) return c < 3 ? strength : 0;
    // A colour error shows only as far as the pixel does.
    return c < 3 ? strength * min(channel(color, 3), channel(chosen, 3)) >> 8 : strength;
}

// It is rounded in the way that one vector instruction does it.
template <class T> GPUMVQ_INLINE T rounded_product(T a, T b) { return T(((a * b >> 14) + 1) >> 1); }

template <class T> GPUMVQ_INLINE T passed_error(T wanted, T chosen, T share) {
    return rounded_product(T((wanted - chosen * 8) * 2), T(share * 64));
}

constexpr int NOISE_SIDE = 64;

GPUMVQ_INLINE int noise_at(const u8* noise, int x, i64 y) {
    return noise[(y & (NOISE_SIDE - 1)) * NOISE_SIDE + (x & (NOISE_SIDE - 1))];
}

// Ordered dither mixes the nearest entry with the next one beyond the colour, in the ratio that
// comes closest. It looks for that one at ever greater reaches.
constexpr int FIRST_REACH = 3, REACH_RATIO = 2, LAST_REACH = 24;

// Only the two leading bits of the way from the entry to the colour say where to look. So few
// colours are asked for, and their answers stay in the cache.
struct Way {
    static constexpr int MOST_STEPS = 3, MOST_SHIFT = 6;
    int steps[4];
    int shift = 0;  // A step is 2^shift levels.

    GPUMVQ_INLINE Way(u32 entry, u32 color) {
        int longest = 0;
        for (int c = 0; c < 4; ++c) {
            steps[c] = channel(color, c) - channel(entry, c);
            longest |= abs(steps[c]);
        }
        for (int bits = 0; bits < MOST_SHIFT; ++bits) shift += longest >> bits > MOST_STEPS;
        for (int& own : steps) own = own < 0 ? -(-own >> shift) : own >> shift;
    }
};

GPUMVQ_INLINE u32 color_beyond(u32 color, u32 first, int reach) {
    const Way way(first, color);
    u32 bits = 0;
    for (int c = 0; c < 4; ++c) {
        const int level = channel(first, c) + way.steps[c] * (reach << way.shift);
        bits |= u32(clamp(level, 0, 255)) << 8 * c;
    }
    return with_opacity_of(color, bits);
}

// Returns how far a colour must lie along the span between two entries to take the second, times
// the span's `length`, which is squared. `swing` is the noise about its middle, times the strength.
template <class T> GPUMVQ_INLINE T least_for_second(T length, T swing) {
    const T threshold = 65536 + swing;
    // It is threshold * length / 2^17, in parts that fit 32 bits.
    return ((threshold >> 8) * length + ((threshold & 255) * length >> 8)) >> 9;
}

// `rises` says that the second entry has the higher index.
GPUMVQ_INLINE bool takes_second(u32 color, u32 first, u32 second, bool rises, int noise,
                                int strength) {
    int along = 0, length = 0;
    for (int c = 0; c < 4; ++c) {
        const int span = channel(second, c) - channel(first, c);
        along += (channel(color, c) - channel(first, c)) * span;
        length += span * span;
    }
    // Seen from either entry of a pair, the same pixels take the same one.
    return along > least_for_second(length, strength * (rises ? 2 * noise - 255 : 255 - 2 * noise));
}

// `nearest` is any function from a colour to its palette index.
template <class Nearest> GPUMVQ_INLINE int ordered_pixel(const Target& target, u32 color,
                                                         bool is_locked, int noise,
                                                         Nearest& nearest) {
    if (is_locked || target.pinned.has(color)) return nearest(color);
    const u32 asked = target.coarse(color);
    const int first = nearest(asked);
    const u32 base = target.colors[first];
    int second = first;
    for (int reach = FIRST_REACH; reach <= LAST_REACH && second == first; reach *= REACH_RATIO)
        second = nearest(target.coarse(color_beyond(asked, base, reach)));
    const bool rises = second > first;
    return takes_second(color, base, target.colors[second], rises, noise, target.strength) ? second
                                                                                           : first;
}

}  // namespace gpumvq
