// Choosing a GIF's pixels for the least distortion plus rate.
//
// Every phrase of LZW's dictionary costs one code, so a longer one is worth some error. At each
// pixel, the best way to go on with the phrase is set against the best way to begin a new one.
// Where a frame is drawn over another, the clear index is one more candidate: it keeps what is on
// show.
// With more than one state, a beam search takes the place of that choice.
//
// An image is searched in bands, each with a dictionary of its own, so that they can run at once. A
// band first searches the rows above it and forgets their codes. Its first row then has errors to
// feed back like any other, and leaves no seam.
#pragma once

#include "search/lzw_beam.h"
#include "search/lzw_palette.h"
#include "search/region.h"

namespace gpumvq {

class LzwParse {
public:
    // `clear_index` is -1 if there is none.
    LzwParse(const LzwPalette& shaded_palette, int clear_index, int pixel_bits, int states,
             bool keeps, bool reuses)
        : shaded(shaded_palette),
          palette(shaded.shades),
          palette_colors(shaded.colors),
          entries(shaded.entries),
          clear(clear_index),
          has_hidden(std::count(palette_colors, palette_colors + entries, 0u) >
                     (clear >= 0 && !palette_colors[clear])),
          reuses_dictionary(reuses),
          neighbours(shaded.neighbours.data()),
          dictionary(palette, clear, pixel_bits),
          beam(states > 1 ? new LzwBeam(dictionary, palette, clear, states, keeps) : nullptr) {}

    // Takes the next rows. `indices` is their first result, and gets the choice.
    // `shown` has the colours beneath and gets the new ones, or is null. A pixel whose first result
    // is the clear index keeps its colour.
    template <bool BY_BEAM> void parse(const Region& region, u8* indices, u32* shown) {
        above.resize(region.width + 2);
        errors.resize(region.width + 2);
        out = indices;
        screen = shown;
        for (int y = 0; y < region.height; ++y) {
            if (BY_BEAM) search_row(region, y);
            else parse_row(region, y);
            above.swap(errors);
        }
    }

    bool has_beam() const { return bool(beam); }

    void forget_codes() { dictionary.forget_codes(); }

    LzwBand finish(bool is_last) { return dictionary.finish(is_last); }

private:
    static constexpr int BARRED = 1 << 20;
    // Runs of the clear index pack best, and do not flicker.
    static constexpr int KEEPING = 4 * BIT;
    // The bits that are saved by going on with a phrase of so many pixels, or more.
    static constexpr int SAVED_RATE[] = {0, 13 * BIT / 2, 23 * BIT / 4, 5 * BIT};

    struct ShownColor {
        u32 color;
        int index;  // for the beam; -1 if the palette lacks it
        Shade shade;
    };

    struct Candidate {
        int cost, code, index;
    };

    void parse_row(const Region& region, int y) {
        const Shade* const shades = &region.shades[size_t(y) * region.width];
        const u16* const weights = &region.weights[size_t(y) * region.width];
        const ErrorFeedback feedback = region.feedback;
        const Channels* const overhead = &above[1];
        Channels* const own = &errors[1];
        const size_t start = size_t(y) * region.width;
        Axes last = {};
        for (int x = 0, width = region.width; x < width; ++x) {
            const size_t at = start + x;
            const int first = out[at];
            const int weight = weights[x];
            if (first == clear || weight == Region::LOCKED) {
                own[x] = Channels{};
                last = {};
                paint(at, take_exactly(at, first));
                continue;
            }
            const Channels from_row = feedback.from_row(overhead + x);
            const Channels goal = widened(shaded.weighted(shades[x])) + from_row;
            Axes wanted;
            for (int c = 0; c < 3; ++c)
                wanted.axes[c] = goal[c] + (last[c] * feedback.left[c] >> 8);
            const u32 beneath = screen && clear >= 0 ? screen[at] : 0;
            const i16* const kept = beneath ? axes_of(on_show(beneath).shade) : nullptr;
            const int index = take_cheapest(wanted, neighbours[first], weight, kept);
            const i16* const taken = kept && index == clear ? kept : axes_of(palette[index]);
            for (int c = 0; c < 3; ++c) {
                last.axes[c] = clamp(wanted[c] - taken[c], -MOST_FED_BACK, MOST_FED_BACK);
                own[x][c] = last[c];
            }
            paint(at, index);
        }
    }

    void search_row(const Region& region, int y) {
        const size_t start = size_t(y) * region.width;
        row.resize(region.width);
        for (int x = 0; x < region.width; ++x) {
            const Shade handed_down = narrowed(region.feedback.from_row(&above[x + 1]));
            row[x] = pixel_at(start + x, shaded.weighted(region.shades[start + x]) + handed_down,
                              region.weights[start + x]);
        }
        Axes last = {};
        for (int x = 0; x < region.width;) {
            const int size = min(LzwBeam::WINDOW, region.width - x);
            const int decided = x + size == region.width ? size : size - LzwBeam::LOOK_AHEAD;
            beam->search(&row[x], size, last, region.feedback.left);
            for (int step = 0; step < decided; ++step, ++x) {
                const LzwBeam::State& state = beam->chosen(step);
                last = state.error;
                errors[x + 1] = Channels{last[0], last[1], last[2], 0};
                if (reuses_dictionary && row[x].weight) dictionary.charge(state.distortion);
                dictionary.take(state.index);
                paint(start + x, state.index);
            }
        }
    }

    LzwPixel pixel_at(size_t at, Shade wanted, int weight) {
        const int first = out[at];
        const u32 beneath = screen && clear >= 0 ? screen[at] : 0;
        LzwPixel pixel = {};
        if (first == clear || weight == Region::LOCKED) {
            pixel.may_keep = first == clear || (beneath && beneath == palette_colors[first]);
            pixel.exact = first != clear ? first : beneath ? on_show(beneath).index : -1;
            return pixel;
        }
        const Shade kept = on_show(beneath).shade;
        return {weight,       {{wanted[0], wanted[1], wanted[2]}}, &neighbours[first],
                beneath != 0, {{kept[0], kept[1], kept[2]}},       -1};
    }

    static const i16* axes_of(const Shade& shade) { return reinterpret_cast<const i16*>(&shade); }

    void paint(size_t at, int index) {
        out[at] = u8(index);
        if (screen) screen[at] = index == clear ? screen[at] : palette_colors[index];
    }

    int take_cheapest(Axes wanted, const Children& near, int weight, const i16* kept) {
        const LzwDictionary::Phrase own = dictionary.at(dictionary.phrase());
        const auto best_of = [&](const Children& child_list) {
            const int found = child_list.cheapest(wanted, i16(MOST_ERROR / weight), i16(weight));
            return Candidate{found >> 4, child_list.codes[found & 15],
                             child_list.indices[found & 15]};
        };
        Candidate fresh = best_of(near);
        Candidate longer = best_of(dictionary.children(dictionary.phrase()));
        // Where even the best entry is far off, costs are cut and all look alike.
        while (fresh.cost > 48 * BIT && weight > 1) {
            weight /= 2;
            fresh = best_of(near);
            longer = best_of(dictionary.children(dictionary.phrase()));
        }
        longer.cost |= BARRED * (!longer.code | (has_hidden && !palette_colors[longer.index]));
        if (kept) {
            i64 error = 0;
            for (int c = 0; c < 3; ++c) error += square(wanted[c] - kept[c]);
            const int cost = int(min<i64>(BARRED, error * (weight * weight) >> 16)) - KEEPING;
            if (cost < fresh.cost) fresh = {cost, clear, clear};
            if (own.cleared && cost < longer.cost) longer = {cost, own.cleared, clear};
        }
        if (longer.cost - fresh.cost <= rate_saved()) {
            dictionary.go_on(longer.code);
            return longer.index;
        }
        dictionary.go_on_or_begin(fresh.index);
        return fresh.index;
    }

    // The pixel's colour is settled, but there may be two indices that give it.
    int take_exactly(size_t at, int first) {
        const LzwDictionary::Phrase own = dictionary.at(dictionary.phrase());
        const bool may_keep =
            first == clear || (clear >= 0 && screen && screen[at] == palette_colors[first]);
        if (may_keep && own.cleared) {
            dictionary.go_on(own.cleared);
            return clear;
        }
        const u32 color = first != clear ? palette_colors[first] : screen ? screen[at] : 0;
        const Children& child_list = dictionary.children(dictionary.phrase());
        const Shade shade = first != clear ? palette[first] : on_show(color).shade;
        const int lane = child_list.cheapest({{shade[0], shade[1], shade[2]}}, 1, 512) & 15;
        if (child_list.codes[lane] && palette_colors[child_list.indices[lane]] == color) {
            dictionary.go_on(child_list.codes[lane]);
            return child_list.indices[lane];
        }
        const int index = may_keep ? clear : first;
        dictionary.go_on_or_begin(index);
        return index;
    }

    const ShownColor& on_show(u32 color) {
        ShownColor& known = known_colors[color * 0x9E3779B1u >> 21];
        if (known.color == color) return known;
        const u32* const end = palette_colors + entries;
        const u32* const found = beam ? std::find(palette_colors, end, color) : end;
        const int index = found < end ? int(found - palette_colors) : -1;
        return known = {color, index, shaded.shade_of(color)};
    }

    // A longer phrase gains less by one more pixel.
    int rate_saved() const { return SAVED_RATE[min(dictionary.length(), 3)]; }

    u8* out = nullptr;
    u32* screen = nullptr;
    const LzwPalette& shaded;
    const Shade* const palette;
    const u32* const palette_colors;
    const int entries, clear;
    const bool has_hidden;         // a transparent entry besides the clear one
    const bool reuses_dictionary;  // The beam then keeps a full one for as long as it serves.
    const Children* const neighbours;
    std::vector<Channels> above, errors;
    LzwDictionary dictionary;
    const std::unique_ptr<LzwBeam> beam;
    std::vector<LzwPixel> row;
    ShownColor known_colors[2048] = {};
};

}  // namespace gpumvq
