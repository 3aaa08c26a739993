// The kernels that quantize an image, each for a whole batch in one launch.
//
// Here the included kernels are plain functions. A launch has a row of arguments for each image,
// one word each, and every block calls the function with the row of its own image.
#define GPUMVQ_IN_BATCH
#include "cuda/analysis.cu"
#include "cuda/assign.cu"
#include "cuda/cells.cu"
#include "cuda/convert.cu"
#include "cuda/diffuse.cu"
#include "cuda/histogram.cu"
#include "cuda/kmeans.cu"
#include "cuda/marginals.cu"

namespace {

// Turns the words into arguments one at a time, and calls the kernel when none is left.
template <auto KERNEL, class... Left> struct Call {
    template <class... Taken> static GPUMVQ_INLINE void with(const i64*, Taken... taken) {
        KERNEL(taken...);
    }
};

template <auto KERNEL, class Next, class... Left> struct Call<KERNEL, Next, Left...> {
    template <class... Taken> static GPUMVQ_INLINE void with(const i64* words, Taken... taken) {
        Call<KERNEL, Left...>::with(words + 1, taken..., Next(*words));
    }
};

template <auto KERNEL, class Type = decltype(KERNEL)> struct ForOwnImage;

template <auto KERNEL, class... Parameters> struct ForOwnImage<KERNEL, void (*)(Parameters...)> {
    static GPUMVQ_INLINE void call(const i64* rows) {
        const i64* own = rows + blockIdx.x / BLOCKS_AN_IMAGE * sizeof...(Parameters);
        Call<KERNEL, Parameters...>::with(own);
    }
};

}  // namespace

#define GPUMVQ_FOR_BATCH(name) \
    extern "C" __global__ void name##_for_batch(const i64* rows) { ForOwnImage<name>::call(rows); }

GPUMVQ_FOR_BATCH(to_bytes)
GPUMVQ_FOR_BATCH(flag_even_anchors)
GPUMVQ_FOR_BATCH(map_importance)
GPUMVQ_FOR_BATCH(count_cells)
GPUMVQ_FOR_BATCH(gather_cells)
GPUMVQ_FOR_BATCH(list_common)
GPUMVQ_FOR_BATCH(count_regions)
GPUMVQ_FOR_BATCH(flag_rare)
GPUMVQ_FOR_BATCH(make_points)
GPUMVQ_FOR_BATCH(list_centres)
GPUMVQ_FOR_BATCH(match_points)
GPUMVQ_FOR_BATCH(bin_points)
GPUMVQ_FOR_BATCH(split_boxes)
GPUMVQ_FOR_BATCH(cluster_sums)
GPUMVQ_FOR_BATCH(move_centres)
GPUMVQ_FOR_BATCH(measure_fit)
GPUMVQ_FOR_BATCH(list_outliers)
GPUMVQ_FOR_BATCH(assign_leaves)
GPUMVQ_FOR_BATCH(assign_nearest)
GPUMVQ_FOR_BATCH(assign_ordered)
GPUMVQ_FOR_BATCH(mix_pixels)
GPUMVQ_FOR_BATCH(diffuse)
