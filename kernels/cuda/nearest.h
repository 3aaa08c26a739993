#pragma once
#include "common/target.h"
#include "cuda/device.h"

namespace gpumvq {

// A colour's palette index: from the table of all opaque colours if there is one, else by search.
struct Nearest {
    const Target& target;
    const void* table;
    int wide;

    GPUMVQ_INLINE int operator()(u32 color) const {
        return table && is_opaque(color) ? load_index(table, color & ~OPAQUE, wide)
                                         : target.search(color);
    }
};

}  // namespace gpumvq
