// A palette as the search by LZW takes it. All the bands of an image share one.
#pragma once
#include <vector>

#include "search/lzw_dictionary.h"

namespace gpumvq {

class LzwPalette {
public:
    LzwPalette(const PerceptualModel& perception, const u32* palette, int size)
        : model(perception), colors(palette), entries(size), neighbours(size) {
        set_matrix(axis_weights());
        for (int i = 0; i < entries; ++i)
            shades[i] = colors[i] ? narrowed(shade_of(colors[i])) : Shade{} + Children::FAR;
        for (int i = 0; i < entries; ++i) {
            wide_shades[i] = widened(shades[i]);
            u8 found[Children::LANES];
            nearest_entries(shades, entries, i, found);
            for (int lane = 0; lane < Children::LANES; ++lane)
                neighbours[i].set(lane, shades[found[lane]], found[lane], found[lane]);
        }
    }

    // It is the model's shade with the axes weighted, as one product of a matrix and a vector.
    Channels shade_of(u32 color) const {
        int cones[4];
        model.respond(color, cones);
        Channels sum = origin;
        for (int cone = 0; cone < 3; ++cone) sum += columns[cone] * cones[cone];
        return sum >> fraction_bits;
    }

    const PerceptualModel model;
    const u32* const colors;
    const int entries;
    Shade shades[256] = {};
    Channels wide_shades[256] = {};
    std::vector<Children> neighbours;

private:
    // A phrase strays far from the nearest entry. The less hue a picture has, the more a wrong one
    // shows, so each axis of hue weighs by how little the palette spreads along it.
    // The weights are in sixteenths.
    Channels axis_weights() const {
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
        Channels weights = all_channels(16);
        for (int c = 1; c < 3; ++c) {
            const int own = (spread[c] << model.shift()) / entries;
            weights[c] = max(BASE + MOST_ADDED * HALF_WAY[c] / (HALF_WAY[c] + own), LEAST_WEIGHT);
        }
        return weights;
    }

    // Each column is what one cone adds to the axes.
    void set_matrix(Channels weights) {
        constexpr int PRECISION = 10;
        const auto opponent = [&](int cone, int response) {
            int axes[3] = {};
            axes[cone] = response;
            to_opponent(axes, 0);
            return Channels{axes[0], axes[1], axes[2], 0} * weights;
        };
        const Channels of_black = opponent(0, 0);
        for (int cone = 0; cone < 3; ++cone)
            columns[cone] = opponent(cone, 1 << PRECISION) - of_black;
        origin = of_black * (1 << PRECISION);
        fraction_bits = PRECISION + 4 + model.shift();
    }

    Channels columns[3], origin;
    int fraction_bits;
};

}  // namespace gpumvq
