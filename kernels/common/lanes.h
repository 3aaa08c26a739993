// The arithmetic of the search, for one lane. cpu/lanes.h has the same for a vector of 16-bit
// lanes. The search keeps every value within 16 bits, so the two agree.
#pragma once
#include "common/channels.h"

namespace gpumvq {

// T is int, or a vector of lanes.
template <class T> GPUMVQ_INLINE T broadcast(int value) { return T{} + i16(value); }

GPUMVQ_INLINE int high_product(int a, int b) { return a * b >> 16; }
GPUMVQ_INLINE int quotient(int a, int b) { return a / b; }
GPUMVQ_INLINE int& lane_of(int& lanes, int) { return lanes; }

GPUMVQ_INLINE void gather(const Shorts* table, int index, int* fields) {
    const Shorts row = table[index];
    for (int c = 0; c < 4; ++c) fields[c] = row[c];
}

}  // namespace gpumvq
