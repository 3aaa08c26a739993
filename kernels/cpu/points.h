// Histogram cells as weighted points: the marginals for the tree, and the sums for k-means.
#pragma once
#include "common/boxes.h"
#include "cpu/group.h"
#include "cpu/machine.h"
#include "cpu/sort.h"

namespace gpumvq {

inline void split_boxes(const int* bins, const i64* weights, int* nodes, i64 size, int axes,
                        const int* cuts, const i64* offsets, i64* marginals, i64 length,
                        int threads) {
    const int workers = workers_for(size, threads);
    std::vector<i64> others((workers - 1) * length);
    for_each_span(size, 1 << 14, workers,
                  [&, bins, weights, nodes, cuts, offsets](int worker, i64 begin, i64 end) {
                      i64* const sums = worker ? &others[(worker - 1) * length] : marginals;
                      const auto move_cells = [=](auto count) {
                          for (i64 i = begin; i < end; ++i) {
                              const int *own = bins + i * count,
                                        child = child_of(cuts, nodes[i], own);
                              if (child < 0) continue;
                              nodes[i] = child;
                              const i64 weight = weights[i], *offset = offsets + i64(child) * count;
                              for (int axis = 0; axis < count; ++axis)
                                  sums[offset[axis] + own[axis]] += weight;
                          }
                      };
                      if (axes == 3) move_cells(std::integral_constant<int, 3>{});
                      else move_cells(axes);
                  });
    for (int worker = 1; worker < workers; ++worker)
        for (i64 i = 0; i < length; ++i) marginals[i] += others[(worker - 1) * length + i];
}

class Points {
public:
    // Points are kept in Morton order, which makes each group compact.
    Points(const int* points, const i64* point_weights, i64 count, int threads)
        : size(count),
          workers(workers_for(8 * count, threads)),
          groups((count + GROUP - 1) / GROUP),
          origins(count),
          weights(count) {
        std::vector<u64> order(count);
        for (i64 i = 0; i < count; ++i) order[i] = u64(morton(points + 4 * i)) << 32 | u64(i);
        sort_by_high_word(order);
        for (i64 i = 0; i < i64(groups.size()) * GROUP; ++i) {
            const i64 origin = u32(order[lesser(i, count - 1)]);
            for (int c = 0; c < 4; ++c)
                groups[i / GROUP].axis[c][i % GROUP] = points[4 * origin + c];
            alpha_varies |= points[4 * origin + 3] != points[3];
            if (i < count) origins[i] = u32(origin), weights[i] = point_weights[origin];
        }
    }

    // Adds each point's weighted coordinates and weight to its nearest entry's row of five.
    void cluster_sums(const SearchList& list, i64* sums, i64 entries) const {
        std::vector<std::vector<i64>> partial(workers, std::vector<i64>(5 * entries));
        visit(list, [&](int worker, i64 at, int index, int) {
            i64* sum = &partial[worker][5 * index];
            const i64 weight = weights[at];
            for (int c = 0; c < 4; ++c) sum[c] += weight * groups[at / GROUP].axis[c][at % GROUP];
            sum[4] += weight;
        });
        for (const auto& part : partial)
            for (i64 i = 0; i < 5 * entries; ++i) sums[i] += part[i];
    }

    void nearest(const SearchList& list, int* indices, int* distances) const {
        visit(list, [&](int, i64 at, int index, int distance) {
            indices[origins[at]] = index;
            distances[origins[at]] = distance;
        });
    }

    const i64 size;

private:
    static u32 morton(const int* point) {
        u32 code = 0;
        for (int c = 0; c < 4; ++c) {
            u32 bits = u32(point[c] + 8192) >> 6 & 255;
            bits = (bits | bits << 12) & 0x000F000F;
            bits = (bits | bits << 6) & 0x03030303;
            code |= ((bits | bits << 3) & 0x11111111) << c;
        }
        return code;
    }

    template <class Visitor> void visit(const SearchList& list, Visitor visitor) const {
        const bool one_alpha = !alpha_varies && has_only_alpha(list, groups[0].axis[3][0]);
        for_each_span(groups.size(), 16, workers, [&](int worker, i64 begin, i64 end) {
            vectorized([&] {
                GroupMatches matches;
                for (i64 g = begin; g < end; ++g) {
                    if (one_alpha) match_group<3>(list, groups[g], matches);
                    else match_group<4>(list, groups[g], matches);
                    for (int i = 0; i < lesser<i64>(GROUP, size - g * GROUP); ++i)
                        visitor(worker, g * GROUP + i, matches.index[i], matches.distance[i]);
                }
            });
        });
    }

    const int workers;
    bool alpha_varies = false;
    std::vector<Group> groups;
    std::vector<u32> origins;
    std::vector<i64> weights;
};

}  // namespace gpumvq
