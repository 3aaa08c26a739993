// The exactly nearest entries for 64 points that lie close together.
//
// The entry nearest the group's middle is the champion. Any other can win somewhere in the
// group's bounding box only if their bisecting plane crosses it, which few do.
#pragma once
#include <cmath>
#include <cstring>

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

inline int distance_to(const SearchList& list, int at, Channels to) {
    return square(list.row(0)[at] - to[0]) + square(list.row(1)[at] - to[1]) +
           square(list.row(2)[at] - to[2]) + square(list.row(3)[at] - to[3]);
}

// A position in the list whose entry is nearly the nearest. A poor one costs only time.
inline int find_champion(const SearchList& list, Channels middle) {
    constexpr int STEP = 64;
    int champion = 0, least = 0x7FFFFFFF;
    const auto scan = [&](int begin, int end) {
        int best = 0x7FFFFFFF;
        for (int at = begin; at < end; ++at)
            best = lesser(best, (distance_to(list, at, middle) & -STEP) | (at - begin));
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

inline void match_group(const SearchList list, const Group& group, GroupMatches& __restrict out) {
    Channels middle = {}, half = {};
    for (int c = 0; c < 4; ++c) {
        int low = group.axis[c][0], high = low;
        for (int v : group.axis[c]) low = lesser(low, v), high = greater(high, v);
        middle[c] = (low + high) >> 1;
        half[c] = high - middle[c];
    }
    const int champion = find_champion(list, middle);
    const Channels best = list.point(champion);
    const int least = distance_to(list, champion, middle);
    const int reach = int(std::sqrt(float(least)) + 2 * std::sqrt(float(dot(half, half)))) + 2;
    const int begin = list.first_not_below(middle[0] - reach);
    const int end = list.first_not_below(middle[0] + reach + 1);

    for (int i = 0; i < GROUP; ++i) out.index[i] = 0, out.distance[i] = 0x7FFFFFFF;
    for (int start = begin; start < end; start += 256) {
        const int size = lesser(256, end - start);
        int slack[256], rivals[256], count = 0;
        for (int i = 0; i < size; ++i) {
            int lean = 0;
            for (int c = 0; c < 4; ++c) lean += magnitude(list.row(c)[start + i] - best[c]) * half[c];
            slack[i] = 2 * lean - (distance_to(list, start + i, middle) - least);
        }
        for (int i = 0; i < size; ++i) rivals[count] = start + i, count += slack[i] >= 0;
        for (int r = 0; r < count; ++r) {
            const Channels rival = list.point(rivals[r]);
            const int index = list.row(4)[rivals[r]];
            for (int i = 0; i < GROUP; ++i) {
                int distance = 0;
                for (int c = 0; c < 4; ++c) distance += square(group.axis[c][i] - rival[c]);
                const bool wins = distance - (index < out.index[i]) < out.distance[i];
                out.index[i] = wins ? index : out.index[i];
                out.distance[i] = lesser(distance, out.distance[i]);
            }
        }
    }
}

}  // namespace gpumvq
