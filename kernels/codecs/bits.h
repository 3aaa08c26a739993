// Bits into bytes, the lowest first, as deflate and GIF both have them.
#pragma once
#include <vector>

#include "common/pixel.h"

namespace gpumvq {

class BitWriter {
public:
    // Up to 32 bits at once.
    void put(u32 value, int width) {
        pending |= u64(value) << held;
        if ((held += width) < 32) return;
        const u8 word[] = {u8(pending), u8(pending >> 8), u8(pending >> 16), u8(pending >> 24)};
        bytes.insert(bytes.end(), word, word + 4);
        pending >>= 32, held -= 32;
    }

    i64 size() const { return 8 * i64(bytes.size()) + held; }

    void pad_to_byte() { put(0, -held & 7); }

    std::vector<u8> finish() {
        for (; held > 0; held -= 8, pending >>= 8) bytes.push_back(u8(pending));
        return std::move(bytes);
    }

private:
    std::vector<u8> bytes;
    u64 pending = 0;
    int held = 0;
};

}  // namespace gpumvq
