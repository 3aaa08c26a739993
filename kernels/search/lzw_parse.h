// Choosing a GIF's pixels for the least distortion plus rate.
//
// Every phrase of LZW's dictionary costs one code, so a longer one is worth some error. At each
// pixel, the best way to go on with the phrase is set against the best way to begin a new one.
// Where a frame is drawn over another, the clear index is one more candidate: it keeps what is on
// show.
#pragma once
#include <memory>

#include "codecs/lzw.h"
#include "search/region.h"
#include "search/shades.h"

namespace gpumvq {

class LzwParse {
public:
    // `clear_index` is -1 if there is none.
    LzwParse(const u32* colors, int size, int clear_index, int pixel_bits)
        : palette_colors(colors),
          entries(size),
          clear(clear_index),
          roots(1 << pixel_bits),
          first_width(pixel_bits + 1),
          code_width(first_width),
          neighbours(size),
          fans(new Fan[CODES]) {
        fans[0] = Fan::empty();
        start_anew();
    }

    // Takes the next rows. `indices` is the whole image's first result, and gets the choice.
    // `shown` has the colours beneath and gets the new ones, or is null. A pixel whose first result
    // is the clear index keeps its colour.
    void parse(const Region& region, u8* indices, u32* shown) {
        if (above.empty()) prepare(region);
        out = indices;
        screen = shown;
        model = region.model;
        for (int y = 0; y < region.height; ++y) {
            parse_row(region, y);
            above.swap(errors);
        }
    }

    std::vector<u8> finish() {
        put_phrase();
        bits.put(roots + 1, code_width);
        return in_sub_blocks(bits.finish());
    }

private:
    static constexpr int CODES = 4096;
    static constexpr int NO_PHRASE = CODES;
    static constexpr int FAN = NEIGHBOURS;
    static constexpr int BARRED = 1 << 20;
    static constexpr i16 FAR = 12000;  // a transparent entry lies here, and an empty lane opposite

    static constexpr int KEEPING = BIT;  // runs of the clear index pack best, and do not flicker
    // The bits that are saved by going on with a phrase of so many pixels.
    static constexpr int SAVED_RATE[] = {0,           6 * BIT, 5 * BIT,     4 * BIT,
                                         7 * BIT / 2, 3 * BIT, 5 * BIT / 2, 2 * BIT};

    // A shade as scalars. Each pixel waits for the error of the one before, and a vector adds
    // delay.
    struct Axes {
        int axes[3];

        int operator[](int c) const { return axes[c]; }
    };

    // Ways to go on, side by side as vector lanes.
    struct alignas(32) Fan {
        i16 shades[3][FAN];
        u16 codes[FAN];
        u8 indices[FAN];

        void set(int lane, Shade shade, int code, int index) {
            for (int c = 0; c < 3; ++c) shades[c][lane] = shade[c];
            codes[lane] = u16(code);
            indices[lane] = u8(index);
        }

        static Fan empty() {
            Fan fan;
            for (int lane = 0; lane < FAN; ++lane) fan.set(lane, Shade{} - FAR, 0, 0);
            return fan;
        }

        // The least cost, with its lane in the low bits.
        int cheapest(Axes wanted, i16 limit, i16 weight) const {
            const i16 target[] = {i16(wanted[0]), i16(wanted[1]), i16(wanted[2])};
            u16 least = 0xFFFF;
#pragma GCC unroll 1
            for (u16 lane = 0; lane < FAN; ++lane) {
                u16 cost = 0;
#pragma GCC unroll 3
                for (int c = 0; c < 3; ++c) {
                    const i16 error = i16(target[c] - shades[c][lane]);
                    const u16 weighted = u16(lesser(greater(error, i16(-error)), limit) * weight);
                    cost = u16(cost + u16(u32(weighted) * weighted >> 16));
                }
                least = lesser(least, u16(u16(lesser<u16>(cost, 4095) << 4) | lane));
            }
            return least;
        }
    };

    struct Phrase {
        u16 fan;      // 0, the empty one, until it has a child
        u16 cleared;  // its child by the clear index, or 0
        u16 children;
    };

    struct Way {
        int cost, code, index;
    };

    void prepare(const Region& region) {
        above.resize(region.width + 2);
        errors.resize(region.width + 2);
        for (int i = 0; i < entries; ++i)
            palette[i] =
                palette_colors[i] ? narrowed(region.model.shade(palette_colors[i])) : Shade{} + FAR;
        for (int i = 0; i < entries; ++i) {
            has_hidden |= !palette_colors[i] && i != clear;
            u8 found[FAN];
            nearest_entries(palette, entries, i, found);
            for (int lane = 0; lane < FAN; ++lane)
                neighbours[i].set(lane, palette[found[lane]], found[lane], found[lane]);
        }
    }

    void parse_row(const Region& region, int y) {
        const Shade* const shades = &region.shades[size_t(y) * region.width];
        const u16* const weights = &region.weights[size_t(y) * region.width];
        const ErrorFeedback feedback = region.feedback;
        const Channels* const overhead = &above[1];
        Channels* const own = &errors[1];
        const size_t start = region.first + y * region.stride;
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
            const i16* const shade = axes_of(shades[x]);
            Axes wanted;
            for (int c = 0; c < 3; ++c)
                wanted.axes[c] = shade[c] + from_row[c] + (last[c] * feedback.left[c] >> 8);
            const u32 beneath = screen && clear >= 0 ? screen[at] : 0;
            const i16* const kept = beneath ? axes_of(shade_shown(beneath)) : nullptr;
            const int index = take_cheapest(wanted, neighbours[first], weight, kept);
            const i16* const taken = kept && index == clear ? kept : axes_of(palette[index]);
            for (int c = 0; c < 3; ++c) {
                last.axes[c] = clamp(wanted[c] - taken[c], -MOST_FED_BACK, MOST_FED_BACK);
                own[x][c] = last[c];
            }
            paint(at, index);
        }
    }

    static const i16* axes_of(const Shade& shade) { return reinterpret_cast<const i16*>(&shade); }

    void paint(size_t at, int index) {
        out[at] = u8(index);
        if (screen) screen[at] = index == clear ? screen[at] : palette_colors[index];
    }

    int take_cheapest(Axes wanted, const Fan& near, int weight, const i16* kept) {
        const Phrase own = phrases[phrase];
        const auto best_of = [&](const Fan& fan) {
            const int found = fan.cheapest(wanted, i16(MOST_ERROR / weight), i16(weight));
            return Way{found >> 4, fan.codes[found & 15], fan.indices[found & 15]};
        };
        Way fresh = best_of(near);
        Way longer = best_of(fans[own.fan]);
        // Where even the best entry is far off, costs are cut and all look alike.
        while (fresh.cost > 48 * BIT && weight > 1) {
            weight /= 2;
            fresh = best_of(near);
            longer = best_of(fans[own.fan]);
        }
        longer.cost |= BARRED * (!longer.code | (has_hidden && !palette_colors[longer.index]));
        if (kept) {
            i64 error = 0;
            for (int c = 0; c < 3; ++c) error += square(wanted[c] - kept[c]);
            const int cost = int(lesser<i64>(BARRED, error * (weight * weight) >> 16)) - KEEPING;
            if (cost < fresh.cost) fresh = {cost, clear, clear};
            if (own.cleared && cost < longer.cost) longer = {cost, own.cleared, clear};
        }
        if (longer.cost - fresh.cost <= rate_saved()) {
            go_on(longer.code);
            return longer.index;
        }
        go_on_or_begin(fresh.index);
        return fresh.index;
    }

    // The pixel's colour is settled, but there may be two indices that give it.
    int take_exactly(size_t at, int first) {
        const Phrase own = phrases[phrase];
        const bool may_keep =
            first == clear || (clear >= 0 && screen && screen[at] == palette_colors[first]);
        if (may_keep && own.cleared) {
            go_on(own.cleared);
            return clear;
        }
        const u32 color = first != clear ? palette_colors[first] : screen ? screen[at] : 0;
        const Fan& fan = fans[own.fan];
        const Shade shade = first != clear ? palette[first] : shade_shown(color);
        const int lane = fan.cheapest({{shade[0], shade[1], shade[2]}}, 1, 512) & 15;
        if (fan.codes[lane] && palette_colors[fan.indices[lane]] == color) {
            go_on(fan.codes[lane]);
            return fan.indices[lane];
        }
        const int index = may_keep ? clear : first;
        go_on_or_begin(index);
        return index;
    }

    const Shade& shade_shown(u32 color) {
        auto& known = shown_shades[color * 0x9E3779B1u >> 21];
        if (known.color != color) known = {color, narrowed(model.shade(color))};
        return known.shade;
    }

    // A longer phrase gains less by one more pixel.
    int rate_saved() const { return SAVED_RATE[lesser(length, 7)]; }

    void go_on(int code) {
        phrase = code;
        ++length;
    }

    // A child that no longer has a lane can still be found by its index.
    void go_on_or_begin(int index) {
        const u32 key = phrase << 8 | index;
        const u32 slot = phrases[phrase].children > FAN ? crowded_out[home(key)] : 0;
        if (slot && slot >> 12 == key) go_on(slot & (CODES - 1));
        else begin(index);
    }

    static u32 home(u32 key) { return key * 0x9E3779B1u >> (32 - CROWDED_BITS); }

    void begin(int index) {
        if (phrase != NO_PHRASE) {
            put_phrase();
            if (next == CODES) start_anew();
            else add_phrase(index);
        }
        phrase = index;
        length = 1;
    }

    void put_phrase() {
        bits.put(phrase, code_width);
        code_width += next == 1 << code_width && next < CODES;
    }

    void add_phrase(int index) {
        Phrase& parent = phrases[phrase];
        if (index == clear) parent.cleared = u16(next);
        else {
            if (!parent.fan) {
                parent.fan = u16(used_fans++);
                fans[parent.fan] = fans[0];
            }
            Fan& fan = fans[parent.fan];
            const int lane = parent.children++ % FAN;  // when full, the oldest child's
            const u32 key = phrase << 8 | fan.indices[lane];
            if (fan.codes[lane]) crowded_out[home(key)] = key << 12 | fan.codes[lane];
            fan.set(lane, palette[index], next, index);
        }
        phrases[next++] = {};
    }

    void start_anew() {
        bits.put(roots, code_width);
        std::fill_n(phrases, roots, Phrase{});
        std::fill_n(crowded_out, 1 << CROWDED_BITS, 0);
        next = roots + 2;
        code_width = first_width;
        used_fans = 1;
    }

    PerceptualModel model = {};
    bool has_hidden = false;  // a transparent entry besides the clear one
    u8* out = nullptr;
    u32* screen = nullptr;
    const u32* const palette_colors;
    const int entries, clear, roots, first_width;
    int code_width;
    int phrase = NO_PHRASE;
    int length = 0;
    int next = 0;
    int used_fans = 0;
    std::vector<Fan> neighbours;
    const std::unique_ptr<Fan[]> fans;
    std::vector<Channels> above, errors;
    Shade palette[256] = {};
    Phrase phrases[CODES + 1] = {};
    static constexpr int CROWDED_BITS = 13;
    u32 crowded_out[1 << CROWDED_BITS];  // a parent, an index and their code
    struct {
        u32 color;
        Shade shade;
    } shown_shades[2048] = {};
    BitWriter bits;
};

}  // namespace gpumvq
