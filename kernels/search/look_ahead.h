// Finds the colours that a patch of a frame is to be painted towards, and the weight of each.
#pragma once
#include <cstring>
#include <vector>

#include "cpu/threads.h"
#include "cpu/tile.h"
#include "lanes/choice.h"

namespace gpumvq {

struct PatchBox {
    i64 top, height;
    int left, width;
};

// `frames` are of one shape, and the patch is in the first. Pixels of a pinned colour keep it.
inline void look_ahead(const std::vector<Tile>& frames, PatchBox box, LookAhead settings,
                       ColorSet pinned, u8* means, u8* weights, int threads) {
    constexpr int BAND = 32;
    const int channels = frames[0].channels;
    const int workers = workers_for(box.height * box.width / 2, threads);
    for_each_span(box.height, BAND, workers, [&](int, i64 begin, i64 end) {
        std::vector<const u8*> rows(frames.size());
        for (i64 y = begin; y < end; ++y) {
            const i64 first = (box.top + y) * frames[0].width + box.left;
            for (size_t i = 0; i < rows.size(); ++i) rows[i] = frames[i].pixels + first * channels;
            u8* const row_means = means + y * box.width * channels;
            widest_kernels().look_ahead_row({rows.data(), int(rows.size()), box.width, channels,
                                             settings, row_means, weights + y * box.width});
            if (!pinned.has_visible()) continue;
            if (!std::memcmp(row_means, rows[0], size_t(box.width) * channels)) continue;
            for (i64 x = 0; x < box.width; ++x)
                if (pinned.has(load_color(rows[0], x, channels)))
                    std::memcpy(row_means + x * channels, rows[0] + x * channels, 3);
        }
    });
}

}  // namespace gpumvq
