// One pixel of Floyd-Steinberg diffusion, and one of ordered dithering.
// `nearest` is any function from a colour to its palette index.
#pragma once
#include "common/target.h"

namespace gpumvq {

// Dithering may not move a pixel in or out of full opacity or full transparency.
GPUMVQ_INLINE u32 with_opacity_of(u32 source, u32 color) {
    if (is_opaque(source)) return color | OPAQUE;
    return (color & ~OPAQUE) | clamp(color >> 24, 1u, 254u) << 24;
}

// The last two errors of a row, in eighths of a level. A row that runs two pixels behind the one
// above has all it needs, so any number of rows can advance at once with the serial result.
struct RowErrors {
    Channels last, before_last;

    GPUMVQ_INLINE Channels incoming(Channels from_above) const {
        return (last * 7 + from_above + 8) >> 4;
    }

    // Takes the error at x, and gives what the row below receives at x - 1, in sixteenths.
    GPUMVQ_INLINE Channels advance(Channels error) {
        const Channels below = before_last + last * 5 + error * 3;
        before_last = last;
        last = error;
        return below;
    }
};

template <class Nearest>
GPUMVQ_INLINE int diffuse_pixel(const Target& target, u32 color, Channels incoming,
                                Channels& error, Nearest& nearest) {
    if (target.is_solid(color)) {
        error = Channels{};
        return nearest(color);
    }
    // What lies outside the palette's box can never be paid back, so it is not owed.
    const Channels reachable = clamp(unpack(color), target.low, target.high);
    const Channels wanted = clamp(reachable * 8 + incoming, (target.low - target.margin) * 8,
                                  (target.high + target.margin) * 8);
    const int index = nearest(with_opacity_of(color, pack((wanted + 4) >> 3)));
    const u32 chosen = target.colors[index];
    Channels share = Channels{1, 1, 1, 0} * target.strength;
    if (!is_opaque(color)) {
        // A colour error shows only as far as the pixel does.
        share = share * int(lesser(color >> 24, chosen >> 24)) >> 8;
        share[3] = target.strength;
    }
    error = ((wanted - unpack(chosen) * 8) * share + 128) >> 8;
    return index;
}

constexpr int NOISE_SIDE = 64;

GPUMVQ_INLINE int noise_at(const u8* noise, int x, i64 y) {
    return noise[(y & (NOISE_SIDE - 1)) * NOISE_SIDE + (x & (NOISE_SIDE - 1))];
}

// Mixes the nearest entry with the next one beyond the colour, in the ratio that comes closest.
template <class Nearest>
GPUMVQ_INLINE int ordered_pixel(const Target& target, u32 color, int noise, Nearest& nearest) {
    const int first = nearest(color);
    if (target.is_solid(color)) return first;
    const Channels source = unpack(color), base = unpack(target.colors[first]), miss = source - base;
    int second = first;
    for (int reach = 2; reach <= 32 && second == first; reach *= 4)
        second = nearest(with_opacity_of(color, pack(source + miss * reach)));
    const Channels span = unpack(target.colors[second]) - base;
    // Seen from either entry of a pair, the same pixels take the same one.
    const int swing = second > first ? 2 * noise - 255 : 255 - 2 * noise;
    const i64 threshold = 65536 + target.strength * swing;
    return i64(dot(miss, span)) * 131072 > threshold * dot(span, span) ? second : first;
}

}  // namespace gpumvq
