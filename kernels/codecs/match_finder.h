// For each byte, the longest match that begins there and the nearest one.
//
// Every place looks up the last ones that had its next 3, 5 and 8 bytes. A match then holds for
// all the places that it covers, forwards and backwards, so a few lookups find most that pay. The
// inside of a run is passed over: what follows the run is found, and traced back across it.
#pragma once
#include <cstring>
#include <memory>

#include "codecs/deflate_blocks.h"

namespace gpumvq::deflate {

// A match in one word, which is greater the longer it is, and then the nearer. A length under
// SHORTEST stands for none.
struct Offer {
    int word;

    static constexpr int BYTE = 1 << 16;  // of length

    static Offer of(int length, int distance) { return {length * BYTE + (WINDOW - distance)}; }
    int length() const { return word >> 16; }
    int distance() const { return WINDOW - (word & 0xFFFF); }
    Offer shortened() const { return {word - BYTE * (word >= BYTE)}; }
    Token token() const { return {u16(min(length(), LONGEST)), u16(distance())}; }
};

struct Offers {
    Offer longest, nearest;
};

class MatchFinder {
public:
    MatchFinder(const u8* bytes, int size) : data(bytes), end(size) {}

    // Fills `offers` from `first` on. `depth` is how many places with the same 8 bytes are tried.
    void find(int first, int row_bytes, int depth, Offers* offers) {
        const int last = end - 8;
        const Offer none = Offer::of(0, 1);
        Offers held = {none, none};
        for (int at = 0; at < min(first, last); ++at) remember(at);
        for (int at = first; at < end; ++at) {
            held = {held.longest.shortened(), held.nearest.shortened()};
            if (at > 0 && at < last) {
                if (word(at) == word(at - 1)) at = pass_run(at, row_bytes, held, offers);
                if (at < last) look_up(at, row_bytes, depth, held);
            }
            offers[at] = held;
        }
        trace_back(first, offers);
    }

private:
    static constexpr int TABLE_BITS = 15;
    static constexpr int RUN_TAIL = 7;  // bytes; from here on, a key sees what follows the run
    static constexpr int ENOUGH = 96;   // a match that goes further is found later, and traced back
    static constexpr int MOST_LENGTH = 30000;  // that an offer holds

    struct Earlier {
        int of_three, of_five, of_eight;
    };

    // Returns the place of the run's tail.
    int pass_run(int at, int row_bytes, Offers& held, Offers* offers) const {
        take_if_longer(at, in_reach(at, row_bytes), held.longest);
        held.nearest = Offer::of(length_at(at, 1), 1);
        held.longest.word = max(held.longest.word, held.nearest.word);
        const int passed = held.nearest.length() - RUN_TAIL;
        for (int step = 0; step < passed; ++step)
            offers[at + step] = {{held.longest.word - step * Offer::BYTE},
                                 {held.nearest.word - step * Offer::BYTE}};
        held.longest.word -= passed * Offer::BYTE;
        held.nearest.word -= passed * Offer::BYTE;
        return at + passed;
    }

    void look_up(int at, int row_bytes, int depth, Offers& held) {
        const Earlier earlier = remember(at);
        if (held.longest.length() >= ENOUGH) return;
        // Which is nearer is as good as random, so this is arithmetic and no branch.
        const auto nearness = [](Offer offer) {
            const u32 turned = u32(offer.word) << 16 | offer.length();
            return turned & -u32(offer.length() >= SHORTEST);
        };
        u32 nearest = nearness(held.nearest);
        for (const int offered : {1, earlier.of_three, earlier.of_five}) {
            const int distance = in_reach(at, offered);
            const u64 differ = word(at) ^ word(at - distance);
            const Offer offer = Offer::of(__builtin_ctzll(differ | 1ull << 63) / 8, distance);
            held.longest.word = max(held.longest.word, offer.word);
            nearest = max(nearest, nearness(offer));
        }
        held.nearest.word = int(nearest << 16 | nearest >> 16);
        take_if_longer(at, in_reach(at, row_bytes), held.longest);
        int distance = in_reach(at, earlier.of_eight);
        for (int tries = 0; tries < depth && word(at) == word(at - distance); ++tries) {
            take_if_longer(at, distance, held.longest);
            distance = in_reach(at, distance + gaps[(at - distance) % WINDOW]);
        }
    }

    // Most are told apart by the bytes at the end of the longest so far.
    void take_if_longer(int at, int distance, Offer& longest) const {
        const int test = min(at + max(0, longest.length() - 7), end - 8);
        if (word(test) != word(test - distance)) return;
        longest.word = max(longest.word, Offer::of(length_at(at, distance), distance).word);
    }

    // The distance, or else 1.
    static int in_reach(int at, int distance) {
        const int is_in_reach = u32(distance - 1) < u32(min(at, WINDOW));
        return 1 + ((distance - 1) & -is_in_reach);
    }

    u64 word(int at) const {
        u64 bytes;
        std::memcpy(&bytes, data + at, 8);
        return bytes;
    }

    int length_at(int from, int distance) const {
        const int stop = min(end, from + MOST_LENGTH);
        int at = from;
        for (; at + 8 <= stop; at += 8)
            if (const u64 differ = word(at) ^ word(at - distance))
                return at - from + __builtin_ctzll(differ) / 8;
        while (at < stop && data[at] == data[at - distance]) ++at;
        return at - from;
    }

    // Returns the distances to the places that it takes over from.
    Earlier remember(int at) {
        const u64 here = word(at);
        const auto exchange = [&](u16* table, int bytes) {
            u16& latest =
                table[(here << (64 - 8 * bytes)) * 0x9E3779B97F4A7C15u >> (64 - TABLE_BITS)];
            const u16 distance = u16(at - latest);
            latest = u16(at);
            return distance;
        };
        const Earlier earlier = {exchange(tables[0], 3), exchange(tables[1], 5),
                                 exchange(tables[2], 8)};
        gaps[at % WINDOW] = u16(earlier.of_eight);
        return earlier;
    }

    void trace_back(int first, Offers* offers) const {
        // Only a match that starts after a place where another is held can be traced further.
        for (int at = end - 1; at > first; --at) {
            Offer offer = offers[at].longest;
            if (offer.word + Offer::BYTE <= offers[at - 1].longest.word) continue;
            const int distance = offer.distance();
            const bool holds = distance < at && data[at - 1] == data[at - 1 - distance];
            if (holds && offer.length() < MOST_LENGTH)
                offers[at - 1].longest.word = offer.word + Offer::BYTE;
        }
    }

    const u8* const data;
    const int end;
    u16 tables[3][1 << TABLE_BITS] = {};  // a place's low bits, which is enough for the window
    u16 gaps[WINDOW] = {};
};

}  // namespace gpumvq::deflate
