// A vector of bytes from a row of an image, and the planes of a row's pixels.
#pragma once
#include "lanes/vector.h"

namespace gpumvq {
namespace {

constexpr int VECTOR_BYTES = 2 * VECTOR_LANES;

using RowBytes = u8 __attribute__((vector_size(VECTOR_BYTES)));
using RowWords = int __attribute__((vector_size(VECTOR_BYTES)));

// GCC copies an array in pieces of 16 bytes, and a wider load of those has to wait for the cache.
template <int SIZE> GPUMVQ_INLINE void copy_by_vectors(void* to, const void* from) {
    if constexpr (SIZE % VECTOR_BYTES) {
        std::memcpy(to, from, SIZE);
    } else {
#pragma GCC unroll 8
        for (int done = 0; done < SIZE; done += VECTOR_BYTES) {
            RowBytes bytes;
            std::memcpy(&bytes, static_cast<const u8*>(from) + done, VECTOR_BYTES);
            std::memcpy(static_cast<u8*>(to) + done, &bytes, VECTOR_BYTES);
        }
    }
}

// Copies a row's bytes from `left` on, with 0 for those outside it. Some must be inside.
template <class Bytes> GPUMVQ_INLINE void read_span(const u8* row, i64 left, i64 size, Bytes& to) {
    constexpr i64 SPAN = sizeof to;
    if (left >= 0 && left + SPAN <= size) return copy_by_vectors<SPAN>(&to, row + left);
    const i64 first = max<i64>(left, 0);
    u8 padded[SPAN] = {};
    std::memcpy(padded + (first - left), row + first, min(left + SPAN, size) - first);
    copy_by_vectors<SPAN>(&to, padded);
}

template <class Bytes>
GPUMVQ_INLINE void write_span(const Bytes& from, i64 left, i64 size, u8* row) {
    constexpr i64 SPAN = sizeof from;
    if (left >= 0 && left + SPAN <= size) return copy_by_vectors<SPAN>(row + left, &from);
    const i64 first = max<i64>(left, 0);
    u8 padded[SPAN];
    copy_by_vectors<SPAN>(padded, &from);
    std::memcpy(row + first, padded + (first - left), min(left + SPAN, size) - first);
}

// Pixels are taken apart 16 at a time, since a shuffle of bytes is quick only within 128 bits. Such
// a piece of pixels is CHANNELS pieces of bytes, and `parts[k]` has the k-th of each.
template <int CHANNELS> struct Planes {
    RowBytes levels[CHANNELS];

    // `bytes` has VECTOR_BYTES pixels.
    GPUMVQ_INLINE explicit Planes(const RowBytes* bytes) {
        RowBytes parts[CHANNELS];
        each([&](auto k) {
            parts[k] = picked<Quads>(
                bytes, [](int at) { return (at / 2 * CHANNELS + decltype(k){}) * 2 + at % 2; });
        });
        each([&](auto c) { levels[c] = plane<decltype(c)::value>(parts); });
    }

    // Lays the pixels out as they lie in a row.
    GPUMVQ_INLINE void interleave(RowBytes* bytes) const {
        RowBytes parts[CHANNELS];
        each([&](auto k) {
            parts[k] = picked<RowBytes>(levels, [](int at) {
                const int byte = decltype(k){} * 16 + at % 16;
                return byte % CHANNELS * VECTOR_BYTES + at / 16 * 16 + byte / CHANNELS;
            });
        });
        join(parts, bytes);
    }

    // Repeats each pixel's byte of a mask for all its channels, as they lie in a row.
    static GPUMVQ_INLINE void spread(RowBytes mask, RowBytes* bytes) {
        RowBytes parts[CHANNELS];
        each([&](auto k) {
            parts[k] = shuffled(mask, mask, [](int at) {
                return at / 16 * 16 + (decltype(k){} * 16 + at % 16) / CHANNELS;
            });
        });
        join(parts, bytes);
    }

private:
    using Quads = u64 __attribute__((vector_size(VECTOR_BYTES)));

    template <int C> static GPUMVQ_INLINE RowBytes plane(const RowBytes* parts) {
        if constexpr (CHANNELS == 3) {
            // A channel has other places in each of three parts, so one shuffle serves them all.
            const RowBytes own = picked<RowBytes>(
                parts, [](int at) { return (C + 15 - at % 16) % 3 * VECTOR_BYTES + at; });
            return shuffled(own, own, [](int at) { return at / 16 * 16 + (at * 3 + C) % 16; });
        } else {
            return picked<RowBytes>(parts, [](int at) {
                const int byte = at % 16 * CHANNELS + C;
                return byte / 16 * VECTOR_BYTES + at / 16 * 16 + byte % 16;
            });
        }
    }

    static GPUMVQ_INLINE void join(const RowBytes* parts, RowBytes* bytes) {
        each([&](auto number) {
            bytes[number] = picked<Quads>(parts, [](int at) {
                const int piece = decltype(number){} * VECTOR_BYTES / 16 + at / 2;
                return piece % CHANNELS * (VECTOR_BYTES / 8) + piece / CHANNELS * 2 + at % 2;
            });
        });
    }

    template <class Body> static GPUMVQ_INLINE void each(Body body) {
        body(std::integral_constant<int, 0>{});
        body(std::integral_constant<int, 1>{});
        body(std::integral_constant<int, 2>{});
        if constexpr (CHANNELS == 4) body(std::integral_constant<int, 3>{});
    }

    // It is `shuffled` for CHANNELS vectors. They are all shuffled alike, and then blended.
    template <class Vector, class Source>
    static GPUMVQ_INLINE RowBytes picked(const RowBytes* vectors, Source source) {
        constexpr int SIZE = sizeof(Vector) / sizeof(Vector{}[0]);
        const auto within = [source](int at) { return source(at) % SIZE; };
        const Vector owners = listed<Vector>([source](int at) { return source(at) / SIZE; });
        Vector all = {};
        each([&](auto k) {
            const Vector own = shuffled(Vector(vectors[k]), Vector(vectors[k]), within);
            if constexpr (decltype(k)::value == 0) all = own;
            else all = owners == decltype(k)::value ? own : all;
        });
        return RowBytes(all);
    }
};

}  // namespace
}  // namespace gpumvq
