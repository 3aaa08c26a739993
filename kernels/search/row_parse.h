// The search by rows, for text and graphics: a PNG's indices for the least distortion plus rate.
//
// Each row is a shortest path (Viterbi's algorithm). A pixel is a literal, or is copied by a match
// that is open or opens here. The trellis has a state for each distance that is tried: a window
// onto the rows above, the few pixels to the left, and places where the source looked the same.
// Those far repeats are what the search by segments lacks. The result is only indices. Deflate
// finds the matches again, so a wrong guess costs bits and never the picture.
#pragma once
#include <algorithm>

#include "search/states.h"
//
#include "common/rates.h"
#include "search/parsers.h"

namespace gpumvq {
namespace {

template <int PLANES> class RowParse final : public RowParser {
public:
    RowParse(const Region& source, const ShadedPalette& shaded, u8* indices, int depth, Reach asked)
        : region(source),
          width(source.width),
          out(indices + source.first),
          per_byte(8 / depth),
          row_bytes(1 + (source.stride + per_byte - 1) / per_byte),
          rows(min(asked.rows, int(FURTHEST_MATCH / row_bytes + 8) & -8)),
          side(asked.columns),
          pitch(size_t(width + 2 * side) * rows),
          past_shades(PLANES * pitch),
          past_indices(pitch),
          window(2 * side * rows),
          loose(LOOSE),
          literals(NEIGHBOURS),
          neighbours(shaded.entries),
          choices(width),
          copied(size_t(width) * LOOSE),
          path(width),
          above(width + 2),
          errors(width + 2),
          latest_places(1 << HASH_BITS, Repeat{NOWHERE, 0}),
          chain_rows(2 << log2_of(int(FURTHEST_MATCH / row_bytes + 1)) / OCTAVE),
          chain(size_t(chain_rows) * width) {
        std::copy_n(shaded.shades, shaded.entries, palette);
        for (int i = 0; i < shaded.entries; ++i)
            list_neighbours(neighbours[i], shaded.neighbours[i]);
        for (int state = 0; state < LOOSE; ++state)
            loose_back[state] = {0, state < NEAR ? (state + 1) * per_byte : 0};
        for (int top = 0; top < region.height; top += 1 + region.height / 8)  // a first guess
            for (int x = 0; x < width; ++x)
                if (region.weights[size_t(top) * width + x])
                    count_literal(out[top * region.stride + x]);
    }

    __attribute__((flatten)) void parse_rows(int count) override {
        for (; count > 0 && y < region.height; --count, ++y) {
            row = out + y * region.stride;
            shades = &region.shades[size_t(y) * width];
            weights = &region.weights[size_t(y) * width];
            if (std::any_of(weights, weights + width, [](u16 w) { return w; })) {
                update_rates();
                forward_pass();
                trace_back();
            }
            remember_row();
        }
    }

private:
    using Step = RowStep<PLANES>;

    static constexpr int LOOSE = 16;  // states outside the window
    static constexpr int NEAR = 2;    // of those, the ones for runs and pairs
    static constexpr int EDGE = 8;    // a locked run's ends, within which matches open and close
    static constexpr int UNSETTLED = 16;  // further back, the best paths have nearly always merged
    static constexpr int SPAN = 3;        // the pixels of a key
    static constexpr int TRIES = 12;      // earlier places for it
    static constexpr int LONG_REPEAT = 48;  // enough to stop trying
    static constexpr int AHEAD = 4;         // the next is looked for this near to a repeat's end
    static constexpr int HASH_BITS = 13;
    static constexpr u32 NOWHERE = ~0u;
    struct Repeat {
        u32 place, check;
    };

    // From where a state copies: so many rows up, and columns to the left.
    struct Back {
        int rows, columns;
    };

    // The last piece of the best path that ends at a pixel.
    struct Choice {
        enum Kind : u8 { LITERAL, LOOSE_STATE, WINDOW_STATE } kind;
        u16 state;  // for a literal, its index
        i16 start;
        u16 distance;

        bool continues(const Choice& other) const {
            return kind == other.kind && state == other.state && start == other.start;
        }
    };

    struct Neighbours {
        i16 shades[PLANES][NEIGHBOURS];
        u8 indices[NEIGHBOURS];
        i16 rates[NEIGHBOURS];
        int rated_row;
    };

    void count_literal(int index) { rates.counts[index] += Rates::UNIT; }

    void count_match(int distance) {
        rates.counts[Rates::LITERALS + distance_code_of(distance)] += Rates::UNIT;
    }

    void list_neighbours(Neighbours& own, const u8* nearest) {
        std::copy_n(nearest, NEIGHBOURS, own.indices);
        for (int i = 0; i < NEIGHBOURS; ++i)
            for (int c = 0; c < PLANES; ++c) own.shades[c][i] = palette[own.indices[i]][c];
    }

    // A shift, since a division would be the slowest step in trying a repeat.
    i64 bytes_back(Back back) const {
        return back.rows * row_bytes + (back.columns >> __builtin_ctz(per_byte));
    }

    // In bytes, or 0 if deflate cannot copy from there.
    int distance_of(Back back) const {
        const i64 distance = bytes_back(back);
        const bool works = back.rows <= y && !(back.columns & (per_byte - 1)) && distance > 0;
        return works && distance <= FURTHEST_MATCH ? int(distance) : 0;
    }

    i16 opening(Back back) const {
        const int distance = distance_of(back);
        if (!distance) return CLOSED;
        return i16(rates.match(distance_code_of(distance), extra_bits_of(distance)));
    }

    // The past is kept column by column, each a ring of rows, so that the window is contiguous.
    Back window_back(int state) const {
        return {(y + rows - 1 - state % rows) % rows + 1, side - state / rows};
    }

    void update_rates() {
        const int all = rates.total();
        for (int symbol = 0; symbol < Rates::SYMBOLS; ++symbol) rates.update(symbol, all);
        for (int slot = 0; slot < rows; ++slot) {
            Back back = window_back(slot);
            for (int state = slot; state < window.count; state += rows, --back.columns)
                window.opening[state] = opening(back);
        }
        for (int state = 0; state < LOOSE; ++state)
            loose.opening[state] = state < NEAR ? opening(loose_back[state]) : CLOSED;
        live = (1 << NEAR) - 1;
        repeats_until = 0;
    }

    void forward_pass() {
        window.close_all();
        loose.close_all();
        Step step = {};
        for (int x = 0; x < width; ++x) {
            choose(step, x);
            x = past_locked_run(x);
        }
    }

    // The middle of a long run of one locked entry holds no choice, and states go straight through.
    int past_locked_run(int x) {
        run = weights[x] ? 0 : x && row[x] == row[x - 1] ? run + 1 : 1;
        if (run != EDGE) return x;
        int end = x + 1;
        while (end < width && !weights[end] && row[end] == row[x]) ++end;
        for (; x + 1 < end - EDGE; ++x) {
            choices[x + 1] = choices[x];
            path[x + 1] = row[x];
        }
        return x;
    }

    void set_target(Step& step, int x, int weight) const {
        const bool is_locked = weights[x] == Region::LOCKED;
        const Shade target = is_locked
                                 ? palette[row[x]]
                                 : shades[x] + narrowed(region.feedback.from_row(&above[x + 1]));
        const auto set = [&](int c, int goal, int feedback, int limit, int own_weight) {
            step.target[c] = broadcast<Lanes>(goal);
            step.feedback[c] = broadcast<Lanes>(feedback << 8);
            step.limit[c] = broadcast<Lanes>(limit);
            step.weight[c] = broadcast<Lanes>(own_weight);
        };
        const int limit = is_locked ? 1 : u16(MOST_ERROR) / u16(weight);
        for (int c = 0; c < PLANES; ++c)
            set(c, target[c], is_locked ? 0 : region.feedback.left[c], limit,
                is_locked ? MOST_ERROR : weight);
        if (!is_locked && keeps_alpha(x)) set(PLANES - 1, shades[x][3], 0, 1, MOST_ERROR);
    }

    // So opaque stays opaque, and an even alpha even.
    bool keeps_alpha(int x) const { return PLANES == 4 && shades[x][3] == palette[row[x]][3]; }

    void choose(Step& step, int x) {
        Neighbours& own = neighbours[row[x]];
        if (own.rated_row != y + 1) {
            for (int i = 0; i < NEIGHBOURS; ++i) own.rates[i] = rates.rates[own.indices[i]];
            own.rated_row = y + 1;
        }
        std::memcpy(literals.opening.data(), own.rates, sizeof own.rates);
        step.x = broadcast<Lanes>(x);
        gather_loose(step.cost_offset, x);
        int least;
        // Where even the best entry is far off, errors would be cut and all look alike.
        for (int weight = weights[x];; weight /= 2) {
            set_target(step, x, weight);
            least = literals.template advance<false>(step, own.shades[0], NEIGHBOURS, NEIGHBOURS);
            if (least < 48 * BIT || weight <= 1) break;
        }
        const i16* const overhead = &past_shades[size_t(x) * rows];
        const int least_window = window.template advance<true>(step, overhead, pitch, window.count);
        const int least_loose = loose.template advance<true>(step, loose_shades[0], LOOSE, LOOSE);

        Choice& choice = choices[x];
        if (least < min(least_loose, least_window)) {
            const int state = literals.find(least);
            choice = {Choice::LITERAL, own.indices[state], i16(x), 0};
            literals.pass_error(state, step);
        } else {
            const bool is_loose = least_loose <= least_window;
            const States<PLANES>& states = is_loose ? loose : window;
            const auto kind = is_loose ? Choice::LOOSE_STATE : Choice::WINDOW_STATE;
            least = min(least_loose, least_window);
            const bool holds =
                x && choices[x - 1].kind == kind && states.costs[choices[x - 1].state] == least;
            const int state = holds ? choices[x - 1].state : states.find(least);
            choice = {kind, u16(state), states.starts[state],
                      u16(is_loose ? distance_of(loose_back[state]) : 0)};
            states.pass_error(state, step);
        }
        step.cost_offset = i16(least - min<int>(least, GOING_ON));
        follow_best(x);
    }

    // States outside the window. Those within this row copy from the best path as it stands.
    void gather_loose(int cost_offset, int x) {
        if (weights[x]) try_repeats(x);
        u8* const indices = &copied[size_t(x) * LOOSE];
        for (u32 rest = live; rest; rest &= rest - 1) {
            const int state = __builtin_ctz(rest);
            const Back back = loose_back[state];
            const int from = clamp(x - back.columns, 0, width - 1);
            const bool goes_on = loose.costs[state] - cost_offset <= loose.opening[state];
            if (state >= NEAR && !goes_on && x > loose_until[state]) {
                live &= ~(1u << state);
                loose.opening[state] = CLOSED;
                loose.costs[state] = NOT_OPEN;
                continue;
            }
            const u8* const in_row = goes_on & (from >= loose.starts[state])
                                         ? &copied[size_t(from) * LOOSE + state]
                                         : &path[from];
            const u8 index = back.rows ? row[from - back.rows * region.stride] : *in_row;
            indices[state] = index;
            for (int c = 0; c < PLANES; ++c) loose_shades[c][state] = palette[index][c];
        }
    }

    // Gives idle states to earlier places where the source had these next pixels, as text does.
    void try_repeats(int x) {
        if (x + SPAN > width) return;
        u64 key = 0;
        for (int i = 0; i < SPAN; ++i) key = (key + u64(shades[x + i])) * 0x9E3779B97F4A7C15u;
        const u32 here = u32(y) << 16 | x;
        const u32 check = u32(key >> 16);
        Repeat& latest = latest_places[key >> (64 - HASH_BITS)];
        u32 place = latest.check == check ? latest.place : NOWHERE;
        latest = {here, check};
        earlier(here) = place;
        if (x + AHEAD < repeats_until) return;
        int longest = 0;
        for (int tries = 0; place != NOWHERE && tries < TRIES; ++tries, place = earlier(place)) {
            const Back back = {y - int(place >> 16), x - int(place & 0xFFFF)};
            if (bytes_back(back) > FURTHEST_MATCH) break;
            const Shade* const then = shades - i64(back.rows) * width - back.columns;
            const int most = min(width - x + min(0, back.columns), LONG_REPEAT);
            if (longest >= most || u64(then[x + longest]) != u64(shades[x + longest])) continue;
            int length = 0;
            while (length < most && u64(then[x + length]) == u64(shades[x + length])) ++length;
            if (length <= longest || !distance_of(back)) continue;
            longest = max(longest, length);
            repeats_until = x + length;
            open_loose(back, repeats_until);
            if (length == LONG_REPEAT) break;
        }
    }

    u32& earlier(u32 place) {
        return chain[(place >> 16 & (chain_rows - 1)) * width + (place & 0xFFFF)];
    }

    void open_loose(Back back, int until) {
        if (back.rows && back.rows <= rows && back.columns <= side && back.columns > -side) return;
        for (u32 rest = live; rest; rest &= rest - 1) {
            const int state = __builtin_ctz(rest);
            if (loose_back[state].rows != back.rows || loose_back[state].columns != back.columns)
                continue;
            loose_until[state] = until;
            return;
        }
        int state = __builtin_ctz(~live);
        if (state == LOOSE)
            state = int(std::min_element(loose_until + NEAR, loose_until + LOOSE) - loose_until);
        live |= 1u << state;
        loose_back[state] = back;
        loose_until[state] = until;
        loose.opening[state] = opening(back);
        loose.costs[state] = NOT_OPEN;
    }

    u8 index_of(const Choice& choice, int x) const {
        if (weights[x] == Region::LOCKED) return row[x];
        if (choice.kind == Choice::LITERAL) return u8(choice.state);
        return choice.kind == Choice::LOOSE_STATE ? copied[size_t(x) * LOOSE + choice.state]
                                                  : past_indices[size_t(x) * rows + choice.state];
    }

    // Brings the end of `path` up to date.
    void follow_best(int x) {
        const Choice* choice = &choices[x];
        const bool extends = choice->start == x || choice->continues(choices[x - 1]);
        for (const int stop = extends ? x : max(0, x - UNSETTLED); x >= stop; --x) {
            if (x < choice->start) choice = &choices[x];
            path[x] = index_of(*choice, x);
        }
    }

    void trace_back() {
        for (int x = width - 1; x >= 0;) {
            const Choice choice = choices[x];
            const int distance = choice.kind == Choice::WINDOW_STATE
                                     ? distance_of(window_back(choice.state))
                                     : choice.distance;
            const bool is_match = distance && x - choice.start >= 2;
            if (is_match) count_match(distance);
            for (; x >= choice.start; --x) {
                const u8 index = index_of(choice, x);
                if (!keeps_alpha(x) || palette[index][3] == shades[x][3]) row[x] = index;
                if (!is_match) count_literal(row[x]);
            }
        }
    }

    void remember_row() {
        for (int x = 0; x < width; ++x) {
            const Channels wanted =
                widened(shades[x]) + region.feedback.inherited(&above[x + 1], errors[x]);
            errors[x + 1] = weights[x] == Region::LOCKED
                                ? Channels{}
                                : fed_back(wanted - widened(palette[row[x]]));
        }
        above.swap(errors);
        for (size_t x = 0, at = y % rows; at < pitch; ++x, at += rows) {
            const u8 index = row[clamp(int(x) - side, 0, width - 1)];
            past_indices[at] = index;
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
    States<PLANES> window, loose, literals;
    std::vector<Neighbours> neighbours;
    std::vector<Choice> choices;
    std::vector<u8> copied, path;
    std::vector<Channels> above, errors;
    std::vector<Repeat> latest_places;
    const int chain_rows;  // a power of two, and more than a match reaches
    std::vector<u32> chain;
    i16 loose_shades[PLANES][LOOSE] = {};
    int loose_until[LOOSE] = {};
    int repeats_until = 0;  // the end of the latest repeat that was found in this row
    u32 live = 0;
    Rates rates = {};
    Shade palette[256] = {};
    Back loose_back[LOOSE];
    int y = 0;
    int run = 0;
    u8* row = nullptr;
    const Shade* shades = nullptr;
    const u16* weights = nullptr;
};

RowParser* new_row_parser(const RowJob& job) {
    // Python frees it as a RowParser, with no alignment of its own.
    static_assert(alignof(RowParse<4>) <= __STDCPP_DEFAULT_NEW_ALIGNMENT__);
    if (job.has_alpha)
        return new RowParse<4>(job.region, job.palette, job.indices, job.depth, job.reach);
    return new RowParse<3>(job.region, job.palette, job.indices, job.depth, job.reach);
}

}  // namespace
}  // namespace gpumvq
