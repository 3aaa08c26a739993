// Floyd-Steinberg diffusion as a wavefront, with exactly the serial result.
//
// A thread advances a strip of rows together, each two pixels behind the one above, so that their
// table lookups overlap. Strips follow each other through one shared row of carried errors.
#pragma once
#include "common/dither.h"
#include "cpu/band.h"
#include "cpu/table.h"

namespace gpumvq {

constexpr int STRIP_ROWS = 4;

template <class Index, int CHANNELS, bool HOLDS> struct Strip {
    const Target target;
    typename NearestTable<Index>::Reader nearest;
    const u8* pixels;
    const u8* age;
    Index* out;
    int* carry;
    int width, rows;
    RowErrors errors[STRIP_ROWS] = {};
    Channels below[STRIP_ROWS] = {};

    // INNER promises that every row is there, and away from both ends.
    template <bool INNER> void step(int time) {
#pragma GCC unroll 4
        for (int row = STRIP_ROWS - 1; row >= 0; --row) {
            const int x = time - 2 * row;
            if (!INNER && (row >= rows || x < 0 || x > width)) continue;
            const i64 at = i64(row) * width + x;
            Channels error = {};
            if ((INNER || x < width) && !(HOLDS && age[at])) {
                const u32 color =
                    INNER ? load_inner_color<CHANNELS>(pixels, at) : load_color(pixels, at, CHANNELS);
                const Channels above = row ? below[row - 1] : load_channels(carry + 4 * i64(x));
                out[at] = Index(diffuse_pixel(target, color, errors[row].incoming(above), error, nearest));
            }
            below[row] = errors[row].advance(error);
            if (INNER ? row == STRIP_ROWS - 1 : row == rows - 1 && x > 0)
                store_channels(carry + 4 * i64(x - 1), below[row]);
        }
    }

    void run(int begin, int end) {
        const int inner_end = rows == STRIP_ROWS ? lesser(end, width - 1) : 0;
        int time = begin;
        for (; time < lesser(end, 2 * STRIP_ROWS); ++time) step<false>(time);
        for (; time < inner_end; ++time) step<true>(time);
        for (; time < end; ++time) step<false>(time);
    }
};

// `carry` holds four words a column: what the row above the band hands down, and on return what
// the band's last row does.
template <class Index>
void diffuse(const Band& band, NearestTable<Index>& table, const u8* age, int* carry, Index* out, int threads) {
    constexpr int CHUNK = 128, LAG = 2 * STRIP_ROWS;
    struct alignas(64) Progress {
        std::atomic<int> time{0};
    };
    std::vector<Progress> progress((band.height + STRIP_ROWS - 1) / STRIP_ROWS);
    const int duration = band.width + LAG;

    const auto run_strip = [&](i64 number, auto channels, auto holds) {
        const i64 first = number * STRIP_ROWS * band.width;
        Strip<Index, channels, holds> strip{
            table.target, table.reader(), band.pixels + first * channels, holds ? age + first : nullptr,
            out + first, carry, band.width, int(lesser<i64>(STRIP_ROWS, band.height - number * STRIP_ROWS))};
        for (int begin = 0, ahead = number ? 0 : duration; begin < duration; begin += CHUNK) {
            const int end = lesser(begin + CHUNK, duration);
            for (int spins = 0; ahead < lesser(end + LAG, duration); ++spins) {
                if (spins > 500) std::this_thread::yield();
                ahead = progress[number - 1].time.load(std::memory_order_acquire);
            }
            strip.run(begin, end);
            progress[number].time.store(end, std::memory_order_release);
        }
    };
    // Each thread trails the one before by two chunks, so a narrow image has room for few.
    const int workers = lesser(workers_for(4 * band.size(), threads), greater(1, band.width / (3 * CHUNK)));
    for_each_task(progress.size(), workers, [&](int, i64 number) {
        with_channels(band.channels, [&](auto channels) {
            if (age) vectorized([&] { run_strip(number, channels, std::true_type{}); });
            else vectorized([&] { run_strip(number, channels, std::false_type{}); });
        });
    });
}

}  // namespace gpumvq
