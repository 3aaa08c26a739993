// A palette as the searches take it: its shades, and each entry's neighbours.
#pragma once
#include <algorithm>

#include "common/segments.h"
#include "cpu/search.h"

namespace gpumvq {

// A lock holds a pixel to a shade, so two colours that round to one are moved apart.
inline void shade_palette(const PerceptualModel& model, const u32* colors, int entries,
                          Shade* shades) {
    for (int entry = 0; entry < entries; ++entry) {
        Shade shade = narrowed(model.shade(colors[entry]));
        for (int other = 0; other < entry; ++other) {
            if (u64(shades[other]) != u64(shade) || colors[other] == colors[entry]) continue;
            ++shade[2];
            other = -1;
        }
        shades[entry] = shade;
    }
}

// The NEIGHBOURS entries nearest to one, itself first. They repeat if the palette has fewer.
inline void nearest_entries(const Shade* palette, int entries, int entry, u8* found) {
    u32 keys[256];
    const Shade own = palette[entry];
    const i16* const axes = reinterpret_cast<const i16*>(palette);
    for (int i = 0; i < entries; ++i) {
        int distance = i != entry;
        for (int c = 0; c < 4; ++c) distance += square(i16(axes[4 * i + c] - own[c]));
        keys[i] = u32(min(distance, 0xFFFFFE)) << 8 | i;
    }
    // Each is the least that is above the one before: the others wrap around.
    u32 floor = 0;
    for (int i = 0; i < NEIGHBOURS; ++i) {
        u32 least = ~0u;
        for (int k = 0; k < entries; ++k) least = min(least, keys[k] - floor);
        found[i] = i < entries ? u8(floor + least) : found[i - entries];
        floor += least + 1;
    }
}

// Moves to the front the neighbours that lie in different directions. With few literals, the very
// nearest may all be on one side of the entry, and could not dither towards the other.
inline void spread_out(const Shade* palette, u8* neighbours) {
    const auto gap = [=](int from, int to) {
        const Channels offset = widened(palette[from]) - widened(palette[to]);
        return dot(offset, offset);
    };
    u8* ahead = neighbours + 1;
    for (u8* next = ahead; next < neighbours + NEIGHBOURS; ++next) {
        const int own = gap(neighbours[0], *next);
        const auto hides = [&](int other) { return gap(other, *next) < own; };
        if (std::none_of(neighbours + 1, ahead, hides)) std::rotate(ahead++, next, next + 1);
    }
}

struct ShadedPalette {
    ShadedPalette(const PerceptualModel& model, const u32* colors, int count) : entries(count) {
        shade_palette(model, colors, entries, shades);
        shades[OUTSIDE] = Shade{OUTSIDE_SHADE, OUTSIDE_SHADE, OUTSIDE_SHADE, 0};
        for (int entry = 0; entry < entries; ++entry) {
            nearest_entries(shades, entries, entry, neighbours[entry]);
            spread_out(shades, neighbours[entry]);
        }
    }

    bool has_alpha() const {
        return std::any_of(shades, shades + entries, [](Shade shade) { return shade[3]; });
    }

    int entries;
    Shade shades[OUTSIDE + 1] = {};
    u8 neighbours[256][NEIGHBOURS] = {};
};

}  // namespace gpumvq
