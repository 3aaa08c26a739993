// Makes an image's importance map.
#include "common/even_areas.h"
#include "common/masking.h"
#include "cuda/device.h"

using namespace gpumvq;

// A thread takes a pixel of a block's first row. `is_even` has a byte a block, and starts as zeros.
GPUMVQ_KERNEL flag_even_anchors(const u8* pixels, i64 height, int width, int channels,
                                int soft_step, u8* is_even) {
    const EvenAreas areas = {pixels, height, width, channels, soft_step};
    const i64 down = (height + BLOCK_SIDE - 1) / BLOCK_SIDE;
    for (i64 item = first_item(); item < down * width; item += item_stride()) {
        const i64 row = item / width;
        areas.flag_run(int(item % width), row * BLOCK_SIDE, is_even + row * blocks_in(width));
    }
}

// A thread takes a block.
GPUMVQ_KERNEL map_importance(const u8* pixels, i64 height, int width, int channels,
                             const u8* is_even, u8* importance) {
    const EvenAreas areas = {pixels, height, width, channels, 0};
    const i64 down = (height + BLOCK_SIDE - 1) / BLOCK_SIDE;
    const int across = blocks_in(width);
    for (i64 block = first_item(); block < down * across; block += item_stride()) {
        const i64 row = block / across;
        const int column = int(block % across);
        const int level = masking_level([&](int step_across, int step_down) {
            const i64 y = clamp<i64>(row + step_down, 0, down - 1) * BLOCK_SIDE;
            const int left = clamp(column + step_across, 0, across - 1) * BLOCK_SIDE;
            int sum = 0;
            int squares = 0;
            for (int x = left; x < left + BLOCK_SIDE; ++x) {
                const int own = masking_brightness(areas.color(min(x, width - 1), y));
                sum += own;
                squares += own * own;
            }
            return tone_of(sum, squares);
        });
        const u32 locks = areas.locks(column, row, [&](int x, i64 y) {
            return x >= 0 && x < across && y >= 0 && y < down && is_even[y * across + x];
        });
        for (int y = 0; y < BLOCK_SIDE && row * BLOCK_SIDE + y < height; ++y)
            importance[(row * BLOCK_SIDE + y) * across + column] =
                u8(level << BLOCK_SIDE | (locks >> y * BLOCK_SIDE & LOCK_BITS));
    }
}
