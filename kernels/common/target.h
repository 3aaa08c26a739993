// The palette that pixels are mapped onto: a view of the words that TargetTables packs.
#pragma once
#include "common/metric.h"

namespace gpumvq {

struct Target {
    Metric metric;
    int size, transparent, strength, margin, set_shift;
    u32 set_multiplier;
    int low[4], high[4];  // the box that the palette spans
    const u32* colors;
    const u32* undithered;
    SearchList opaque, all;

    GPUMVQ_INLINE Target(const int* metric_words, const int* words)
        : metric{metric_words},
          size(words[0]),
          transparent(words[1]),
          strength(words[2]),
          margin(words[3]),
          set_shift(words[4]),
          set_multiplier(u32(words[5])),
          low{words[8], words[9], words[10], words[11]},
          high{words[12], words[13], words[14], words[15]},
          colors(reinterpret_cast<const u32*>(words + 16)),
          undithered(colors + 6 * size + 5 * words[6]),
          opaque{words + 16 + 6 * size, words[6]},
          all{words + 16 + size, size} {}

    // Empty slots hold 0, so transparent is undithered too.
    GPUMVQ_INLINE bool is_undithered(u32 color) const {
        return undithered[color * set_multiplier >> set_shift] == color;
    }

    GPUMVQ_INLINE bool has_undithered() const { return set_shift < 31; }

    GPUMVQ_INLINE int search(u32 color) const {
        if (color == 0 && transparent >= 0) return transparent;
        return (is_opaque(color) ? opaque : all).nearest(metric.point(color)).index;
    }
};

// An opaque colour's place in a dense cube of cells, whose order is that of their keys.
GPUMVQ_INLINE u32 cube_cell(u32 color, u32 bins) {
    const u32 key = cell_key(color | OPAQUE, bins);
    return (channel(key, 2) * bins + channel(key, 1)) * bins + channel(key, 0);
}

// The k-d leaf of each histogram cell: a dense cube for opaque cells, a sorted list for the rest.
struct Leaves {
    const u16* cube;
    const u32* keys;
    const u16* labels;
    int listed, bins;

    GPUMVQ_INLINE int of(u32 color) const {
        if (is_opaque(color)) return cube[cube_cell(color, bins)];
        const u32 key = cell_key(color, bins);
        int low = 0;
        for (int span = listed; span > 1; span -= span / 2)
            low += keys[low + span / 2] <= key ? span / 2 : 0;
        return labels[low];
    }
};

}  // namespace gpumvq
