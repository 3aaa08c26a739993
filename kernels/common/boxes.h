// One round of the tree search, for one histogram cell.
#pragma once
#include "common/pixel.h"

namespace gpumvq {

// `cuts` holds (axis, last bin of the lower half, lower child) for each node; the child is -1
// where the node is not cut in this round. Returns the cell's new node, or -1 if it stays.
GPUMVQ_INLINE int child_of(const int* cuts, int node, const int* bins) {
    const int* cut = cuts + 3 * i64(node);
    return cut[2] < 0 ? -1 : cut[2] + (bins[cut[0]] > cut[1]);
}

}  // namespace gpumvq
