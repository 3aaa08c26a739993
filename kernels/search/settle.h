// Moving a palette's entries to where the seen error is least, with every pixel keeping its index.
#pragma once
#include "search/seen.h"

namespace gpumvq {

// For each entry: the four components of its gradient, its curvature, its seen error, and its
// pixels that are not locked.
constexpr int PULL_FIELDS = 7;

inline void add_pulls(const Region& region, const u8* indices, const u32* colors, int entries,
                      i64* pulls) {
    const int width = region.width, height = region.height;
    const Leak& shares = region.eye.leak;
    Shade palette[256] = {};
    for (int i = 0; i < entries; ++i) palette[i] = region.eye.shade(colors[i]);
    std::vector<Shade> errors(size_t(region.width) * region.height);
    std::vector<Channels> near(width + 2), own(width + 2);

    // A squared weight, of 256 for an unmasked pixel.
    const int full = region.full_weight() * region.full_weight(),
              scale = greater(1, (1 << 24) / full);
    const auto emphasis = [=](int weight) { return 1 + int(i64(weight * weight) * scale >> 16); };

    // The error filter runs forwards, and then backwards over its own output for the gradient.
    const auto sweep = [&](int step, auto visit) {
        std::fill(near.begin(), near.end(), Channels{});
        for (int y = step > 0 ? 0 : height - 1; y >= 0 && y < height; y += step, near.swap(own)) {
            const u8* const row = indices + region.first + y * region.stride;
            Channels last = {};
            for (int x = step > 0 ? 0 : width - 1; x >= 0 && x < width; x += step) {
                const size_t at = size_t(y) * width + x;
                const int weight = region.weights[at];
                own[x + 1] = last =
                    weight == Region::LOCKED
                        ? Channels{}
                        : visit(at, row[x], weight,
                                shares.from_row(&near[x + 1]) + (last * shares.left >> 8));
            }
        }
    };
    sweep(1, [&](size_t at, int index, int weight, Channels inherited) {
        const Channels error = passed_on(region.shades[at] - palette[index] + narrowed(inherited));
        errors[at] = narrowed(error);
        i64* const sums = pulls + index * PULL_FIELDS;
        sums[4] += emphasis(weight), sums[5] += i64(dot(error, error)) * emphasis(weight),
            ++sums[6];
        return error;
    });
    sweep(-1, [&](size_t at, int index, int weight, Channels inherited) {
        const Channels pull = widened(errors[at]) * emphasis(weight) + inherited;
        for (int c = 0; c < 4; ++c) pulls[index * PULL_FIELDS + c] += pull[c];
        return pull;
    });
}

// The colour nearest to where the pull takes an entry, in the same class of opacity.
inline u32 pulled(const Eye& eye, u32 color, const i64* pull) {
    if (!color || !pull[4]) return color;
    // Of 256. Neighbouring pixels of one entry pull together, so a whole step would overshoot.
    constexpr int STEP[] = {38, 24, 24, 38};
    Channels goal = widened(eye.shade(color));
    for (int c = 0; c < 4; ++c)
        goal[c] += int(clamp<i64>(pull[c] * STEP[c] / (256 * pull[4]), -4096, 4096));
    const auto distance = [&](u32 to) {
        const Channels offset = widened(eye.shade(to)) - goal;
        return dot(offset, offset);
    };
    const int neighbours = is_opaque(color) ? 27 : 81;
    int least = distance(color);
    for (u32 from = 0; from != color;) {
        from = color;
        for (int code = 0; code < neighbours; ++code) {
            u32 next = is_opaque(from) ? OPAQUE : 0;
            for (int c = 0, rest = code; c < 4 - is_opaque(from); ++c, rest /= 3)
                next |= u32(clamp(channel(from, c) + rest % 3 - 1, int(c == 3), 255 - (c == 3)))
                        << 8 * c;
            if (const int own = distance(next); own < least) least = own, color = next;
        }
    }
    return color;
}

}  // namespace gpumvq
