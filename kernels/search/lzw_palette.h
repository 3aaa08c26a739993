// A palette as the search by LZW takes it. All the bands of an image share one.
#pragma once
#include <vector>

#include "search/lzw_dictionary.h"

namespace gpumvq {

class LzwPalette {
public:
    LzwPalette(const PerceptualModel& perception, const u32* palette, int size)
        : model(perception), colors(palette), entries(size), neighbours(size) {
        weigh_axes();
        for (int i = 0; i < entries; ++i)
            shades[i] = colors[i] ? shade_of(colors[i]) : Shade{} + Children::FAR;
        for (int i = 0; i < entries; ++i) {
            wide_shades[i] = widened(shades[i]);
            u8 found[Children::LANES];
            nearest_entries(shades, entries, i, found);
            for (int lane = 0; lane < Children::LANES; ++lane)
                neighbours[i].set(lane, shades[found[lane]], found[lane], found[lane]);
        }
    }

    Channels weighted(Channels shade) const { return shade * axis_weights >> 4; }
    Shade shade_of(u32 color) const { return narrowed(weighted(model.shade(color))); }

    const PerceptualModel model;
    const u32* const colors;
    const int entries;
    Shade shades[256] = {};
    Channels wide_shades[256] = {};
    std::vector<Children> neighbours;

private:
    // A phrase strays far from the nearest entry. The less hue a picture has, the more a wrong one
    // shows, so each axis of hue weighs by how little the palette spreads along it.
    void weigh_axes() {
        // Fitted by score. At a spread of HALF_WAY, half of MOST_ADDED is added.
        constexpr int BASE = 8, MOST_ADDED = 38, LEAST_WEIGHT = 13;
        constexpr int HALF_WAY[] = {0, 26, 64};
        Channels plain[256] = {};
        Channels sum = {};
        Channels spread = {};
        for (int i = 0; i < entries; ++i) {
            if (colors[i]) plain[i] = model.shade(colors[i]);
            sum += plain[i];
        }
        for (int i = 0; i < entries; ++i)
            for (int c = 1; c < 3; ++c) spread[c] += abs(plain[i][c] - sum[c] / entries);
        for (int c = 1; c < 3; ++c) {
            const int own = (spread[c] << model.shift()) / entries;
            axis_weights[c] =
                max(BASE + MOST_ADDED * HALF_WAY[c] / (HALF_WAY[c] + own), LEAST_WEIGHT);
        }
    }

    Channels axis_weights = {16, 16, 16, 16};  // in sixteenths
};

}  // namespace gpumvq
