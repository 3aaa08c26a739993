// The exactly nearest entries for 64 points that lie close together.
//
// The entry nearest the group's middle is the pivot. Any other can win somewhere in the
// group's bounding box only if their bisecting plane crosses it, which few do.
#pragma once
#include <cmath>

#include "cpu/search.h"

namespace gpumvq {

constexpr int GROUP = 64;

struct alignas(32) Group {
    int axis[4][GROUP];
};

struct alignas(32) GroupMatches {
    int index[GROUP];
    int excess[GROUP];  // of the squared distance over the pivot's; never above 0
    int pivot[4];

    int distance(const Group& group, int i) const {
        int sum = excess[i];
        for (int c = 0; c < 4; ++c) sum += square(group.axis[c][i] - pivot[c]);
        return sum;
    }
};

// A position in the list whose entry is nearly the nearest. A poor one costs only time.
template <int AXES> int find_pivot(const Entries& entries, const int* middle) {
    constexpr int STEP = 32;
    const SearchList list = entries.list;
    int pivot = 0, least = 0x7FFFFFFF;
    const auto scan = [&](int begin, int size) {
        int best = 0x7FFFFFFF;
#pragma GCC unroll 1
        for (int i = 0; i < size; ++i)
            best = min(best, (distance_to<AXES>(list, begin + i, middle) & -STEP) | i);
        pivot = best < least ? begin + (best & (STEP - 1)) : pivot;
        least = min(least, best);
    };
    if (list.size < STEP) return scan(0, list.size), pivot;
    int down = clamp(entries.start_of(middle[0]) - STEP / 2, 0, list.size - STEP), up = down + STEP;
    scan(down, STEP);
    for (; up < list.size && square(max(0, list.row(0)[up] - middle[0])) < least; up += STEP)
        scan(min(up, list.size - STEP), STEP);
    for (; down > 0 && square(list.row(0)[down - 1] - middle[0]) < least; down -= STEP)
        scan(max(down - STEP, 0), STEP);
    return pivot;
}

// The difference of two squared distances is linear in the point. Its terms may wrap around.
template <int AXES>
void keep_nearer(const SearchList& list, int at, const Group& group, GroupMatches& __restrict out) {
    u32 slope[AXES], offset = 0;
    for (int c = 0; c < AXES; ++c) {
        slope[c] = 2 * (out.pivot[c] - list.row(c)[at]);
        offset += square(list.row(c)[at]) - square(out.pivot[c]);
    }
    const int index = list.row(4)[at];
    for (int i = 0; i < GROUP; ++i) {
        u32 sum = offset;
        for (int c = 0; c < AXES; ++c) sum += slope[c] * u32(group.axis[c][i]);
        const int excess = int(sum);
        const bool wins = excess - (index < out.index[i]) < out.excess[i];
        out.index[i] = wins ? index : out.index[i];
        out.excess[i] = min(excess, out.excess[i]);
    }
}

template <int AXES>
void match_group(const Entries& entries, const Group& group, GroupMatches& __restrict out) {
    const SearchList list = entries.list;
    int middle[AXES], half[AXES], best[AXES], radius = 0;
    for (int c = 0; c < AXES; ++c) {
        int low = group.axis[c][0], high = low;
        for (int v : group.axis[c]) low = min(low, v), high = max(high, v);
        middle[c] = (low + high) >> 1;
        half[c] = high - middle[c];
        radius += square(half[c]);
    }
    const int pivot = find_pivot<AXES>(entries, middle);
    for (int c = 0; c < AXES; ++c) best[c] = list.row(c)[pivot];
    for (int c = 0; c < 4; ++c) out.pivot[c] = list.row(c)[pivot];
    const int least = distance_to<AXES>(list, pivot, middle);
    const int reach = int(std::sqrt(float(least)) + 2 * std::sqrt(float(radius))) + 2;

    for (int i = 0; i < GROUP; ++i) out.index[i] = list.row(4)[pivot], out.excess[i] = 0;
    constexpr int STEP = 32;
    const auto try_entries = [&](int start, int size) {
        u32 rivals = 0;
#pragma GCC unroll 1
        for (int i = 0; i < size; ++i) {
            int lean = 0;
            for (int c = 0; c < AXES; ++c) lean += abs(list.row(c)[start + i] - best[c]) * half[c];
            rivals |= u32(2 * lean >= distance_to<AXES>(list, start + i, middle) - least) << i;
        }
        rivals &= ~(u32(u32(pivot - start) < STEP) << ((pivot - start) & (STEP - 1)));
        for (; rivals; rivals &= rivals - 1)
            keep_nearer<AXES>(list, start + __builtin_ctz(rivals), group, out);
    };
    if (list.size < STEP) return try_entries(0, list.size);
    int start = entries.start_of(middle[0] - reach);
    for (; start < list.size && list.row(0)[start] <= middle[0] + reach; start += STEP)
        try_entries(min(start, list.size - STEP), STEP);
}

// `has_one_alpha` says that the points and the entries all do. This is compiled only once, in
// cpu/group.cpp, because it is large and has many callers.
void match_any_group(const Entries& entries, bool has_one_alpha, const Group& group,
                     GroupMatches& out);

}  // namespace gpumvq
