// The trellis's states at one pixel, side by side as vector lanes. Each is a way to go on coding
// the row, with the cost of the best path that ends in it and that path's last error.
#pragma once
#include <algorithm>
#include <vector>

#include "common/distortion.h"

namespace gpumvq {

// What it costs to open a state that cannot be used. Sums of costs still fit 16 bits.
constexpr u16 CLOSED = 1 << 14;
constexpr u16 NOT_OPEN = 2 * CLOSED;

// What all states share at a pixel.
struct RowStep {
    Shade target, feedback, limit, weight;
    Shade best_error;  // of the best path so far, from which a state may open anew
    u16 rebate;        // taken off each state that goes on, so that costs stay relative to the best
    i16 x;
};

// The planes of the states' shades lie `pitch` apart, and those of their errors `count` apart.
// Returns the least cost.
template <int PLANES> inline u16 advance(const RowStep step, int count,
                                         const i16* __restrict shades, size_t pitch,
                                         const u16* __restrict opening, u16* __restrict costs,
                                         i16* __restrict starts, i16* __restrict errors) {
    i16 target[PLANES], feedback[PLANES], limit[PLANES], weight[PLANES], best[PLANES];
    for (int c = 0; c < PLANES; ++c) {
        target[c] = step.target[c];
        feedback[c] = step.feedback[c];
        limit[c] = step.limit[c];
        weight[c] = step.weight[c];
        best[c] = step.best_error[c];
    }
    const i16 x = step.x;
    const u16 rebate = step.rebate;
    u16 least = 0xFFFF;
#pragma GCC ivdep
    for (int i = 0; i < (count & -16); ++i) {
        const u16 going = u16(costs[i] - rebate) | (opening[i] & CLOSED);
        u16 cost = lesser(going, opening[i]);
        const i16 goes_on = i16(-(cost == going));  // a mask, since branches would not vectorize
        starts[i] = i16(x ^ ((x ^ starts[i]) & goes_on));
#pragma GCC unroll 4
        for (int c = 0; c < PLANES; ++c) {
            const i16 before = i16(best[c] ^ ((best[c] ^ errors[c * count + i]) & goes_on));
            const i16 inherited = i16(before * feedback[c] >> 16);
            const i16 error = i16(target[c] - shades[c * pitch + i] + inherited);
            errors[c * count + i] = error;
            const u16 weighted = u16(lesser(greater(error, i16(-error)), limit[c]) * weight[c]);
            cost = u16(cost + u16(u32(weighted) * weighted >> 16));
        }
        costs[i] = cost;
        least = lesser(least, cost);
    }
    return least;
}

template <int PLANES> struct States {
    explicit States(int size)
        : count(size), opening(size), costs(size), starts(size), errors(PLANES * size) {}

    u16 advance(const RowStep& step, const i16* shades, size_t pitch) {
        return gpumvq::advance<PLANES>(step, count, shades, pitch, opening.data(), costs.data(),
                                       starts.data(), errors.data());
    }

    void close_all() { std::fill(costs.begin(), costs.end(), NOT_OPEN); }

    int find(u16 cost) const {
        u16 first = 0xFFFF;
        for (u16 i = 0; i < u16(count & -16); ++i)
            first = lesser(first, u16(i | -(costs[i] != cost)));
        return first;
    }

    Shade error(int state) const {
        Shade own = {};
        for (int c = 0; c < PLANES; ++c) own[c] = errors[c * count + state];
        return own;
    }

    const int count;  // a multiple of 16
    std::vector<u16> opening, costs;
    std::vector<i16> starts, errors;
};

}  // namespace gpumvq
