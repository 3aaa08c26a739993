// Resamples an image a row at a time, so that the first pass's result stays in the cache.
#pragma once
#include <vector>

#include "common/resample.h"
#include "cpu/machine.h"
#include "cpu/threads.h"
#include "cpu/tile.h"

namespace gpumvq {

// Filters down the columns for output row `y`, and leaves each channel's value in `row`.
template <int CHANNELS>
void filter_down(const Tile& tile, const FilterTaps& down, i64 y, int* __restrict row) {
    const i64 size = i64(tile.width) * CHANNELS;
    std::memset(row, 0, size * sizeof *row);
    for (int tap = 0; tap < down.count; ++tap) {
        const int weight = down.weights(y)[tap];
        const u8* __restrict source = tile.pixels + (down.first(y) + tap) * size;
        if (!weight) continue;
        if (CHANNELS == 3) {
            // Both factors fit 16 bits, which halves the cost of a multiplication.
            for (i64 i = 0; i < size; ++i)
                row[i] += i16(weight) * i16(premultiplied(source + i, 0, 3));
            continue;
        }
        for (i64 i = 0; i < size; i += 4)
            for (int c = 0; c < 4; ++c) row[i + c] += weight * premultiplied(source + i, c, 4);
    }
    for (i64 i = 0; i < size; ++i) row[i] = normalized(row[i]);
}

// Filters along such a row, which has one value to spare at its end.
template <int CHANNELS>
void filter_across(const int* row, const FilterTaps& across, int width, int out_channels, u8* out) {
    using Values = int __attribute__((vector_size(16)));
    for (int x = 0; x < width; ++x, out += out_channels) {
        u32 color = 0;
        if (!across.is_padding(x)) {
            const int* source = row + i64(across.first(x)) * CHANNELS;
            const int* weights = across.weights(x);
            Values sums = {};
            for (int tap = 0; tap < across.count; ++tap) {
                Values values;
                std::memcpy(&values, source + tap * CHANNELS, sizeof values);
                sums += values * weights[tap];
            }
            color = resampled_color(normalized(sums), CHANNELS);
        }
        std::memcpy(out, &color, 3);
        if (out_channels == 4) out[3] = u8(color >> 24);
    }
}

inline void resample(const Tile& tile, FilterTaps across, FilterTaps down, i64 height, int width,
                     int out_channels, u8* out, int threads) {
    constexpr int ROWS_A_TASK = 16;
    const i64 pitch = i64(width) * out_channels;
    for_each_span(height, ROWS_A_TASK, threads, [&](int, i64 begin, i64 end) {
        std::vector<int> row(i64(tile.width) * tile.channels + 1);
        vectorized([&] {
            for (i64 y = begin; y < end; ++y) {
                if (down.is_padding(y)) {
                    std::memset(out + y * pitch, 0, pitch);
                } else if (tile.channels == 3) {
                    filter_down<3>(tile, down, y, row.data());
                    filter_across<3>(row.data(), across, width, out_channels, out + y * pitch);
                } else {
                    filter_down<4>(tile, down, y, row.data());
                    filter_across<4>(row.data(), across, width, out_channels, out + y * pitch);
                }
            }
        });
    });
}

}  // namespace gpumvq
