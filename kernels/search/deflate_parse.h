// Choosing a PNG's indices for the least seen error plus bits.
//
// Each row is a shortest path (Viterbi's algorithm). A pixel is a literal, or is copied by a match
// that is open or opens here. There is a lane for each distance that is tried: a window onto the
// rows above, the few pixels to the left, and places where the source looked the same. The result
// is only indices. Deflate finds the matches again, so a wrong guess costs bits and never the
// picture.
#pragma once
#include <algorithm>

#include "search/deflate_prices.h"
#include "search/lanes.h"

namespace gpumvq {

struct Reach {
    int rows, columns;  // of the window: so many rows up, a multiple of 8, and columns to each side
};

template <int PLANES> class DeflateParse {
public:
    // `indices` is the whole image's first result, of which the region's part is replaced.
    DeflateParse(const Region& source, u8* indices, const u32* colors, int entries, int depth,
                 Reach asked)
        : region(source),
          width(source.width),
          out(indices + source.first),
          per_byte(8 / depth),
          row_bytes(1 + (source.stride + per_byte - 1) / per_byte),
          rows(lesser(asked.rows, int(deflate::WINDOW / row_bytes + 8) & -8)),
          side(asked.columns),
          pitch(size_t(width + 2 * side) * rows),
          past_shades(PLANES * pitch),
          past_indices(pitch),
          window(2 * side * rows),
          loose(LOOSE),
          literals(NEIGHBOURS),
          neighbours(entries),
          choices(width),
          copied(size_t(width) * LOOSE),
          path(width),
          above(width + 2),
          errors(width + 2),
          latest_places(1 << HASH_BITS, Place{NOWHERE, 0}),
          chain_rows(int(deflate::WINDOW / row_bytes + 2)),
          chain(size_t(chain_rows) * width) {
        for (int i = 0; i < entries; ++i) palette[i] = region.eye.shade(colors[i]);
        for (int i = 0; i < entries; ++i) list_neighbours(i, entries);
        for (int lane = 0; lane < LOOSE; ++lane)
            loose_back[lane] = {0, lane < NEAR ? (lane + 1) * per_byte : 0};
        for (int top = 0; top < region.height; top += 1 + region.height / 8)  // a first guess
            for (int x = 0; x < width; ++x)
                if (region.weights[size_t(top) * width + x])
                    prices.count_literal(out[top * region.stride + x]);
    }

    void parse_rows(int count) {
        for (; count > 0 && y < region.height; --count, ++y) {
            row = out + y * region.stride;
            shades = &region.shades[size_t(y) * width],
            weights = &region.weights[size_t(y) * width];
            if (std::any_of(weights, weights + width, [](u16 w) { return w; })) {
                set_prices();
                walk();
                trace_back();
            }
            remember_row();
        }
    }

private:
    static constexpr int NEIGHBOURS = 16;  // of the first result's entry, tried as literals
    static constexpr int LOOSE = 16,
                         NEAR = 2;            // lanes outside the window; those for runs and pairs
    static constexpr int GOING_ON = BIT / 4;  // what a match's length code grows by with a pixel
    static constexpr int EDGE = 8;  // a locked run's ends, within which matches open and close
    static constexpr int UNSETTLED = 16;  // further back, the best paths have nearly always merged
    static constexpr int SPAN = 3, TRIES = 12, LONG_REPEAT = 48;  // a key; places for it; enough
    static constexpr int HASH_BITS = 13;
    static constexpr u32 NOWHERE = ~0u;
    struct Place {
        u32 place, check;
    };

    // From where a lane copies: so many rows up, and columns to the left.
    struct Back {
        int rows, columns;
    };

    // The last piece of the best path that ends at a pixel.
    struct Choice {
        enum Kind : u8 { LITERAL, LOOSE_LANE, WINDOW_LANE } kind;
        u16 lane;  // for a literal, its index
        i16 start;
        u16 distance;

        bool continues(const Choice& other) const {
            return kind == other.kind && lane == other.lane && start == other.start;
        }
    };

    struct Neighbours {
        i16 shades[PLANES][NEIGHBOURS];
        u8 indices[NEIGHBOURS];
    };

    void list_neighbours(int entry, int entries) {
        Neighbours& own = neighbours[entry];
        nearest_entries(palette, entries, entry, NEIGHBOURS, own.indices);
        for (int i = 0; i < NEIGHBOURS; ++i)
            for (int c = 0; c < PLANES; ++c) own.shades[c][i] = palette[own.indices[i]][c];
    }

    // In bytes, or 0 if deflate cannot copy from there.
    int distance_of(Back back) const {
        const i64 distance = back.rows * row_bytes + back.columns / per_byte;
        const bool works = back.rows <= y && back.columns % per_byte == 0 && distance > 0;
        return works && distance <= deflate::WINDOW ? int(distance) : 0;
    }

    u16 opening(Back back) const {
        const int distance = distance_of(back);
        return distance ? prices.match(distance) : CLOSED;
    }

    // The past is kept column by column, each a ring of rows, so that the window is contiguous.
    Back window_back(int lane) const {
        return {(y + rows - 1 - lane % rows) % rows + 1, side - lane / rows};
    }

    void set_prices() {
        prices.update();
        for (int slot = 0; slot < rows; ++slot) {
            Back back = window_back(slot);
            for (int lane = slot; lane < window.count; lane += rows, --back.columns)
                window.opening[lane] = opening(back);
        }
        for (int lane = 0; lane < LOOSE; ++lane)
            loose.opening[lane] = lane < NEAR ? opening(loose_back[lane]) : CLOSED;
        live = (1 << NEAR) - 1;
    }

    void walk() {
        window.close_all(), loose.close_all();
        Step step = {};
        for (int x = 0; x < width; ++x) {
            choose(step, x);
            x = past_locked_run(x);
        }
    }

    // The middle of a long run of one locked entry holds no choice, and lanes go straight through.
    int past_locked_run(int x) {
        run = weights[x] ? 0 : x && row[x] == row[x - 1] ? run + 1 : 1;
        if (run != EDGE) return x;
        int end = x + 1;
        while (end < width && !weights[end] && row[end] == row[x]) ++end;
        for (; x + 1 < end - EDGE; ++x) choices[x + 1] = choices[x], path[x + 1] = row[x];
        return x;
    }

    void aim(Step& step, int x, int weight) const {
        if (weights[x] == Region::LOCKED) {
            step.target = palette[row[x]], step.leak = Shade{};
            step.limit = Shade{} + 1, step.weight = Shade{} + MOST_ERROR;
            return;
        }
        step.target = shades[x] + narrowed(region.eye.leak.from_row(&above[x + 1]));
        step.leak = narrowed(region.eye.leak.left << 8);
        const i16 limit = i16(MOST_ERROR / weight);
        step.limit = Shade{} + limit, step.weight = Shade{} + i16(weight);
        if (PLANES == 4 && shades[x][3] == 0)  // an opaque pixel stays opaque
            step.target[3] = step.leak[3] = 0, step.limit[3] = 1, step.weight[3] = MOST_ERROR;
    }

    void choose(Step& step, int x) {
        const Neighbours& own = neighbours[row[x]];
        for (int i = 0; i < NEIGHBOURS; ++i) literals.opening[i] = prices.literal(own.indices[i]);
        step.x = i16(x);
        u16 least;
        // Where even the best entry is far off, errors would be cut and all look alike.
        for (int weight = weights[x];; weight /= 2) {
            aim(step, x, weight);
            for (int i = 0; i < NEIGHBOURS; ++i) literals.costs[i] = CLOSED;
            least = advance<PLANES>(step, NEIGHBOURS, own.shades[0], NEIGHBOURS,
                                    literals.opening.data(), literals.costs.data(),
                                    literals.starts.data(), literals.errors.data());
            if (least < 48 * BIT || weight <= 1) break;
        }
        gather_loose(step, x);
        const u16 least_loose = loose.advance(step, loose_shades[0], LOOSE);
        const u16 least_window = window.advance(step, &past_shades[size_t(x) * rows], pitch);

        Choice& choice = choices[x];
        if (least < lesser(least_loose, least_window)) {
            const int lane = literals.find(least);
            choice = {Choice::LITERAL, own.indices[lane], i16(x), 0};
            step.best_error = literals.error(lane);
        } else {
            const bool is_loose = least_loose <= least_window;
            const Lanes<PLANES>& lanes = is_loose ? loose : window;
            const auto kind = is_loose ? Choice::LOOSE_LANE : Choice::WINDOW_LANE;
            least = lesser(least_loose, least_window);
            const bool holds =
                x && choices[x - 1].kind == kind && lanes.costs[choices[x - 1].lane] == least;
            const int lane = holds ? choices[x - 1].lane : lanes.find(least);
            choice = {kind, u16(lane), lanes.starts[lane],
                      u16(is_loose ? distance_of(loose_back[lane]) : 0)};
            step.best_error = lanes.error(lane);
        }
        step.rebate = u16(least - lesser<int>(least, GOING_ON));
        follow_best(x);
    }

    // Lanes outside the window. Those within this row copy from the best path as it stands.
    void gather_loose(const Step& step, int x) {
        if (weights[x]) try_repeats(x);
        u8* const indices = &copied[size_t(x) * LOOSE];
        for (u32 rest = live; rest; rest &= rest - 1) {
            const int lane = __builtin_ctz(rest);
            const Back back = loose_back[lane];
            const int from = clamp(x - back.columns, 0, width - 1);
            const bool goes_on = u16(loose.costs[lane] - step.rebate) <= loose.opening[lane];
            if (lane >= NEAR && !goes_on && x > loose_until[lane]) {
                live &= ~(1u << lane), loose.opening[lane] = CLOSED, loose.costs[lane] = NOT_OPEN;
                continue;
            }
            const u8* const in_row = goes_on & (from >= loose.starts[lane])
                                         ? &copied[size_t(from) * LOOSE + lane]
                                         : &path[from];
            const u8 index = indices[lane] =
                back.rows ? row[from - back.rows * region.stride] : *in_row;
            for (int c = 0; c < PLANES; ++c) loose_shades[c][lane] = palette[index][c];
        }
    }

    // Gives idle lanes to earlier places where the source had these next pixels, as text does.
    void try_repeats(int x) {
        if (x + SPAN > width) return;
        u64 key = 0;
        for (int i = 0; i < SPAN; ++i) key = (key + u64(shades[x + i])) * 0x9E3779B97F4A7C15u;
        const u32 here = u32(y) << 16 | x, check = u32(key >> 16);
        Place& latest = latest_places[key >> (64 - HASH_BITS)];
        u32 place = latest.check == check ? latest.place : NOWHERE;
        latest = {here, check};
        earlier(here) = place;
        int longest = 0;
        for (int tries = 0; place != NOWHERE && tries < TRIES; ++tries, place = earlier(place)) {
            const Back back = {y - int(place >> 16), x - int(place & 0xFFFF)};
            if (back.rows * row_bytes + back.columns / per_byte > deflate::WINDOW) break;
            const Shade* const then = shades - i64(back.rows) * width - back.columns;
            const int most = lesser(width - x + lesser(0, back.columns), LONG_REPEAT);
            if (longest >= most || u64(then[x + longest]) != u64(shades[x + longest])) continue;
            int length = 0;
            while (length < most && u64(then[x + length]) == u64(shades[x + length])) ++length;
            if (length <= longest || !distance_of(back)) continue;
            longest = greater(longest, length);
            open_loose(back, x + length);
            if (length == LONG_REPEAT) break;
        }
    }

    u32& earlier(u32 place) { return chain[(place >> 16) % chain_rows * width + (place & 0xFFFF)]; }

    void open_loose(Back back, int until) {
        if (back.rows && back.rows <= rows && back.columns <= side && back.columns > -side) return;
        for (u32 rest = live; rest; rest &= rest - 1) {
            const int lane = __builtin_ctz(rest);
            if (loose_back[lane].rows != back.rows || loose_back[lane].columns != back.columns)
                continue;
            loose_until[lane] = until;
            return;
        }
        int lane = __builtin_ctz(~live);
        if (lane == LOOSE)
            lane = int(std::min_element(loose_until + NEAR, loose_until + LOOSE) - loose_until);
        live |= 1u << lane;
        loose_back[lane] = back, loose_until[lane] = until;
        loose.opening[lane] = opening(back), loose.costs[lane] = NOT_OPEN;
    }

    u8 index_of(const Choice& choice, int x) const {
        if (weights[x] == Region::LOCKED) return row[x];
        if (choice.kind == Choice::LITERAL) return u8(choice.lane);
        return choice.kind == Choice::LOOSE_LANE ? copied[size_t(x) * LOOSE + choice.lane]
                                                 : past_indices[size_t(x) * rows + choice.lane];
    }

    // Brings the end of `path` up to date.
    void follow_best(int x) {
        const Choice* choice = &choices[x];
        const bool extends = choice->start == x || choice->continues(choices[x - 1]);
        for (const int stop = extends ? x : greater(0, x - UNSETTLED); x >= stop; --x) {
            if (x < choice->start) choice = &choices[x];
            path[x] = index_of(*choice, x);
        }
    }

    void trace_back() {
        for (int x = width - 1; x >= 0;) {
            const Choice choice = choices[x];
            const int distance = choice.kind == Choice::WINDOW_LANE
                                     ? distance_of(window_back(choice.lane))
                                     : choice.distance;
            const bool is_match = distance && x - choice.start >= 2;
            if (is_match) prices.count_match(distance);
            for (; x >= choice.start; --x) {
                const u8 index = index_of(choice, x);
                if (PLANES == 3 || shades[x][3] || !palette[index][3]) row[x] = index;
                if (!is_match) prices.count_literal(row[x]);
            }
        }
    }

    void remember_row() {
        for (int x = 0; x < width; ++x) {
            const Shade wanted = shades[x] + region.eye.leak.inherited(&above[x + 1], errors[x]);
            errors[x + 1] =
                weights[x] == Region::LOCKED ? Channels{} : passed_on(wanted - palette[row[x]]);
        }
        above.swap(errors);
        for (size_t x = 0, at = y % rows; at < pitch; ++x, at += rows) {
            const u8 index = past_indices[at] = row[clamp(int(x) - side, 0, width - 1)];
            for (int c = 0; c < PLANES; ++c) past_shades[c * pitch + at] = palette[index][c];
        }
    }

    const Region& region;
    const int width;
    u8* const out;
    const int per_byte;
    const i64 row_bytes;
    const int rows, side;
    const size_t pitch;
    std::vector<i16> past_shades;
    std::vector<u8> past_indices;
    Lanes<PLANES> window, loose, literals;
    std::vector<Neighbours> neighbours;
    std::vector<Choice> choices;
    std::vector<u8> copied, path;
    std::vector<Channels> above, errors;
    std::vector<Place> latest_places;
    const int chain_rows;
    std::vector<u32> chain;
    alignas(32) i16 loose_shades[PLANES][LOOSE] = {};
    int loose_until[LOOSE] = {};
    u32 live = 0;
    DeflatePrices prices;
    Shade palette[256] = {};
    Back loose_back[LOOSE];
    int y = 0, run = 0;
    u8* row = nullptr;
    const Shade* shades = nullptr;
    const u16* weights = nullptr;
};

}  // namespace gpumvq
