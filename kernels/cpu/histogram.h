// The sparse histogram: which pixels are counted, and with what weight.
#pragma once
#include <algorithm>
#include <utility>

#include "cpu/cells.h"
#include "cpu/machine.h"
#include "cpu/threads.h"
#include "cpu/tile.h"

namespace gpumvq {

struct HistogramSettings {
    int bins, shift;
    // It flags the regions that are counted on diagonals and not from the sample, or is null.
    const u8* rare;
};

// Lists the weight of a pixel at each masking level, and then the same for a locked one.
inline const struct WeightTable {
    u8 of[2][MOST_MASKING_LEVEL + 1];
    WeightTable() {
        for (int is_locked = 0; is_locked < 2; ++is_locked)
            for (int level = 0; level <= MOST_MASKING_LEVEL; ++level) {
                const u8 byte = u8(level << BLOCK_SIDE | is_locked);
                of[is_locked][level] = u8(histogram_weight({&byte}, 0));
            }
    }
} WEIGHTS;

// Counts the pixels from `begin` to `end` in batches, one step at a time: the arithmetic
// vectorizes, and the cache misses overlap.
template <int CHANNELS> class SpanCounter {
public:
    SpanCounter(const Tile& image, const HistogramSettings& counting, i64 first, i64 stop,
                CellTable& cells)
        : tile(image), how(counting), begin(first), end(stop), table(cells) {}

    void run() {
        if (!how.shift) return count_all();
        if (how.rare) count_rare();
        count_sample();
    }

private:
    void count_all() {
        for (i64 start = begin; start < end; start += BATCH) {
            const int size = int(min<i64>(BATCH, end - start));
            load_batch<CHANNELS>(tile.pixels, start, size, colors);
            u32 differences = tile.importance_bytes != nullptr;
            for (int i = 0; i < size; ++i) differences |= colors[i] ^ colors[0];
            for (int i = 0; i < size; ++i) places[i] = start + i;
            if (differences) count(size, 1);
            else count(1, size);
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
        int weights[BATCH];
        if (tile.importance_bytes) weigh(size, weights);
        else std::fill_n(weights, size, 1);
        for (int i = 0; i < size; ++i) keys[i] = cell_key(colors[i], how.bins);
        table.find(keys, size, numbers);
        CellTable::Cell* const cells = table.cells.data();
        for (int i = 0; i < size; ++i)
            add_to_cell(cells[numbers[i]].fields, colors[i], pixels, weights[i]);
    }

    void weigh(int size, int* __restrict weights) const {
        const ImportanceMap importance = tile.importance();
        const i64 width = tile.width;
        // The places rise, so a division is needed only now and then for the row.
        i64 y = places[0] / width;
        for (int i = 0; i < size; ++i) {
            const i64 beyond = places[i] - y * width;
            if (beyond >= width) y = beyond < 2 * width ? y + 1 : places[i] / width;
            const ImportanceRow row = importance.row(y);
            const u32 x = u32(places[i] - y * width);
            weights[i] = WEIGHTS.of[row.is_locked(x)][row.level(x)];
        }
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
    const i64 samples = tile.size() >> how.shift;
    const int workers = workers_for(8 * samples + (how.rare ? tile.size() / 8 : 0), threads);
    std::vector<CellTable> tables;
    for (int worker = 0; worker < workers; ++worker)
        tables.emplace_back((how.bins == 256 ? samples : samples / 4) / workers,
                            tile.channels == 3 && how.bins <= 64);
    // A span stays in cache between its two passes.
    const i64 span = how.rare ? 1 << 15 : i64(16 * BATCH) << how.shift;
    for_each_span(tile.size(), span, workers, [&](int worker, i64 begin, i64 end) {
        with_channels(tile.channels, [&](auto channels) {
            vectorized([&] { SpanCounter<channels>(tile, how, begin, end, tables[worker]).run(); });
        });
    });
    return tables;
}

}  // namespace gpumvq
