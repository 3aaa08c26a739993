// What repeats exactly in an image, as a sprite's frames and a map's tiles do.
//
// Anchors are blocks that are picked by their content, so a repeat has its anchors in the same
// places. From two that match, the match is grown as far as it goes, and its pixels become twins.
#pragma once
#include <cstring>
#include <numeric>
#include <vector>

#include "common/target.h"
#include "cpu/tile.h"

namespace gpumvq {

class Repeats {
public:
    // `first_copies` has a place for each pixel. If anything repeats, it gets the first pixel that
    // each one repeats, or else its own.
    Repeats(const Tile& image, ColorSet pinned, u32* first_copies)
        : pixels(image.pixels),
          channels(image.channels),
          width(image.width),
          size(image.height * image.width),
          importance(image.importance()),
          pinned(pinned),
          first_copies(first_copies),
          is_spent(size),
          budget(VISITS_A_PIXEL * size) {}

    // Returns how many pixels have an earlier twin.
    i64 find() {
        std::vector<Anchor> latest(size / PIXELS_A_SLOT + 1);
        for (i64 row = 0; row + (SIDE - 1) * width < size && budget > 0; row += width)
            for (i64 at = next_anchor(row, row); at >= 0; at = next_anchor(row, at + 1)) {
                const u64 hash = block_hash(at);
                Anchor& slot = latest[(hash >> 32) * latest.size() >> 32];
                const u32 check = u32(hash >> 8) | 1;
                if (slot.check == check && is_far(slot.at, at) && !are_copies(slot.at, u32(at)))
                    grow(at, at - slot.at);
                slot = {check, u32(at)};
            }
        i64 repeated = 0;
        for (i64 at = 0; has_repeats && at < size; ++at) {
            first_copies[at] = first_copies[first_copies[at]];
            repeated += first_copies[at] != at;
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
    static constexpr int PIXELS_A_SLOT = 8;
    static constexpr int VISITS_A_PIXEL = 4;

    struct Anchor {
        u32 check, at;
    };

    u32 color(i64 at) const { return load_color(pixels, at, channels); }

    bool is_locked(i64 at) const { return pinned.has(color(at)) || importance.is_locked(at); }

    // In the row that begins at `row`; or -1.
    i64 next_anchor(i64 row, i64 at) const {
        constexpr int RUN = 8;
        for (const i64 last = row + width - SIDE; at <= last; ++at) {
            // Most of a graphic is flat, and is passed over a run at a time.
            const u8* const own = pixels + at * channels;
            if (at % RUN == 0 && at + RUN <= last &&
                !std::memcmp(own, own + (SIDE - 1) * channels, 4 * RUN)) {
                at += RUN - 1;
                continue;
            }
            const u32 key = scramble(color(at)) + color(at + SIDE - 1) * 3 + color(at + width);
            if (scramble(key) >> (32 - ANCHOR_BITS)) continue;
            if (is_detailed(at) && !is_locked(at) && !is_spent[at]) return at;
        }
        return -1;
    }

    u64 block_hash(i64 at) const {
        u64 hash = 0;
        for (int y = 0; y < SIDE; ++y)
            for (int x = 0; x < SIDE; ++x)
                hash = (hash + color(at + y * width + x)) * 0x9E3779B97F4A7C15u;
        return hash;
    }

    bool is_far(i64 earlier, i64 at) const {
        return at / width - earlier / width >= LEAST_OFFSET ||
               abs(int(at % width - earlier % width)) >= LEAST_OFFSET;
    }

    u32 first_copy(u32 at) {
        while (first_copies[at] != at) at = first_copies[at] = first_copies[first_copies[at]];
        return at;
    }

    bool are_copies(u32 one, u32 other) {
        return has_repeats && first_copy(one) == first_copy(other);
    }

    // A match crosses outlines, but not a flat background.
    bool is_background(i64 at) const {
        const u32 own = color(at);
        for (const i64 step : {i64(-2), i64(2), -2 * width, 2 * width})
            if (at + step >= 0 && at + step < size && color(at + step) != own) return false;
        return is_locked(at);
    }

    // It changes both across and down, so it can match in few places.
    bool is_detailed(i64 at) const {
        const i64 down = at + (SIDE - 1) * width;
        return down < size && color(at) != color(at + SIDE - 1) && color(at) != color(down);
    }

    void grow(i64 anchor, i64 offset) {
        is_seen.resize(size);
        match.clear();
        const auto reach = [&](i64 at) {
            if (at < offset || at >= size || is_seen[at]) return;
            if (color(at) != color(at - offset) || is_background(at)) return;
            is_seen[at] = true;
            match.push_back(u32(at));
        };
        reach(anchor);
        i64 free_pixels = 0;
        i64 detailed = 0;
        for (size_t next = 0; next < match.size(); ++next) {
            const i64 at = match[next];
            if (!is_locked(at)) {
                ++free_pixels;
                detailed += is_detailed(at);
            }
            if (free_pixels > 2 * DETAILED_ONE_IN * (detailed + LEAST_DETAILED)) break;
            for (const i64 step : {i64(-1), i64(1), -width, width}) reach(at + step);
        }
        budget -= match.size();
        const bool counts = detailed >= LEAST_DETAILED && detailed * DETAILED_ONE_IN >= free_pixels;
        if (counts && !has_repeats) std::iota(first_copies, first_copies + size, 0u);
        has_repeats |= counts;
        for (const u32 at : match) {
            is_seen[at] = false;
            if (!counts) is_spent[at] = true;
            if (!counts || is_locked(at)) continue;
            const u32 own = first_copy(at);
            const u32 other = first_copy(u32(at - offset));
            first_copies[max(own, other)] = min(own, other);
        }
    }

    const u8* const pixels;
    const int channels;
    const i64 width, size;
    const ImportanceMap importance;
    const ColorSet pinned;
    u32* const first_copies;
    bool has_repeats = false;
    std::vector<bool> is_spent;  // in a match that was too plain, which need not be grown again
    i64 budget;
    std::vector<bool> is_seen;
    std::vector<u32> match;
};

}  // namespace gpumvq
