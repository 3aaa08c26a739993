// An image's masking, in bands of blocks.
#pragma once
#include <algorithm>
#include <vector>

#include "common/masking.h"
#include "cpu/machine.h"
#include "cpu/threads.h"
#include "cpu/tile.h"

namespace gpumvq {

// The tones of a row of blocks, with the first and the last once more at the ends.
struct ToneRow {
    explicit ToneRow(int across) : means(across + 2), variances(across + 2) {}

    template <int CHANNELS> void measure(const Tile& image, i64 block_row) {
        for (int left = 0; left < image.width; left += BATCH) {
            const int count = min(BATCH, image.width - left);
            int sums[BATCH] = {};
            int squares[BATCH] = {};
            for (int row = 0; row < MASKING_BLOCK; ++row) {
                const i64 y = min(block_row * MASKING_BLOCK + row, image.height - 1);
                u32 colors[BATCH];
                load_batch<CHANNELS>(image.pixels, y * image.width + left, count, colors);
                std::fill(colors + count, colors + BATCH, colors[count - 1]);
                for (int x = 0; x < BATCH; ++x) {
                    const int level =
                        CHANNELS == 3 ? brightness(colors[x]) : masking_brightness(colors[x]);
                    sums[x] += level;
                    squares[x] += level * level;
                }
            }
            int* __restrict const own_means = &means[1 + left / MASKING_BLOCK];
            int* __restrict const own_variances = &variances[1 + left / MASKING_BLOCK];
            for (int block = 0; block < (count + MASKING_BLOCK - 1) / MASKING_BLOCK; ++block) {
                const auto total = [=](const int* columns) {
                    const int* const four = columns + MASKING_BLOCK * block;
                    return four[0] + four[1] + four[2] + four[3];
                };
                const Tone tone = tone_of(total(sums), total(squares));
                own_means[block] = tone.mean;
                own_variances[block] = tone.variance;
            }
        }
        for (std::vector<int>* field : {&means, &variances}) {
            field->front() = field->begin()[1];
            field->back() = field->end()[-2];
        }
    }

    std::vector<int> means, variances;
};

template <int CHANNELS> void mask_band(const Tile& image, i64 begin, i64 end, u8* masking) {
    const int across = (image.width + MASKING_BLOCK - 1) / MASKING_BLOCK;
    const i64 last = (image.height - 1) / MASKING_BLOCK;
    std::vector<ToneRow> rows(3, ToneRow(across));
    rows[1].measure<CHANNELS>(image, max<i64>(begin - 1, 0));
    rows[2].measure<CHANNELS>(image, begin);
    for (i64 y = begin; y < end; ++y) {
        std::rotate(rows.begin(), rows.begin() + 1, rows.end());
        rows[2].measure<CHANNELS>(image, min(y + 1, last));
        const int* means[3];
        const int* variances[3];
        for (int row = 0; row < 3; ++row) {
            means[row] = &rows[row].means[1];
            variances[row] = &rows[row].variances[1];
        }
        u8* __restrict const out = masking + y * across;
#pragma GCC ivdep
        for (int x = 0; x < across; ++x)
            out[x] = block_masking([&](int step, int down) {
                return Tone{means[1 + down][x + step], variances[1 + down][x + step]};
            });
    }
}

inline void mask_image(const Tile& image, u8* masking, int threads) {
    constexpr int BAND = 64;
    const i64 down = (image.height + MASKING_BLOCK - 1) / MASKING_BLOCK;
    for_each_span(down, BAND, workers_for(image.size(), threads), [&](int, i64 begin, i64 end) {
        with_channels(image.channels, [&](auto channels) {
            vectorized([&] { mask_band<channels>(image, begin, end, masking); });
        });
    });
}

}  // namespace gpumvq
