// Colours as fixed-point points, and the nearest of a list. gpumvq/color.py builds the tables.
#pragma once
#include "common/channels.h"

namespace gpumvq {

// A view of the words that gpumvq.backends.tables.metric_words packs.
struct Metric {
    const int* words;

    // What each of a channel's 256 values adds to a cone.
    GPUMVQ_INLINE const int* cones(int which, int cone) const {
        return words + 16 + 256 * (3 * which + cone);
    }

    GPUMVQ_INLINE const u16* curve() const {
        return reinterpret_cast<const u16*>(words + 16 + 9 * 256);
    }

    // The curve is steep near black, so its entries begin 1 apart, and go on 16 and then 64 apart.
    static GPUMVQ_INLINE int curve_entry(int sum) {
        return min(sum, min(3840 + (sum >> 4), 6912 + (sum >> 6)));
    }

    GPUMVQ_INLINE int excitation(u32 color, int cone) const {
        int sum = 0;
        for (int c = 0; c < 3; ++c) sum += cones(c, cone)[channel(color, c)];
        return sum;
    }

    GPUMVQ_INLINE int response(u32 color, int cone) const {
        return curve()[curve_entry(excitation(color, cone))];
    }

    GPUMVQ_INLINE int coordinate(int axis, int l, int m, int s) const {
        const int* row = words + 3 * axis;
        return ((row[0] * l + row[1] * m + row[2] * s + 8192) >> 14) - words[9 + axis];
    }

    GPUMVQ_INLINE int alpha_coordinate(int alpha) const { return alpha * words[12]; }

    // Colour is scaled about mid-grey by alpha, so distance is the error over black and white.
    static GPUMVQ_INLINE int covered(int coordinate, u32 color) {
        const int alpha = channel(color, 3);
        return coordinate * (max(alpha, 8) + (alpha >> 7)) >> 8;
    }

    GPUMVQ_INLINE Channels point(u32 color) const {
        const int l = response(color, 0), m = response(color, 1), s = response(color, 2);
        return Channels{
            covered(coordinate(0, l, m, s), color), covered(coordinate(1, l, m, s), color),
            covered(coordinate(2, l, m, s), color), alpha_coordinate(channel(color, 3))};
    }
};

struct Match {
    int index, distance;
};

// Five rows of `size` words: four coordinates, sorted by the first, then the palette indices.
struct SearchList {
    const int* words;
    int size;

    GPUMVQ_INLINE const int* row(int which) const { return words + which * size; }

    GPUMVQ_INLINE Channels point(int at) const {
        return Channels{row(0)[at], row(1)[at], row(2)[at], row(3)[at]};
    }

    GPUMVQ_INLINE int first_not_below(int value) const {
        int low = 0;
        for (int span = size; span > 1; span -= span / 2)
            low += words[low + span / 2 - 1] < value ? span / 2 : 0;
        return low + (words[low] < value);
    }

    // False once the first axis alone rules out this entry and all beyond it.
    GPUMVQ_INLINE bool consider(int at, Channels to, Match& best) const {
        const int gap = words[at] - to[0];
        if (gap * gap > best.distance) return false;
        const Channels offset = point(at) - to;
        const int distance = dot(offset, offset), index = row(4)[at];
        if (distance < best.distance || (distance == best.distance && index < best.index))
            best = {index, distance};
        return true;
    }

    // Ties go to the lowest palette index.
    GPUMVQ_INLINE Match nearest(Channels to) const {
        Match best = {0, 0x7FFFFFFF};
        int up = first_not_below(to[0]), down = up - 1;
        while (up < size || down >= 0) {
            if (up < size) up = consider(up, to, best) ? up + 1 : size;
            if (down >= 0) down = consider(down, to, best) ? down - 1 : -1;
        }
        return best;
    }
};

}  // namespace gpumvq
