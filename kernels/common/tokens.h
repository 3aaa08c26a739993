// Deflate's tokens as the search by segments writes them, and their bits under a block's codes.
#pragma once
#include "common/pixel.h"

namespace gpumvq {

constexpr int SHORTEST_MATCH = 3;
constexpr int LONGEST_MATCH = 258;
constexpr int FURTHEST_MATCH = 32768;
constexpr int DISTANCE_CODES = 30;

// From its low bits up, a token has three parts: a literal's byte, or 256 and a match's length less
// 3; then 0 for a literal, or 1 more than the distance's code; and the distance's extra bits.
// Counts and codes are kept by the first two, in one table.
constexpr int TOKEN_HEADS = 512;
constexpr int TOKEN_PARTS = TOKEN_HEADS + 1 + DISTANCE_CODES;

GPUMVQ_INLINE int head_part(u32 token) { return token % TOKEN_HEADS; }
GPUMVQ_INLINE int distance_part(u32 token) { return TOKEN_HEADS + token / TOKEN_HEADS % 32; }

GPUMVQ_INLINE int extra_bits_of(int distance) {
#ifdef __CUDACC__
    return 30 - __clz((distance - 1) | 2);
#else
    return 30 - __builtin_clz((distance - 1) | 2);
#endif
}

GPUMVQ_INLINE int distance_code_of(int distance) {
    return 2 * extra_bits_of(distance) + ((distance - 1) >> extra_bits_of(distance));
}

GPUMVQ_INLINE u32 match_token(int length, int distance) {
    const u32 code = distance_code_of(distance);
    const u32 extra = (distance - 1) & ((1 << extra_bits_of(distance)) - 1);
    return (extra * 32 + code + 1) * TOKEN_HEADS + 256 + length - SHORTEST_MATCH;
}

// A head's bits include its extra ones. A distance's extra bits come from the token.
struct Code {
    u32 bits;
    u16 own_width, width;  // without the extra bits, and with them
};

struct TokenBits {
    u64 bits;
    int width;  // at most 48
};

GPUMVQ_INLINE TokenBits bits_of(const Code* codes, u32 token) {
    const Code head = codes[head_part(token)];
    const Code distance = codes[distance_part(token)];
    const u64 tail = distance.bits | token / TOKEN_HEADS / 32 << distance.own_width;
    return {head.bits | tail << head.width, head.width + distance.width};
}

}  // namespace gpumvq
