// The trellis's states at one pixel, side by side as vector lanes. Each is a way to go on coding
// the row, with the cost of the best path that ends in it and that path's last error.
#pragma once
#include <algorithm>
#include <vector>

#include "cpu/lanes.h"
//
#include "common/distortion.h"

namespace gpumvq {
namespace {

// What it costs to open a state that cannot be used. With any distortion, it still fits 15 bits.
constexpr i16 CLOSED = 90 * BIT;
constexpr i16 NOT_OPEN = 32767;

// What all states share at a pixel, in every lane.
template <int PLANES> struct RowStep {
    Lanes target[PLANES], feedback[PLANES], limit[PLANES], weight[PLANES];
    Lanes best_error[PLANES];  // of the best path so far, from which a state may open anew
    Lanes x;
    i16 cost_offset;  // taken off each state that goes on, so that costs stay relative to the best

    // Takes the errors at the pixel before, and replaces them.
    GPUMVQ_INLINE Lanes distortion(const i16* shades, size_t pitch, Lanes* errors) const {
        Lanes sum = {};
        for (int c = 0; c < PLANES; ++c) {
            errors[c] =
                target[c] - load_lanes(shades + c * pitch) + high_product(errors[c], feedback[c]);
            const Lanes weighted = min(abs(errors[c]), limit[c]) * weight[c];
            sum += high_product(weighted, weighted);
        }
        return sum;
    }
};

template <int PLANES> struct States {
    explicit States(int size)
        : count(size), opening(size), costs(size), starts(size), errors(PLANES * size) {}

    // Each goes on or opens anew, as is cheaper; a literal only opens. The planes of the shades lie
    // `pitch` apart. Returns the least cost.
    template <bool MAY_GO_ON> GPUMVQ_INLINE int advance(const RowStep<PLANES>& step,
                                                        const i16* shades, size_t pitch, int size) {
        const i16* const own_opening = opening.data();
        i16* const own_costs = costs.data();
        i16* const own_starts = starts.data();
        i16* const own_errors = errors.data();
        const Lanes cost_offset = Lanes{} + step.cost_offset;
        Lanes least = Lanes{} + NOT_OPEN;
        for (int at = 0; at < size; at += VECTOR_LANES) {
            Lanes cost = load_lanes(own_opening + at);
            Lanes error[PLANES];
            std::copy_n(step.best_error, PLANES, error);
            if (MAY_GO_ON) {
                const Lanes going =
                    max(load_lanes(own_costs + at) - cost_offset, (cost == CLOSED) & CLOSED);
                const auto opens = going > cost;
                cost = min(going, cost);
                store_lanes(own_starts + at, opens ? step.x : load_lanes(own_starts + at));
                for (int c = 0; c < PLANES; ++c)
                    error[c] = opens ? error[c] : load_lanes(own_errors + c * size + at);
            }
            cost += step.distortion(shades + at, pitch, error);
            for (int c = 0; c < PLANES; ++c) store_lanes(own_errors + c * size + at, error[c]);
            store_lanes(own_costs + at, cost);
            least = min(least, cost);
        }
        return least_lane(least);
    }

    void close_all() { std::fill(costs.begin(), costs.end(), NOT_OPEN); }

    // The first with that cost, which one has.
    GPUMVQ_INLINE int find(int cost) const {
        for (int at = 0;; at += VECTOR_LANES)
            if (const int lane = first_lane_with(load_lanes(&costs[at]), i16(cost));
                lane < VECTOR_LANES)
                return at + lane;
    }

    GPUMVQ_INLINE void pass_error(int state, RowStep<PLANES>& step) const {
        for (int c = 0; c < PLANES; ++c) step.best_error[c] = Lanes{} + errors[c * count + state];
    }

    const int count;  // a multiple of 16
    std::vector<i16> opening, costs, starts, errors;
};

}  // namespace
}  // namespace gpumvq
