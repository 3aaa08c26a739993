// The per-pixel bookkeeping between video frames.
#include "common/motion.h"
#include "cuda/device.h"

using namespace gpumvq;

namespace {

// Pixels past the frame's edge are 0. Loads are wide wherever the width lets them be aligned.
GPUMVQ_INLINE Quad load_block_row(const u8* pixels, i64 first, int columns, int channels) {
    if (first % 4 == 0) return load_quad(pixels, first, first + columns, channels);
    Quad quad = {{0, 0, 0, 0}, columns};
#pragma unroll
    for (int x = 0; x < MOTION_BLOCK; ++x)
        if (x < columns) quad.colors[x] = load_color(pixels, first + x, channels);
    return quad;
}

// Returns how many of the block's pixels changed, and copies those to the reference.
GPUMVQ_INLINE int compare_block(const u8* frame, u8* reference, u8* age, int channels, int width,
                                i64 corner, int columns, int rows, int tolerance,
                                const Flats& flats) {
    u32 far = 0, differs = 0;
    int drift[4] = {}, drifted = 0, changed = 0;
    for (int y = 0; y < rows; ++y) {
        const i64 first = corner + i64(y) * width;
        const Quad fresh = load_block_row(frame, first, columns, channels);
        const Quad shown = load_block_row(reference, first, columns, channels);
#pragma unroll
        for (int x = 0; x < MOTION_BLOCK; ++x) {
            const u32 now = fresh.colors[x], then = shown.colors[x];
            const int moved = moved_far(now, then, 4, tolerance, flats);
#pragma unroll
            for (int c = 0; c < 4; ++c) drift[c] += moved ? 0 : difference(now, then, c);
            far |= u32(moved) << (y * MOTION_BLOCK + x);
            differs |= u32(now != then) << (y * MOTION_BLOCK + x);
        }
    }
#pragma unroll
    for (int c = 0; c < 4; ++c) drifted |= has_drifted(drift[c], tolerance);
    for (int y = 0; y < rows; ++y)
        for (int x = 0; x < columns; ++x) {
            const i64 at = corner + i64(y) * width + x;
            const int fresh = (drifted ? differs : far) >> (y * MOTION_BLOCK + x) & 1;
            changed += fresh;
            age[at] = next_age(age[at], fresh);
            for (int c = 0; fresh && c < channels; ++c)
                reference[at * channels + c] = frame[at * channels + c];
        }
    return changed;
}

}  // namespace

GPUMVQ_KERNEL compare_frame(const u8* frame, u8* reference, u8* age, int channels, int width,
                            i64 height, int tolerance, const u32* flat_colors, u64* total) {
    const Flats flats(flat_colors);
    const i64 across = (width + MOTION_BLOCK - 1) / MOTION_BLOCK,
              down = (height + MOTION_BLOCK - 1) / MOTION_BLOCK;
    u64 changed = 0;
    for (i64 block = first_item(); block < across * down; block += item_stride()) {
        const i64 top = block / across * MOTION_BLOCK;
        const int left = int(block % across) * MOTION_BLOCK;
        changed += compare_block(frame, reference, age, channels, width, top * width + left,
                                 min(MOTION_BLOCK, width - left),
                                 int(min<i64>(MOTION_BLOCK, height - top)), tolerance, flats);
    }
    changed = warp_sum(changed);
    if (leads_warp() && changed) atomicAdd(total, changed);
}

GPUMVQ_KERNEL mark_used(const void* indices, int wide, const u8* age, i64 size, int min_age,
                        u32* used) {
    for (i64 at = first_item(); at < size; at += item_stride()) {
        u32* flag = used + load_index(indices, at, wide);
        // A stale read costs only a needless atomic.
        if (age[at] >= min_age && !*flag) atomicOr(flag, 1u);
    }
}

GPUMVQ_KERNEL expire(const void* indices, int wide, u8* age, i64 size, const u8* stale) {
    for (i64 at = first_item(); at < size; at += item_stride())
        if (stale[load_index(indices, at, wide)]) age[at] = 0;
}
