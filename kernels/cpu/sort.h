#pragma once
#include <vector>

#include "common/pixel.h"

namespace gpumvq {

// Radix sort of (key << 32 | payload) by key: several times as fast as std::sort on cell keys.
inline void sort_by_high_word(std::vector<u64>& items) {
    std::vector<u64> other(items.size());
    for (int shift = 32; shift < 64; shift += 11) {
        size_t starts[2049] = {};
        for (u64 item : items) ++starts[(item >> shift & 2047) + 1];
        for (int digit = 1; digit < 2048; ++digit) starts[digit] += starts[digit - 1];
        for (u64 item : items) other[starts[item >> shift & 2047]++] = item;
        items.swap(other);
    }
}

}  // namespace gpumvq
