// One round of the tree search: cells move to their new boxes and add to those boxes' marginals.
#include "common/boxes.h"
#include "cuda/device.h"

using namespace gpumvq;

extern "C" __global__ void split_boxes(const int* bins, const i64* weights, int* nodes, i64 size,
                                       int axes, const int* cuts, const i64* offsets,
                                       i64* marginals) {
    for (i64 cell = first_item(); cell < size; cell += item_stride()) {
        const int* own = bins + cell * axes;
        const int child = child_of(cuts, nodes[cell], own);
        if (child < 0) continue;
        nodes[cell] = child;
        for (int axis = 0; axis < axes; ++axis) {
            u64* total =
                reinterpret_cast<u64*>(marginals + offsets[i64(child) * axes + axis] + own[axis]);
            atomicAdd(total, u64(weights[cell]));
        }
    }
}
