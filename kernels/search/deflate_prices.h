// What deflate is likely to charge for a literal and for a match, learnt from the rows so far.
#pragma once
#include "codecs/deflate_blocks.h"
#include "search/seen.h"

namespace gpumvq {

class DeflatePrices {
public:
    void count_literal(int index) { counts[index] += UNIT; }
    void count_match(int distance) { counts[deflate::distance_symbol(distance).code] += UNIT; }

    // Prices follow the counts, and the counts fade, as deflate's blocks come and go.
    void update() {
        using namespace deflate;
        const u32 all = counts.total(0, SYMBOLS) + 256 + (SYMBOLS - DISTANCES) * UNSEEN_DISTANCE;
        for (int i = 0; i < SYMBOLS; ++i) {
            const int log =
                log2_of(all) - log2_of(counts[i] + (i < DISTANCES ? 1 : UNSEEN_DISTANCE));
            prices[i] = u16(clamp(log * BIT / OCTAVE, BIT, 15 * BIT));
            if (all > MEMORY) counts[i] /= 2;
        }
    }

    u16 literal(int index) const { return prices[index]; }

    u16 match(int distance) const {
        const deflate::Symbol symbol = deflate::distance_symbol(distance);
        return u16(prices[symbol.code] + symbol.extra_bits * BIT + LENGTH);
    }

private:
    static constexpr u32 UNIT = 16;                   // an unseen literal counts as 1
    static constexpr u32 UNSEEN_DISTANCE = 4 * UNIT;  // so that every distance gets tried
    static constexpr u32 MEMORY = 20000 * UNIT;       // about a block's symbols
    // Twice a length code's own: long matches also make the rows below cheaper to copy.
    static constexpr int LENGTH = 8 * BIT;

    deflate::Counts counts;
    u16 prices[deflate::SYMBOLS];
};

}  // namespace gpumvq
