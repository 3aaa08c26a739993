// The perceptual model: the distortion that every search trades against rate.
//
// A pixel's error is taken between shades, which are colours in a cube-root opponent space. Part of
// the errors to its left and above is fed back into it, as in diffusion, so errors that cancel cost
// little and those that pile up into a band or a streak cost much. Distortion is the square of
// that, with less weight where texture masks it. The weight holds λ too, so distortion is in bits.
#pragma once
#include "common/importance.h"
#include "common/lanes.h"
#include "common/logarithm.h"
#include "common/target.h"

namespace gpumvq {

// Lightness, red against green, blue against yellow, and how much of the page shows through.
using Shade = Shorts;

// Costs are in 1/64 bit. A weighted error of v costs v * v >> 16.
constexpr int BIT = 64;

// A weighted error is cut to this, which costs 105 bits: more than any way around it.
constexpr int MOST_ERROR = 21000;

// What a palette cannot reach is never paid back, and must not pile up.
constexpr int MOST_FED_BACK = 2048;

// The shares of its neighbours' errors that a pixel inherits, of 256. They were fitted by score.
// Colour inherits more than lightness, since the eye blurs it more.
struct ErrorFeedback {
    Channels left, up, diagonal;

    // Both arguments are of 256. `lean` moves weight from the row above to the pixel on the left.
    // That counters streaks along the rows, and too much of it gives upright hatching.
    GPUMVQ_INLINE ErrorFeedback(int strength, int lean)
        : left(share(Channels{84, 90, 90, 84}, Channels{26, 30, 30, 26}, strength, lean)),
          up(share(Channels{60, 70, 70, 60}, Channels{-15, -22, -22, -15}, strength, lean)),
          diagonal(share(Channels{20, 24, 24, 20}, Channels{-6, -9, -9, -6}, strength, lean)) {}

    static GPUMVQ_INLINE Channels share(Channels even, Channels change, int strength, int lean) {
        return (even + (change * all_channels(lean) >> 8)) * all_channels(strength) >> 8;
    }

    // `above` points at the pixel overhead, in a row with a spare at each end.
    GPUMVQ_INLINE Channels from_row(const Channels* above) const {
        return (above[0] * up + (above[-1] + above[1]) * diagonal) >> 8;
    }

    GPUMVQ_INLINE Channels inherited(const Channels* above, Channels last) const {
        return from_row(above) + (last * left >> 8);
    }
};

GPUMVQ_INLINE Channels fed_back(Channels error) {
    return min(max(error, all_channels(-MOST_FED_BACK)), all_channels(MOST_FED_BACK));
}

// Turns three cone responses into the first three axes of a shade, in place. T is int or lanes.
template <class T> GPUMVQ_INLINE void to_opponent(T* axes, int shift) {
    const T sum = axes[0] + axes[1];
    const T difference = axes[0] - axes[1];
    axes[0] = ((sum >> 2) - 4096) >> shift;
    axes[1] = (difference + (difference >> 3)) >> shift;
    axes[2] = high_product(axes[2] - (sum >> 1), T{} + 22938) >> shift;
}

struct PerceptualModel {
    const u64* tables;  // as gpumvq.backends.tables.perception_words packs them
    int feedback;       // the strength of the error feedback, of 256
    int scale;          // the logarithm of an unmasked pixel's weight
    int lean;           // as ErrorFeedback takes it

    // Shades lose low bits where the weights would otherwise be too small to tell apart.
    GPUMVQ_INLINE int shift() const { return max(0, 5 - (scale >> 8)); }

    GPUMVQ_INLINE int full_weight() const {
        return exp2_of(min(scale + shift() * OCTAVE, 10 * OCTAVE));
    }

    // The three cones' responses, and the shade's last axis. What is not opaque is taken as the
    // mean of how it shows on a dark and on a light page.
    GPUMVQ_INLINE void respond(u32 color, int* axes) const {
        axes[3] = 0;
        if (is_opaque(color)) return respond_to_opaque(color, axes);
        constexpr int DARK_PAGE = 20;
        constexpr int LIGHT_PAGE = 240;
        constexpr int ALPHA_LEVEL = 12;  // half of what it changes between those pages
        int light[3];
        respond_to_opaque(over_page(color, DARK_PAGE), axes);
        respond_to_opaque(over_page(color, LIGHT_PAGE), light);
        for (int c = 0; c < 3; ++c) axes[c] = (axes[c] + light[c]) >> 1;
        // Rounded up, so that 0 is for opaque alone.
        axes[3] = 1 + (((255 - channel(color, 3)) * ALPHA_LEVEL - 1) >> shift());
    }

    GPUMVQ_INLINE Channels shade(u32 color) const {
        int axes[4];
        respond(color, axes);
        to_opponent(axes, shift());
        return Channels{axes[0], axes[1], axes[2], axes[3]};
    }

private:
    GPUMVQ_INLINE void respond_to_opaque(u32 color, int* axes) const {
        // Each word holds what a channel's value adds to all three cones.
        const u64 cones = tables[channel(color, 0)] + tables[256 + channel(color, 1)] +
                          tables[512 + channel(color, 2)];
        const u16* const curve = reinterpret_cast<const u16*>(tables + 768);
        for (int c = 0; c < 3; ++c) axes[c] = curve[u16(cones >> 16 * c)];
    }
};

// An image as a search takes it.
struct Source {
    const u8* pixels;
    i64 height;
    int width, channels;
    ImportanceMap importance;
    const u8* shares;  // It scales each pixel's weight, in sixteenths, and 0 locks it; or is null.
    ColorSet pinned;   // A pixel that has exactly one of these colours is locked.
    PerceptualModel model;

    GPUMVQ_INLINE u32 color(i64 at) const { return load_color(pixels, at, channels); }

    // Returns the masking of a pixel of that colour, or 0 if it keeps the entry that it has.
    GPUMVQ_INLINE int masking(ImportanceRow row, int x, u32 own) const {
        return pinned.has(own) ? 0 : row.free_masking(x);
    }
};

}  // namespace gpumvq
