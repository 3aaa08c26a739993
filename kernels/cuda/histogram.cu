// The sparse histogram: one hash table in global memory, filled with atomic adds.
#include "common/importance.h"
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

GPUMVQ_INLINE int weight_at(const u8* importance, int width, i64 at) {
    const ImportanceMap map = {importance, width};
    return importance ? histogram_weight(map.row(at / width), int(at % width)) : 1;
}

}  // namespace

// `rare` and `importance` may be null.
GPUMVQ_KERNEL count_cells(const u8* pixels, i64 size, int channels, int width, i64 first_row,
                          int bins, int shift, const u8* rare, const u8* importance, u32* slots,
                          u64* fields, int bits, u32* overflowed) {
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
            add_to_cell(run.cell, color, count, weight_at(importance, width, first + i));
        }
    }
    run.finish(table);
}
