// LZW's dictionary, laid out so that a search can weigh all the ways to go on with a phrase.
#pragma once
#include <cstdlib>
#include <memory>

#include "codecs/lzw.h"
#include "search/shades.h"

namespace gpumvq {

// A wanted shade with each axis in all lanes, and the weight of an error.
struct Goal {
    using Lanes = i16 __attribute__((vector_size(2 * NEIGHBOURS)));

    Lanes axes[3];
    i16 weight, limit;

    // Each pixel waits for the error of the one before, so the shade stays in vector registers.
    Goal(Channels wanted, int error_weight) {
        using Pairs = u32 __attribute__((vector_size(2 * NEIGHBOURS)));
        using Halves = u16 __attribute__((vector_size(16)));
        const Halves h = Halves(wanted);
        const Channels pairs = Channels(Halves{h[0], h[0], h[2], h[2], h[4], h[4], h[6], h[6]});
        for (int c = 0; c < 3; ++c) axes[c] = Lanes(Pairs{} + u32(pairs[c]));
        weigh(error_weight);
    }

    void weigh(int error_weight) {
        weight = i16(error_weight);
        limit = i16(MOST_ERROR / error_weight);
    }
};

// It is far more than any other choice costs.
constexpr int BARRED = 1 << 20;

// Is the cost of an error that is not cut short, as a lane's is. Its last axis must be 0.
inline int distortion_of(Channels error, int weight) {
    using Words = u32 __attribute__((vector_size(16)));
    Words squares = Words(error) * Words(error);
    squares += Words{squares[2], squares[3], squares[0], squares[1]};
    squares += Words{squares[1], squares[0], squares[3], squares[2]};
    return int(min<i64>(BARRED, i64(squares[0]) * (weight * weight) >> 16));
}

// Ways to go on, side by side as vector lanes.
struct alignas(32) Children {
    static constexpr int LANES = NEIGHBOURS;
    static constexpr i16 FAR = 12000;  // a transparent entry lies here, and an empty lane opposite

    i16 shades[3][LANES];
    u16 codes[LANES];
    u8 indices[LANES];

    void set(int lane, Shade shade, int code, int index) {
        for (int c = 0; c < 3; ++c) shades[c][lane] = shade[c];
        codes[lane] = u16(code);
        indices[lane] = u8(index);
    }

    static Children empty() {
        Children child_list;
        for (int lane = 0; lane < LANES; ++lane) child_list.set(lane, Shade{} - FAR, 0, 0);
        return child_list;
    }

    // The least cost that is not below `floor`, with its lane in the low bits.
    int cheapest(const Goal& goal, int floor = 0) const {
        u16 least = 0xFFFF;
#pragma GCC unroll 1
        for (u16 lane = 0; lane < LANES; ++lane) {
            u16 cost = 0;
#pragma GCC unroll 3
            for (int c = 0; c < 3; ++c) {
                const i16 error = i16(std::abs(i16(goal.axes[c][lane] - shades[c][lane])));
                const u16 weighted = u16(min(error, goal.limit) * goal.weight);
                cost = u16(cost + u16(u32(weighted) * weighted >> 16));
            }
            // Those below the floor wrap around.
            least = min(least, u16(u16(u16(min<u16>(cost, 4095) << 4) | lane) - floor));
        }
        return least + floor;
    }

    int code_of(int index) const {
        u16 found = 0;
#pragma GCC unroll 1
        for (int lane = 0; lane < LANES; ++lane)
            found = max(found, u16(codes[lane] & -u16(indices[lane] == u8(index))));
        return found;
    }
};

// The codes of a band. They begin on an empty dictionary, and end with a clear or the end code.
struct LzwBand {
    std::vector<u8> bytes;
    i64 bits;
};

// Returns the sub-blocks of an image that consists of these bands.
inline std::vector<u8> join_bands(const std::vector<const LzwBand*>& bands, int pixel_bits) {
    i64 at = pixel_bits + 1;
    i64 size = at;
    for (const LzwBand* band : bands) size += band->bits;
    std::vector<u8> joined(size / 8 + 2);
    joined[pixel_bits / 8] = u8(1 << pixel_bits % 8);
    for (const LzwBand* band : bands) {
        const u8* __restrict const from = band->bytes.data();
        u8* __restrict const to = &joined[at / 8];
        const int shift = int(at % 8);
        const i64 count = (band->bits + 7) / 8;
        to[0] |= u8(from[0] << shift);
        for (i64 i = 1; i < count; ++i) to[i] = u8(from[i] << shift | from[i - 1] >> (8 - shift));
        to[count] = u8(from[count - 1] >> (8 - shift));
        at += band->bits;
    }
    joined.resize((size + 7) / 8);
    return in_sub_blocks(joined);
}

class LzwDictionary {
public:
    static constexpr int CODES = 4096;
    static constexpr int NO_PHRASE = CODES;

    struct Phrase {
        u16 child_list;  // 0, the empty one, until it has a child
        u16 cleared;     // its child by the clear index, or 0
        u16 children;
    };

    LzwDictionary(const Shade* palette, int clear_index, int pixel_bits)
        : palette(palette),
          clear(clear_index),
          roots(1 << pixel_bits),
          first_width(pixel_bits + 1),
          width(first_width),
          child_lists(new Children[CODES]) {
        child_lists[0] = Children::empty();
        empty();
    }

    void forget_codes() {
        empty();
        open = NO_PHRASE;
        open_length = 0;
        bits = {};
    }

    int phrase() const { return open; }
    int length() const { return open_length; }
    int code_width() const { return width; }
    const Phrase& at(int code) const { return phrases[code]; }
    const Children& children(int code) const { return child_lists[phrases[code].child_list]; }

    // The phrase's child by that index, or 0.
    int child(int code, int index) const {
        if (index == clear) return phrases[code].cleared;
        const int found = children(code).code_of(index);
        return found ? found : crowded_child(code, index);
    }

    void go_on(int code) {
        open = code;
        ++open_length;
    }

    // Of an index that has no lane in the open phrase.
    void go_on_or_begin(int index) {
        if (const int code = crowded_child(open, index)) go_on(code);
        else begin(index);
    }

    void take(int index) {
        if (const int code = child(open, index)) go_on(code);
        else begin(index);
    }

    // Counts the distortion of a pixel that took a choice, towards whether the dictionary serves.
    void charge(int cost) {
        spent.cost += cost;
        ++spent.pixels;
    }

    LzwBand finish(bool is_last) {
        put_phrase();
        bits.put(roots + is_last, width);
        const i64 size = bits.size();
        return {bits.finish(), size};
    }

private:
    static constexpr int CROWDED_BITS = 13;
    static constexpr int TRIAL_CODES = 512;
    // stb_image goes on counting codes when the dictionary is full, and gives up at 8,192.
    static constexpr int MOST_TRIED_CODES = 7 * TRIAL_CODES;

    struct Spent {
        i64 cost, pixels;

        i64 cost_a_pixel() const { return 256 * cost / (pixels + 1); }
    };

    static u32 home(u32 key) { return key * 0x9E3779B1u >> (32 - CROWDED_BITS); }

    // A child that no longer has a lane can still be found by its index.
    int crowded_child(int code, int index) const {
        const u32 key = code << 8 | index;
        const u32 slot = phrases[code].children > Children::LANES ? crowded_out[home(key)] : 0;
        return slot && slot >> 12 == key ? slot & (CODES - 1) : 0;
    }

    void begin(int index) {
        if (open != NO_PHRASE) {
            put_phrase();
            if (next < CODES) add_phrase(index);
            else if (is_outworn()) start_anew();
        }
        open = index;
        open_length = 1;
    }

    // A full dictionary is kept for as long as it does better than it has since it was empty.
    bool is_outworn() {
        if (!spent.pixels) return true;  // nothing is charged, so there is no telling
        if (tried_codes == MOST_TRIED_CODES) return true;
        if (tried_codes++ % TRIAL_CODES) return false;
        const Spent lately = {spent.cost - before_trial.cost, spent.pixels - before_trial.pixels};
        before_trial = spent;
        return tried_codes > 1 && lately.cost_a_pixel() > spent.cost_a_pixel();
    }

    void put_phrase() {
        bits.put(open, width);
        spent.cost += width * BIT;
        width += next == 1 << width && next < CODES;
    }

    void add_phrase(int index) {
        Phrase& parent = phrases[open];
        if (index == clear) parent.cleared = u16(next);
        else {
            if (!parent.child_list) {
                parent.child_list = u16(used_child_lists++);
                child_lists[parent.child_list] = child_lists[0];
            }
            Children& child_list = child_lists[parent.child_list];
            const int lane = parent.children++ % Children::LANES;  // when full, the oldest child's
            const u32 key = open << 8 | child_list.indices[lane];
            if (child_list.codes[lane]) crowded_out[home(key)] = key << 12 | child_list.codes[lane];
            child_list.set(lane, palette[index], next, index);
        }
        phrases[next++] = {};
    }

    void start_anew() {
        bits.put(roots, width);
        empty();
    }

    void empty() {
        std::fill_n(phrases, roots, Phrase{});
        std::fill_n(crowded_out, 1 << CROWDED_BITS, 0);
        next = roots + 2;
        width = first_width;
        used_child_lists = 1;
        tried_codes = 0;
        spent = before_trial = {};
    }

    const Shade* const palette;
    const int clear, roots, first_width;
    int width;
    int open = NO_PHRASE;
    int open_length = 0;
    int next = 0;
    int used_child_lists = 0;
    int tried_codes = 0;
    Spent spent = {}, before_trial = {};
    const std::unique_ptr<Children[]> child_lists;
    Phrase phrases[CODES + 1] = {};
    u32 crowded_out[1 << CROWDED_BITS];  // a parent, an index and their code
    BitWriter bits;
};

}  // namespace gpumvq
