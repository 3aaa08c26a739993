// The tree's side on the device: points become cells, which move from box to box.
#include "common/boxes.h"
#include "common/points.h"
#include "cuda/device.h"

using namespace gpumvq;

// `matches` is null if no centre is placed.
GPUMVQ_KERNEL bin_points(const int* points, const i64* weights, const u32* colors, i64 size,
                         const int* matches, i64 near, int axes, int shift, int two_roots,
                         int* bins, i64* left, int* roots) {
    for (i64 at = first_item(); at < size; at += item_stride()) {
        for (int c = 0; c < axes; ++c) bins[at * axes + c] = bin_of(points[4 * at + c], shift);
        left[at] = matches ? unserved(weights[at], matches[2 * at + 1], near) : weights[at];
        roots[at] = two_roots && !is_opaque(colors[at]);
    }
}

// One round of cuts. The marginals have 32 bits, or 64 if `wide`.
GPUMVQ_KERNEL split_boxes(const int* bins, const i64* weights, int* nodes, i64 size, int axes,
                          const int* cuts, const i64* offsets, void* marginals, int wide) {
    for (i64 cell = first_item(); cell < size; cell += item_stride()) {
        const int* own = bins + cell * axes;
        const int child = child_of(cuts, nodes[cell], own);
        if (child < 0 || !weights[cell]) continue;
        nodes[cell] = child;
        for (int axis = 0; axis < axes; ++axis) {
            const i64 at = offsets[i64(child) * axes + axis] + own[axis];
            if (wide) atomicAdd(static_cast<u64*>(marginals) + at, u64(weights[cell]));
            else atomicAdd(static_cast<u32*>(marginals) + at, u32(weights[cell]));
        }
    }
}
