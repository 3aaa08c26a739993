// Even areas: a swatch, a cell of a heat map, a country on a map. None of them is dithered.
//
// Their colours may be as rare and lie as close together as a gradient's, so only the place tells
// them apart: a step of a gradient runs on softly into the next, and an even area has hard borders.
// Each run of one colour on every fourth row is followed up and down from its middle. That makes a
// cross, whose four ends stand for the area's four sides. It is an even area if the mean step
// along that border is large. A step counts only up to a limit, so that one edge cannot decide.
#pragma once
#include "common/pixel.h"

namespace gpumvq {

constexpr int EVEN_SIDE = 4;    // An even area is at least so wide and so high.
constexpr int EVEN_REACH = 32;  // A cross reaches at most so many rows up and down.

constexpr int GREATEST_STEP = 12;
constexpr int MEAN_ABOVE_SOFT = 3;

// Returns the greatest difference in any channel.
GPUMVQ_INLINE int levels_apart(u32 one, u32 other) {
    int most = 0;
    for (int c = 0; c < 4; ++c) most = max(most, abs(channel(one, c) - channel(other, c)));
    return most;
}

// One arm of a cross. Its step is 0 if it ends at the image's edge or at its reach.
struct Arm {
    int length, step;
};

GPUMVQ_INLINE Arm follow_arm(const u8* pixels, int channels, i64 from, i64 stride, i64 most) {
    const u32 color = load_color(pixels, from, channels);
    for (int length = 0; length < most; ++length) {
        const u32 next = load_color(pixels, from + (length + 1) * stride, channels);
        if (next != color) return {length, levels_apart(color, next)};
    }
    return {int(most), 0};
}

// Returns about how many pixels of an even area are stood for by the run that begins at a pixel.
// That is 0 if no run begins there, or if it is not in an even area. A run with no greater step
// than `soft_step` at either end is not followed.
GPUMVQ_INLINE int even_pixels_at(const u8* pixels, int channels, int width, i64 height, int x,
                                 i64 y, int soft_step) {
    const i64 at = y * width + x;
    const Arm left = follow_arm(pixels, channels, at, -1, min(x, 1));
    if (left.length || !load_color(pixels, at, channels)) return 0;
    const Arm right = follow_arm(pixels, channels, at, 1, width - 1 - x);
    const int across = right.length + 1;
    if (across < EVEN_SIDE || max(left.step, right.step) <= soft_step) return 0;
    const i64 middle = at + across / 2;
    const Arm up = follow_arm(pixels, channels, middle, -width, min<i64>(y, EVEN_REACH));
    const Arm down =
        follow_arm(pixels, channels, middle, width, min<i64>(height - 1 - y, EVEN_REACH));
    const int tall = up.length + 1 + down.length;
    const auto counted = [](Arm arm) { return min(arm.step, GREATEST_STEP); };
    const int steps =
        (counted(left) + counted(right)) * tall + (counted(up) + counted(down)) * across;
    const bool is_even =
        tall >= EVEN_SIDE && steps >= (soft_step + MEAN_ABOVE_SOFT) * 2 * (tall + across);
    return is_even ? across * EVEN_SIDE : 0;
}

}  // namespace gpumvq
