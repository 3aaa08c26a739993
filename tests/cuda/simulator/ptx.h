// What the C that ptx.py writes has in common. A register holds bits, whatever its type.
#pragma once
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "grid.h"

typedef uint8_t u8, b8, pred;
typedef uint16_t u16, b16;
typedef uint32_t u32, b32;
typedef uint64_t u64, b64;
typedef unsigned __int128 u128;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;
typedef __int128 s128;
typedef _Float16 f16;
typedef float f32;
typedef double f64;

#define REINTERPRET(From, To, value) \
    (((union {                       \
         From from;                  \
         To to;                      \
     }){.from = (value)})            \
         .to)

static char shared_memory[1 << 16] __attribute__((aligned(16)));

void begin_block(void) { memset(shared_memory, 0x5A, SHARED_BYTES); }

static inline char* aligned(u64 address, u64 size) {
    if (address % size) grid_fail("misaligned access");
    if (address < 4096) grid_fail("null pointer");
    return (char*)address;
}

static inline u32 permute(u32 low, u32 high, u32 selectors) {
    const u64 bytes = (u64)high << 32 | low;
    u32 result = 0;
    for (int i = 0; i < 4; ++i) {
        const u32 selector = selectors >> 4 * i;
        const u8 byte = bytes >> 8 * (selector & 7);
        result |= (u32)(u8)(selector & 8 ? (s8)byte >> 7 : byte) << 8 * i;
    }
    return result;
}

static inline u32 reverse_bits(u32 bits) {
    u32 reversed = 0;
    for (int i = 0; i < 32; ++i) reversed |= (bits >> i & 1) << (31 - i);
    return reversed;
}

static inline u64 field_mask(u32 length) { return length >= 64 ? ~0ull : (1ull << length) - 1; }

static inline u64 insert_field(u64 field, u64 into, u32 start, u32 length) {
    const u64 mask = field_mask(length) << start;
    return (into & ~mask) | (field << start & mask);
}

static inline f64 clamped(f64 value, f64 least, f64 most) {
    return isnan(value) ? 0 : fmin(fmax(value, least), most);
}
