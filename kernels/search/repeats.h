// What repeats exactly in an image, as a sprite's frames and a map's tiles do.
//
// Anchors are blocks that are picked by their content, so a repeat has its anchors in the same
// places. From two that match, the match is grown as far as it goes, and its pixels become twins.
#pragma once
#include <numeric>
#include <unordered_map>
#include <vector>

#include "common/target.h"
#include "cpu/tile.h"

namespace gpumvq {

class Repeats {
public:
    // `twins` has a place for each pixel, and gets the first pixel that it repeats, or its own.
    Repeats(const Tile& image, ColorSet locked, u32* twins)
        : width(image.width),
          size(image.height * image.width),
          locked(locked),
          twins(twins),
          colors(size),
          budget(VISITS_A_PIXEL * size) {
        for (i64 at = 0; at < size; ++at) colors[at] = load_color(image.pixels, at, image.channels);
        std::iota(twins, twins + size, 0u);
    }

    // Returns how many pixels have an earlier twin.
    i64 find() {
        std::unordered_map<u64, u32> latest;
        for (i64 row = 0; row + (SIDE - 1) * width < size && budget > 0; row += width)
            for (i64 at = row; at <= row + width - SIDE; ++at) {
                if (!is_anchor(at)) continue;
                u32& earlier = latest.try_emplace(block_hash(at), u32(at)).first->second;
                if (is_far(earlier, at) && first_twin(earlier) != first_twin(u32(at)))
                    grow(at, at - earlier);
                earlier = u32(at);
            }
        i64 repeated = 0;
        for (i64 at = 0; at < size; ++at) {
            twins[at] = twins[twins[at]];
            repeated += twins[at] != at;
        }
        return repeated;
    }

private:
    static constexpr int SIDE = 4;         // of an anchor
    static constexpr int ANCHOR_BITS = 4;  // one block in 16 is one
    // Of the detailed pixels in a match. With fewer it is a word, or a
    // stretch of a gradient, and twins would cost bytes and save no shimmer.
    static constexpr int LEAST_DETAILED = 192;
    static constexpr int DETAILED_ONE_IN = 2;
    static constexpr int LEAST_OFFSET = 8;  // what repeats nearer is a gradient, and needs dither
    static constexpr int VISITS_A_PIXEL = 16;

    bool is_anchor(i64 at) const {
        const u32 key = scramble(colors[at]) + colors[at + SIDE - 1] * 3 + colors[at + width];
        return !(scramble(key) >> (32 - ANCHOR_BITS)) && is_detailed(at) && !locked.has(colors[at]);
    }

    u64 block_hash(i64 at) const {
        u64 hash = 0;
        for (int y = 0; y < SIDE; ++y)
            for (int x = 0; x < SIDE; ++x)
                hash = (hash + colors[at + y * width + x]) * 0x9E3779B97F4A7C15u;
        return hash;
    }

    bool is_far(i64 earlier, i64 at) const {
        return at / width - earlier / width >= LEAST_OFFSET ||
               magnitude(int(at % width - earlier % width)) >= LEAST_OFFSET;
    }

    u32 first_twin(u32 at) {
        while (twins[at] != at) at = twins[at] = twins[twins[at]];
        return at;
    }

    // A match crosses outlines, but not a flat background.
    bool is_background(i64 at) const {
        const u32 color = colors[at];
        if (!locked.has(color)) return false;
        for (const i64 step : {i64(-2), i64(2), -2 * width, 2 * width})
            if (at + step >= 0 && at + step < size && colors[at + step] != color) return false;
        return true;
    }

    // It changes both across and down, so it can match in few places.
    bool is_detailed(i64 at) const {
        const i64 down = at + (SIDE - 1) * width;
        return down < size && colors[at] != colors[at + SIDE - 1] && colors[at] != colors[down];
    }

    void grow(i64 anchor, i64 offset) {
        is_seen.resize(size);
        match.clear();
        const auto reach = [&](i64 at) {
            if (at < offset || at >= size || is_seen[at]) return;
            if (colors[at] != colors[at - offset] || is_background(at)) return;
            is_seen[at] = true;
            match.push_back(u32(at));
        };
        reach(anchor);
        i64 free_pixels = 0;
        i64 detailed = 0;
        for (size_t next = 0; next < match.size(); ++next) {
            const i64 at = match[next];
            if (!locked.has(colors[at])) {
                ++free_pixels;
                detailed += is_detailed(at);
            }
            for (const i64 step : {i64(-1), i64(1), -width, width}) reach(at + step);
        }
        budget -= match.size();
        const bool counts = detailed >= LEAST_DETAILED && detailed * DETAILED_ONE_IN >= free_pixels;
        for (const u32 at : match) {
            is_seen[at] = false;
            if (!counts || locked.has(colors[at])) continue;
            const u32 own = first_twin(at);
            const u32 other = first_twin(u32(at - offset));
            twins[greater(own, other)] = lesser(own, other);
        }
    }

    const i64 width, size;
    const ColorSet locked;
    u32* const twins;
    std::vector<u32> colors;
    i64 budget;
    std::vector<bool> is_seen;
    std::vector<u32> match;
};

}  // namespace gpumvq
