// The palette that pixels are mapped onto: a view of the words that TargetTables packs.
#pragma once
#include "common/metric.h"

namespace gpumvq {

// A hash table with no probing. Empty slots hold 0, so transparent is in every set.
struct ColorSet {
    const u32* slots;
    u32 multiplier;
    int shift;

    GPUMVQ_INLINE u32 home(u32 color) const { return color * multiplier >> shift; }
    GPUMVQ_INLINE bool has(u32 color) const { return slots[home(color)] == color; }
    GPUMVQ_INLINE bool has_visible() const { return shift < 31; }
};

// The first words of a target. The palette, two search lists and the set's slots follow them.
struct TargetHeader {
    int size, transparent, strength, margin, set_shift, set_multiplier, opaque_size, is_atkinson,
        zoom, is_coarse;
    int low[4], high[4];
};

struct Target {
    Metric metric;
    int size, transparent, strength, margin, is_atkinson, zoom;
    int is_coarse;        // Dither asks only for even levels, whose nearest entries fit a cache.
    int low[4], high[4];  // the box that the palette spans
    const u32* colors;
    ColorSet pinned;  // A pixel that has exactly one of these colours is locked.
    SearchList opaque, all;

    GPUMVQ_INLINE Target(const int* metric_words, const int* words)
        : Target(metric_words, *reinterpret_cast<const TargetHeader*>(words),
                 words + sizeof(TargetHeader) / sizeof(int)) {}

    GPUMVQ_INLINE Target(const int* metric_words, const TargetHeader& header, const int* lists)
        : metric{metric_words},
          size(header.size),
          transparent(header.transparent),
          strength(header.strength),
          margin(header.margin),
          is_atkinson(header.is_atkinson),
          zoom(header.zoom),
          is_coarse(header.is_coarse),
          low{header.low[0], header.low[1], header.low[2], header.low[3]},
          high{header.high[0], header.high[1], header.high[2], header.high[3]},
          colors(reinterpret_cast<const u32*>(lists)),
          pinned{colors + 6 * size + 5 * header.opaque_size, u32(header.set_multiplier),
                 header.set_shift},
          opaque{lists + 6 * size, header.opaque_size},
          all{lists + size, size} {}

    // Returns the colour that an unlocked pixel asks for, unless it is diffused.
    GPUMVQ_INLINE u32 coarse(u32 color) const { return color & ~(is_coarse * 0x010101u); }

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
