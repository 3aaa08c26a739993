// The exactly nearest entries for 64 points that lie close together.
//
// The entry nearest the group's middle is the champion. Any other can win somewhere in the
// group's bounding box only if their bisecting plane crosses it, which few do.
#pragma once
#include <algorithm>
#include <cmath>
#include <type_traits>

#include "common/metric.h"

namespace gpumvq {

constexpr int GROUP = 64;

struct alignas(32) Group {
    int axis[4][GROUP];
};

struct alignas(32) GroupMatches {
    int index[GROUP], distance[GROUP];
};

inline int square(int v) { return v * v; }

// AXES is 3 where the points and the entries all have one alpha.
template <int AXES> int distance_to(const SearchList& list, int at, const int* to) {
    int distance = 0;
    for (int c = 0; c < AXES; ++c) distance += square(list.row(c)[at] - to[c]);
    return distance;
}

inline bool has_only_alpha(const SearchList& list, int alpha) {
    return std::all_of(list.row(3), list.row(4), [=](int own) { return own == alpha; });
}

// A position in the list whose entry is nearly the nearest. A poor one costs only time.
template <int AXES> int find_champion(const SearchList& list, const int* middle) {
    constexpr int STEP = 64;
    int champion = 0, least = 0x7FFFFFFF;
    const auto scan = [&](int begin, int end) {
        int best = 0x7FFFFFFF;
        for (int at = begin; at < end; ++at)
            best = lesser(best, (distance_to<AXES>(list, at, middle) & -STEP) | (at - begin));
        if (best < least) least = best, champion = begin + (best & (STEP - 1));
    };
    int down = greater(0, lesser(list.first_not_below(middle[0]) - STEP / 2, list.size - STEP));
    int up = lesser(down + STEP, list.size);
    scan(down, up);
    for (; up < list.size && square(list.row(0)[up] - middle[0]) < least; up += STEP)
        scan(up, lesser(up + STEP, list.size));
    for (; down > 0 && square(list.row(0)[down - 1] - middle[0]) < least; down -= STEP)
        scan(greater(down - STEP, 0), down);
    return champion;
}

// SearchList::nearest, a vector of entries at a time, outwards from those of about the same
// lightness.
template <int AXES> int nearest_in(const SearchList& list, const int* to, int entries) {
    constexpr int STEP = 32;
    if (list.size < STEP) return list.nearest(Channels{to[0], to[1], to[2], to[3]}).index;
    // Distances are cut to leave room for the index beside them. That seldom touches the least.
    const int index_bits = 32 - __builtin_clz((entries - 1) | 1);
    const u32 cut = ~0u >> index_bits;
    u32 best = ~0u;
    const auto scan = [&](int begin) {
#pragma GCC unroll 1
        for (int i = 0; i < STEP; ++i)
            best = lesser(best, lesser(u32(distance_to<AXES>(list, begin + i, to)), cut)
                                        << index_bits |
                                    list.row(4)[begin + i]);
    };
    const auto reaches = [&](int at) {
        return u32(square(list.row(0)[at] - to[0])) <= best >> index_bits;
    };
    int down = clamp(list.first_not_below(to[0]) - STEP / 2, 0, list.size - STEP), up = down + STEP;
    scan(down);
    for (; up < list.size && reaches(up); up += STEP) scan(lesser(up, list.size - STEP));
    for (; down > 0 && reaches(down - 1); down -= STEP) scan(greater(down - STEP, 0));
    if (best >> index_bits == cut) return list.nearest(Channels{to[0], to[1], to[2], to[3]}).index;
    return int(best & ((1u << index_bits) - 1));
}

template <int AXES>
void keep_nearer(const SearchList& list, int at, const Group& group, GroupMatches& __restrict out) {
    const int rival[4] = {list.row(0)[at], list.row(1)[at], list.row(2)[at], list.row(3)[at]};
    const int index = list.row(4)[at];
    for (int i = 0; i < GROUP; ++i) {
        int distance = 0;
        for (int c = 0; c < AXES; ++c) distance += square(group.axis[c][i] - rival[c]);
        const bool wins = distance - (index < out.index[i]) < out.distance[i];
        out.index[i] = wins ? index : out.index[i];
        out.distance[i] = lesser(distance, out.distance[i]);
    }
}

template <int AXES>
void match_group(const SearchList list, const Group& group, GroupMatches& __restrict out) {
    int middle[AXES], half[AXES], best[AXES], radius = 0;
    for (int c = 0; c < AXES; ++c) {
        int low = group.axis[c][0], high = low;
        for (int v : group.axis[c]) low = lesser(low, v), high = greater(high, v);
        middle[c] = (low + high) >> 1;
        half[c] = high - middle[c];
        radius += square(half[c]);
    }
    const int champion = find_champion<AXES>(list, middle);
    for (int c = 0; c < AXES; ++c) best[c] = list.row(c)[champion];
    const int least = distance_to<AXES>(list, champion, middle);
    const int reach = int(std::sqrt(float(least)) + 2 * std::sqrt(float(radius))) + 2;

    for (int i = 0; i < GROUP; ++i) out.index[i] = 0, out.distance[i] = 0x7FFFFFFF;
    constexpr int STEP = 32;
    const auto try_entries = [&](int start, auto size) {
        u32 rivals = 0;
        for (int i = 0; i < size; ++i) {
            int lean = 0;
            for (int c = 0; c < AXES; ++c)
                lean += magnitude(list.row(c)[start + i] - best[c]) * half[c];
            rivals |= u32(2 * lean >= distance_to<AXES>(list, start + i, middle) - least) << i;
        }
        for (; rivals; rivals &= rivals - 1)
            keep_nearer<AXES>(list, start + __builtin_ctz(rivals), group, out);
    };
    if (list.size < STEP) return try_entries(0, list.size);
    int start = list.first_not_below(middle[0] - reach);
    for (; start < list.size && list.row(0)[start] <= middle[0] + reach; start += STEP)
        try_entries(lesser(start, list.size - STEP), std::integral_constant<int, STEP>{});
}

}  // namespace gpumvq
