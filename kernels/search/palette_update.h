// The palette update: each entry takes a step down the gradient of the distortion.
#pragma once
#include <memory>
#include <vector>

#include "common/gradient.h"
#include "cpu/machine.h"
#include "cpu/threads.h"

namespace gpumvq {

inline void prefetch_patch(const Source& source, const u8* indices, int left, i64 top) {
    for (i64 y = top; y < min(top + PATCH_SIDE, source.height); ++y) {
        const i64 start = y * source.width + left;
        __builtin_prefetch(indices + start);
        __builtin_prefetch(source.pixels + start * source.channels);
        __builtin_prefetch(source.pixels + (start + PATCH_SIDE) * source.channels - 1);
    }
}

// Sums GRADIENT_FIELDS for each entry, over one patch of every 2^shift.
inline void measure_gradient(const Source& source, const u8* indices, const Shade* palette,
                             i64 patches, int shift, i64* sums, size_t size, int threads) {
    const int workers = workers_for(patches * PATCH_SIDE * PATCH_SIDE, threads);
    std::vector<std::vector<i64>> parts(workers, std::vector<i64>(size));
    for_each_span(patches, 64, workers, [&](int worker, i64 begin, i64 end) {
        const auto patch = std::make_unique<PatchErrors>();
        i64* const own = parts[worker].data();
        const auto add = [own](int entry, int field, Channels values) {
            for (int c = 0; c < 4; ++c) own[entry * GRADIENT_FIELDS + field + c] += values[c];
        };
        vectorized([&] {
            int left;
            i64 top;
            for (i64 number = begin; number < end; ++number) {
                if (shift && find_patch(source, number + 1, shift, left, top))
                    prefetch_patch(source, indices, left, top);
                if (find_patch(source, number, shift, left, top))
                    add_gradient(source, indices, palette, left, top, *patch, add);
            }
        });
    });
    for (const std::vector<i64>& part : parts)
        for (size_t at = 0; at < size; ++at) sums[at] += part[at];
}

// The colour nearest to where the step takes an entry. Its alpha stays, so that an even one does.
inline u32 updated_entry(const PerceptualModel& model, u32 color, const i64* gradient) {
    if (!color || !gradient[CURVATURE]) return color;
    // Of 256. Neighbouring pixels of one entry move together, so a whole step would overshoot.
    constexpr int STEP[] = {38, 24, 24};
    constexpr i64 LONGEST_STEP = 4096;
    Channels goal = model.shade(color);
    for (int c = 0; c < 3; ++c) {
        const i64 step = gradient[c] * STEP[c] / (256 * gradient[CURVATURE]);
        goal[c] += int(clamp(step, -LONGEST_STEP, LONGEST_STEP));
    }
    const auto distance = [&](u32 to) {
        const Channels offset = model.shade(to) - goal;
        return dot(offset, offset);
    };
    int least = distance(color);
    for (u32 from = 0; from != color;) {
        from = color;
        for (int neighbour = 0; neighbour < 27; ++neighbour) {
            const int moves[] = {neighbour % 3, neighbour / 3 % 3, neighbour / 9};
            u32 next = from & OPAQUE;
            for (int c = 0; c < 3; ++c)
                next |= u32(clamp(channel(from, c) + moves[c] - 1, 0, 255)) << 8 * c;
            const int own = distance(next);
            if (own >= least) continue;
            least = own;
            color = next;
        }
    }
    return color;
}

}  // namespace gpumvq
