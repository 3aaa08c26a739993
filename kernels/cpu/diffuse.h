// Error diffusion as a wavefront, with exactly the serial result.
//
// A thread advances a strip of rows together, each two pixels behind the one above, with the rows
// as vector lanes. Strips follow each other through one shared row of carried errors.
#pragma once
#include "common/dither.h"
#include "cpu/table.h"
#include "cpu/tile.h"

namespace gpumvq {

constexpr int STRIP_ROWS = 32;

template <class Index, int CHANNELS, class Spread> class Strip {
public:
    Strip(NearestTable<Index>& table, const Tile& strip, const u8* ages, Index* indices,
          int* carried)
        : target(table.target),
          nearest(table.reader()),
          tile(strip),
          age(ages),
          out(indices),
          carry(carried) {}

    // Row r is at column time - 2r, and takes one step past its end to hand down its last error.
    void step(int time) {
        const int rows = int(tile.height);
        const int top = greater(0, (time - tile.width + 2) / 2),
                  bottom = lesser(rows, time / 2 + 1);
        const int count = load(time, top, bottom);
        if (time < tile.width)
            for (int c = 0; c < CHANNELS; ++c) above[c][0] = carry[4 * i64(time) + c];
        // With nothing to paint, the errors die out in three steps.
        idle_steps = count ? 0 : idle_steps + 1;
        if (idle_steps <= 3) {
            request();
            if (count == STRIP_ROWS) answer(time, count, [](int i) { return i; });
            else answer(time, count, [this](int i) { return painted[i]; });
            pass_on();
        }
        const int x = time - 2 * (rows - 1) - 1;
        if (x >= 0 && x < tile.width)
            for (int c = 0; c < CHANNELS; ++c) carry[4 * i64(x) + c] = above[c][rows];
    }

private:
    // Reads a diagonal, and returns how many of its pixels are to be painted. Other lanes get
    // colour 0.
    int load(int time, int top, int bottom) {
        const u8* const pixels = tile.pixels;
        const i64 stride = tile.width - 2;
        int count = 0;
        if (!age && top == 0 && bottom == STRIP_ROWS && time < tile.width - 1) {
#pragma GCC unroll 8
            for (int r = 0; r < STRIP_ROWS; ++r)
                colors[r] = load_inner_color<CHANNELS>(pixels, r * stride + time);
            count = STRIP_ROWS;
        } else {
            const u8* const ages = age;
            for (int r = top; r < bottom; ++r)
                painted[count] = r, count += !ages || !ages[r * stride + time];
            for (u32& color : colors) color = 0;
            for (int i = 0; i < count; ++i)
                colors[painted[i]] = load_color(pixels, painted[i] * stride + time, CHANNELS);
        }
        for (int r = 0; r < STRIP_ROWS; ++r) strengths[r] = colors[r] ? target.strength : 0;
        if (count && target.undithered.has_visible())
#pragma GCC unroll 4
            for (int r = 0; r < STRIP_ROWS; ++r)
                strengths[r] = target.undithered.has(colors[r]) ? 0 : target.strength;
        return count;
    }

    u32 visible(int r) const { return CHANNELS == 3 ? colors[r] | OPAQUE : colors[r]; }

    void request() {
        for (int r = 0; r < STRIP_ROWS; ++r) {
            u32 bits = 0;
            for (int c = 0; c < CHANNELS; ++c) {
                wanted[c][r] = wanted_level(
                    target, c, colors[r],
                    Spread::inherited(before_last[c][r], last[c][r], received[c][r] = above[c][r]));
                bits |= wanted_bits(target, c, wanted[c][r]);
            }
            const u32 dithered = with_opacity_of(visible(r), bits),
                      plain = zoomed(target, colors[r]);
            asked[r] = strengths[r] ? dithered : plain;
            cells[r] = table_cell(asked[r]);
            offsets[r] = table_offset(asked[r]);
        }
    }

    template <class Lane> void answer(int time, int count, Lane lane) {
        const auto table = nearest;
        const u32* const palette = target.colors;
        const i64 stride = tile.width - 2;
        Index* const column = out + time;
#pragma GCC unroll 4
        for (int i = 0; i < count; ++i) {
            const int r = lane(i);
            const int index = CHANNELS == 3 || is_opaque(asked[r])
                                  ? table.opaque(asked[r], cells[r], offsets[r])
                                  : table(asked[r]);
            chosen[r] = palette[index];
            column[r * stride] = Index(index);
        }
    }

    void pass_on() {
        for (int r = 0; r < STRIP_ROWS; ++r)
            for (int c = 0; c < CHANNELS; ++c) {
                const int error =
                    Spread::kept(passed_error(c, visible(r), chosen[r], wanted[c][r], strengths[r]),
                                 strengths[r] ? received[c][r] : 0);
                above[c][r + 1] = Spread::handed_down(before_last[c][r], last[c][r], error);
                before_last[c][r] = last[c][r];
                last[c][r] = error;
            }
    }

    using Lanes = int[STRIP_ROWS];
    alignas(32) Lanes last[CHANNELS] = {}, before_last[CHANNELS] = {}, wanted[CHANNELS] = {};
    alignas(32) Lanes received[CHANNELS] = {}, strengths = {}, painted = {};
    alignas(32) u32 colors[STRIP_ROWS], asked[STRIP_ROWS], chosen[STRIP_ROWS] = {};
    alignas(32) u32 cells[STRIP_ROWS], offsets[STRIP_ROWS];
    alignas(32) int above[CHANNELS][STRIP_ROWS + 8] = {};
    int idle_steps = 0;

    const Target target;
    const typename NearestTable<Index>::Reader nearest;
    const Tile tile;
    const u8* const age;
    Index* const out;
    int* const carry;
};

// `carry` holds four words a column: what the row above the tile hands down, and on return what
// the tile's last row does.
template <class Index> void diffuse(const Tile& tile, NearestTable<Index>& table, const u8* age,
                                    int* carry, Index* out, int threads) {
    constexpr int CHUNK = 64, LAG = 2 * STRIP_ROWS;
    struct alignas(64) Progress {
        std::atomic<int> time{0};
    };
    std::vector<Progress> progress((tile.height + STRIP_ROWS - 1) / STRIP_ROWS);
    const int duration = tile.width + LAG;

    const auto run_strip = [&](i64 number, auto channels, auto spread) {
        const i64 top = number * STRIP_ROWS, first = top * tile.width;
        const Tile rows = {tile.pixels + first * channels,
                           lesser<i64>(STRIP_ROWS, tile.height - top), tile.width, channels, top};
        Strip<Index, channels, decltype(spread)> strip(table, rows, age ? age + first : nullptr,
                                                       out + first, carry);
        for (int begin = 0, ahead = number ? 0 : duration; begin < duration; begin += CHUNK) {
            const int end = lesser(begin + CHUNK, duration);
            for (int spins = 0; ahead < lesser(end + LAG, duration); ++spins) {
                if (spins > 500) std::this_thread::yield();
                ahead = progress[number - 1].time.load(std::memory_order_acquire);
            }
            // So many rows at once are more than the hardware prefetcher follows.
            for (int r = 0; r < rows.height && end + CHUNK < tile.width; ++r) {
                const i64 next = first + i64(r) * tile.width + greater(0, end - 2 * r);
                for (int byte = 0; byte < CHUNK * channels; byte += 64)
                    __builtin_prefetch(tile.pixels + next * channels + byte);
                __builtin_prefetch(out + next + CHUNK - 1, 1);
            }
            for (int time = begin; time < end; ++time) strip.step(time);
            progress[number].time.store(end, std::memory_order_release);
        }
    };
    // Each thread trails the one before by a few chunks, so a narrow image has room for few.
    const int workers =
        lesser(workers_for(4 * tile.size(), threads), greater(1, tile.width / (4 * CHUNK)));
    for_each_task(progress.size(), workers, [&](int, i64 number) {
        with_channels(tile.channels, [&](auto channels) {
            if (table.target.is_atkinson)
                vectorized([&] { run_strip(number, channels, Atkinson{}); });
            else vectorized([&] { run_strip(number, channels, FloydSteinberg{}); });
        });
    });
}

}  // namespace gpumvq
