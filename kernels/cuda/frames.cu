// The per-pixel bookkeeping between video frames.
#include "common/motion.h"
#include "cuda/device.h"

using namespace gpumvq;

extern "C" __global__ void compare_frame(const u8* frame, u8* anchor, u8* age, int channels, int width,
                                         i64 height, int tolerance, u64* total) {
    const i64 across = (width + MOTION_BLOCK - 1) / MOTION_BLOCK, down = (height + MOTION_BLOCK - 1) / MOTION_BLOCK;
    u64 changed = 0;
    for (i64 block = first_item(); block < across * down; block += item_stride()) {
        const i64 top = block / across * MOTION_BLOCK;
        const int left = int(block % across) * MOTION_BLOCK;
        changed += compare_block(frame, anchor, age, channels, width, top * width + left,
                                 lesser(MOTION_BLOCK, width - left),
                                 int(lesser<i64>(MOTION_BLOCK, height - top)), tolerance);
    }
    changed = warp_sum(changed);
    if (leads_warp() && changed) atomicAdd(total, changed);
}

extern "C" __global__ void mark_used(const void* indices, int wide, const u8* age, i64 size, int min_age, u32* used) {
    for (i64 at = first_item(); at < size; at += item_stride()) {
        u32* flag = used + load_index(indices, at, wide);
        // A stale read costs only a needless atomic.
        if (age[at] >= min_age && !*flag) atomicOr(flag, 1u);
    }
}

extern "C" __global__ void expire(const void* indices, int wide, u8* age, i64 size, const u8* stale) {
    for (i64 at = first_item(); at < size; at += item_stride())
        if (stale[load_index(indices, at, wide)]) age[at] = 0;
}
