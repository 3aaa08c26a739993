// Fills the table of nearest colours ahead of diffusion, where one search holds up a whole block.
//
// Diffusion asks for colours close to the image's, so the regions that those lie in are filled, and
// the regions around them. A colour that is missed is still searched for when it is asked for.
#include "cuda/nearest.h"

using namespace gpumvq;

namespace {

constexpr int SIDE = 16;  // regions along an axis, and levels along a region

GPUMVQ_INLINE u32 corner_of(int number) {
    return OPAQUE | (number % SIDE | number / SIDE % SIDE << 8 | number / SIDE / SIDE << 16) * SIDE;
}

GPUMVQ_INLINE bool is_near_wanted(const u32* wanted, u32 corner) {
    u32 found = 0;
#pragma unroll 1
    for (int neighbour = 0; neighbour < 27; ++neighbour) {
        const int steps[] = {neighbour % 3 - 1, neighbour / 3 % 3 - 1, neighbour / 9 - 1};
        u32 color = OPAQUE;
#pragma unroll
        for (int c = 0; c < 3; ++c)
            color |= u32(clamp(channel(corner, c) + steps[c] * SIDE, 0, 255)) << 8 * c;
        found |= wanted[region(color)];
    }
    return found;
}

}  // namespace

// Flags the regions of the opaque pixels. With `age`, only of those of age 0.
GPUMVQ_KERNEL want_regions(const u8* pixels, i64 size, int channels, const u8* age, u32* wanted) {
    for (i64 first = 4 * first_item(); first < size; first += 4 * item_stride()) {
        const Quad quad = load_quad(pixels, first, size, channels);
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            if (!is_opaque(quad.colors[i]) || (age && age[first + i])) continue;
            u32* const flag = wanted + region(quad.colors[i]);
            if (!*flag) atomicOr(flag, 1u);  // a stale read costs only a needless atomic
        }
    }
}

// A block takes a region. If `wanted` is null, all are filled.
GPUMVQ_KERNEL fill_regions(const int* metric, const int* words, u32* table, const u32* wanted) {
    const Target target(metric, words);
    const Nearest nearest = {target, table};
    for (int number = blockIdx.x; number < SIDE * SIDE * SIDE; number += gridDim.x) {
        const u32 corner = corner_of(number);
        if (wanted && !is_near_wanted(wanted, corner)) continue;
        for (int place = threadIdx.x; place < SIDE * SIDE * SIDE; place += blockDim.x)
            nearest(corner + (corner_of(place) & ~OPAQUE) / SIDE);
    }
}
