// Finds the details that a palette serves worst, and the entries that can be spared for them.
//
// gpumvq/backends/numpy/details.py states both steps readably.
#pragma once
#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>
#include <vector>

#include "common/channels.h"

namespace gpumvq {

inline Channels point_at(const int* points, i64 number) {
    const int* const own = points + 4 * number;
    return Channels{own[0], own[1], own[2], own[3]};
}

inline int squared_distance(Channels a, Channels b) { return dot(a - b, a - b); }

inline i64 hue_error(Channels own, Channels shown, int hue_weight) {
    const auto squared = [](Channels v) { return i64(v[1]) * v[1] + i64(v[2]) * v[2]; };
    const double paler = std::sqrt(double(squared(own))) - std::sqrt(double(squared(shown)));
    const i64 of_chroma = i64(paler * paler);
    return of_chroma + hue_weight * (squared(own - shown) - of_chroma);
}

struct DetailRules {
    i64 visible;
    int hue_weight, least_pixels, most;
};

class WorstServed {
public:
    WorstServed(const int* places, const int* shown, const i64* pixels, i64 size, DetailRules given)
        : rules(given) {
        const int side = int(std::sqrt(double(rules.visible)));
        std::vector<std::pair<i64, i64>> seen;  // each one's box, and its number
        for (i64 i = 0; i < size; ++i) {
            if (hue_error(point_at(places, i), point_at(shown, i), rules.hue_weight) <=
                rules.visible)
                continue;
            i64 box = 0;
            for (int c = 3; c >= 0; --c) {
                const int coordinate = places[4 * i + c];
                box = box * 4096 + coordinate / side - (coordinate % side < 0);
            }
            seen.emplace_back(box, i);
        }
        std::sort(seen.begin(), seen.end());
        for (size_t at = 0; at < seen.size(); ++at) {
            const i64 i = seen[at].second;
            if (!at || seen[at].first != seen[at - 1].first) starts.push_back(at);
            for (int c = 0; c < 4; ++c) axes[c].push_back(places[4 * i + c]);
            weights.push_back(pixels[i]);
            excess.push_back(hue_error(point_at(places, i), point_at(shown, i), rules.hue_weight) -
                             rules.visible);
        }
        harms.resize(starts.size());
        starts.push_back(seen.size());
    }

    // Returns four coordinates for each detail.
    std::vector<int> middles() {
        std::vector<int> found;
        sum_harms();
        while (!harms.empty() && found.size() < 4 * size_t(rules.most)) {
            const size_t worst = std::max_element(harms.begin(), harms.end()) - harms.begin();
            if (!harms[worst]) break;
            const Channels middle = middle_of(worst);
            std::fill(excess.begin() + starts[worst], excess.begin() + starts[worst + 1], 0);
            harms[worst] = 0;
            i64 pixels = 0;
            for (size_t i = 0; i < weights.size(); ++i)
                pixels += weights[i] & -i64(beyond(i, middle) < 0);
            if (pixels < rules.least_pixels) continue;
            for (int c = 0; c < 4; ++c) found.push_back(middle[c]);
            for (size_t i = 0; i < excess.size(); ++i)
                excess[i] = min(excess[i], max<i64>(beyond(i, middle), 0));
            sum_harms();
        }
        return found;
    }

private:
    i64 beyond(size_t i, Channels middle) const {
        int distance = 0;
        for (int c = 0; c < 4; ++c) distance += (axes[c][i] - middle[c]) * (axes[c][i] - middle[c]);
        return distance - rules.visible;
    }

    void sum_harms() {
        for (size_t box = 0; box < harms.size(); ++box)
            harms[box] =
                std::inner_product(weights.begin() + starts[box], weights.begin() + starts[box + 1],
                                   excess.begin() + starts[box], i64(0));
    }

    Channels middle_of(size_t box) const {
        i64 sums[4] = {}, total = 0;
        for (size_t i = starts[box]; i < starts[box + 1]; ++i) {
            const i64 weight = excess[i] > 0 ? weights[i] : 0;
            total += weight;
            for (int c = 0; c < 4; ++c) sums[c] += weight * axes[c][i];
        }
        Channels middle;
        for (int c = 0; c < 4; ++c) middle[c] = int(sums[c] / total - (sums[c] % total < 0));
        return middle;
    }

    const DetailRules rules;
    std::vector<int> axes[4];
    std::vector<i64> weights, excess;
    std::vector<size_t> starts;  // of each box's colours, which lie together
    std::vector<i64> harms;
};

// Lists for each detail the entry that it takes.
inline void least_missed(const int* centres, const i64* weights, const u8* movable, int entries,
                         const int* details, int count, int opaque_alpha, int* taken) {
    std::vector<int> axes[4], penalties(entries);  // An entry that has gone is nobody's neighbour.
    std::vector<u8> is_opaque(entries);
    for (int i = 0; i < entries; ++i) {
        for (int c = 0; c < 4; ++c) axes[c].push_back(centres[4 * i + c]);
        is_opaque[i] = centres[4 * i + 3] == opaque_alpha;
    }
    constexpr int FAR = std::numeric_limits<int>::max();
    const auto gap_of = [&](int entry) {
        const int own = std::exchange(penalties[entry], FAR);
        int least = FAR;
        for (int i = 0; i < entries; ++i) {
            int distance = 0;
            for (int c = 0; c < 4; ++c)
                distance += (axes[c][i] - axes[c][entry]) * (axes[c][i] - axes[c][entry]);
            least = min(least, distance | penalties[i]);
        }
        penalties[entry] = own;
        return least;
    };
    std::vector<int> gaps(entries);
    for (int i = 0; i < entries; ++i) gaps[i] = gap_of(i);
    for (int detail = 0; detail < count; ++detail) {
        const bool keeps_opaque = std::count(is_opaque.begin(), is_opaque.end(), 1) == 1;
        double least = std::numeric_limits<double>::infinity();
        int chosen = 0;
        for (int i = 0; i < entries; ++i) {
            const double missed = double(weights[i] + 1) * gaps[i];
            if (!movable[i] || penalties[i] || (keeps_opaque && is_opaque[i]) || missed >= least)
                continue;
            least = missed;
            chosen = i;
        }
        taken[detail] = chosen;
        penalties[chosen] = FAR;
        is_opaque[chosen] = details[4 * detail + 3] == opaque_alpha;
        for (int i = 0; i < entries; ++i)
            if (squared_distance(point_at(centres, i), point_at(centres, chosen)) == gaps[i])
                gaps[i] = gap_of(i);
    }
}

}  // namespace gpumvq
