// From a sheet's chosen indices to deflate's tokens, a row at a time.
//
// The search's own matches are the backbone. Dither also repeats by chance, at distances that no
// trellis tries, so each token weighs the search's match against the last place that had the same
// four bytes. The winner is then stretched backwards. That takes an eighth off a photo.
#pragma once
#include "common/tokens.h"

namespace gpumvq {

// A place is remembered only once its whole batch is past, so that a GPU can take a batch at once.
constexpr int HASH_BATCH = 32;
constexpr int HASH_BITS = 14;
constexpr int HASHED_BYTES = 4;

GPUMVQ_INLINE u32 hash_of(u32 four_bytes) { return four_bytes * 0x9E3779B1u >> (32 - HASH_BITS); }

struct Repetition {
    int length, distance;
};

// A sheet's rows as PNG stores them, each after its filter byte.
struct SheetBytes {
    const u8* bytes;  // with 8 to spare after them
    int pitch;
    int literal_bits;  // about what a literal costs
};

// `Finder` has `planned` and `remembered`, which give a place's distance or 0, and `alike` and
// `alike_before`, which give the bytes from it on, or before it, that a distance repeats.
template <class Finder>
GPUMVQ_INLINE Repetition best_match(const SheetBytes& sheet, Finder& finder, int at, int end) {
    constexpr int CODE_BITS = 9;  // of a length and a distance, without the extra ones
    const int most = min(LONGEST_MATCH, end - at);
    const int distances[] = {finder.planned(at), finder.remembered(at)};
    Repetition best = {};
    int best_gain = 0;
    for (const int offered : distances) {
        const bool is_in_reach = u32(offered - 1) < u32(min(at, FURTHEST_MATCH));
        const int length = is_in_reach ? finder.alike(at, offered, most) : 0;
        const int gain =
            length * sheet.literal_bits - CODE_BITS - extra_bits_of(offered | !offered);
        const bool is_better = (length >= SHORTEST_MATCH) & (gain > best_gain);
        best.length = is_better ? length : best.length;
        best.distance = is_better ? offered : best.distance;
        best_gain = is_better ? gain : best_gain;
    }
    return best;
}

// Writes a row's tokens, and returns their number, which is at most the pitch.
template <class Finder>
GPUMVQ_INLINE int tokenize_row(const SheetBytes& sheet, Finder& finder, int row, u32* tokens) {
    const u8* const bytes = sheet.bytes;
    const int end = (row + 1) * sheet.pitch;
    int count = 0;
    int literals = 0;     // since the last match
    int last_length = 0;  // of that match
    for (int at = row * sheet.pitch; at < end;) {
        const Repetition match = best_match(sheet, finder, at, end);
        if (!match.length) {
            tokens[count++] = bytes[at++];
            ++literals;
            continue;
        }
        const int most_back = min(LONGEST_MATCH - match.length, at - match.distance);
        int back = finder.alike_before(at, match.distance, min(most_back, literals + last_length));
        // It takes the match before it too, if that leaves no more than two literals.
        const int left_over = literals + last_length - back;
        if (back > literals && left_over < SHORTEST_MATCH) {
            count -= literals + 1;
            for (int place = at - back - left_over; place < at - back; ++place)
                tokens[count++] = bytes[place];
        } else {
            back = min(back, literals);
            count -= back;
        }
        last_length = back + match.length;
        tokens[count++] = match_token(last_length, match.distance);
        literals = 0;
        at += match.length;
    }
    return count;
}

}  // namespace gpumvq
