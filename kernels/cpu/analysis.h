// Makes an image's importance map, in bands of blocks.
#pragma once
#include <algorithm>
#include <array>
#include <utility>
#include <vector>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#include "common/even_areas.h"
#include "common/masking.h"
#include "cpu/machine.h"
#include "cpu/threads.h"
#include "cpu/tile.h"

namespace gpumvq {

// Holds what the first row of some blocks says about them. Each list has spare blocks at its ends.
struct BlockRow {
    static constexpr int SPARE = ANCHORS_AFTER;

    explicit BlockRow(int across)
        : means(across + 2 * SPARE), variances(means.size()), is_even(means.size()) {}

    std::vector<int> means, variances;
    std::vector<u8> is_even;
    bool has_even = false;
};

template <int CHANNELS> class BandAnalysis {
public:
    BandAnalysis(const Tile& image, int soft_step, u8* importance)
        : areas{image.pixels, image.height, image.width, CHANNELS, soft_step},
          across(blocks_in(image.width)),
          map(importance),
          padded(BLOCK_SIDE + 64 * (image.width / 64 + 1)),
          borders(image.width / 64 + 2),
          hard_borders(borders.size()),
          is_near_even(across + 2 * BlockRow::SPARE),
          rows(ANCHORS_BEFORE + 1 + ANCHORS_AFTER, BlockRow(across)) {}

    void run(i64 begin, i64 end) {
        for (i64 next = begin - ANCHORS_BEFORE; next < end + ANCHORS_AFTER; ++next) {
            std::rotate(rows.begin(), rows.begin() + 1, rows.end());
            measure(next, rows.back());
            if (next - ANCHORS_AFTER < begin) continue;
            write_masking(next - ANCHORS_AFTER);
            write_locks(next - ANCHORS_AFTER);
        }
    }

private:
    // A row outside the image has the tones of the nearest, and no even anchor.
    void measure(i64 number, BlockRow& row) {
        const i64 last = (areas.height - 1) / BLOCK_SIDE;
        const i64 y = clamp<i64>(number, 0, last) * BLOCK_SIDE;
        u32* const colors = &padded[BLOCK_SIDE];
        load_batch<CHANNELS>(areas.pixels, y * areas.width, areas.width, colors);
        std::fill(colors + areas.width, &padded.back() + 1, colors[areas.width - 1]);
        measure_tones(colors, row);
        if (row.has_even) std::fill(row.is_even.begin(), row.is_even.end(), u8(0));
        if (y == number * BLOCK_SIDE) flag_runs(colors, y, &row.is_even[BlockRow::SPARE]);
        row.has_even = std::memchr(row.is_even.data(), 1, row.is_even.size());
    }

    void measure_tones(const u32* colors, BlockRow& row) const {
        int* __restrict const means = &row.means[BlockRow::SPARE];
        int* __restrict const variances = &row.variances[BlockRow::SPARE];
        const int count = across;
        for (int block = 0; block < count; ++block) {
            int sum = 0;
            int squares = 0;
            for (int x = 0; x < BLOCK_SIDE; ++x) {
                const u32 color = colors[block * BLOCK_SIDE + x];
                const int level = CHANNELS == 3 ? brightness(color) : masking_brightness(color);
                sum += level;
                squares += level * level;
            }
            const Tone tone = tone_of(sum, squares);
            means[block] = tone.mean;
            variances[block] = tone.variance;
        }
        for (int* field : {means, variances}) {
            field[-1] = field[0];
            field[count] = field[count - 1];
        }
    }

    void flag_runs(const u32* colors, i64 y, u8* is_even) {
        mark_borders(colors);
        list_runs(y);
        for (const auto& [x, end] : runs) {
            const u32 own = colors[x];
            const Arm left = {0, x ? levels_apart(own, colors[x - 1]) : 0};
            const Arm right = {end - x - 1, end < areas.width ? levels_apart(own, colors[end]) : 0};
            if (own) areas.flag_cross(x, y, left, right, is_even);
        }
    }

    // Few runs of a photo are long enough and have a hard end. Bits for the borders find those.
    void list_runs(i64 y) {
        runs.clear();
        for (size_t word = 0; word + 1 < borders.size(); ++word) {
            u64 begins = hard_borders[word];
            u64 ends = hard_borders[word];
            const u64 before = word ? borders[word - 1] : ~u64(0);
            for (int near = 1; near < BLOCK_SIDE; ++near) {
                begins &= ~(borders[word] >> near | borders[word + 1] << (64 - near));
                ends &= ~(borders[word] << near | before >> (64 - near));
            }
            for (; begins; begins &= begins - 1) {
                const int x = int(word) * 64 + __builtin_ctzll(begins);
                if (x < areas.width) add_run(x, next_border(x + BLOCK_SIDE), y);
            }
            for (; ends; ends &= ends - 1) {
                const int end = int(word) * 64 + __builtin_ctzll(ends);
                const int x = previous_border(end - 1);
                const bool has_hard_beginning = hard_borders[x / 64] >> x % 64 & 1;
                if (!has_hard_beginning) add_run(x, end, y);
            }
        }
    }

    // The rows between the blocks' first ones are seldom in the cache, so they are asked for now.
    void add_run(int x, int end, i64 y) {
        runs.push_back({x, end});
        for (i64 row = max<i64>(y - 2, 0); row < min(y + 3, areas.height); ++row)
            __builtin_prefetch(areas.pixels + (row * areas.width + (x + end) / 2) * CHANNELS);
    }

    // A border at x lies between the pixels x - 1 and x. The row's two ends are borders too, and
    // the first counts as hard, since a run of the whole row needs no hard end.
    void mark_borders(const u32* colors) {
        const u8 soft_step = u8(areas.soft_step);
        for (size_t word = 0; word + 1 < borders.size(); ++word) {
            const u32* const own = colors + 64 * word;
            const u8* const levels = reinterpret_cast<const u8*>(own);
            u32 hard_channels[64];
            for (int i = 0; i < 4 * 64; ++i) {
                const u8 step = max(levels[i], levels[i - 4]) - min(levels[i], levels[i - 4]);
                reinterpret_cast<u8*>(hard_channels)[i] = step - min(step, soft_step);
            }
            borders[word] = bits_of([&](int i) { return own[i] != own[i - 1]; });
            hard_borders[word] = bits_of([&](int i) { return hard_channels[i] != 0; });
        }
        borders[0] |= 1;
        hard_borders[0] |= 1;
        borders[areas.width / 64] |= u64(1) << areas.width % 64;
    }

    template <class IsSet> static u64 bits_of(IsSet is_set) {
        u8 flags[64];
        for (int i = 0; i < 64; ++i) flags[i] = is_set(i);
        u64 bits = 0;
#ifdef __SSE2__
        for (int part = 0; part < 4; ++part) {
            __m128i sixteen;
            std::memcpy(&sixteen, flags + 16 * part, sizeof sixteen);
            bits |= u64(_mm_movemask_epi8(_mm_slli_epi16(sixteen, 7))) << 16 * part;
        }
#else
        for (int part = 0; part < 8; ++part) {
            u64 eight;
            std::memcpy(&eight, flags + 8 * part, sizeof eight);
            // The product gathers the low bits of the eight bytes.
            bits |= (eight * 0x0102040810204080 >> 56) << 8 * part;
        }
#endif
        return bits;
    }

    int previous_border(int from) const {
        int word = from / 64;
        u64 bits = borders[word] & ~u64(0) >> (63 - from % 64);
        while (!bits) bits = borders[--word];
        return word * 64 + 63 - __builtin_clzll(bits);
    }

    int next_border(int from) const {
        int word = from / 64;
        u64 bits = borders[word] & ~u64(0) << from % 64;
        while (!bits) bits = borders[++word];
        return word * 64 + __builtin_ctzll(bits);
    }

    int rows_of(i64 number) const {
        return int(min<i64>(BLOCK_SIDE, areas.height - number * BLOCK_SIDE));
    }

    void write_masking(i64 number) {
        const int* means[3];
        const int* variances[3];
        for (int row = 0; row < 3; ++row) {
            means[row] = &rows[ANCHORS_BEFORE - 1 + row].means[BlockRow::SPARE];
            variances[row] = &rows[ANCHORS_BEFORE - 1 + row].variances[BlockRow::SPARE];
        }
        const int count = across;
        u8* const out = map + number * BLOCK_SIDE * count;
#pragma GCC ivdep
        for (int x = 0; x < count; ++x) {
            const int level = masking_level([&](int step, int down) {
                return Tone{means[1 + down][x + step], variances[1 + down][x + step]};
            });
            out[x] = u8(level << BLOCK_SIDE);
        }
        for (int y = 1; y < rows_of(number); ++y) std::memcpy(out + i64(y) * count, out, count);
    }

    void write_locks(i64 number) {
        const auto has_even = [](const BlockRow& row) { return row.has_even; };
        if (std::none_of(rows.begin(), rows.end(), has_even)) return;
        std::fill(is_near_even.begin(), is_near_even.end(), u8(0));
        u8* __restrict const is_near = &is_near_even[BlockRow::SPARE];
        const int count = across;
        for (const BlockRow& row : rows)
            for (int step = -ANCHORS_BEFORE; row.has_even && step <= ANCHORS_AFTER; ++step) {
                const u8* const flags = &row.is_even[BlockRow::SPARE + step];
                for (int x = 0; x < count; ++x) is_near[x] |= flags[x];
            }
        const auto is_even = [&](int column, i64 row) {
            return rows[ANCHORS_BEFORE + row - number].is_even[BlockRow::SPARE + column];
        };
        u8* const out = map + number * BLOCK_SIDE * count;
        for (int x = 0; x < count; ++x) {
            if (!is_near[x]) continue;
            const bool is_inside = is_even(x, number) && has_one_color(x, number);
            const u32 locks = is_inside ? 0xFFFF : areas.locks(x, number, is_even);
            for (int y = 0; y < rows_of(number); ++y)
                out[i64(y) * count + x] |= locks >> y * BLOCK_SIDE & LOCK_BITS;
        }
    }

    // It is a short cut, and may be false for a block at the image's edge.
    bool has_one_color(int column, i64 number) const {
        const int left = column * BLOCK_SIDE;
        if (rows_of(number) < BLOCK_SIDE || left + BLOCK_SIDE > areas.width) return false;
        const i64 pitch = i64(areas.width) * CHANNELS;
        const u8* const first = areas.pixels + number * BLOCK_SIDE * pitch + left * CHANNELS;
        bool differs = std::memcmp(first, first + CHANNELS, (BLOCK_SIDE - 1) * CHANNELS);
        for (int y = 1; y < BLOCK_SIDE; ++y)
            differs |= std::memcmp(first, first + y * pitch, BLOCK_SIDE * CHANNELS) != 0;
        return !differs;
    }

    const EvenAreas areas;
    const int across;
    u8* const map;
    std::vector<u32> padded;        // a row's colours
    std::vector<u64> borders;       // a bit for each pixel that differs from the one to its left
    std::vector<u64> hard_borders;  // a bit for each that does so by more than a soft step
    std::vector<std::pair<int, int>> runs;  // where each begins and ends
    std::vector<u8> is_near_even;
    std::vector<BlockRow> rows;
};

inline void map_importance(const Tile& image, int soft_step, u8* importance, int threads) {
    constexpr int BAND = 34;
    const i64 down = (image.height + BLOCK_SIDE - 1) / BLOCK_SIDE;
    const int workers = workers_for(image.size() / 4, threads);
    for_each_span(down, BAND, workers, [&](int, i64 begin, i64 end) {
        with_channels(image.channels, [&](auto channels) {
            vectorized<AVX512>(
                [&] { BandAnalysis<channels>(image, soft_step, importance).run(begin, end); });
        });
    });
}

}  // namespace gpumvq
