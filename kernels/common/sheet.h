// The search by segments on one sheet, a row at a time: load the source, run the forward pass,
// trace the best path back, and follow it into indices. The path itself is kept as each pixel's
// candidate, from which common/matches.h writes deflate's tokens.
//
// A thread group runs it: one thread of a CPU, with a group of segments in the lanes of T; or a
// block of a GPU, in teams that each take one segment.
#pragma once
#include "common/trellis.h"

namespace gpumvq {

template <class T, int PLANES, class ThreadGroup> struct Sheet {
    static constexpr int LANES = ThreadGroup::LANES;
    static constexpr int NO_SYMBOL = -1;
    using Pixel = PixelState<T, PLANES>;
    using Past = FinishedPixel<T, PLANES>;

    const ThreadGroup& thread_group;
    const SegmentJob& job;
    const i64 number;
    Rates& rates;
    const typename ThreadGroup::Tables tables;
    Pixel* const all_pixel_states;  // for each group, one pixel to the left and then a segment
    Past* const all_past;           // for each group a ring of rows, with margins

    GPUMVQ_INLINE void search() const {
        begin();
        for (int row = -job.grid.lead_in_rows; row < job.grid.strip_rows; ++row) {
            if (row == -job.grid.lead_in_rows || job.grid.rows_counted_as(row - 1)) update_rates();
            for (int group = thread_group.team(); group < groups(); group += thread_group.teams()) {
                load(group, row);
                set_targets(group);
                thread_group.barrier();
                const auto source_of = [&](Place place) { return copied(group, row, place); };
                forward_pass(thread_group, job, rates, tables, source_of, pixel_states(group),
                             past(group, row));
                if (thread_group.rank() != 0) continue;
                trace_back(group, row);
                follow_path(group, row);
                feed_back(group, row);
                emit(group, row);
                const u32 amount = job.grid.rows_counted_as(row) * Rates::UNIT;
                if (!amount) continue;
                count_symbols(group, amount);
                count_likely_literals(group, amount);
            }
            thread_group.barrier();
            fill_margins(row);
        }
    }

    GPUMVQ_INLINE int groups() const { return job.grid.lanes() / LANES; }
    GPUMVQ_INLINE int length() const { return job.grid.segment_length; }
    GPUMVQ_INLINE int ring_rows() const { return job.candidates.rows + 1; }
    GPUMVQ_INLINE int ring_pitch() const { return length() + 2 * job.candidates.side; }
    GPUMVQ_INLINE Pixel* pixel_states(int group) const {
        return all_pixel_states + group * (length() + 1) + 1;
    }

    GPUMVQ_INLINE Past* past(int group, int row) const {
        const int slot =
            group * ring_rows() + (row + job.grid.lead_in_rows + ring_rows()) % ring_rows();
        return all_past + slot * ring_pitch() + job.candidates.side;
    }

    GPUMVQ_INLINE const Past* copied(int group, int row, Place place) const {
        return past(group, row - place.rows_up) - place.columns_left;
    }

    GPUMVQ_INLINE Segment segment(int group, int lane, int row) const {
        return Segment(job, number, group * LANES + lane, row);
    }

    GPUMVQ_INLINE T lengths(int group, int row) const {
        T each = {};
        for (int lane = 0; lane < LANES; ++lane)
            lane_of(each, lane) = i16(segment(group, lane, row).length);
        return each;
    }

    GPUMVQ_INLINE void begin() const {
        Past outside = {};
        for (int c = 0; c < 3; ++c) outside.shade[c] = T{} + OUTSIDE_SHADE;
        thread_group.for_all(groups() * ring_rows() * ring_pitch(),
                             [&](int at) { all_past[at] = outside; });
        thread_group.for_all(groups() * (length() + 1),
                             [&](int at) { all_pixel_states[at] = Pixel{}; });
        thread_group.for_all(Rates::SYMBOLS, [&](int symbol) { rates.counts[symbol] = 0; });
        thread_group.barrier();
    }

    GPUMVQ_INLINE void update_rates() const {
        const int all = rates.total();
        thread_group.barrier();
        thread_group.for_all(Rates::SYMBOLS, [&](int symbol) { rates.update(symbol, all); });
        thread_group.barrier();
        // An entry is its own first literal, so the other literals are copies of those rows.
        auto& firsts = tables.literals[0];
        thread_group.for_all(256,
                             [&](int index) { firsts.set(index, literal_row(job, rates, index)); });
        thread_group.barrier();
        for (int literal = 1; literal < job.candidates.literals; ++literal) {
            auto& own = tables.literals[literal];
            const u8* const neighbours = job.neighbours + literal;
            thread_group.for_all(256, [&](int index) {
                own.set(index, firsts.get(neighbours[index * NEIGHBOURS]));
            });
        }
    }

    GPUMVQ_INLINE void load(int group, int row) const {
        const Source& source = job.source;
        if (LANES > 1 && source.channels == 3 && !source.shares && !source.pinned.has_visible())
            load_pixels<true>(group, row);
        else load_pixels<false>(group, row);
    }

    // A plain source is opaque, and only its importance map says what is locked. A lane's pixels
    // lie far apart in the states, so they are loaded a square at a time, which is then transposed.
    template <bool IS_PLAIN> GPUMVQ_INLINE void load_pixels(int group, int row) const {
        const Source source = job.source;
        const int channels = IS_PLAIN ? 3 : source.channels;
        // With nothing to copy, the first row would be long runs, and the rows below would copy
        // those. So its errors count four times.
        const int unmasking = row == -job.grid.lead_in_rows ? 2 : 0;
        Pixel* const own = pixel_states(group);
        Segment spans[LANES];
        for (int lane = 0; lane < LANES; ++lane) spans[lane] = segment(group, lane, row);
        // A thread keeps to its own columns, since no barrier comes before `set_targets`.
        for (int begin = thread_group.rank() * LANES; begin < length();
             begin += ThreadGroup::TEAM * LANES) {
            // What lies past the image is never traced. Locked, it stays within range.
            T responses[PLANES][LANES], firsts[LANES] = {}, maskings[LANES] = {};
            for (int lane = 0; lane < LANES; ++lane) {
                const Segment span = spans[lane];
                const int count = min(span.length - begin, int(LANES));
                for (int c = 0; c < PLANES; ++c) responses[c][lane] = T{};
                if (count <= 0) continue;
                const i64 start = span.y * source.width + span.left + begin;
                const u8* const pixels = source.pixels + start * channels;
                // The hardware follows few streams, and here are three for each lane.
                const i64 next = begin + LANES < span.length ? LANES : source.width - begin;
                thread_group.prefetch(pixels + next * channels, LANES * channels);
                thread_group.prefetch(job.first + start + next, LANES);
                load_bytes(job.first + start, count, firsts[lane]);
                load_masking(source.importance.row(span.y), span.left + begin, count,
                             maskings[lane]);
                maskings[lane] >>= unmasking;
                const auto respond = [&](int x, u32 color) {
                    int axes[4];
                    source.model.respond(color, axes);
                    for (int c = 0; c < PLANES; ++c) lane_of(responses[c][lane], x) = i16(axes[c]);
                };
                if constexpr (IS_PLAIN && LANES > 1) {
                    thread_group.for_lanes(
                        count, [&](int x) { respond(x, load_color(pixels, x, channels)); });
                    continue;
                }
                for (int x = 0; x < count; ++x) {
                    const u32 color = load_color(pixels, x, channels);
                    respond(x, color);
                    int masked = source.pinned.has(color) ? 0 : lane_of(maskings[lane], x);
                    if (source.shares) {
                        const int share = source.shares[start + x];
                        masked = share ? min(16 * masked / share, 255) : 0;
                    }
                    lane_of(maskings[lane], x) = i16(masked);
                }
            }
            for (int c = 0; c < PLANES; ++c) transpose(responses[c]);
            transpose(firsts);
            transpose(maskings);
            for (int x = 0; x < min(length() - begin, int(LANES)); ++x) {
                for (int c = 0; c < PLANES; ++c) own[begin + x].target[c] = responses[c][x];
                own[begin + x].first = firsts[x];
                own[begin + x].masking = maskings[x];
            }
        }
    }

    GPUMVQ_INLINE void set_targets(int group) const {
        const PerceptualModel model = job.source.model;
        const ErrorFeedback feedback(model.feedback, model.lean);
        const T unmasked_limit = broadcast<T>(8 * MOST_ERROR / model.full_weight());
        Pixel* const own = pixel_states(group);
        for (int x = thread_group.rank(); x < length(); x += ThreadGroup::TEAM) {
            Pixel& pixel = own[x];
            const Pixel& before = own[max(x - 1, 0)];
            const Pixel& after = own[min(x + 1, length() - 1)];
            T entry[4];
            gather(tables.shades, pixel.first, entry);
            to_opponent(pixel.target, model.shift());
            const auto is_locked = pixel.masking == 0;
            pixel.keeps_alpha =
                (is_locked | (pixel.target[PLANES - 1] == entry[3])) ? T{} + 1 : T{};
            T miss = {};
            for (int c = 0; c < PLANES; ++c) {
                const T inherited =
                    high_product(pixel.error[c], broadcast<T>(feedback.up[c] << 8)) +
                    high_product(before.error[c] + after.error[c],
                                 broadcast<T>(feedback.diagonal[c] << 8));
                const auto is_fixed = c < 3 ? is_locked : pixel.keeps_alpha != 0;
                pixel.target[c] = is_fixed ? entry[c] : pixel.target[c] + inherited + 1;
                miss = max(miss, abs(pixel.target[c] - entry[c]));
            }
            // Where even the first entry is far off, errors would be cut and all look alike.
            const T limit = max(high_product(unmasked_limit, pixel.masking << 7), miss * 2);
            pixel.limit = min(max(limit, T{} + 1), T{} + MOST_ERROR / 3);
            pixel.weight = quotient(T{} + MOST_ERROR, pixel.limit);
        }
    }

    // Leaves each pixel its candidate, and a match's symbol at its first pixel.
    GPUMVQ_INLINE void trace_back(int group, int row) const {
        const T last = lengths(group, row) - 1;
        Pixel* const own = pixel_states(group);
        T tag = {};
        T end = {};
        for (int place = length() - 1; place >= 0; --place) {
            const T x = broadcast<T>(place);
            const auto ends_here = ((tag & 255) > x) | (x >= last);
            tag = ends_here ? own[place].choice : tag;
            end = ends_here ? x : end;
            const T start = tag & 255;
            own[place].choice = tag >> TAG_SHIFT;
            const T within = x == start ? own[place].choice + Rates::LITERALS : T{} + NO_SYMBOL;
            own[place].symbol = end - start + 1 >= SHORTEST_MATCH ? within : T{};
        }
    }

    // Every pixel's index. A literal's is in place already.
    GPUMVQ_INLINE void follow_path(int group, int row) const {
        const Candidates& candidates = job.candidates;
        Past* const shown = past(group, row);
        Pixel* const own = pixel_states(group);
        int offsets[ThreadGroup::MOST_CANDIDATES];
        for (int candidate = 0; candidate < candidates.size(); ++candidate)
            offsets[candidate] = int(copied(group, row, candidates.places[candidate]) - shown);
        for (int x = 0; x < length(); ++x) {
            if constexpr (LANES == 1) {
                shown[x].pair = shown[x + offsets[own[x].choice]].pair;
            } else {
                // Trying every candidate on all lanes is quicker than a load for each lane.
                T pair = shown[x].pair;
                T candidate = broadcast<T>(candidates.literals);
                for (int copy = candidates.literals; copy < candidates.size(); ++copy) {
                    pair = own[x].choice == candidate ? shown[x + offsets[copy]].pair : pair;
                    candidate += 1;
                }
                shown[x].pair = pair;
            }
        }
    }

    // The row's shades and pairs, its errors, and its literals' symbols.
    GPUMVQ_INLINE void feed_back(int group, int row) const {
        const Channels left = ErrorFeedback(job.source.model.feedback, job.source.model.lean).left;
        const T ends = lengths(group, row);
        Past* const shown = past(group, row);
        Pixel* const own = pixel_states(group);
        T error[PLANES];
        for (int c = 0; c < PLANES; ++c) error[c] = own[-1].error[c];
        for (int x = 0; x < length(); ++x) {
            Pixel& pixel = own[x];
            const auto is_inside = ends > i16(x);
            const T index = is_inside ? own_index(shown[x].pair) : T{} + OUTSIDE;
            T shade[4];
            gather(tables.shades, index, shade);
            shown[x].pair = pair_of(own_index(index), own_index(shown[x - 1].pair));
            const T symbol = pixel.symbol == 0 ? index : pixel.symbol;
            pixel.symbol = is_inside ? symbol : T{} + NO_SYMBOL;
            for (int c = 0; c < PLANES; ++c) {
                const auto is_free = c < 3 ? pixel.masking != 0 : pixel.keeps_alpha == 0;
                const T inherited = high_product(error[c], broadcast<T>(left[c] << 8));
                const T wanted = pixel.target[c] + inherited;
                const T miss = min(wanted - shade[c], T{} + MOST_FED_BACK);
                error[c] = is_free ? max(miss, T{} - MOST_FED_BACK) : T{};
                pixel.error[c] = error[c];
                shown[x].shade[c] = shade[c];
            }
        }
    }

    GPUMVQ_INLINE void count_symbols(int group, u32 amount) const {
        const Place* const places = job.candidates.places;
        Pixel* const own = pixel_states(group);
        for (int x = 0; x < length(); ++x)
            for (u32 lanes = non_negative_lanes(own[x].symbol); lanes; lanes &= lanes - 1) {
                const int symbol = lane_of(own[x].symbol, lowest_bit(lanes));
                const int candidate = max(0, symbol - Rates::LITERALS);
                const int code = places[candidate].distance_code;
                thread_group.add(rates.counts[symbol - candidate + code], amount);
            }
    }

    // An entry that a gradient is coming to has no count yet. It would be too dear to dither with,
    // and would arrive late and as a line. So the entries around a sample of the pixels count too.
    GPUMVQ_INLINE void count_likely_literals(int group, u32 amount) const {
        constexpr int STRIDE = 16;
        constexpr int NEAREST = 4;
        constexpr u32 TOKENS_A_SAMPLE = 3;
        Pixel* const own = pixel_states(group);
        for (int x = 0; x < length(); x += STRIDE) {
            const u8* const neighbours = job.neighbours + x / STRIDE % NEAREST;
            for (int lane = 0; lane < LANES; ++lane) {
                if (!lane_of(own[x].masking, lane)) continue;
                const int entry = neighbours[lane_of(own[x].first, lane) * NEIGHBOURS];
                thread_group.add(rates.counts[entry], TOKENS_A_SAMPLE * amount);
            }
        }
    }

    // Writes the indices and the candidates of the pixels that are the strip's own.
    GPUMVQ_INLINE void emit(int group, int row) const {
        const Grid grid = job.grid;
        const Past* const shown = past(group, row);
        const Pixel* const own = pixel_states(group);
        Segment spans[LANES];
        i64 starts[LANES];
        for (int lane = 0; lane < LANES; ++lane) {
            spans[lane] = segment(group, lane, row);
            const i64 output_row = int(spans[lane].y) % job.output_rows;
            starts[lane] = output_row * job.source.width + spans[lane].left;
        }
        for (int begin = 0; begin < length(); begin += LANES) {
            T square[LANES];
            for (int x = 0; x < LANES; ++x) {
                const int at = min(begin + x, length() - 1);
                square[x] = own_index(shown[at].pair) | own[at].choice << 8;
            }
            transpose(square);
            for (int lane = 0; lane < LANES; ++lane) {
                const Segment span = spans[lane];
                const int count = min(span.length - begin, int(LANES));
                if (count <= 0 || span.top + row < 0) continue;
                const i64 start = starts[lane] + begin;
                const bool is_last = span.top + grid.strip_rows >= job.source.height;
                if (row >= 0 && (is_last || row < grid.strip_rows - grid.lead_in_rows)) {
                    store_bytes(square[lane], count, job.indices + start);
                    store_bytes(square[lane] >> 8, count, job.choices + start);
                    continue;
                }
                for (int x = 0; x < count; ++x) {
                    const int depth = row + grid.border_rise(span.left + begin + x);
                    if (depth < 0 || (!is_last && depth >= grid.strip_rows)) continue;
                    job.indices[start + x] = u8(lane_of(square[lane], x));
                    job.choices[start + x] = u8(lane_of(square[lane], x) >> 8);
                }
            }
        }
    }

    // A segment's margins are the ends of the segments beside it. The error at its right end goes
    // to the next segment a row late, or the columns between segments would show.
    GPUMVQ_INLINE void fill_margins(int row) const {
        const int side = job.candidates.side;
        thread_group.for_all(job.grid.lanes(), [&](int lane) {
            if (lane % job.grid.segments == 0) return;
            Past* const before = past((lane - 1) / LANES, row) + length();
            Past* const after = past(lane / LANES, row);
            Pixel& last = pixel_states((lane - 1) / LANES)[length() - 1];
            Pixel& left = pixel_states(lane / LANES)[-1];
            for (int c = 0; c < PLANES; ++c)
                lane_of(left.error[c], lane % LANES) = lane_of(last.error[c], (lane - 1) % LANES);
            auto& first_pair = lane_of(after[0].pair, lane % LANES);
            const int last_pair = lane_of(before[-1].pair, (lane - 1) % LANES);
            first_pair = i16(pair_of(own_index<int>(first_pair), own_index(last_pair)));
            for (int x = 0; x < side; ++x) {
                copy_lane(before[-1 - x], (lane - 1) % LANES, after[-1 - x], lane % LANES);
                copy_lane(after[x], lane % LANES, before[x], (lane - 1) % LANES);
            }
        });
    }

    static GPUMVQ_INLINE void copy_lane(Past& from, int from_lane, Past& to, int to_lane) {
        lane_of(to.pair, to_lane) = lane_of(from.pair, from_lane);
        for (int c = 0; c < PLANES; ++c)
            lane_of(to.shade[c], to_lane) = lane_of(from.shade[c], from_lane);
    }
};

}  // namespace gpumvq
