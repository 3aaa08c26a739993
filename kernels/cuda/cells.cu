// What the host needs to know of a histogram, whose cells stay here.
#include "cuda/table.h"

using namespace gpumvq;

namespace {

// As in gpumvq/backends/cells.py.
constexpr int COMMON_ONE_IN = 2000;
constexpr int COMMON_PIXELS = 8;

// A report is these, and then a row for each common colour.
enum {
    COMMON,
    OVERFLOWED,
    CELLS,
    TRANSPARENT,
    PARTIAL,
    VISIBLE_PIXELS,
    VISIBLE_WEIGHT,
    HEADER_WORDS
};
constexpr int COMMON_WORDS = 3;

}  // namespace

// Packs the occupied slots into rows, in any order, and fills the report's header.
GPUMVQ_KERNEL gather_cells(u32* slots, u64* fields, int bits, u32* overflowed, u64* rows,
                           u64* report) {
    const Table table = {slots, fields, bits, overflowed};
    u64 partial = 0, visible = 0, weight = 0;
    for (i64 at = first_item(); at < i64(1) << bits; at += item_stride()) {
        if (!slots[at]) continue;
        const u32 key = table.key_at(at);
        u64* row = rows + atomicAdd(&report[CELLS], u64(1)) * ROW_FIELDS;
        row[0] = key;
        for (int f = 0; f < CELL_FIELDS; ++f) row[1 + f] = fields[at * CELL_FIELDS + f];
        if (key) partial += !is_opaque(key), visible += row[1], weight += row[2];
        else report[TRANSPARENT] = 1;
    }
    add_from_warp(&report[PARTIAL], partial);
    add_from_warp(&report[VISIBLE_PIXELS], visible);
    add_from_warp(&report[VISIBLE_WEIGHT], weight);
    if (overflowed && !first_item()) report[OVERFLOWED] = *overflowed;
}

// Each row is the colour, its pixels and their weight.
GPUMVQ_KERNEL list_common(u32* slots, u64* fields, int bits, u32* overflowed, u64* report) {
    const Table table = {slots, fields, bits, overflowed};
    for (i64 at = first_item(); at < i64(1) << bits; at += item_stride()) {
        const u64* cell = fields + at * CELL_FIELDS;
        if (!table.key_at(at) || cell[0] < COMMON_PIXELS ||
            cell[0] * COMMON_ONE_IN < report[VISIBLE_PIXELS])
            continue;
        u64* row = report + HEADER_WORDS + atomicAdd(&report[COMMON], u64(1)) * COMMON_WORDS;
        row[0] = slots[at], row[1] = cell[0], row[2] = cell[1];
    }
}

GPUMVQ_KERNEL count_regions(const u64* rows, i64 size, u64* pixels) {
    for (i64 at = first_item(); at < size; at += item_stride())
        atomicAdd(&pixels[region(u32(rows[at * ROW_FIELDS]))], rows[at * ROW_FIELDS + 1]);
}

GPUMVQ_KERNEL flag_rare(const u64* pixels, int regions, i64 least, u8* rare) {
    for (i64 at = first_item(); at < regions; at += item_stride())
        rare[at] = i64(pixels[at]) < least;
}
