// What the kernels share: the grid, and wide loads and stores.
#pragma once
#include "common/channels.h"

namespace gpumvq {

constexpr u32 WHOLE_WARP = 0xFFFFFFFFu;

// In a batch, one grid serves all the images, and each has so many of its blocks. See batch.cu.
constexpr int BLOCKS_AN_IMAGE = 16;

#ifdef GPUMVQ_IN_BATCH
#define GPUMVQ_KERNEL GPUMVQ_INLINE void
GPUMVQ_INLINE u32 block_index() { return blockIdx.x % BLOCKS_AN_IMAGE; }
GPUMVQ_INLINE u32 block_count() { return BLOCKS_AN_IMAGE; }
#else
#define GPUMVQ_KERNEL extern "C" __global__ void
GPUMVQ_INLINE u32 block_index() { return blockIdx.x; }
GPUMVQ_INLINE u32 block_count() { return gridDim.x; }
#endif

// Grids are bounded, so every kernel strides over its work.
GPUMVQ_INLINE i64 first_item() { return i64(block_index()) * blockDim.x + threadIdx.x; }
GPUMVQ_INLINE i64 item_stride() { return i64(block_count()) * blockDim.x; }
GPUMVQ_INLINE i64 first_warp() { return first_item() / 32; }
GPUMVQ_INLINE i64 warp_stride() { return item_stride() / 32; }

// Four pixels in a row. A warp's quads are adjacent, so its loads are coalesced.
struct Quad {
    u32 colors[4];
    int size;  // under 4 only at the end of the image
};

// `pixels` is aligned to 16 bytes, and `first` is a multiple of 4.
GPUMVQ_INLINE Quad load_quad(const u8* pixels, i64 first, i64 size, int channels) {
    if (first + 4 > size) {
        Quad quad = {{0, 0, 0, 0}, int(size - first)};
#pragma unroll
        for (int i = 0; i < 3; ++i)
            if (i < quad.size) quad.colors[i] = load_color(pixels, first + i, channels);
        return quad;
    }
    if (channels == 4) {
        const uint4 w = reinterpret_cast<const uint4*>(pixels)[first / 4];
        return {{hide_transparent(w.x), hide_transparent(w.y), hide_transparent(w.z),
                 hide_transparent(w.w)},
                4};
    }
    const u32* words = reinterpret_cast<const u32*>(pixels) + first / 4 * 3;
    const u32 a = words[0], b = words[1], c = words[2];
    return {{a | OPAQUE, a >> 24 | b << 8 | OPAQUE, b >> 16 | c << 16 | OPAQUE, c >> 8 | OPAQUE},
            4};
}

// Four words at an address aligned to 16 bytes, in one access.
GPUMVQ_INLINE Channels load_four(const int* from) {
    const uint4 words = *reinterpret_cast<const uint4*>(from);
    return Channels{int(words.x), int(words.y), int(words.z), int(words.w)};
}

GPUMVQ_INLINE void store_four(int* to, Channels v) {
    *reinterpret_cast<uint4*>(to) = uint4{u32(v[0]), u32(v[1]), u32(v[2]), u32(v[3])};
}

// Indices are bytes, or 16 bits if `wide`.
GPUMVQ_INLINE int load_index(const void* indices, i64 at, int wide) {
    return wide ? static_cast<const u16*>(indices)[at] : static_cast<const u8*>(indices)[at];
}

GPUMVQ_INLINE void store_index(void* indices, i64 at, int wide, int index) {
    if (wide) static_cast<u16*>(indices)[at] = u16(index);
    else static_cast<u8*>(indices)[at] = u8(index);
}

// Sets each pixel's index to index_of(color, position). With `age`, only those of age 0.
template <class IndexOf> GPUMVQ_INLINE void map_pixels(const u8* pixels, i64 size, int channels,
                                                       const u8* age, void* indices, int wide,
                                                       IndexOf index_of) {
    for (i64 first = 4 * first_item(); first < size; first += 4 * item_stride()) {
        const Quad quad = load_quad(pixels, first, size, channels);
        const bool whole = quad.size == 4 && !age;
        u64 packed = 0;
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            if (i >= quad.size || (age && age[first + i])) continue;
            const int index = index_of(quad.colors[i], first + i);
            if (whole) packed |= u64(index) << (wide ? 16 : 8) * i;
            else store_index(indices, first + i, wide, index);
        }
        if (whole && wide) static_cast<u64*>(indices)[first / 4] = packed;
        if (whole && !wide) static_cast<u32*>(indices)[first / 4] = u32(packed);
    }
}

// Every lane of the warp must call this.
GPUMVQ_INLINE u64 warp_sum(u64 value) {
    for (int lanes = 16; lanes; lanes /= 2) value += __shfl_xor_sync(WHOLE_WARP, value, lanes);
    return value;
}

GPUMVQ_INLINE bool leads_warp() { return threadIdx.x % 32 == 0; }

// Every lane of the warp must call this.
GPUMVQ_INLINE void add_from_warp(u64* total, u64 value) {
    value = warp_sum(value);
    if (value && leads_warp()) atomicAdd(total, value);
}

}  // namespace gpumvq
