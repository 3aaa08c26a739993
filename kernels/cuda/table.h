// The sparse histogram's hash table, in global memory.
#pragma once
#include "cuda/device.h"

namespace gpumvq {

// 0 marks an empty slot, so the transparent cell is filed under a key that no colour has.
constexpr u32 TRANSPARENT_SLOT = 1;
constexpr int MOST_PROBES = 128;

struct Table {
    u32* slots;
    u64* fields;
    int bits;
    u32* overflowed;  // set if the table is too small; null if it has room for all that may come

    GPUMVQ_INLINE int most_probes() const { return overflowed ? MOST_PROBES : 1 << bits; }

    GPUMVQ_INLINE u32 place(u32 filed, int probe) const {
        return ((scramble(filed) >> (32 - bits)) + probe) & ((1u << bits) - 1);
    }

    GPUMVQ_INLINE u32 key_at(i64 at) const { return slots[at] == TRANSPARENT_SLOT ? 0 : slots[at]; }

    GPUMVQ_INLINE void add(u32 key, const u64* cell) const {
        const u32 filed = key ? key : TRANSPARENT_SLOT;
        for (int probe = 0; probe < most_probes(); ++probe) {
            // A table that has overflowed is thrown away, and a full one is slow to probe.
            if (probe && overflowed && *static_cast<volatile u32*>(overflowed)) return;
            const u32 at = place(filed, probe), found = atomicCAS(&slots[at], 0u, filed);
            if (found != 0 && found != filed) continue;
#pragma unroll
            for (int f = 0; f < CELL_FIELDS; ++f)
                atomicAdd(&fields[u64(at) * CELL_FIELDS + f], cell[f]);
            return;
        }
        atomicOr(overflowed, 1u);
    }

    GPUMVQ_INLINE u64 pixels_of(u32 key) const {
        const u32 filed = key ? key : TRANSPARENT_SLOT;
        for (int probe = 0; probe < most_probes() && slots[place(filed, probe)]; ++probe)
            if (const u32 at = place(filed, probe); slots[at] == filed)
                return fields[u64(at) * CELL_FIELDS];
        return 0;
    }
};

// A gathered cell is a row of its key and its fields.
constexpr int ROW_FIELDS = 1 + CELL_FIELDS;

}  // namespace gpumvq
