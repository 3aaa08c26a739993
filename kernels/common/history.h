// The last few indices on a path of the search, which a run repeats.
#pragma once
#include "common/lanes.h"

namespace gpumvq {

constexpr int LONGEST_PERIOD = 4;

// A pair is two indices in 16 bits: a pixel's own, and above it that of the pixel to its left.
template <class T> GPUMVQ_INLINE T own_index(T pair) { return pair & 255; }
template <class T> GPUMVQ_INLINE T left_index(T pair) { return pair >> 8 & 255; }
template <class T> GPUMVQ_INLINE T pair_of(T own, T left) { return own | left << 8; }

template <class T> struct History {
    T newer;  // the pair of the path's last pixel
    T older;  // that of the pixel two to its left

    // Returns the index that lies so many pixels to the left of the next one.
    GPUMVQ_INLINE T back(int period) const {
        const T pair = period > 2 ? older : newer;
        return period % 2 ? own_index(pair) : left_index(pair);
    }

    GPUMVQ_INLINE History followed_by(T index) const {
        return {pair_of(index, own_index(newer)), pair_of(left_index(newer), own_index(older))};
    }

    template <class Mask> GPUMVQ_INLINE void take_if(Mask is_taken, const History& other) {
        newer = is_taken ? other.newer : newer;
        older = is_taken ? other.older : older;
    }
};

// Holds the histories of the best paths that end at the last three pixels, the latest first.
//
// A literal or a copy knows only its own indices, since to carry more would slow every candidate.
// What lies before them is on the best path at the pixel before the token's start.
template <class T> struct BestHistories {
    History<T> latest[LONGEST_PERIOD - 1];

    // Takes the next pixel's best path, whose last token has `length` pixels so far.
    GPUMVQ_INLINE void push(const History<T>& token, T length) {
        History<T> whole = token;
        whole.take_if(length == 1, latest[0].followed_by(own_index(token.newer)));
        whole.older = length == 2 ? latest[1].newer : whole.older;
        const T after_three = pair_of(own_index(token.older), own_index(latest[2].newer));
        whole.older = length == 3 ? after_three : whole.older;
        latest[2] = latest[1];
        latest[1] = latest[0];
        latest[0] = whole;
    }
};

}  // namespace gpumvq
