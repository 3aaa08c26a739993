// Error diffusion as a wavefront, with exactly the serial result.
//
// Row y is at column time - 2y. The image is cut into strips of rows, a block each, and time into
// chunks. In launch n, strip s does chunk n - s: all that it needs from the strip above was written
// by an earlier launch, so no block waits on another. A block takes its strip in groups of rows, a
// thread each. A diagonal is scattered in memory, so pixels come through a window in shared memory.
#include "common/dither.h"
#include "common/importance.h"
#include "cuda/nearest.h"

using namespace gpumvq;

namespace {

// Four channels of a row's last two errors, and of what it hands down.
constexpr int ROW_WORDS = 12;
// Both are as large as 48 kB of shared memory allows.
constexpr int MOST_THREADS = 384;
constexpr int WINDOW_STEPS = 16;
// A row's part of the window is in aligned quads. The odd pitch spreads rows over the memory banks.
constexpr int WINDOW_QUADS = WINDOW_STEPS / 4 + 1, WINDOW_PITCH = 4 * WINDOW_QUADS + 1;

template <class Filter> GPUMVQ_INLINE int diffuse_pixel(const Nearest& nearest, u32 color,
                                                        bool is_locked, Channels before_last,
                                                        Channels last, Channels above,
                                                        Channels& error) {
    const Target& target = nearest.target;
    const int strength = is_locked || target.pinned.has(color) ? 0 : target.strength;
    Channels wanted = {};
    u32 bits = 0;
#pragma unroll
    for (int c = 0; c < 4; ++c) {
        const int inherited = Filter::inherited(before_last[c], last[c], above[c]);
        wanted[c] = wanted_level(channel(color, c), inherited, target.low[c], target.high[c],
                                 target.margin);
        const int zoom = c < 3 ? target.zoom : 0;
        bits |= u32(asked_level(wanted[c], zoom, c < 3 ? target.is_coarse : 0)) << 8 * c;
    }
    const int index = nearest(strength ? with_opacity_of(color, bits) : zoomed(target, color));
    const u32 chosen = target.colors[index];
#pragma unroll
    for (int c = 0; c < 4; ++c) {
        error[c] =
            passed_error(wanted[c], channel(chosen, c), error_share(c, color, chosen, strength));
        if (strength) error[c] = Filter::kept(error[c], above[c]);
    }
    return index;
}

template <class Filter>
GPUMVQ_INLINE Channels handed_down(Channels before_last, Channels last, Channels error) {
    Channels below = {};
#pragma unroll
    for (int c = 0; c < 4; ++c) below[c] = Filter::handed_down(before_last[c], last[c], error[c]);
    return below;
}

// What rows top to bottom need in the steps from `time`. Neighbouring threads load neighbouring
// quads.
GPUMVQ_INLINE void load_window(const u8* pixels, i64 size, int channels, int width, i64 top,
                               i64 bottom, i64 time, u32* window) {
    for (int item = threadIdx.x; item < int(bottom - top) * WINDOW_QUADS; item += blockDim.x) {
        const int row = item / WINDOW_QUADS, column = item % WINDOW_QUADS * 4;
        const i64 x = time - 2 * (top + row), first = (((top + row) * width + x) & -4) + column;
        if (x <= -WINDOW_STEPS || x >= width || first < 0 || first >= size) continue;
        const Quad quad = load_quad(pixels, first, size, channels);
#pragma unroll
        for (int i = 0; i < 4; ++i) window[row * WINDOW_PITCH + column + i] = quad.colors[i];
    }
}

}  // namespace

// `strip_rows` is a multiple of the block's threads. `carries` has a row of 4 x width words above
// each group, and one below the last. `state` has ROW_WORDS a thread and group, and starts as
// zeros.
GPUMVQ_KERNEL diffuse(const u8* pixels, i64 size, int channels, const int* metric, const int* words,
                      u32* table, const u8* age, void* indices, int wide, const u8* importance,
                      int width, i64 strip_rows, i64 chunk_steps, int launch, int* state,
                      int* carries) {
    __shared__ u32 window[MOST_THREADS * WINDOW_PITCH];
    __shared__ uint4 handed[2 * MOST_THREADS];  // two sets, used turn about
    const Target target(metric, words);
    const Nearest nearest = {target, table};
    const ImportanceMap map = {importance, width};
    const i64 start = (launch - int(block_index())) * chunk_steps;
    const i64 strip_end = min((block_index() + 1) * strip_rows, size / width);

    for (i64 top = block_index() * strip_rows; top < strip_end; top += blockDim.x) {
        const i64 bottom = min(top + blockDim.x, strip_end), y = top + threadIdx.x;
        // A row takes one step past its end, to hand down the error of its last pixel.
        const i64 begin = max(start, 2 * top),
                  end = min(start + chunk_steps, width + 2 * bottom - 1);
        if (begin >= end) continue;
        int* const carry = carries + top / blockDim.x * 4 * width;
        int* const own = state + y * ROW_WORDS;
        Channels last = load_four(own);
        Channels before_last = load_four(own + 4);
        Channels below = load_four(own + 8);
        for (i64 time = begin; time < end; ++time) {
            const i64 x = time - 2 * y, at = y * width + x;
            const int step = int((time - begin) % WINDOW_STEPS);
            if (step == 0) {
                __syncthreads();
                load_window(pixels, size, channels, width, top, bottom, time, window);
            }
            int* const slot =
                reinterpret_cast<int*>(handed + (time & 1) * MOST_THREADS + threadIdx.x);
            store_four(slot, below);
            __syncthreads();
            if (y >= bottom || x < 0 || x > width) continue;
            Channels error = {};
            if (x < width && !(age && age[at])) {
                const Channels above = load_four(y == top ? carry + 4 * x : slot - 4);
                const u32 color = window[threadIdx.x * WINDOW_PITCH + ((at - step) & 3) + step];
                const bool is_locked = map.is_locked(int(x), y);
                const int index =
                    target.is_atkinson
                        ? diffuse_pixel<Atkinson>(nearest, color, is_locked, before_last, last,
                                                  above, error)
                        : diffuse_pixel<FloydSteinberg>(nearest, color, is_locked, before_last,
                                                        last, above, error);
                store_index(indices, at, wide, index);
            }
            if (target.is_atkinson) below = handed_down<Atkinson>(before_last, last, error);
            else below = handed_down<FloydSteinberg>(before_last, last, error);
            before_last = last, last = error;
            if (y == bottom - 1 && x > 0) store_four(carry + 4 * (width + x - 1), below);
        }
        store_four(own, last), store_four(own + 4, before_last), store_four(own + 8, below);
    }
}
