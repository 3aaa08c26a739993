// Even areas: a swatch, a cell of a heat map, a country on a map. Their pixels are locked.
//
// Their colours may be as rare and lie as close together as a gradient's, so only the place tells
// them apart: a step of a gradient runs on softly into the next, and an even area has hard borders.
// Each run of one colour on a block's first row is followed up and down from its middle. That makes
// a cross, whose four ends stand for the area's four sides. It is an even area if the mean step
// along those sides is large. A step counts only up to a limit, so that one edge cannot decide.
//
// A block's first pixel is its anchor. The anchors in such runs are even, and a pixel is locked if
// it has the colour of an even anchor nearby.
#pragma once
#include "common/importance.h"

namespace gpumvq {

constexpr int EVEN_REACH = 32;  // A cross reaches at most so many rows up and down.
constexpr int GREATEST_STEP = 12;
constexpr int MEAN_ABOVE_SOFT = 3;
// A block's pixels are compared with the anchors from so many blocks before it to so many after.
constexpr int ANCHORS_BEFORE = 1;
constexpr int ANCHORS_AFTER = 2;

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

struct EvenAreas {
    const u8* pixels;
    i64 height;
    int width, channels;
    int soft_step;  // A step of up to so many levels is no border.

    GPUMVQ_INLINE u32 color(int x, i64 y) const {
        return load_color(pixels, y * width + x, channels);
    }

    GPUMVQ_INLINE Arm follow_arm(i64 from, i64 stride, i64 most) const {
        const u32 own = load_color(pixels, from, channels);
        for (int length = 0; length < most; ++length) {
            const u32 next = load_color(pixels, from + (length + 1) * stride, channels);
            if (next != own) return {length, levels_apart(own, next)};
        }
        return {int(most), 0};
    }

    // If a run of an even area begins at the pixel, this flags its anchors in their row.
    GPUMVQ_INLINE void flag_run(int x, i64 y, u8* is_even) const {
        const i64 at = y * width + x;
        const Arm left = follow_arm(at, -1, min(x, 1));
        if (left.length || !color(x, y)) return;
        flag_cross(x, y, left, follow_arm(at, 1, width - 1 - x), is_even);
    }

    // Goes on from the two arms of a visible run's first pixel.
    GPUMVQ_INLINE void flag_cross(int x, i64 y, Arm left, Arm right, u8* is_even) const {
        const i64 at = y * width + x;
        const int across = right.length + 1;
        const bool has_soft_ends = across < width && max(left.step, right.step) <= soft_step;
        if (across < BLOCK_SIDE || has_soft_ends) return;
        const Arm up = follow_arm(at + across / 2, -width, min<i64>(y, EVEN_REACH));
        const Arm down = follow_arm(at + across / 2, width, min<i64>(height - 1 - y, EVEN_REACH));
        const int tall = up.length + 1 + down.length;
        const i64 hardness =
            i64(excess(left) + excess(right)) * tall + i64(excess(up) + excess(down)) * across;
        if (tall < BLOCK_SIDE || hardness <= 0) return;
        for (int anchor = blocks_in(x); anchor < blocks_in(x + across); ++anchor)
            is_even[anchor] = 1;
    }

    // Returns a block's locks, four bits a row. `is_even` takes any anchor's column and row.
    template <class IsEven> GPUMVQ_INLINE u32 locks(int column, i64 row, IsEven is_even) const {
        u32 found = 0;
        u32 tried = 0;
        for (int down = -ANCHORS_BEFORE; down <= ANCHORS_AFTER; ++down)
            for (int across = -ANCHORS_BEFORE; across <= ANCHORS_AFTER; ++across) {
                if (!is_even(column + across, row + down)) continue;
                const u32 even = color((column + across) * BLOCK_SIDE, (row + down) * BLOCK_SIDE);
                if (even != tried) found |= pixels_of(even, column * BLOCK_SIDE, row * BLOCK_SIDE);
                tried = even;
            }
        return found;
    }

private:
    // Returns by how many half levels a side is harder than it must be on average.
    GPUMVQ_INLINE int excess(Arm arm) const {
        return arm.step ? 2 * (min(arm.step, GREATEST_STEP) - soft_step - MEAN_ABOVE_SOFT) + 1 : 0;
    }

    GPUMVQ_INLINE u32 pixels_of(u32 wanted, int left, i64 top) const {
        u32 found = 0;
        for (int y = 0; y < BLOCK_SIDE && top + y < height; ++y)
            for (int x = 0; x < BLOCK_SIDE && left + x < width; ++x)
                found |= u32(color(left + x, top + y) == wanted) << (y * BLOCK_SIDE + x);
        return found;
    }
};

}  // namespace gpumvq
