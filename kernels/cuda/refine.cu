// The sums of a k-means step, and each point's nearest entry.
#include "common/metric.h"
#include "cuda/device.h"

using namespace gpumvq;

extern "C" __global__ void cluster_sums(const int* points, const i64* weights, i64 size,
                                        const int* search, int entries, i64* sums) {
    const SearchList list = {search, entries};
    for (i64 at = first_item(); at < size; at += item_stride()) {
        const Channels point = load_four(points + 4 * at);
        // Unsigned addition wraps to the right signed sum.
        u64* sum = reinterpret_cast<u64*>(sums) + 5 * list.nearest(point).index;
#pragma unroll
        for (int c = 0; c < 4; ++c) atomicAdd(&sum[c], u64(weights[at] * point[c]));
        atomicAdd(&sum[4], u64(weights[at]));
    }
}

// `matches` gets a row of indices and then a row of squared distances.
extern "C" __global__ void nearest_entries(const int* points, i64 size, const int* search,
                                           int entries, int* matches) {
    const SearchList list = {search, entries};
    for (i64 at = first_item(); at < size; at += item_stride()) {
        const Match match = list.nearest(load_four(points + 4 * at));
        matches[at] = match.index;
        matches[size + at] = match.distance;
    }
}
