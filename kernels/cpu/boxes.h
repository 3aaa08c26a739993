// One round of the tree search: cells move to their new boxes and add to those boxes' marginals.
#pragma once
#include "common/boxes.h"
#include "cpu/machine.h"
#include "cpu/threads.h"

namespace gpumvq {

// Makes one cell of each run that shares its bins and its node. Returns how many are left.
inline i64 merge_runs(int* bins, i64* weights, int* nodes, i64 size, int axes) {
    i64 last = 0;
    for (i64 i = 1, sum = size ? weights[0] : 0; i < size; ++i) {
        int differences = nodes[i] ^ nodes[i - 1];
        for (int c = 0; c < axes; ++c) differences |= bins[i * axes + c] ^ bins[(i - 1) * axes + c];
        last += differences != 0;
        for (int c = 0; c < axes; ++c) bins[last * axes + c] = bins[i * axes + c];
        weights[last] = sum = weights[i] + (sum & -i64(!differences)), nodes[last] = nodes[i];
    }
    return min(size, last + 1);
}

inline void split_boxes(const int* bins, const i64* weights, int* nodes, i64 size, int axes,
                        const int* cuts, const i64* offsets, i64* marginals, i64 length,
                        int threads) {
    const int workers = workers_for(2 * size, threads);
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

}  // namespace gpumvq
