// The sparse histogram: which pixels are counted, and with what weight.
#pragma once
#include <algorithm>
#include <utility>

#include "cpu/cells.h"
#include "cpu/hard_runs.h"
#include "cpu/machine.h"
#include "cpu/threads.h"
#include "cpu/tile.h"

namespace gpumvq {

struct HistogramSettings {
    int bins, shift;
    const u8*
        rare;  // flags the regions that are counted on diagonals, not from the sample; may be null
    bool weigh;
    i64 even_top, even_bottom;  // If these differ, only the even areas of those rows are counted.
    int soft_step;
};

// It is at its least from a contrast of 124.
inline const struct SmoothnessTable {
    u8 of[128];
    SmoothnessTable() {
        for (int contrast = 0; contrast < 128; ++contrast)
            of[contrast] = u8(smoothness_at(contrast));
    }
} SMOOTHNESS;

// Counts the pixels from `begin` to `end` in batches, one step at a time: the arithmetic
// vectorizes, and the cache misses overlap.
template <int CHANNELS> class SpanCounter {
public:
    SpanCounter(const Tile& image, const HistogramSettings& counting, i64 first, i64 stop,
                CellTable& cells)
        : tile(image), how(counting), begin(first), end(stop), table(cells) {}

    void run() {
        if (how.even_top != how.even_bottom) return count_even();
        if (!how.shift) return count_all();
        if (how.rare) count_rare();
        count_sample();
    }

private:
    void count_all() {
        for (i64 start = begin; start < end; start += BATCH) {
            const int size = int(min<i64>(BATCH, end - start));
            load_batch<CHANNELS>(tile.pixels, start, size, colors);
            u32 differences = how.weigh;
            for (int i = 0; i < size; ++i) differences |= colors[i] ^ colors[0];
            for (int i = 0; i < size; ++i) places[i] = start + i;
            if (differences) count(size, 1);
            else count(1, size);
        }
    }

    void count_even() {
        const i64 width = tile.width;
        for (i64 y = (begin + width - 1) / width; y * width < end; ++y) {
            const i64 row = tile.first_row + y;
            if (row % EVEN_SIDE || row < how.even_top || row >= how.even_bottom) continue;
            find_hard_runs<CHANNELS>(tile, y, how.soft_step, [&](int x) {
                const int pixels = even_pixels_at(tile.pixels, CHANNELS, tile.width, tile.height, x,
                                                  y, how.soft_step);
                colors[0] = color_at(y * width + x);
                count(pixels > 0, pixels);
            });
        }
    }

    void count_rare() {
        constexpr int PROBES = 8;
        const int step = rare_step(CHANNELS, how.shift);
        const u8 *const pixels = tile.pixels, *const rare = how.rare;
        int size = 0;
        for (i64 row = begin / tile.width; row * tile.width < end; ++row) {
            const i64 left = row * tile.width, stop = min(end, left + tile.width);
            i64 at =
                left + first_rare_column(int(max(begin, left) - left), tile.first_row + row, step);
            while (at < stop) {
                for (; at + PROBES * step < stop; at += PROBES * step) {
                    const u8* const from = pixels + at * CHANNELS;
                    __builtin_prefetch(from + 2048), __builtin_prefetch(from + 2048 + 64);
                    u8 any = 0;
                    for (int i = 0; i < PROBES; ++i)
                        any |= rare[region(load_inner_color<CHANNELS>(from, i * step))];
                    if (any) break;
                }
                for (int i = 0; i < PROBES && at < stop; ++i, at += step) {
                    places[size] = at, colors[size] = color_at(at);
                    size += rare[region(colors[size])];
                }
                if (size > BATCH - PROBES) count(std::exchange(size, 0), step);
            }
        }
        count(size, step);
    }

    void count_sample() {
        const i64 origin = tile.first_row * tile.width, last_run = (origin + end - 1) >> how.shift;
        const u8* const rare = how.rare;
        for (i64 run = (origin + begin) >> how.shift; run <= last_run; run += BATCH) {
            const int runs = int(min<i64>(BATCH, last_run + 1 - run));
            for (int i = 0; i < runs; ++i) places[i] = sampled_pixel(run + i, how.shift) - origin;
            const int first = places[0] < begin, stop = runs - (places[runs - 1] >= end);
            for (int i = first; i < stop; ++i) colors[i] = color_at(places[i]);
            int size = 0;
            for (int i = first; i < stop; ++i) {
                const u32 color = colors[i];
                places[size] = places[i], colors[size] = color;
                size += !rare || !rare[region(color)];
            }
            count(size, u64(1) << how.shift);
        }
    }

    u32 color_at(i64 at) const {
        return at < tile.size() - 1 ? load_inner_color<CHANNELS>(tile.pixels, at)
                                    : load_color(tile.pixels, at, CHANNELS);
    }

    // Counts the first of `places` and `colors`, each as so many pixels.
    __attribute__((noinline)) void count(int size, u64 pixels) {
        if (size) vectorized<AVX512>([&] { count_here(size, pixels); });
    }

    void count_here(int size, u64 pixels) {
        u32 keys[BATCH], numbers[BATCH];
        int smooth[BATCH];
        if (how.weigh) weigh(size, smooth);
        else std::fill_n(smooth, size, 1);
        for (int i = 0; i < size; ++i) keys[i] = cell_key(colors[i], how.bins);
        table.find(keys, size, numbers);
        CellTable::Cell* const cells = table.cells.data();
        for (int i = 0; i < size; ++i)
            add_to_cell(cells[numbers[i]].fields, colors[i], pixels, smooth[i]);
    }

    void weigh(int size, int* __restrict smooth) const {
        u32 left[BATCH], right[BATCH];
        const i64 width = tile.width;
        // The places rise, so a division is needed only now and then for the column.
        i64 row_start = places[0] - places[0] % width;
        for (int i = 0; i < size; ++i) {
            const i64 at = places[i];
            if (at - row_start >= width)
                row_start = at - row_start < 2 * width ? row_start + width : at - at % width;
            left[i] = color_at(at - (at > row_start));
            right[i] = color_at(at + (at < row_start + width - 1));
        }
        for (int i = 0; i < size; ++i) smooth[i] = min(contrast(left[i], colors[i], right[i]), 127);
        for (int i = 0; i < size; ++i) smooth[i] = SMOOTHNESS.of[smooth[i]];
    }

    const Tile tile;
    const HistogramSettings how;
    const i64 begin, end;
    CellTable& table;
    i64 places[BATCH];
    u32 colors[BATCH];
};

inline std::vector<CellTable> count_cells(const Tile& tile, const HistogramSettings& how,
                                          int threads) {
    const bool is_even = how.even_top != how.even_bottom;
    const i64 samples = is_even ? 0 : tile.size() >> how.shift;
    const int workers =
        workers_for(8 * samples + (how.rare || is_even ? tile.size() / 8 : 0), threads);
    std::vector<CellTable> tables;
    for (int worker = 0; worker < workers; ++worker)
        tables.emplace_back((how.bins == 256 ? samples : samples / 4) / workers,
                            tile.channels == 3 && how.bins <= 64);
    // A span stays in cache between its two passes.
    const i64 span = how.rare || is_even ? 1 << 15 : i64(16 * BATCH) << how.shift;
    for_each_span(tile.size(), span, workers, [&](int worker, i64 begin, i64 end) {
        with_channels(tile.channels, [&](auto channels) {
            vectorized([&] { SpanCounter<channels>(tile, how, begin, end, tables[worker]).run(); });
        });
    });
    return tables;
}

}  // namespace gpumvq
