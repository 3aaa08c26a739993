// What deflate is likely to charge for a literal and for a match, learnt from the rows so far.
#pragma once
#include "common/distortion.h"

namespace gpumvq {

// What a match's length code grows by with each pixel.
constexpr int GOING_ON = BIT / 4;

// Rates follow the counts, and the counts fade, as deflate's blocks come and go.
struct Rates {
    static constexpr int LITERALS = 256;
    static constexpr int SYMBOLS = LITERALS + 30;  // and then the distance codes
    static constexpr u32 UNIT = 16;                // one token; an unseen literal counts as 1

    u32 counts[SYMBOLS];
    i16 rates[SYMBOLS];

    GPUMVQ_INLINE int total() const {
        u32 sum = LITERALS + (SYMBOLS - LITERALS) * UNSEEN_DISTANCE;
        for (const u32 count : counts) sum += count;
        return int(sum);
    }

    GPUMVQ_INLINE void update(int symbol, int all) {
        const u32 count = counts[symbol] + (symbol < LITERALS ? 1 : UNSEEN_DISTANCE);
        const int log = log2_of(all) - log2_of(int(count));
        rates[symbol] = i16(clamp(log * BIT / OCTAVE, BIT, 15 * BIT));
        if (all > MEMORY) counts[symbol] /= 2;
    }

    GPUMVQ_INLINE int match(int distance_code, int extra_bits) const {
        return rates[LITERALS + distance_code] + extra_bits * BIT + LENGTH;
    }

private:
    static constexpr u32 UNSEEN_DISTANCE = 4 * UNIT;  // so that every distance gets tried
    static constexpr int MEMORY = 20000 * UNIT;       // about a block's symbols
    // Twice a length code's own: long matches also make the rows below cheaper to copy.
    static constexpr int LENGTH = 8 * BIT;
};

}  // namespace gpumvq
