// Deflate for rows of indices, by a shortest path over the matches in them.
//
// General compressors either miss the matches that the search has planted or, at their highest
// levels, spend ten times as long as the search on a screenshot's flat runs.
#pragma once
#include "codecs/match_finder.h"

namespace gpumvq::deflate {

// What each symbol costs, extra bits included, in sixteenths of a bit.
class Prices {
public:
    explicit Prices(const Counts& counts) {
        const int logs[] = {log2_of(4 * counts.total(0, DISTANCES) + 64),
                            log2_of(4 * counts.total(DISTANCES, SYMBOLS) + 16)};
        const auto price = [&](Symbol symbol) {
            const int log = logs[symbol.code >= DISTANCES] - log2_of(4 * counts[symbol.code] + 1);
            return u16((clamp(log, OCTAVE, 14 * OCTAVE) + symbol.extra_bits * OCTAVE) / 16);
        };
        for (int i = 0; i < 256; ++i) literal[i] = price({i, 0, 0});
        std::fill_n(length, SHORTEST, 1 << 24);
        for (int i = SHORTEST; i <= LONGEST; ++i) length[i] = price(length_symbol(i));
        for (int i = 0; i < NEAR; ++i) {
            distances[i] = price(distance_symbol(i + 1));
            distances[NEAR + i] = price(distance_symbol(i * STEP + 1));
        }
    }

    u32 distance(u32 value) const {
        return distances[value <= NEAR ? value - 1 : NEAR + (value - 1) / STEP];
    }

    u32 literal[256], length[LONGEST + 1];

private:
    static constexpr int NEAR = 256;  // past this, a distance's code changes only in steps
    static constexpr int STEP = WINDOW / NEAR;

    u16 distances[2 * NEAR];
};

struct Stretch {
    int start;
    Prices prices;
};

// The first guess, from which the prices are learnt: each match that is likely to pay.
inline std::vector<Token> greedy_tokens(const u8* data, int first, int end, const Offers* offers) {
    constexpr int LITERAL_BITS = 5;
    constexpr int CODE_BITS = 9;
    std::vector<Token> tokens;
    for (int at = first; at < end; at += tokens.back().length) {
        const auto gain = [](Token match) {
            return match.length < SHORTEST
                       ? 0
                       : match.length * LITERAL_BITS - CODE_BITS - extra_bits_of(match.value);
        };
        const Token longest = offers[at].longest.token();
        const Token nearest = offers[at].nearest.token();
        const Token match = gain(longest) > gain(nearest) ? longest : nearest;
        tokens.push_back(gain(match) > 0 ? match : Token{1, data[at]});
    }
    return tokens;
}

// The cheapest tokens for the bytes from the first stretch's start to `end`, found backwards. The
// rest mostly costs less the later it begins, so a match is tried only at its full length.
inline std::vector<Token> cheapest_tokens(const u8* data, int end, const Offers* offers,
                                          const std::vector<Stretch>& stretches) {
    constexpr int RING = 512;  // of costs, which reaches past the longest match
    enum { LONGEST_OFFER, NEAREST_OFFER, LITERAL, WAYS = 4 };
    const std::unique_ptr<u8[]> ways(new u8[end]);
    u64 costs[RING] = {};
    u64 after = 0;
    int at = end - 1;
    for (auto stretch = stretches.rbegin(); stretch != stretches.rend(); ++stretch) {
        const Prices& prices = stretch->prices;
        for (const int start = stretch->start; at >= start; --at) {
            const auto by_match = [&](Offer offer) {
                const u32 length = min(offer.length(), LONGEST);
                return costs[(at + length) % RING] + prices.length[length] +
                       prices.distance(offer.distance());
            };
            const u64 least = min(min(by_match(offers[at].longest) * WAYS + LONGEST_OFFER,
                                      by_match(offers[at].nearest) * WAYS + NEAREST_OFFER),
                                  (after + prices.literal[data[at]]) * WAYS + LITERAL);
            after = costs[u32(at) % RING] = least / WAYS;
            ways[at] = least % WAYS;
        }
    }
    std::vector<Token> tokens;
    for (at = stretches[0].start; at < end; at += tokens.back().length) {
        const Offer offer = ways[at] == LONGEST_OFFER ? offers[at].longest : offers[at].nearest;
        tokens.push_back(ways[at] == LITERAL ? Token{1, data[at]} : offer.token());
    }
    return tokens;
}

// Each block's start, and the prices that its own tokens would have.
inline std::vector<Stretch> priced(const std::vector<Block>& blocks,
                                   const std::vector<Token>& tokens, int at) {
    std::vector<Stretch> stretches;
    size_t token = 0;
    for (const Block& block : blocks) {
        stretches.push_back({at, Prices(block.counts)});
        for (; token < block.end; ++token) at += tokens[token].length;
    }
    return stretches;
}

// Compresses the bytes after `history`, of which there is at least one. A piece that is not the
// last ends on a whole byte, so that the next can follow it.
inline std::vector<u8> compress(const u8* data, int history, int size, int row_bytes, int depth,
                                int passes, bool is_last) {
    const std::unique_ptr<Offers[]> offers(new Offers[size]);
    std::make_unique<MatchFinder>(data, size)->find(history, row_bytes, depth, offers.get());
    std::vector<Token> tokens = greedy_tokens(data, history, size, offers.get());
    std::vector<Block> blocks = split_into_blocks(tokens);
    for (int pass = 0; pass < passes; ++pass) {
        tokens = cheapest_tokens(data, size, offers.get(), priced(blocks, tokens, history));
        blocks = split_into_blocks(tokens);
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
