// Packed colours, histogram cells and sampling. Compiled by both the CUDA and the C++ compiler.
#pragma once

#ifdef __CUDACC__
#define GPUMVQ_INLINE __device__ __forceinline__
#elif !defined(GPUMVQ_INLINE)
#define GPUMVQ_INLINE inline
#endif

namespace gpumvq {

// NVRTC has no <cstdint>.
using u8 = unsigned char;
using i16 = short;
using u16 = unsigned short;
using u32 = unsigned int;
using i64 = long long;
using u64 = unsigned long long;

// A colour is red | green << 8 | blue << 16 | alpha << 24. Every colour of alpha 0 is 0.
constexpr u32 OPAQUE = 0xFF000000u;

template <class T> GPUMVQ_INLINE T min(T a, T b) { return a < b ? a : b; }
template <class T> GPUMVQ_INLINE T max(T a, T b) { return a > b ? a : b; }
template <class T> GPUMVQ_INLINE T clamp(T v, T low, T high) { return min(max(v, low), high); }
template <class T> GPUMVQ_INLINE T abs(T v) { return v < 0 ? -v : v; }

GPUMVQ_INLINE int channel(u32 color, int which) { return (color >> 8 * which) & 255; }
GPUMVQ_INLINE bool is_opaque(u32 color) { return color >= OPAQUE; }
GPUMVQ_INLINE u32 hide_transparent(u32 color) { return color >> 24 ? color : 0; }

GPUMVQ_INLINE u32 load_color(const u8* pixels, i64 index, int channels) {
    const u8* p = pixels + index * channels;
    if (channels == 3) return p[0] | p[1] << 8 | p[2] << 16 | OPAQUE;
    return hide_transparent(p[0] | p[1] << 8 | p[2] << 16 | u32(p[3]) << 24);
}

// The four bin numbers, packed like a colour. Alpha 0 and 255 have bins to themselves,
// and at 256 bins the key is the colour.
GPUMVQ_INLINE u32 cell_key(u32 color, int bins) {
    const u32 red_blue = ((color & 0xFF00FFu) * bins >> 8) & 0xFF00FFu;
    const u32 green = (channel(color, 1) * bins) & 0xFF00u;
    u32 alpha = color >> 24;
    if (alpha != 0 && alpha != 255) alpha = max(1u, alpha * bins >> 8);
    return red_blue | green | alpha << 24;
}

// One of 16^3 coarse boxes, in a second set if the colour is not opaque; transparent has a box of
// its own. The product gathers the high four bits of the three channels.
GPUMVQ_INLINE u32 region(u32 color) {
    const u32 box = (color & 0xF0F0F0) * 0x100100 >> 20;
    return is_opaque(color) ? box : color ? box + 4096 : 8192;
}

GPUMVQ_INLINE u32 scramble(u32 value) {
    value *= 0x9E3779B1u;
    value ^= value >> 15;
    value *= 0x85EBCA6Bu;
    return value ^ value >> 13;
}

// The pixel that stands for a run of 2^shift pixels. It is hashed so that stripes cannot alias.
GPUMVQ_INLINE i64 sampled_pixel(i64 run, int shift) {
    return (run << shift) + (scramble(u32(run)) & ((1u << shift) - 1));
}

// Rare colours are counted on diagonals this far apart, which cross any mark of a few pixels. Even
// one transparent or opaque pixel must get an entry, so with alpha no pixel is passed over.
GPUMVQ_INLINE int rare_step(int channels, int shift) { return channels == 4 || shift < 2 ? 1 : 4; }

GPUMVQ_INLINE int first_rare_column(int from, i64 row, int step) {
    return from + int(-(from + row) & (step - 1));
}

GPUMVQ_INLINE int brightness(u32 color) {
    return channel(color, 0) + 2 * channel(color, 1) + channel(color, 2);
}

GPUMVQ_INLINE u32 over_page(u32 color, int page) {
    const int alpha = channel(color, 3);
    u32 blend = OPAQUE;
    for (int c = 0; c < 3; ++c)
        blend |= u32((channel(color, c) * alpha + page * (255 - alpha) + 127) / 255) << 8 * c;
    return blend;
}

// What the histogram keeps for a cell: pixels, their weight, and the four channel sums.
constexpr int CELL_FIELDS = 6;

GPUMVQ_INLINE void add_to_cell(u64* cell, u32 color, u64 pixels, u64 weight) {
    cell[0] += pixels;
    cell[1] += pixels * weight;
    for (int c = 0; c < 4; ++c) cell[2 + c] += pixels * channel(color, c);
}

}  // namespace gpumvq
