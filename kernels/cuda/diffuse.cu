// Floyd-Steinberg diffusion as a wavefront, with exactly the serial result.
//
// Row y is at column time - 2y. The image is cut into strips of rows, a block each, and time into
// chunks. In launch n, strip s does chunk n - s: all that it needs from the strip above was written
// by an earlier launch, so no block waits on another.
#include "common/dither.h"
#include "cuda/nearest.h"

using namespace gpumvq;

namespace {

// Four channels of a row's last two errors, then two of what it hands down, used turn about.
constexpr int ROW_WORDS = 16;

GPUMVQ_INLINE Channels load_four(const int* from) {
    const uint4 words = *reinterpret_cast<const uint4*>(from);
    return Channels{int(words.x), int(words.y), int(words.z), int(words.w)};
}

GPUMVQ_INLINE void store_four(int* to, Channels v) {
    *reinterpret_cast<uint4*>(to) = uint4{u32(v[0]), u32(v[1]), u32(v[2]), u32(v[3])};
}

GPUMVQ_INLINE int diffuse_pixel(const Nearest& nearest, u32 color, Channels last, Channels above,
                                Channels& error) {
    const Target& target = nearest.target;
    const int strength = target.is_solid(color) ? 0 : target.strength;
    Channels wanted = {};
    u32 bits = 0;
#pragma unroll
    for (int c = 0; c < 4; ++c) {
        wanted[c] = wanted_level(target, c, color, last[c], above[c]);
        bits |= wanted_bits(c, wanted[c]);
    }
    const int index = nearest(strength ? with_opacity_of(color, bits) : color);
#pragma unroll
    for (int c = 0; c < 4; ++c)
        error[c] = passed_error(c, color, target.colors[index], wanted[c], strength);
    return index;
}

}  // namespace

// `carries` has a row of 4 x width words above each strip, and one below the last.
// `state` has ROW_WORDS for each row of the image, and starts as zeros.
extern "C" __global__ void diffuse(const u8* pixels, i64 size, int channels, const int* metric,
                                   const int* words, const void* table, const u8* age,
                                   void* indices, int wide, int width, i64 strip_rows,
                                   i64 chunk_steps, int launch, int* state, int* carries) {
    const Target target(metric, words);
    const Nearest nearest = {target, table, wide};
    const i64 top = blockIdx.x * strip_rows, bottom = lesser(top + strip_rows, size / width);
    const int* carry_in = carries + i64(blockIdx.x) * 4 * width;
    int* carry_out = carries + (i64(blockIdx.x) + 1) * 4 * width;
    const i64 start = (launch - int(blockIdx.x)) * chunk_steps;
    // A row takes one step past its end, to hand down the error of its last pixel.
    const i64 end = lesser(start + chunk_steps, width + 2 * bottom - 1);

    for (i64 time = greater(start, 2 * top); time < end; ++time) {
        const int turn = int(time & 1);
        const i64 first = greater(top, (time - width + 1) / 2), stop = lesser(bottom, time / 2 + 1);
        for (i64 y = first + threadIdx.x; y < stop; y += blockDim.x) {
            const i64 x = time - 2 * y, at = y * width + x;
            int* own = state + y * ROW_WORDS;
            const Channels last = load_four(own), before_last = load_four(own + 4);
            Channels error = {}, below = {};
            if (x < width && !(age && age[at])) {
                const Channels above =
                    load_four(y == top ? carry_in + 4 * x : own - ROW_WORDS + 12 - 4 * turn);
                const u32 color = load_color(pixels, at, channels);
                store_index(indices, at, wide, diffuse_pixel(nearest, color, last, above, error));
            }
#pragma unroll
            for (int c = 0; c < 4; ++c) below[c] = handed_down(before_last[c], last[c], error[c]);
            store_four(own, error);
            store_four(own + 4, last);
            if (y < bottom - 1) store_four(own + 8 + 4 * turn, below);
            else if (x > 0) store_four(carry_out + 4 * (x - 1), below);
        }
        __syncthreads();
    }
}
