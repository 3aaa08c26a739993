// Deflate's symbols, and tokens written as blocks with Huffman codes of their own (RFC 1951).
#pragma once
#include <algorithm>
#include <array>
#include <vector>

#include "codecs/bits.h"
#include "common/logarithm.h"
#include "common/tokens.h"

namespace gpumvq::deflate {

constexpr int WINDOW = FURTHEST_MATCH;
constexpr int SHORTEST = SHORTEST_MATCH;
constexpr int LONGEST = LONGEST_MATCH;
// One alphabet here: literals, the end of a block, lengths, and then distances.
constexpr int END_OF_BLOCK = 256, DISTANCES = 286, SYMBOLS = DISTANCES + 30;

struct Symbol {
    int code, extra_bits, extra;
};

// Each power of two is divided among 2^`split` codes.
inline Symbol logarithmic(int first_code, int value, int split) {
    const int bits = max(0, 31 - __builtin_clz(value | 1) - split);
    return {first_code + (bits << split) + (value >> bits), bits, value & ((1 << bits) - 1)};
}

inline Symbol length_symbol(int length) {
    if (length == LONGEST) return {DISTANCES - 1, 0, 0};
    return logarithmic(END_OF_BLOCK + 1, length - SHORTEST, 2);
}

inline Symbol distance_symbol(int distance) { return logarithmic(DISTANCES, distance - 1, 1); }

struct Token {
    u16 length, value;  // 1 and a byte, or a match's length and distance
};

struct Counts : std::array<u32, SYMBOLS> {
    Counts() : array{} {}

    void add(Token token) {
        if (token.length == 1) ++at(token.value);
        else ++at(length_symbol(token.length).code), ++at(distance_symbol(token.value).code);
    }

    Counts operator+(Counts other) const {
        for (int i = 0; i < SYMBOLS; ++i) other[i] += at(i);
        return other;
    }

    u32 total(int begin, int end) const {
        u32 sum = 0;
        for (int i = begin; i < end; ++i) sum += at(i);
        return sum;
    }

    // About the bits of a block of these, less the extra bits, which no split changes.
    i64 bits() const {
        constexpr int HEADER = 200, HEADER_A_SYMBOL = 3;
        const int logs[] = {log2_of(1 + total(0, DISTANCES)),
                            log2_of(1 + total(DISTANCES, SYMBOLS))};
        i64 sum = 0;
        for (int i = 0; i < SYMBOLS; ++i)
            if (const u32 count = at(i))
                sum += i64(count) * max(OCTAVE, logs[i >= DISTANCES] - log2_of(count)) +
                       HEADER_A_SYMBOL * OCTAVE;
        return HEADER + sum / OCTAVE;
    }
};

// Huffman's code lengths. Rare symbols are made commoner until none is longer than `most`.
inline void code_lengths(const u32* counts, int size, int most, u8* lengths) {
    for (u32 least = 1;; least *= 2) {
        std::vector<u64> leaves;
        for (int i = 0; i < size; ++i)
            if (counts[i]) leaves.push_back(u64(max(least, counts[i])) << 16 | i);
        for (int i = 0; leaves.size() < 2; ++i)  // some decoders refuse a code of one symbol
            if (!counts[i]) leaves.push_back(i);
        std::sort(leaves.begin(), leaves.end());
        const int count = int(leaves.size());
        std::vector<u64> weights(2 * count - 1);
        std::vector<int> parents(weights.size()), depths(weights.size());
        for (int i = 0; i < count; ++i) weights[i] = leaves[i] >> 16;
        for (int leaf = 0, inner = count, next = count; next < 2 * count - 1; ++next)
            for (int side = 0; side < 2; ++side) {
                const bool is_leaf =
                    leaf < count && (inner == next || weights[leaf] <= weights[inner]);
                const int child = is_leaf ? leaf++ : inner++;
                weights[next] += weights[child], parents[child] = next;
            }
        for (int node = 2 * count - 3; node >= 0; --node) depths[node] = depths[parents[node]] + 1;
        if (*std::max_element(depths.begin(), depths.end()) > most) continue;
        std::fill_n(lengths, size, 0);
        for (int i = 0; i < count; ++i) lengths[leaves[i] & 0xFFFF] = u8(depths[i]);
        return;
    }
}

// The canonical codes, reversed, as they go into the stream.
inline void assign_codes(const u8* lengths, int size, u16* codes) {
    for (int length = 1, code = 0; length <= 15; ++length, code *= 2)
        for (int i = 0; i < size; ++i) {
            if (lengths[i] != length) continue;
            codes[i] = 0;
            for (int bit = 0; bit < length; ++bit)
                codes[i] = u16(codes[i] << 1 | (code >> bit & 1));
            ++code;
        }
}

inline void write_code_lengths(const u8* lengths, BitWriter& out) {
    int literals = DISTANCES, distances = SYMBOLS - DISTANCES;
    while (!lengths[literals - 1]) --literals;
    while (!lengths[DISTANCES + distances - 1]) --distances;
    std::vector<u8> all(lengths, lengths + literals);
    all.insert(all.end(), lengths + DISTANCES, lengths + DISTANCES + distances);

    constexpr int REPEAT = 16, FEW_ZEROS = 17, MANY_ZEROS = 18;
    std::vector<Symbol> symbols;
    u32 counts[19] = {};
    for (int at = 0, size = int(all.size()), run; at < size; at += run) {
        for (run = 1; at + run < size && all[at + run] == all[at] && run < 138;) ++run;
        if (!all[at] && run >= 11) symbols.push_back({MANY_ZEROS, 7, run - 11});
        else if (!all[at] && run >= 3) symbols.push_back({FEW_ZEROS, 3, run - 3});
        else if (at && all[at - 1] == all[at] && run >= 3)
            symbols.push_back({REPEAT, 2, (run = min(run, 6)) - 3});
        else symbols.push_back({all[at], 0, 0}), run = 1;
        ++counts[symbols.back().code];
    }
    u8 sizes[19];
    u16 codes[19];
    code_lengths(counts, 19, 7, sizes), assign_codes(sizes, 19, codes);
    constexpr u8 ORDER[] = {16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15};
    int listed = 19;
    while (listed > 4 && !sizes[ORDER[listed - 1]]) --listed;
    out.put(literals - 257, 5), out.put(distances - 1, 5), out.put(listed - 4, 4);
    for (int i = 0; i < listed; ++i) out.put(sizes[ORDER[i]], 3);
    for (const Symbol& s : symbols)
        out.put(codes[s.code], sizes[s.code]), out.put(s.extra, s.extra_bits);
}

class HuffmanCodes {
public:
    explicit HuffmanCodes(Counts counts) {
        counts[END_OF_BLOCK] = 1;
        for (const auto& [first, size] :
             {std::pair{0, DISTANCES}, {DISTANCES, SYMBOLS - DISTANCES}}) {
            code_lengths(&counts[first], size, 15, lengths + first);
            assign_codes(lengths + first, size, codes + first);
        }
    }

    Code of(Symbol symbol) const {
        const u32 width = lengths[symbol.code];
        return {codes[symbol.code] | u32(symbol.extra) << width, u16(width),
                u16(width + symbol.extra_bits)};
    }

    void write_header(bool is_last, BitWriter& out) const {
        constexpr int OWN_CODES = 2;
        out.put(is_last, 1);
        out.put(OWN_CODES, 2);
        write_code_lengths(lengths, out);
    }

    void write(Symbol symbol, BitWriter& out) const {
        const Code code = of(symbol);
        out.put(code.bits, code.width);
    }

private:
    u8 lengths[SYMBOLS];
    u16 codes[SYMBOLS] = {};
};

// An empty stored block, which ends on a whole byte, so that another piece can follow.
inline void write_flush(BitWriter& out) {
    out.put(0, 3);
    out.pad_to_byte();
    out.put(0xFFFF0000, 32);
}

inline void write_block(const Token* begin, const Token* end, bool is_last, BitWriter& out) {
    Counts counts;
    std::for_each(begin, end, [&](Token token) { counts.add(token); });
    const HuffmanCodes codes(counts);
    codes.write_header(is_last, out);
    for (const Token* token = begin; token < end; ++token) {
        if (token->length == 1) {
            codes.write({token->value, 0, 0}, out);
            continue;
        }
        codes.write(length_symbol(token->length), out);
        codes.write(distance_symbol(token->value), out);
    }
    codes.write({END_OF_BLOCK, 0, 0}, out);
}

struct Block {
    size_t end;  // in tokens
    Counts counts;
    i64 bits;
};

// Begins with short blocks, and joins the neighbours that gain most by it while any do.
inline std::vector<Block> split_into_blocks(const std::vector<Token>& tokens) {
    const size_t step = max<size_t>(512, tokens.size() / 64);
    std::vector<Block> blocks;
    for (size_t at = 0; at < tokens.size(); at += step) {
        Block block = {min(tokens.size(), at + step), {}, 0};
        for (size_t i = at; i < block.end; ++i) block.counts.add(tokens[i]);
        block.bits = block.counts.bits();
        blocks.push_back(block);
    }
    std::vector<i64> gains(blocks.size() - 1);
    const auto weigh = [&](size_t i) {
        if (i < gains.size())
            gains[i] = blocks[i].bits + blocks[i + 1].bits -
                       (blocks[i].counts + blocks[i + 1].counts).bits();
    };
    for (size_t i = 0; i < gains.size(); ++i) weigh(i);
    while (!gains.empty()) {
        const size_t i = std::max_element(gains.begin(), gains.end()) - gains.begin();
        if (gains[i] < 0) break;
        blocks[i] = {blocks[i + 1].end, blocks[i].counts + blocks[i + 1].counts,
                     blocks[i].bits + blocks[i + 1].bits - gains[i]};
        blocks.erase(blocks.begin() + i + 1), gains.erase(gains.begin() + i);
        weigh(i - 1), weigh(i);
    }
    return blocks;
}

}  // namespace gpumvq::deflate
