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
#include "search/row_weights.h"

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
          reuses_dictionary(reuses),
          neighbours(shaded.neighbours.data()),
          dictionary(palette, clear, pixel_bits),
          beam(states > 1 ? new LzwBeam(dictionary, palette, clear, states, keeps) : nullptr) {}

    // Takes the next rows. `indices` is their first result, and gets the choice.
    // `shown` has the colours beneath and gets the new ones, or is null. A pixel whose first result
    // is the clear index keeps its colour.
    void parse(const Source& source, i64 top, int rows, u8* indices, u32* shown) {
        RowWeights weights(source);
        above.resize(source.width + 2);
        errors.resize(source.width + 2);
        out = indices;
        screen = shown;
        for (int y = 0; y < rows; ++y) {
            const Row row = {source.pixels + (top + y) * source.width * source.channels,
                             weights.data(), source.width, source.channels, source.model};
            const size_t start = size_t(y) * source.width;
            // Each step is compiled apart, since together they would cost each other registers.
            vectorized([&] { weights.load(top + y); });
            if (beam) vectorized([&] { search_row(row, start); });
            else
                with_channels(source.channels, [&](auto channels) {
                    vectorized([&] { parse_row<channels>(row, start); });
                });
            above.swap(errors);
        }
    }

    void forget_codes() { dictionary.forget_codes(); }

    LzwBand finish(bool is_last) { return dictionary.finish(is_last); }

private:
    // Runs of the clear index pack best, and do not flicker.
    static constexpr int KEEPING = 4 * BIT;
    // The bits that are saved by going on with a phrase of so many pixels, or more.
    static constexpr int SAVED_RATE[] = {0, 13 * BIT / 2, 23 * BIT / 4, 5 * BIT};

    struct ShownColor {
        u32 color;
        int index;  // for the beam; -1 if the palette lacks it
        Channels shade;
    };

    struct Choice {
        int index;
        u32 color;
        Channels error;
    };

    struct Row {
        const u8* pixels;
        const u16* weights;
        int width, channels;
        PerceptualModel model;
    };

    // A choice is often mispredicted, and all that follows it is then done again. So the next
    // pixel's goal is worked out before it.
    template <int CHANNELS> void parse_row(const Row row, size_t start) {
        const ErrorFeedback feedback(row.model.feedback, row.model.lean);
        const Channels* const overhead = &above[1];
        Channels* const own = &errors[1];
        // A store of a byte could change any member, so the loop reads copies.
        u8* const indices = out + start;
        u32* const shown = screen ? screen + start : nullptr;
        const int clear_index = clear;
        const auto is_free = [&](int x) {
            return (indices[x] != clear_index) & (row.weights[x] != RowWeights::LOCKED);
        };
        const auto goal_at = [&](int x) {
            const Channels shade = shaded.shade_of(load_color(row.pixels, x, CHANNELS));
            return shade + feedback.from_row(overhead + x);
        };
        for (int x = 0; x < row.width;) {
            if (!is_free(x)) {
                own[x] = Channels{};
                // Most of what stays still only lengthens a run of the clear index.
                const int cleared = dictionary.at(dictionary.phrase()).cleared;
                if (indices[x] == clear_index && cleared) dictionary.go_on(cleared);
                else paint(start + x, take_exactly(start + x, indices[x]));
                ++x;
                continue;
            }
            Channels wanted = goal_at(x);
            do {
                // It waits in the error's place, since a compiler would put off a mere variable.
                own[x] = goal_at(min(x + 1, row.width - 1));
                const u32 beneath = shown && clear_index >= 0 ? shown[x] : 0;
                const Children& near = neighbours[indices[x]];
                const Choice taken = take_cheapest(wanted, near, row.weights[x], beneath);
                const Channels error = fed_back(taken.error);
                wanted = own[x] + (error * feedback.left >> 8);
                own[x] = error;
                indices[x] = u8(taken.index);
                if (shown) shown[x] = taken.color;
                ++x;
            } while (x < row.width && is_free(x));
        }
    }

    void search_row(const Row row, size_t start) {
        const ErrorFeedback feedback(row.model.feedback, row.model.lean);
        pixels.resize(row.width);
        for (int x = 0; x < row.width; ++x) {
            const int weight = row.weights[x];
            const u32 color = load_color(row.pixels, x, row.channels);
            const Channels shade =
                weight == RowWeights::LOCKED ? Channels{} : shaded.shade_of(color);
            const Channels wanted = shade + feedback.from_row(&above[x + 1]);
            pixels[x] = pixel_at(start + x, wanted, weight);
        }
        Channels last = {};
        for (int x = 0; x < row.width;) {
            const int size = min(LzwBeam::WINDOW, row.width - x);
            const int decided = x + size == row.width ? size : size - LzwBeam::LOOK_AHEAD;
            beam->search(&pixels[x], size, last, feedback.left);
            for (int step = 0; step < decided; ++step, ++x) {
                const LzwBeam::State& state = beam->chosen(step);
                last = state.error;
                errors[x + 1] = last;
                if (reuses_dictionary && pixels[x].weight) dictionary.charge(state.distortion);
                dictionary.take(state.index);
                paint(start + x, state.index);
            }
        }
    }

    LzwPixel pixel_at(size_t at, Channels wanted, int weight) {
        const int first = out[at];
        const u32 beneath = screen && clear >= 0 ? screen[at] : 0;
        LzwPixel pixel = {};
        if (first == clear || weight == RowWeights::LOCKED) {
            pixel.may_keep = first == clear || (beneath && beneath == palette_colors[first]);
            pixel.exact = first != clear ? first : beneath ? on_show(beneath).index : -1;
            return pixel;
        }
        const Channels kept = on_show(beneath).shade;
        return {weight, wanted, &neighbours[first], beneath != 0, kept, -1};
    }

    void paint(size_t at, int index) {
        out[at] = u8(index);
        if (screen) screen[at] = index == clear ? screen[at] : palette_colors[index];
    }

    // `beneath` is the colour that the clear index would keep, or 0.
    Choice take_cheapest(Channels wanted, const Children& near, int weight, u32 beneath) {
        const Children& children = dictionary.children(dictionary.phrase());
        const int cleared = dictionary.at(dictionary.phrase()).cleared;
        Goal goal(wanted, weight);
        int fresh = near.cheapest(goal);
        int longer = children.cheapest(goal);
        // Where even the best entry is far off, costs are cut and all look alike.
        while (__builtin_expect(fresh >> 4 > 48 * BIT, 0) && goal.weight > 1) {
            goal.weigh(goal.weight / 2);
            fresh = near.cheapest(goal);
            longer = children.cheapest(goal);
        }
        const Channels kept_error = wanted - on_show(beneath).shade;
        const int kept_cost = beneath ? distortion_of(kept_error, goal.weight) - KEEPING : BARRED;
        const int longer_kept_cost = cleared ? kept_cost : BARRED;
        if (min(longer >> 4, longer_kept_cost) - min(fresh >> 4, kept_cost) <= rate_saved()) {
            if (longer_kept_cost < longer >> 4) {
                dictionary.go_on(cleared);
                return {clear, beneath, kept_error};
            }
            // An empty lane or a transparent entry is the cheapest only where all are far off.
            const int code = children.codes[longer & 15];
            const int index = children.indices[longer & 15];
            if (__builtin_expect(code && palette_colors[index], 1)) {
                dictionary.go_on(code);
                return painted(index, wanted);
            }
        }
        if (kept_cost < fresh >> 4) {
            dictionary.go_on_or_begin(clear);
            return {clear, beneath, kept_error};
        }
        const int index = near.indices[fresh & 15];
        dictionary.go_on_or_begin(index);
        return painted(index, wanted);
    }

    Choice painted(int index, Channels wanted) const {
        return {index, palette_colors[index], wanted - shaded.wide_shades[index]};
    }

    // The pixel's colour is settled, but there may be two indices that give it.
    int take_exactly(size_t at, int first) {
        const LzwDictionary::Phrase& own = dictionary.at(dictionary.phrase());
        const bool may_keep =
            first == clear || (clear >= 0 && screen && screen[at] == palette_colors[first]);
        if (may_keep && own.cleared) {
            dictionary.go_on(own.cleared);
            return clear;
        }
        const u32 color = first != clear ? palette_colors[first] : screen ? screen[at] : 0;
        const Children& child_list = dictionary.children(dictionary.phrase());
        const Channels shade = first != clear ? shaded.wide_shades[first] : on_show(color).shade;
        // Each axis that differs at all then costs the same.
        Goal goal(shade, 512);
        goal.limit = 1;
        const int lane = child_list.cheapest(goal) & 15;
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
        if (__builtin_expect(known.color != color, 0)) known = looked_up(color);
        return known;
    }

    // It is not inlined, since it would take registers from the loop over the pixels.
    __attribute__((noinline)) ShownColor looked_up(u32 color) const {
        const u32* const end = palette_colors + entries;
        const u32* const found = beam ? std::find(palette_colors, end, color) : end;
        const int index = found < end ? int(found - palette_colors) : -1;
        return {color, index, shaded.shade_of(color)};
    }

    // A longer phrase gains less by one more pixel.
    int rate_saved() const { return SAVED_RATE[min(dictionary.length(), 3)]; }

    u8* out = nullptr;
    u32* screen = nullptr;
    const LzwPalette& shaded;
    const Shade* const palette;
    const u32* const palette_colors;
    const int entries, clear;
    const bool reuses_dictionary;  // The beam then keeps a full one for as long as it serves.
    const Children* const neighbours;
    std::vector<Channels> above, errors;
    LzwDictionary dictionary;
    const std::unique_ptr<LzwBeam> beam;
    std::vector<LzwPixel> pixels;
    ShownColor known_colors[2048] = {};
};

}  // namespace gpumvq
