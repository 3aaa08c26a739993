// Deflate for rows of indices, by a shortest path over the repeats in them.
//
// General compressors either miss the matches that the search has planted or, at their highest
// levels, spend ten times as long as the search on a screenshot's flat runs. Here a repeat is found
// once, as a whole stretch, and a run is looked up by its length and what follows it.
#pragma once
#include <cstring>

#include "codecs/deflate_blocks.h"

namespace gpumvq::deflate {

// The bytes from `start` up to `end` equal those `distance` before.
struct Repeat {
    int start, end, distance;
};

class RepeatFinder {
public:
    RepeatFinder(const u8* bytes, int history, int size) : data(bytes), first(history), end(size) {}

    // Sorted by their ends. `depth` is how many earlier places are tried for each key.
    std::vector<Repeat> find(int row_bytes, int depth) {
        for (const int distance : {1, row_bytes})
            for (int at = greater(first, distance); distance <= WINDOW && at + SHORTEST <= end;
                 ++at)
                if (data[at] == data[at - distance]) {
                    const int length = common(at, distance);
                    if (length >= SHORTEST) repeats.push_back({at, at + length, distance});
                    at += length;
                }
        known_until[1] = known_until[row_bytes <= WINDOW ? row_bytes : 1] = end;
        for (int at = 0, run_end = 0; at + 16 <= end; ++at) {
            if (at >= run_end) run_end = at + 1 + common(at + 1, 1);
            if (run_end + 16 > end) break;
            const int run = run_end - at;
            if (run >= LEAST_RUN) {
                if (run & (run - 1) || run > LONGEST) {
                    at = run_end - lesser(256, 1 << (31 - __builtin_clz(run))) - 1;
                    continue;
                }
                best = 0;
                look_up(chains[2], (word(run_end - 1) << 40) + run, at, depth);
                continue;
            }
            best = SHORTEST - 1;
            const int tries = reach - at > ENOUGH ? 0 : depth;
            look_up(chains[0], word(at) << 40, at, lesser(tries, 1 + depth / 8));
            look_up(chains[1], word(at) << 24, at, best >= SHORTEST ? tries / 2 : 0);
            look_up(chains[2], word(at) + word(at + 1) * 31, at, best >= 5 ? tries : 0);
        }
        std::stable_sort(repeats.begin(), repeats.end(),
                         [](const Repeat& a, const Repeat& b) { return a.end < b.end; });
        return std::move(repeats);
    }

private:
    static constexpr int HASH_BITS = 15, LEAST_RUN = 8;
    static constexpr int ENOUGH = 64;  // a repeat that goes further is found later, and traced back

    struct Chain {
        std::vector<int> latest = std::vector<int>(1 << HASH_BITS, -2 * WINDOW);
        std::vector<u16> gaps = std::vector<u16>(WINDOW);
    };

    u64 word(int at) const {
        u64 bytes;
        std::memcpy(&bytes, data + at, 8);
        return bytes;
    }

    int common(int from, int distance) const {
        int at = from;
        for (; at + 8 <= end; at += 8)
            if (const u64 differ = word(at) ^ word(at - distance))
                return at - from + __builtin_ctzll(differ) / 8;
        while (at < end && data[at] == data[at - distance]) ++at;
        return at - from;
    }

    // Nearer places come first, so a further one counts only if it goes on for longer.
    void look_up(Chain& chain, u64 key, int at, int tries) {
        int& latest = chain.latest[(key ^ key >> 32) * 0x9E3779B97F4A7C15u >> (64 - HASH_BITS)];
        int distance = chain.gaps[at % WINDOW] = u16(lesser(at - latest, WINDOW));
        latest = at;
        for (; at >= first && tries > 0 && distance < WINDOW;
             --tries, distance += chain.gaps[(at - distance) % WINDOW]) {
            if (at + best >= end) return;
            if (data[at + best] != data[at + best - distance]) continue;
            const bool is_known = known_until[distance] > at;
            const int length = is_known && known_until[distance] < end ? known_until[distance] - at
                                                                       : common(at, distance);
            if (length <= greater(best, SHORTEST - 1)) continue;
            best = length, reach = greater(reach, at + length);
            if (is_known) continue;
            int start = at;
            for (const int stop = greater(greater(first, distance), at - LONGEST);
                 start > stop && data[start - 1] == data[start - 1 - distance];)
                --start;
            repeats.push_back({start, known_until[distance] = at + length, distance});
        }
    }

    const u8* const data;
    const int first, end;
    Chain chains[3];
    std::vector<int> known_until = std::vector<int>(WINDOW + 1);
    std::vector<Repeat> repeats;
    int best = 0, reach = 0;
};

// What each symbol costs, extra bits included, in OCTAVEs a bit.
struct Prices {
    int literal[256], length[LONGEST + 1], distance_code[SYMBOLS - DISTANCES];

    explicit Prices(const Counts& counts) {
        const int logs[] = {log2_of(4 * counts.total(0, DISTANCES) + 64),
                            log2_of(4 * counts.total(DISTANCES, SYMBOLS) + 16)};
        const auto price = [&](int code) {
            return clamp(logs[code >= DISTANCES] - log2_of(4 * counts[code] + 1), OCTAVE,
                         14 * OCTAVE);
        };
        for (int i = 0; i < 256; ++i) literal[i] = price(i);
        for (int i = SHORTEST; i <= LONGEST; ++i)
            length[i] = price(length_symbol(i).code) + length_symbol(i).extra_bits * OCTAVE;
        for (int i = DISTANCES; i < SYMBOLS; ++i)
            distance_code[i - DISTANCES] = price(i) + greater(0, (i - DISTANCES) / 2 - 1) * OCTAVE;
    }

    int distance(int value) const { return distance_code[distance_symbol(value).code - DISTANCES]; }
};

struct Stretch {
    int start;
    Prices prices;
};

// The cheapest tokens for the bytes from the first stretch's start to `end`, found backwards.
inline std::vector<Token> cheapest_tokens(const u8* data, int end,
                                          const std::vector<Repeat>& repeats,
                                          const std::vector<Stretch>& stretches) {
    struct Open {
        int start, end, distance, price;
    };
    const int first = stretches[0].start;
    std::vector<u32> costs(end + 1);
    std::vector<Token> steps(end);
    // The rest costs less the later it begins, but for dips, as where a run is whole long matches.
    // So a match is tried only at its full length and up to the last dip within that.
    std::vector<int> last_dip(end + 1);
    std::vector<Open> open;
    int next_dip = end + 1, waiting = int(repeats.size()) - 1, at = end - 1;
    for (auto stretch = stretches.rbegin(); stretch != stretches.rend(); ++stretch)
        for (const Prices& prices = stretch->prices; at >= stretch->start; --at) {
            for (; waiting >= 0 && repeats[waiting].end >= at + SHORTEST; --waiting) {
                const Repeat repeat = repeats[waiting];
                const Open fresh = {repeat.start, repeat.end, repeat.distance,
                                    prices.distance(repeat.distance)};
                const auto outdoes = [&](const Open& old) {
                    return old.start <= fresh.start && old.price <= fresh.price;
                };
                if (std::none_of(open.begin(), open.end(), outdoes)) open.push_back(fresh);
            }
            // A cost, with the length and distance that it is for in its low bits.
            u64 least = u64(costs[at + 1] + prices.literal[data[at]]) << 32 | 1 << 16 | data[at];
            size_t kept = 0;
            int cheapest = 1 << 30;
            for (size_t i = open.size(); i--;) {
                const Open& repeat = open[i];
                if (repeat.start > at) continue;
                ++kept;
                if (repeat.price >= cheapest) continue;
                const int stop = lesser(repeat.end, at + LONGEST), dip = last_dip[stop];
                const auto ending = [&](int to) {
                    return u64(costs[to] + prices.length[to - at] + repeat.price) << 32 |
                           (to - at) << 16 | repeat.distance;
                };
                least =
                    lesser(least, lesser(ending(stop), ending(dip >= at + SHORTEST ? dip : stop)));
                if (stop == at + LONGEST) cheapest = repeat.price;
            }
            if (kept < open.size())
                open.erase(std::remove_if(open.begin(), open.end(),
                                          [=](const Open& r) { return r.start > at; }),
                           open.end());
            costs[at] = u32(least >> 32), steps[at] = {u16(least >> 16), u16(least)};
            if (costs[at] + OCTAVE / 2 >= costs[at + 1]) continue;
            std::fill(&last_dip[at], &last_dip[at] + lesser(next_dip - at, LONGEST), at);
            next_dip = at;
        }
    std::vector<Token> tokens;
    for (at = first; at < end; at += steps[at].length) tokens.push_back(steps[at]);
    return tokens;
}

// A guess for the first pass: half of the bytes are literals, and matches are short or longest.
inline Counts first_guess(const u8* data, int first, int end) {
    Counts counts;
    u32 changes = 0;
    for (int at = first + 1; at < end; ++at)
        if (data[at] != data[at - 1]) ++counts[data[at]], ++changes;
    for (int length = SHORTEST; length < LONGEST; ++length)
        counts[length_symbol(length).code] += changes / (length * length / 2 + 8);
    counts[DISTANCES - 1] += (end - first - changes) / LONGEST;
    for (int i = DISTANCES; i < SYMBOLS; ++i) counts[i] = i == DISTANCES ? 400 : 100;
    return counts;
}

// Compresses the bytes after `history`, of which there is at least one. A piece that is not the
// last ends on a whole byte, so that the next can follow it.
inline std::vector<u8> compress(const u8* data, int history, int size, int row_bytes, int depth,
                                int passes, bool is_last) {
    const std::vector<Repeat> repeats = RepeatFinder(data, history, size).find(row_bytes, depth);
    std::vector<Stretch> stretches = {{history, Prices(first_guess(data, history, size))}};
    std::vector<Token> tokens;
    std::vector<Block> blocks;
    for (int pass = 0; pass < passes; ++pass) {
        tokens = cheapest_tokens(data, size, repeats, stretches);
        blocks = split_into_blocks(tokens);
        stretches.clear();
        size_t token = 0;
        int at = history;
        for (const Block& block : blocks)
            for (stretches.push_back({at, Prices(block.counts)}); token < block.end; ++token)
                at += tokens[token].length;
    }
    BitWriter out;
    const Token* begin = tokens.data();
    for (const Block& block : blocks) {
        write_block(begin, tokens.data() + block.end, is_last && &block == &blocks.back(), out);
        begin = tokens.data() + block.end;
    }
    if (!is_last) write_flush(out);
    return out.finish();
}

}  // namespace gpumvq::deflate
