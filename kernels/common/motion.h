// Which pixels of a frame changed since they were last painted.
#pragma once
#include "common/channels.h"

namespace gpumvq {

constexpr int MOTION_BLOCK = 4;

GPUMVQ_INLINE bool exceeds(Channels difference, int limit) {
    return pack(greater(difference, Channels{} - difference) - limit) != 0;
}

GPUMVQ_INLINE int opacity_class(u32 color) { return (color != 0) + is_opaque(color); }

// Compares one block with `anchor`, the pixels as last painted, and returns how many changed.
// Those are copied to the anchor and get age 0; the others grow a frame older.
// Noise cancels over a block and a faint ghost does not, so a block whose quiet pixels have
// drifted together by half the tolerance counts as changed too.
GPUMVQ_INLINE int compare_block(const u8* frame, u8* anchor, u8* age, int channels, int width,
                                i64 corner, int columns, int rows, int tolerance) {
    u32 moved = 0, differs = 0;
    Channels drift = {};
    for (int y = 0; y < rows; ++y)
        for (int x = 0; x < columns; ++x) {
            const i64 at = corner + i64(y) * width + x;
            const u32 now = load_color(frame, at, channels), then = load_color(anchor, at, channels);
            const Channels difference = unpack(now) - unpack(then);
            const bool far =
                exceeds(difference, tolerance) | (opacity_class(now) != opacity_class(then));
            drift = drift + difference * int(!far);
            moved |= u32(far) << (y * MOTION_BLOCK + x);
            differs |= u32(now != then) << (y * MOTION_BLOCK + x);
        }
    if (exceeds(drift, tolerance * MOTION_BLOCK * MOTION_BLOCK / 2)) moved = differs;

    int changed = 0;
    for (int y = 0; y < rows; ++y)
        for (int x = 0; x < columns; ++x) {
            const i64 at = corner + i64(y) * width + x;
            const int fresh = moved >> (y * MOTION_BLOCK + x) & 1;
            changed += fresh;
            age[at] = u8(lesser(age[at] + 1, 255) * (1 - fresh));
            const u8* kept = (fresh ? frame : anchor) + at * channels;
            for (int c = 0; c < channels; ++c) anchor[at * channels + c] = kept[c];
        }
    return changed;
}

}  // namespace gpumvq
