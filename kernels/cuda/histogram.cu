// The sparse histogram: one hash table in global memory, filled with atomic adds.
#include "common/even_areas.h"
#include "cuda/table.h"

using namespace gpumvq;

namespace {

// A thread sums in registers for as long as its pixels stay in one cell.
struct Run {
    u32 key;
    u64 cell[CELL_FIELDS];

    GPUMVQ_INLINE void flush(const Table& table) {
        if (cell[0]) table.add(key, cell);
#pragma unroll
        for (int f = 0; f < CELL_FIELDS; ++f) cell[f] = 0;
    }

    // A warp that ends in one cell, as on a flat image, sends one set of atomics.
    GPUMVQ_INLINE void finish(const Table& table) {
        const u32 busy = __ballot_sync(WHOLE_WARP, cell[0] != 0);
        if (!busy) return;
        const u32 shared_key = __shfl_sync(WHOLE_WARP, key, __ffs(busy) - 1);
        if (!__ballot_sync(WHOLE_WARP, cell[0] != 0 && key != shared_key)) {
            key = shared_key;
#pragma unroll
            for (int f = 0; f < CELL_FIELDS; ++f) cell[f] = warp_sum(cell[f]);
            if (!leads_warp()) return;
        }
        flush(table);
    }
};

// How many pixels this one stands for; 0 if it is not counted.
GPUMVQ_INLINE u64 stands_for(u32 color, i64 at, int width, i64 first_row, int shift, int channels,
                             const u8* rare) {
    if (!shift) return 1;
    if (rare && rare[region(color)]) {
        const int x = int(at % width);
        const int step = rare_step(channels, shift);
        return first_rare_column(x, first_row + at / width, step) == x ? step : 0;
    }
    const i64 position = first_row * width + at;
    return sampled_pixel(position >> shift, shift) == position ? u64(1) << shift : 0;
}

GPUMVQ_INLINE int smoothness(const u8* pixels, i64 at, int channels, int width, u32 color) {
    const int x = int(at % width);
    return smoothness_at(contrast(load_color(pixels, at - (x > 0), channels), color,
                                  load_color(pixels, at + (x < width - 1), channels)));
}

}  // namespace

// `rare` may be null.
GPUMVQ_KERNEL count_cells(const u8* pixels, i64 size, int channels, int width, i64 first_row,
                          int bins, int shift, const u8* rare, int weigh, u32* slots, u64* fields,
                          int bits, u32* overflowed) {
    const Table table = {slots, fields, bits, overflowed};
    Run run = {};
    for (i64 first = 4 * first_item(); first < size; first += 4 * item_stride()) {
        const Quad quad = load_quad(pixels, first, size, channels);
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            const u32 color = quad.colors[i];
            const u64 count = i < quad.size ? stands_for(color, first + i, width, first_row, shift,
                                                         channels, rare)
                                            : 0;
            if (!count) continue;
            const u32 key = cell_key(color, bins);
            if (key != run.key) run.flush(table);
            run.key = key;
            add_to_cell(run.cell, color, count,
                        weigh ? smoothness(pixels, first + i, channels, width, color) : 1);
        }
    }
    run.finish(table);
}

// Counts by exact colour the even areas that cross the rows from `top` to `bottom` of the image.
GPUMVQ_KERNEL count_even_areas(const u8* pixels, i64 size, int channels, int width, i64 first_row,
                               i64 top, i64 bottom, int soft_step, u32* slots, u64* fields,
                               int bits, u32* overflowed) {
    const Table table = {slots, fields, bits, overflowed};
    const i64 first = (top + EVEN_SIDE - 1) / EVEN_SIDE * EVEN_SIDE;
    const i64 rows = (bottom - first + EVEN_SIDE - 1) / EVEN_SIDE;
    for (i64 item = first_item(); item < rows * width; item += item_stride()) {
        const i64 y = first + item / width * EVEN_SIDE - first_row;
        const int x = int(item % width);
        const int count = even_pixels_at(pixels, channels, width, size / width, x, y, soft_step);
        if (!count) continue;
        const u32 color = load_color(pixels, y * width + x, channels);
        u64 cell[CELL_FIELDS] = {};
        add_to_cell(cell, color, count, 1);
        table.add(color, cell);
    }
}
