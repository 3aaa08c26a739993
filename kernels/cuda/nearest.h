#pragma once
#include "common/target.h"
#include "cuda/device.h"

namespace gpumvq {

// A colour's palette index. An opaque colour is searched for once, when a pixel first asks, so the
// table never costs more searches than going without. It has 16 bits a colour: 0, or the index
// plus 1.
struct Nearest {
    const Target& target;
    u32* table;  // may be null

    GPUMVQ_INLINE int operator()(u32 color) const {
        u32* const word = table && is_opaque(color) ? table + (color & ~OPAQUE) / 2 : nullptr;
        const int shift = color % 2 * 16, known = word ? *word >> shift & 0xFFFF : 0;
        if (known) return known - 1;  // a stale read costs only a needless search
        const int index = target.search(color);
        if (word) atomicOr(word, u32((index + 1) & 0xFFFF) << shift);
        return index;
    }
};

}  // namespace gpumvq
