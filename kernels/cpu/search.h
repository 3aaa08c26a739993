// The exactly nearest entry of a list, a vector of entries at a time.
#pragma once
#include <algorithm>

#include "common/points.h"

namespace gpumvq {

inline int square(int v) { return v * v; }

// AXES is 3 where the points and the entries all have one alpha.
template <int AXES> int distance_to(const SearchList& list, int at, const int* to) {
    int distance = 0;
    for (int c = 0; c < AXES; ++c) distance += square(list.row(c)[at] - to[c]);
    return distance;
}

// A list with a table of where each lightness starts in it, which spares a binary search.
class Entries {
public:
    explicit Entries(SearchList sorted) : list(sorted) {
        for (int bin = 0, at = 0; bin <= LAST_BIN; ++bin) {
            starts[bin] = at;
            while (at < list.size && bin_of(list.row(0)[at], SHIFT) <= bin) ++at;
        }
    }

    // All entries before this one are darker, and few after it are.
    int start_of(int lightness) const {
        return starts[clamp(bin_of(lightness, SHIFT), 0, LAST_BIN)];
    }

    bool has_only_alpha(int alpha) const {
        return std::all_of(list.row(3), list.row(4), [=](int own) { return own == alpha; });
    }

    // SearchList::nearest, outwards from the entries of about the same lightness.
    template <int AXES> int nearest(const int* to, int index_bits) const {
        constexpr int STEP = 32;
        const auto slowly = [&] {
            return list.nearest(Channels{to[0], to[1], to[2], to[3]}).index;
        };
        if (list.size < STEP) return slowly();
        // Distances are cut to leave room for the index beside them. That seldom touches the least.
        const u32 cut = ~0u >> index_bits;
        u32 best = ~0u;
        const auto scan = [&](int begin) {
#pragma GCC unroll 1
            for (int i = 0; i < STEP; ++i)
                best =
                    min(best, min(u32(distance_to<AXES>(list, begin + i, to)), cut) << index_bits |
                                  list.row(4)[begin + i]);
        };
        const auto reaches = [&](int at) {
            return u32(square(list.row(0)[at] - to[0])) <= best >> index_bits;
        };
        int down = clamp(start_of(to[0]) - STEP / 2, 0, list.size - STEP), up = down + STEP;
        scan(down);
        for (; up < list.size && (list.row(0)[up] < to[0] || reaches(up)); up += STEP)
            scan(min(up, list.size - STEP));
        for (; down > 0 && reaches(down - 1); down -= STEP) scan(max(down - STEP, 0));
        return best >> index_bits == cut ? slowly() : int(best & ((1u << index_bits) - 1));
    }

    const SearchList list;

private:
    static constexpr int SHIFT = 5, LAST_BIN = -2 * LEAST_COORDINATE >> SHIFT;
    int starts[LAST_BIN + 1];
};

// Metric::point for some colours, one step at a time: the arithmetic vectorizes, and the lookups
// do not wait for each other.
template <int MOST>
void project(const Metric metric, const u32* colors, int count, int (&__restrict axes)[4][MOST]) {
    int responses[3][MOST];
    for (int i = 0; i < count; ++i)
        for (int cone = 0; cone < 3; ++cone)
            responses[cone][i] = metric.excitation(colors[i], cone);
    for (int* row : responses) {
        for (int i = 0; i < count; ++i) row[i] = Metric::curve_entry(row[i]);
#pragma GCC unroll 8
        for (int i = 0; i < count; ++i) row[i] = metric.curve()[row[i]];
    }
    for (int c = 0; c < 3; ++c)
        for (int i = 0; i < count; ++i)
            axes[c][i] = Metric::covered(
                metric.coordinate(c, responses[0][i], responses[1][i], responses[2][i]), colors[i]);
    for (int i = 0; i < count; ++i) axes[3][i] = metric.alpha_coordinate(channel(colors[i], 3));
}

}  // namespace gpumvq
