// One pixel of Floyd-Steinberg diffusion, and one of ordered dithering.
#pragma once
#include "common/target.h"

namespace gpumvq {

// Dithering may not move a pixel in or out of full opacity or full transparency.
GPUMVQ_INLINE u32 with_opacity_of(u32 source, u32 color) {
    return (color & ~OPAQUE) | (is_opaque(source) ? OPAQUE : clamp(color >> 24, 1u, 254u) << 24);
}

// Diffusion works on one channel at a time, with errors in eighths of a level. A row that runs two
// pixels behind the one above has all it needs, so any number of rows can advance at once and
// still give the serial result.

// `last` is the error of the pixel to the left; `from_above` is what handed_down gave.
GPUMVQ_INLINE int wanted_level(const Target& target, int c, u32 color, int last, int from_above) {
    // What lies outside the palette's box can never be paid back, so it is not owed.
    const int low = target.low[c], high = target.high[c];
    const int wanted = clamp(channel(color, c), low, high) * 8 + ((last * 7 + from_above + 8) >> 4);
    return clamp(wanted, (low - target.margin) * 8, (high + target.margin) * 8);
}

GPUMVQ_INLINE u32 wanted_bits(int c, int wanted) {
    return u32(clamp((wanted + 4) >> 3, 0, 255)) << 8 * c;
}

// `strength` is the target's, or 0 for a pixel that is not dithered.
GPUMVQ_INLINE int passed_error(int c, u32 color, u32 chosen, int wanted, int strength) {
    // A colour error shows only as far as the pixel does.
    const int cover = is_opaque(color) ? 256 : lesser(channel(color, 3), channel(chosen, 3));
    const int share = c < 3 ? strength * cover >> 8 : is_opaque(color) ? 0 : strength;
    return ((wanted - channel(chosen, c) * 8) * share + 128) >> 8;
}

// From the errors at x - 2, x - 1 and x, what the row below receives at x - 1, in sixteenths.
GPUMVQ_INLINE int handed_down(int before_last, int last, int error) {
    return before_last + last * 5 + error * 3;
}

constexpr int NOISE_SIDE = 64;

GPUMVQ_INLINE int noise_at(const u8* noise, int x, i64 y) {
    return noise[(y & (NOISE_SIDE - 1)) * NOISE_SIDE + (x & (NOISE_SIDE - 1))];
}

// Ordered dither mixes the nearest entry with the next one beyond the colour, in the ratio that
// comes closest. It looks for that one at ever greater reaches.
constexpr int FIRST_REACH = 2, REACH_RATIO = 4, LAST_REACH = 32;

GPUMVQ_INLINE u32 color_beyond(u32 color, u32 first, int reach) {
    u32 bits = 0;
    for (int c = 0; c < 4; ++c) {
        const int level = channel(color, c) + (channel(color, c) - channel(first, c)) * reach;
        bits |= u32(clamp(level, 0, 255)) << 8 * c;
    }
    return with_opacity_of(color, bits);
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
    const int threshold = 65536 + strength * (rises ? 2 * noise - 255 : 255 - 2 * noise);
    // along * 2^17 > threshold * length, in parts that fit 32 bits.
    return along > ((threshold >> 8) * length + ((threshold & 255) * length >> 8)) >> 9;
}

// `nearest` is any function from a colour to its palette index.
template <class Nearest>
GPUMVQ_INLINE int ordered_pixel(const Target& target, u32 color, int noise, Nearest& nearest) {
    const int first = nearest(color);
    if (target.undithered.has(color)) return first;
    const u32 base = target.colors[first];
    int second = first;
    for (int reach = FIRST_REACH; reach <= LAST_REACH && second == first; reach *= REACH_RATIO)
        second = nearest(color_beyond(color, base, reach));
    const bool rises = second > first;
    return takes_second(color, base, target.colors[second], rises, noise, target.strength) ? second
                                                                                           : first;
}

}  // namespace gpumvq
