#pragma once
#include <vector>

#include "common/pixel.h"

namespace gpumvq {

// Radix sort of (key << 32 | payload) by key: several times as fast as std::sort on cell keys.
// A digit starts at the next bit in which keys differ.
inline void sort_by_high_word(std::vector<u64>& items) {
    constexpr int BITS = 11, DIGITS = 1 << BITS;
    u64 differences = 0;
    for (u64 item : items) differences |= item ^ items[0];
    std::vector<u64> other(items.size());
    for (int shift = 32; shift < 64 && differences >> shift; shift += BITS) {
        shift += __builtin_ctzll(differences >> shift);
        u32 starts[DIGITS + 1] = {};
        for (u64 item : items) ++starts[(item >> shift & (DIGITS - 1)) + 1];
        for (int digit = 1; digit < DIGITS; ++digit) starts[digit] += starts[digit - 1];
        for (u64 item : items) other[starts[item >> shift & (DIGITS - 1)]++] = item;
        items.swap(other);
    }
}

}  // namespace gpumvq
