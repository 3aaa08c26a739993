// The tokens of the search by segments as one block of deflate, which ends on a whole byte.
//
// Its codes and its size follow from the counts alone. So a GPU can put the tokens' bits in their
// place, and leave only the two ends to this.
#pragma once
#include <cstring>

#include "codecs/deflate_blocks.h"

namespace gpumvq::deflate {

class TokenBlock {
public:
    // `counts` is by TOKEN_PARTS.
    TokenBlock(const u32* counts, bool is_last) {
        std::vector<Symbol> symbols;
        for (int head = 0; head < TOKEN_HEADS; ++head)
            symbols.push_back(head < 256 ? Symbol{head, 0, 0}
                                         : length_symbol(head - 256 + SHORTEST));
        symbols.push_back({});  // a literal's distance
        for (int code = 0; code < DISTANCE_CODES; ++code)
            symbols.push_back({DISTANCES + code, max(0, code / 2 - 1), 0});
        const auto is_coded = [](size_t part) { return part != TOKEN_HEADS; };

        Counts totals;
        for (size_t part = 0; part < symbols.size(); ++part)
            if (is_coded(part)) totals[symbols[part].code] += counts[part];
        const HuffmanCodes huffman(totals);
        BitWriter head;
        huffman.write_header(is_last, head);
        tokens_start = head.size();
        header = head.finish();

        i64 tokens_end = tokens_start;
        for (size_t part = 0; part < symbols.size(); ++part) {
            if (is_coded(part)) codes[part] = huffman.of(symbols[part]);
            tokens_end += i64(counts[part]) * codes[part].width;
        }
        BitWriter tail;
        tail.put(0, tokens_end % 8);
        huffman.write({END_OF_BLOCK, 0, 0}, tail);
        if (!is_last) write_flush(tail);
        trailer = tail.finish();
        size = tokens_end / 8 + trailer.size();
    }

    // Adds the header and the trailer to the block's bytes, which are 0 but for the tokens' bits.
    void put_ends(u8* bytes) const {
        for (size_t at = 0; at < header.size(); ++at) bytes[at] |= header[at];
        u8* const last = bytes + size - trailer.size();
        for (size_t at = 0; at < trailer.size(); ++at) last[at] |= trailer[at];
    }

    Code codes[TOKEN_PARTS] = {};
    i64 tokens_start;  // in bits
    size_t size;

private:
    std::vector<u8> header, trailer;
};

inline std::vector<u8> pack_tokens(const u32* tokens, size_t count, bool is_last) {
    u32 counts[TOKEN_PARTS] = {};
    // Literals have no distance. Counting them apart spares a branch, and a wait on one counter.
    u32 unread[256] = {};
    for (const u32* token = tokens; token < tokens + count; ++token) {
        ++counts[head_part(*token)];
        ++*(*token < 256 ? &unread[*token] : &counts[distance_part(*token)]);
    }
    const TokenBlock block(counts, is_last);

    std::vector<u8> bytes(block.size + sizeof(u64));
    u8* out = bytes.data() + block.tokens_start / 8;
    u64 pending = 0;
    u32 held = block.tokens_start % 8;
    for (const u32* token = tokens; token < tokens + count; ++token) {
        const TokenBits next = bits_of(block.codes, *token);
        pending |= next.bits << held;
        held += next.width;
        std::memcpy(out, &pending, sizeof pending);
        out += held / 8;
        pending >>= held & ~7u;
        held %= 8;
    }
    bytes.resize(block.size);
    block.put_ends(bytes.data());
    return bytes;
}

}  // namespace gpumvq::deflate
