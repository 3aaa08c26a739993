// A sheet's chosen indices to one block of deflate, on the CPU.
#pragma once
#include <memory>

#include "codecs/token_block.h"
#include "common/matches.h"

namespace gpumvq {

// Where the search's matches copy from.
struct PlannedMatches {
    const u8* choices;  // each pixel's candidate
    int width, per_byte;
    const int* distances;  // each candidate's, in bytes
};

// The finder of common/matches.h. It remembers places only when it is asked about a later one.
class HashFinder {
public:
    HashFinder(const u8* sheet_bytes, const PlannedMatches& matches)
        : bytes(sheet_bytes), plan(matches) {}

    void begin_row(int row, int pitch) {
        choices = plan.choices + size_t(row) * plan.width;
        filter_byte = row * pitch;
    }

    int planned(int at) const {
        return at == filter_byte ? 0
                                 : plan.distances[choices[(at - filter_byte - 1) * plan.per_byte]];
    }

    int remembered(int at) {
        for (; known + HASH_BATCH <= at; known += HASH_BATCH) {
            const int first = known;
#pragma GCC unroll 8
            for (int place = first; place < first + HASH_BATCH; ++place)
                latest[hash_of(u32(word(place)))] = u16(place);
        }
        return u16(at - latest[hash_of(u32(word(at)))]);
    }

    int alike(int at, int distance, int most) const {
        for (int length = 0; length < most; length += 8)
            if (const u64 differ = word(at + length) ^ word(at + length - distance))
                return min(most, length + __builtin_ctzll(differ) / 8);
        return most;
    }

    int alike_before(int at, int distance, int most) const {
        int length = 0;
        for (; length < most && at - distance - length >= 8; length += 8)
            if (const u64 differ = word(at - length - 8) ^ word(at - length - 8 - distance))
                return min(most, length + __builtin_clzll(differ) / 8);
        while (length < most && bytes[at - length - 1] == bytes[at - length - 1 - distance])
            ++length;
        return min(most, length);
    }

private:
    u64 word(int at) const {
        u64 eight;
        std::memcpy(&eight, bytes + at, sizeof eight);
        return eight;
    }

    const u8* const bytes;
    const PlannedMatches plan;
    const u8* choices = nullptr;
    int filter_byte = 0;
    int known = 0;
    u16 latest[1 << HASH_BITS] = {};  // a place's low bits, which is enough for deflate's reach
};

inline std::vector<u8> pack_sheet(const SheetBytes& sheet, int rows, const PlannedMatches& plan,
                                  bool is_last) {
    HashFinder finder(sheet.bytes, plan);
    const std::unique_ptr<u32[]> tokens(new u32[size_t(rows) * sheet.pitch]);
    size_t count = 0;
    for (int row = 0; row < rows; ++row) {
        finder.begin_row(row, sheet.pitch);
        count += tokenize_row(sheet, finder, row, &tokens[count]);
    }
    return deflate::pack_tokens(tokens.get(), count, is_last);
}

}  // namespace gpumvq
