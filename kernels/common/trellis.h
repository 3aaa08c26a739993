// The forward pass over a segment: Viterbi's algorithm on distortion plus rate.
//
// At each pixel a path takes a literal, or is in a match: a copy from one place in the rows above,
// or a run. Each match is a state, which holds the cheapest path that is in it. A state goes on, or
// opens anew from the best path at the pixel before if that is cheaper.
//
// A run repeats the path's last few pixels, and so can dither where the rows above have nothing to
// copy. With runs of one colour alone, the cheapest mix of two entries would be stripes.
//
// T is int, or a vector with a segment in each lane, so nothing here branches on a pixel. PLANES is
// 3 for an opaque palette, and else 4.
#pragma once
#include "common/history.h"
#include "common/rates.h"
#include "common/segments.h"

namespace gpumvq {

// A path's last token so far is tagged with its candidate, above the pixel at which it starts.
constexpr int TAG_SHIFT = 8;

// The first literal's distortion is cut to this, so that it is never barred where the palette is
// far off. A lower cut would make it win where another entry should, which shows as bands.
constexpr int MOST_FOR_FIRST = 100 * BIT;

// Another alpha costs 154 bits by this weight. That is more than the first literal and a new match
// together, and the sum of all axes still fits 16 bits.
constexpr int OTHER_ALPHA_WEIGHT = 25400;

// What the search keeps for a pixel of the present row.
template <class T, int PLANES> struct PixelState {
    T target[PLANES];  // the source's shade, with the error fed back from above
    T first;
    T masking;  // 0 if the pixel is locked
    T limit, weight;
    T keeps_alpha;
    T choice;         // the best path's tag; after the trace back, the chosen candidate
    T symbol;         // what the rates count for it: a literal, a match that begins, or nothing
    T error[PLANES];  // for the row below
};

// A pixel of a finished row, as matches copy it.
template <class T, int PLANES> struct FinishedPixel {
    T shade[PLANES];
    T pair;  // Until the row is finished, only its own index is right.
};

// The end of a path.
template <class T, int PLANES> struct Path {
    T cost, tag;
    History<T> history;
    T error[PLANES];

    // Ties go to the earlier candidate.
    GPUMVQ_INLINE void take_if_cheaper(const Path& other) {
        const auto is_cheaper = cost > other.cost;
        cost = min(cost, other.cost);
        tag = is_cheaper ? other.tag : tag;
        history.take_if(is_cheaper, other.history);
        for (int c = 0; c < PLANES; ++c) error[c] = is_cheaper ? other.error[c] : error[c];
    }
};

// What all candidates share at a pixel.
//
// A locked pixel keeps its entry, and a pixel its alpha, because any error there is at its limit.
// That bars a candidate: it costs more than the first literal and a new match together.
template <class T, int PLANES> struct Step {
    using End = Path<T, PLANES>;

    T target[PLANES], feedback[PLANES], limit[PLANES], weight[PLANES];
    T best_error[PLANES];
    T cost_offset;  // taken off each state, so that costs stay relative to the best
    T x;

    GPUMVQ_INLINE Step(const PixelState<T, PLANES>& pixel, const End& best, Channels left,
                       int place)
        : cost_offset(best.cost - GOING_ON), x(broadcast<T>(place)) {
        for (int c = 0; c < PLANES; ++c) {
            const auto is_fixed = c < 3 ? pixel.masking == 0 : pixel.keeps_alpha != 0;
            target[c] = pixel.target[c];
            feedback[c] = is_fixed ? T{} : broadcast<T>(left[c] << 8);
            limit[c] = c < 3 ? pixel.limit : is_fixed ? T{} + 1 : pixel.limit;
            weight[c] = c < 3 ? pixel.weight : is_fixed ? T{} + OTHER_ALPHA_WEIGHT : pixel.weight;
            best_error[c] = best.error[c];
        }
    }

    // Sets `error` from the path's error at the pixel before, and returns the distortion.
    GPUMVQ_INLINE T distortion(const T* shade, T* error) const {
        T sum = {};
        for (int c = 0; c < PLANES; ++c) {
            error[c] = target[c] + high_product(error[c], feedback[c]) - shade[c];
            const T weighted = min(abs(error[c]), limit[c]) * weight[c];
            sum += high_product(weighted, weighted);
        }
        return sum;
    }

    GPUMVQ_INLINE End literal(int candidate, const T* shade, History<T> history, T rate) const {
        End path;
        for (int c = 0; c < PLANES; ++c) path.error[c] = best_error[c];
        const i16 most = candidate ? 32000 - 15 * BIT : MOST_FOR_FIRST;
        path.cost = rate + min(distortion(shade, path.error), T{} + most);
        path.tag = x + broadcast<T>(candidate << TAG_SHIFT);
        path.history = history;
        return path;
    }

    GPUMVQ_INLINE auto opens(const End& state, T opening) const {
        return state.cost - cost_offset > opening;
    }

    // `first_tag` is the candidate's at the segment's start.
    GPUMVQ_INLINE void advance(End& state, T opening, T first_tag, const T* shade) const {
        const auto is_new = opens(state, opening);
        for (int c = 0; c < PLANES; ++c) state.error[c] = is_new ? best_error[c] : state.error[c];
        state.tag = is_new ? x + first_tag : state.tag;
        state.cost = min(state.cost - cost_offset, opening) + distortion(shade, state.error);
    }
};

// Holds what the search looks up by a pixel's entry. `Table` suits the thread group's lanes.
template <template <int> class Table> struct EntryTables {
    const Table<OUTSIDE + 1>& shades;
    Table<256>* literals;  // There is one for each literal, with the rows of `literal_row`.
};

// A literal's shade, and then its rate in eighths of a bit above its index.
GPUMVQ_INLINE Shorts literal_row(const SegmentJob& job, const Rates& rates, int index) {
    Channels row = widened(job.palette[index]);
    row[3] = rates.rates[index] * 8 / BIT << 8 | index;
    return narrowed(row);
}

// Leaves in each pixel's state the tag of the best path that ends there, and in `row` that path's
// index. `source_of` gives the pixels that a copy would take. The thread group's team shares out
// the candidates.
template <class T, int PLANES, class ThreadGroup, class SourceOf>
GPUMVQ_INLINE void forward_pass(const ThreadGroup& thread_group, const SegmentJob& job,
                                const Rates& rates, typename ThreadGroup::Tables tables,
                                SourceOf source_of, PixelState<T, PLANES>* pixel_states,
                                FinishedPixel<T, PLANES>* row) {
    using End = Path<T, PLANES>;
    struct Match {
        End state;
        T opening, first_tag;
    };
    const Candidates& candidates = job.candidates;
    const auto closed_match = [&](int candidate) {
        const Place place = candidates.places[candidate];
        Match match = {};
        match.state.cost = T{} + 16000;
        match.opening = broadcast<T>(rates.match(place.distance_code, place.extra_bits));
        match.first_tag = broadcast<T>(candidate << TAG_SHIFT);
        return match;
    };
    Match copies[ThreadGroup::MOST_COPIES];
    const FinishedPixel<T, PLANES>* sources[ThreadGroup::MOST_COPIES];
    thread_group.for_own(candidates.copies, copies, [&](int slot, int copy) {
        copies[slot] = closed_match(candidates.literals + copy);
        sources[slot] = source_of(candidates.places[candidates.literals + copy]);
    });
    Match runs[ThreadGroup::MOST_RUNS];
    int periods[ThreadGroup::MOST_RUNS];
    thread_group.for_own(candidates.runs, runs, [&](int slot, int run) {
        runs[slot] = closed_match(candidates.first_run() + run);
        periods[slot] = candidates.places[candidates.first_run() + run].columns_left;
    });
    End best = {};
    BestHistories<T> histories = {};
    for (int c = 0; c < PLANES; ++c) best.error[c] = pixel_states[-1].error[c];

    const Channels left = ErrorFeedback(job.source.model.feedback, job.source.model.lean).left;
    for (int x = 0; x < job.grid.segment_length; ++x) {
        const Step<T, PLANES> step(pixel_states[x], best, left, x);
        // The runs are weighed last, but their shades are looked up first, to hide the wait.
        T run_shades[ThreadGroup::MOST_RUNS][4];
        thread_group.for_own(candidates.runs, runs, [&](int slot, int) {
            End& state = runs[slot].state;
            state.history.take_if(step.opens(state, runs[slot].opening), histories.latest[0]);
            const T index = state.history.back(periods[slot]);
            state.history = state.history.followed_by(index);
            gather(tables.shades, index, run_shades[slot]);
        });

        best.cost = T{} + 32767;
        for (int literal = thread_group.rank(); literal < candidates.literals;
             literal += ThreadGroup::TEAM) {
            T fields[4];
            gather(tables.literals[literal], pixel_states[x].first, fields);
            const T index = fields[3] & 255;
            const T rate = (fields[3] >> 8) * (BIT / 8);
            if (PLANES == 4) gather(tables.shades, index, fields);
            // Only its own index counts, and to leave the older pair as it is saves a choice.
            const History<T> history = {index, best.history.older};
            best.take_if_cheaper(step.literal(literal, fields, history, rate));
        }
        thread_group.for_own(candidates.copies, copies, [&](int slot, int) {
            Match& copy = copies[slot];
            End state = copy.state;
            step.advance(state, copy.opening, copy.first_tag, sources[slot][x].shade);
            copy.state.cost = state.cost;
            copy.state.tag = state.tag;
            for (int c = 0; c < PLANES; ++c) copy.state.error[c] = state.error[c];
            state.history = {sources[slot][x].pair, sources[slot][max(x - 2, 0)].pair};
            best.take_if_cheaper(state);
        });
        thread_group.for_own(candidates.runs, runs, [&](int slot, int) {
            Match& run = runs[slot];
            // What lies to the left of a segment is not chosen yet.
            if (x < periods[slot]) return;
            step.advance(run.state, run.opening, run.first_tag, run_shades[slot]);
            best.take_if_cheaper(run.state);
        });
        thread_group.share_cheapest(best, candidates);
        histories.push(best.history, step.x - (best.tag & 255) + 1);
        if (thread_group.rank() != 0) continue;
        pixel_states[x].choice = best.tag;
        row[x].pair = best.history.newer;
    }
}

}  // namespace gpumvq
