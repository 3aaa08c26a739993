// GIF's LZW. Where this is not built, Pillow's stands in with the same bytes.
#pragma once
#include <algorithm>
#include <vector>

#include "codecs/bits.h"

namespace gpumvq {

inline std::vector<u8> in_sub_blocks(const std::vector<u8>& bytes) {
    std::vector<u8> blocks;
    blocks.reserve(bytes.size() + bytes.size() / 255 + 1);
    for (size_t at = 0; at < bytes.size(); at += 255) {
        const size_t size = min<size_t>(255, bytes.size() - at);
        blocks.push_back(u8(size));
        blocks.insert(blocks.end(), &bytes[at], &bytes[at] + size);
    }
    return blocks;
}

class LzwEncoder {
public:
    explicit LzwEncoder(int pixel_bits) : clear(1u << pixel_bits), first_width(pixel_bits + 1) {}

    // The sub-blocks of an image of at least one pixel, without the empty one that ends them.
    std::vector<u8> encode(const u8* pixels, i64 size) {
        const u8* const end = pixels + size;
        out.put(clear, first_width);
        for (bool more = true; more;) {
            const u32 count = match_strings(pixels, end);
            more = pixels < end;
            int width = first_width;
            for (u32 i = 0; i < count; ++i) {
                width += clear + 1 + i == 1u << width;
                out.put(codes[clear + 2 + i], width);
            }
            // A decoder adds a string for the last code too, which may widen the end code.
            width += !more && clear + 1 + count == 1u << width && width < 12;
            out.put(more ? clear : clear + 1, width);
        }
        return in_sub_blocks(out.finish());
    }

private:
    static constexpr u32 CODES = 4096, SLOT_BITS = 14, SLOTS = 1 << SLOT_BITS;

    // Fills `codes` until the dictionary is full or the pixels end, and returns how many there are.
    // Whether a string goes on is a coin toss on dithered pixels, so nothing branches on it.
    u32 match_strings(const u8*& from, const u8* end) {
        std::fill(slots.begin(), slots.end(), 0);
        u32 *const table = slots.data(), string = *from, next = clear + 2;
        for (const u8* at = from + 1; at < end; ++at) {
            const u32 pixel = *at, key = pixel << 12 | string;
            u32 place = (pixel * 0x9E3779B1u >> (32 - SLOT_BITS)) ^ string, slot = table[place];
            // Until the slot is empty or has the key.
            while (__builtin_expect(min(slot >> 12 ^ key, slot) != 0, 0))
                slot = table[place = (place + 4099) & (SLOTS - 1)];
            const u32 is_new = -u32(slot == 0);
            codes[next] = u16(string);
            table[place] = slot | ((key << 12 | next) & is_new);
            string = (slot & (CODES - 1)) | (pixel & is_new);
            next -= is_new;
            if (next > CODES) return from = at, next - (clear + 2);
        }
        codes[next] = u16(string);
        return from = end, next - (clear + 1);
    }

    const u32 clear;
    const int first_width;
    std::vector<u32> slots = std::vector<u32>(SLOTS);  // pixel, string and their code; 0 is empty
    u16 codes[CODES + 1];  // each at the number of the string that it ended
    BitWriter out;
};

}  // namespace gpumvq
