// The arithmetic of the search, for one lane. lanes/vector.h has the same for a vector of 16-bit
// lanes. The search keeps every value within 16 bits, so the two agree.
#pragma once
#include "common/channels.h"
#include "common/importance.h"

namespace gpumvq {

// T is int, or a vector of lanes.
template <class T> GPUMVQ_INLINE T broadcast(int value) { return T{} + i16(value); }

GPUMVQ_INLINE int high_product(int a, int b) { return a * b >> 16; }
GPUMVQ_INLINE int quotient(int a, int b) { return a / b; }
GPUMVQ_INLINE int& lane_of(int& lanes, int) { return lanes; }

// Returns a bit for each lane that is not negative.
GPUMVQ_INLINE u32 non_negative_lanes(int lanes) { return lanes >= 0; }

// These move the first `count` lanes, of which there is at least one, from and to bytes.
GPUMVQ_INLINE void load_bytes(const u8* bytes, int, int& lanes) { lanes = *bytes; }
GPUMVQ_INLINE void store_bytes(int lanes, int, u8* bytes) { *bytes = u8(lanes); }

GPUMVQ_INLINE void load_masking(ImportanceRow row, int x, int, int& lanes) {
    lanes = row.free_masking(x);
}

// Swaps the rows and the lanes of a square, which for one lane leaves it as it is.
GPUMVQ_INLINE void transpose(int*) {}

GPUMVQ_INLINE int lowest_bit(u32 bits) {
#ifdef __CUDACC__
    return 31 - __clz(bits & -bits);
#else
    return __builtin_ctz(bits);
#endif
}

// Holds four fields for each of some entries, a row at a time.
template <int ENTRIES> struct RowTable {
    Shorts rows[ENTRIES];

    GPUMVQ_INLINE Shorts get(int entry) const { return rows[entry]; }
    GPUMVQ_INLINE void set(int entry, Shorts row) { rows[entry] = row; }
};

template <int ENTRIES>
GPUMVQ_INLINE void gather(const RowTable<ENTRIES>& table, int index, int* fields) {
    const Shorts row = table.rows[index];
    for (int c = 0; c < 4; ++c) fields[c] = row[c];
}

}  // namespace gpumvq
