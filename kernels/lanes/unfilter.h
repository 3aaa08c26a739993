// Undoes PNG's row filters.
//
// A pixel must wait for the one to its left, and that wait would be most of the time. So each row
// is a lane, one pixel behind the row above, and every lane takes the prediction of its own filter.
// The pixels come into the lanes by transposing the rows' bytes as they lie, two to a word.
#pragma once
#include "lanes/kernels.h"
#include "lanes/row_bytes.h"

namespace gpumvq {
namespace {

enum PngFilter { NO_FILTER, SUB, UP, AVERAGE, PAETH };

GPUMVQ_INLINE Lanes predicted(Lanes filters, Lanes left, Lanes up, Lanes corner) {
    const Lanes to_left = abs(up - corner);
    const Lanes to_up = abs(left - corner);
    const Lanes to_corner = abs(left + (up - corner - corner));
    const Lanes paeth = to_left > min(to_up, to_corner) ? (to_up > to_corner ? corner : up) : left;
    // Sub, up and average are numbered by a bit for each neighbour that they take.
    const Lanes sum = (left & -(filters & i16(SUB))) + (up & -((filters & i16(UP)) >> 1));
    const Lanes linear = filters == i16(AVERAGE) ? sum >> 1 : sum;
    return filters == i16(PAETH) ? paeth : linear;
}

// Takes as many rows as a vector has lanes, or fewer, and leaves their pixels where they lie.
// `above` is the finished row over them, or null.
template <int CHANNELS>
GPUMVQ_INLINE void unfilter_rows(u8* first, int rows, i64 size, const u8* above, Lanes filters) {
    constexpr int BLOCK_BYTES = VECTOR_BYTES * CHANNELS;
    Lanes left[CHANNELS] = {};
    Lanes corner[CHANNELS] = {};
    for (i64 begin = 0; begin - (rows - 1) * CHANNELS < size; begin += BLOCK_BYTES) {
        const auto for_rows_in_block = [&](auto visit) {
            for (int lane = 0; lane < rows; ++lane) {
                const i64 start = begin - lane * CHANNELS;
                if (start < size) visit(lane, first + lane * (size + 1), start);
            }
        };
        Lanes squares[CHANNELS][VECTOR_LANES] = {};
        for_rows_in_block([&](int lane, const u8* row, i64 start) {
            // So many rows at once are more than the hardware prefetcher follows.
            for (int byte = 0; byte < BLOCK_BYTES; byte += 64)
                __builtin_prefetch(row + start + BLOCK_BYTES + 63 + byte, 1, 2);
            Lanes parts[CHANNELS];
            read_span(row, start, size, parts);
            for (int part = 0; part < CHANNELS; ++part) squares[part][lane] = parts[part];
        });
        for (auto& square : squares) transpose(square);
        u8 overhead[BLOCK_BYTES] = {};
        if (above && begin < size) read_span(above, begin, size, overhead);

        // So many words are two pixels.
        for (int word = 0; word < BLOCK_BYTES / 2; word += CHANNELS) {
#pragma GCC unroll 8
            for (int byte = 0; byte < 2 * CHANNELS; ++byte) {
                const int c = byte % CHANNELS;
                const int at = word + byte / 2;
                Lanes& pair = squares[at / VECTOR_LANES][at % VECTOR_LANES];
                const Lanes up = shifted_up(left[c], broadcast<Lanes>(overhead[2 * word + byte]));
                const Lanes filtered = byte % 2 ? pair >> 8 : pair & 255;
                left[c] = (filtered + predicted(filters, left[c], up, corner[c])) & 255;
                corner[c] = up;
                if (byte % 2) pair = left[(byte - 1) % CHANNELS] | left[c] << 8;
            }
        }

        for (auto& square : squares) transpose(square);
        for_rows_in_block([&](int lane, u8* row, i64 start) {
            Lanes parts[CHANNELS];
            for (int part = 0; part < CHANNELS; ++part) parts[part] = squares[part][lane];
            write_span(parts, start, size, row);
        });
    }
}

template <int CHANNELS>
__attribute__((flatten)) bool unfilter_channels(u8* data, i64 height, i64 width) {
    const i64 size = width * CHANNELS;
    for (i64 top = 0; top < height; top += VECTOR_LANES) {
        const int rows = int(min<i64>(VECTOR_LANES, height - top));
        u8* const first = data + top * (size + 1) + 1;
        Lanes filters = {};
        for (int lane = 0; lane < rows; ++lane) {
            const u8 filter = first[lane * (size + 1) - 1];
            if (filter > PAETH) return false;
            filters[lane] = filter;
        }
        const u8* const above = top ? data + (top - 1) * size : nullptr;
        if (has_any(filters)) unfilter_rows<CHANNELS>(first, rows, size, above, filters);
        for (int lane = 0; lane < rows; ++lane)
            std::memmove(data + (top + lane) * size, first + lane * (size + 1), size);
    }
    return true;
}

bool unfilter(u8* data, i64 height, i64 width, int channels) {
    return channels == 3 ? unfilter_channels<3>(data, height, width)
                         : unfilter_channels<4>(data, height, width);
}

}  // namespace
}  // namespace gpumvq
