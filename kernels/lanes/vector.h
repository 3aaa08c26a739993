// The arithmetic of common/lanes.h on a vector of GPUMVQ_VECTOR_LANES lanes of 16 bits. There are
// 32 for AVX-512, 16 for AVX2, and 8 for any processor.
#pragma once
#include <cstring>
#include <type_traits>
#include <utility>

#include "common/lanes.h"

#ifdef __SSE2__
#include <immintrin.h>
#endif

namespace gpumvq {

constexpr int VECTOR_LANES = GPUMVQ_VECTOR_LANES;

using Lanes = i16 __attribute__((vector_size(2 * VECTOR_LANES)));

GPUMVQ_INLINE i16& lane_of(Lanes& lanes, int lane) { return reinterpret_cast<i16*>(&lanes)[lane]; }

#if GPUMVQ_VECTOR_LANES == 32

GPUMVQ_INLINE Lanes min(Lanes a, Lanes b) {
    return Lanes(_mm512_min_epi16(__m512i(a), __m512i(b)));
}

GPUMVQ_INLINE Lanes abs(Lanes v) { return Lanes(_mm512_abs_epi16(__m512i(v))); }

GPUMVQ_INLINE Lanes high_product(Lanes a, Lanes b) {
    return Lanes(_mm512_mulhi_epi16(__m512i(a), __m512i(b)));
}

GPUMVQ_INLINE Lanes max(Lanes a, Lanes b) {
    return Lanes(_mm512_max_epi16(__m512i(a), __m512i(b)));
}

GPUMVQ_INLINE Lanes rounded_product(Lanes a, Lanes b) {
    return Lanes(_mm512_mulhrs_epi16(__m512i(a), __m512i(b)));
}

GPUMVQ_INLINE u32 non_negative_lanes(Lanes v) { return ~_mm512_movepi16_mask(__m512i(v)); }

// Holds the same as a RowTable, a field at a time. One permutation then looks among 64 entries.
template <int ENTRIES> struct FieldTable {
    Lanes fields[4][(ENTRIES + VECTOR_LANES - 1) / VECTOR_LANES];

    GPUMVQ_INLINE Shorts get(int entry) const {
        const auto at = [&](int c) { return reinterpret_cast<const i16*>(fields[c])[entry]; };
        return Shorts{at(0), at(1), at(2), at(3)};
    }

    GPUMVQ_INLINE void set(int entry, Shorts row) {
        for (int c = 0; c < 4; ++c) reinterpret_cast<i16*>(fields[c])[entry] = row[c];
    }
};

template <int ENTRIES> using LaneTable = FieldTable<ENTRIES>;

template <int ENTRIES>
GPUMVQ_INLINE void gather(const FieldTable<ENTRIES>& table, const Lanes& indices, Lanes* fields) {
    static_assert(ENTRIES == 256 || ENTRIES == 257);
    const __m512i at = __m512i(indices);
    const __mmask32 is_odd_quarter = _mm512_test_epi16_mask(at, _mm512_set1_epi16(64));
    const __mmask32 is_upper_half = _mm512_test_epi16_mask(at, _mm512_set1_epi16(128));
    for (int c = 0; c < 4; ++c) {
        const Lanes* const field = table.fields[c];
        __m512i quarters[4];
        for (int i = 0; i < 4; ++i)
            quarters[i] =
                _mm512_permutex2var_epi16(__m512i(field[2 * i]), at, __m512i(field[2 * i + 1]));
        const __m512i lower = _mm512_mask_blend_epi16(is_odd_quarter, quarters[0], quarters[1]);
        const __m512i upper = _mm512_mask_blend_epi16(is_odd_quarter, quarters[2], quarters[3]);
        fields[c] = Lanes(_mm512_mask_blend_epi16(is_upper_half, lower, upper));
        if constexpr (ENTRIES > 256) fields[c] = indices > 255 ? Lanes{} + field[8][0] : fields[c];
    }
}

#elif GPUMVQ_VECTOR_LANES == 16

template <int ENTRIES> using LaneTable = RowTable<ENTRIES>;

GPUMVQ_INLINE Lanes min(Lanes a, Lanes b) {
    return Lanes(_mm256_min_epi16(__m256i(a), __m256i(b)));
}

GPUMVQ_INLINE Lanes abs(Lanes v) { return Lanes(_mm256_abs_epi16(__m256i(v))); }

GPUMVQ_INLINE Lanes high_product(Lanes a, Lanes b) {
    return Lanes(_mm256_mulhi_epi16(__m256i(a), __m256i(b)));
}

GPUMVQ_INLINE Lanes max(Lanes a, Lanes b) {
    return Lanes(_mm256_max_epi16(__m256i(a), __m256i(b)));
}

GPUMVQ_INLINE Lanes rounded_product(Lanes a, Lanes b) {
    return Lanes(_mm256_mulhrs_epi16(__m256i(a), __m256i(b)));
}

GPUMVQ_INLINE u32 non_negative_lanes(Lanes v) {
    const __m128i lower = _mm256_castsi256_si128(__m256i(v));
    const __m128i upper = _mm256_extracti128_si256(__m256i(v), 1);
    return _mm_movemask_epi8(_mm_packs_epi16(lower, upper)) ^ 0xFFFF;
}

// The fields of 16 rows of a table: a transposition. The indices are volatile, since reading lanes
// back from memory is quicker than extracting them.
template <int ENTRIES, class Index> GPUMVQ_INLINE void gather_listed(const RowTable<ENTRIES>& table,
                                                                     const volatile Index* lanes,
                                                                     Lanes* fields) {
    const auto row = [&](int lane) {
        long long fields_as_word;
        std::memcpy(&fields_as_word, &table.rows[lanes[lane]], sizeof fields_as_word);
        return _mm256_set1_epi64x(fields_as_word);
    };
    const auto two_rows = [&](int lane) {
        return _mm256_blend_epi32(row(lane), row(lane + 8), 0xF0);
    };
    __m256i pairs[4];
    for (int i = 0; i < 4; ++i)
        pairs[i] = _mm256_unpacklo_epi16(two_rows(2 * i), two_rows(2 * i + 1));
    const __m256i lower[] = {_mm256_unpacklo_epi32(pairs[0], pairs[1]),
                             _mm256_unpackhi_epi32(pairs[0], pairs[1])};
    const __m256i upper[] = {_mm256_unpacklo_epi32(pairs[2], pairs[3]),
                             _mm256_unpackhi_epi32(pairs[2], pairs[3])};
    for (int i = 0; i < 2; ++i) {
        fields[2 * i] = Lanes(_mm256_unpacklo_epi64(lower[i], upper[i]));
        fields[2 * i + 1] = Lanes(_mm256_unpackhi_epi64(lower[i], upper[i]));
    }
}

template <int ENTRIES>
GPUMVQ_INLINE void gather(const RowTable<ENTRIES>& table, const Lanes& indices, Lanes* fields) {
    gather_listed(table, reinterpret_cast<const u16*>(&indices), fields);
}

#else

template <int ENTRIES> using LaneTable = RowTable<ENTRIES>;

GPUMVQ_INLINE Lanes abs(Lanes v) { return max(v, -v); }

GPUMVQ_INLINE Lanes rounded_product(Lanes a, Lanes b) {
    using Wide = int __attribute__((vector_size(4 * VECTOR_LANES)));
    const Wide product = __builtin_convertvector(a, Wide) * __builtin_convertvector(b, Wide);
    return __builtin_convertvector(((product >> 14) + 1) >> 1, Lanes);
}

GPUMVQ_INLINE u32 non_negative_lanes(Lanes v) {
    u32 bits = 0;
    for (int lane = 0; lane < VECTOR_LANES; ++lane) bits |= u32(v[lane] >= 0) << lane;
    return bits;
}

GPUMVQ_INLINE Lanes high_product(Lanes a, Lanes b) {
#ifdef __SSE2__
    return Lanes(_mm_mulhi_epi16(__m128i(a), __m128i(b)));
#else
    using Wide = int __attribute__((vector_size(4 * VECTOR_LANES)));
    const Wide product = __builtin_convertvector(a, Wide) * __builtin_convertvector(b, Wide);
    return __builtin_convertvector(product >> 16, Lanes);
#endif
}

template <int ENTRIES>
GPUMVQ_INLINE void gather(const RowTable<ENTRIES>& table, const Lanes& indices, Lanes* fields) {
    for (int c = 0; c < 4; ++c)
        for (int lane = 0; lane < VECTOR_LANES; ++lane)
            lane_of(fields[c], lane) = table.rows[indices[lane]][c];
}

#endif

template <class Vector> using LaneNumbers =
    std::make_integer_sequence<int, sizeof(Vector) / sizeof(Vector{}[0])>;

template <class Vector, class Value, int... LANE>
GPUMVQ_INLINE Vector listed(Value value, std::integer_sequence<int, LANE...>) {
    using Element = std::decay_t<decltype(Vector{}[0])>;
    return Vector{Element(value(LANE))...};
}

// Returns the vector whose lanes are a function of their numbers.
template <class Vector, class Value> GPUMVQ_INLINE Vector listed(Value value) {
    return listed<Vector>(value, LaneNumbers<Vector>{});
}

using LaneBytes = u8 __attribute__((vector_size(VECTOR_LANES)));

GPUMVQ_INLINE void load_bytes(const u8* bytes, int count, Lanes& lanes) {
#if GPUMVQ_VECTOR_LANES == 32
    lanes = Lanes(_mm512_cvtepu8_epi16(_mm256_maskz_loadu_epi8(_bzhi_u32(~0u, count), bytes)));
#else
    LaneBytes narrow = {};
    if (count == VECTOR_LANES) std::memcpy(&narrow, bytes, VECTOR_LANES);
    else std::memcpy(&narrow, bytes, count);
#if GPUMVQ_VECTOR_LANES == 16
    lanes = Lanes(_mm256_cvtepu8_epi16(__m128i(narrow)));  // GCC would widen each half.
#else
    lanes = __builtin_convertvector(narrow, Lanes);
#endif
#endif
}

// It is `gather` for indices that lie in memory as bytes.
GPUMVQ_INLINE void gather_bytes(const LaneTable<256>& table, const u8* indices, Lanes* fields) {
#if GPUMVQ_VECTOR_LANES == 16
    gather_listed(table, indices, fields);
#else
    Lanes lanes;
    load_bytes(indices, VECTOR_LANES, lanes);
    gather(table, lanes, fields);
#endif
}

GPUMVQ_INLINE void store_bytes(Lanes lanes, int count, u8* bytes) {
    const LaneBytes narrow = __builtin_convertvector(lanes, LaneBytes);
#if GPUMVQ_VECTOR_LANES == 32
    _mm256_mask_storeu_epi8(bytes, _bzhi_u32(~0u, count), __m256i(narrow));
#else
    if (count == VECTOR_LANES) std::memcpy(bytes, &narrow, VECTOR_LANES);
    else std::memcpy(bytes, &narrow, count);
#endif
}

// It is ImportanceRow::free_masking, for the pixels from `x` on.
GPUMVQ_INLINE void load_masking(ImportanceRow row, int x, int count, Lanes& lanes) {
    const Lanes numbers = listed<Lanes>([](int lane) { return lane; });
    const Lanes places = numbers + broadcast<Lanes>(x % BLOCK_SIDE);
    const u8* const own = row.bytes + x / BLOCK_SIDE;
    const int own_count = blocks_in(x % BLOCK_SIDE + count);
    const Lanes block_of_lane = places >> 2;
#if GPUMVQ_VECTOR_LANES == 32
    Lanes blocks;
    load_bytes(own, own_count, blocks);
    const Lanes bytes = Lanes(_mm512_permutexvar_epi16(__m512i(block_of_lane), __m512i(blocks)));
#else
    // A copy of varying length would be a call, and the load after it would stall.
    Lanes bytes = {};
    for (int block = 0; block <= VECTOR_LANES / BLOCK_SIDE; ++block) {
        const Lanes byte = broadcast<Lanes>(own[min(block, own_count - 1)]);
        bytes = block_of_lane == i16(block) ? byte : bytes;
    }
#endif
    const Lanes lock_bit = ((places & 1) + 1) * ((places & 2) * 3 / 2 + 1);
    const auto is_free = ((bytes & lock_bit) == 0) & (numbers < i16(count));
    lanes = is_free ? UNMASKED + MASKING_A_LEVEL * (bytes >> BLOCK_SIDE) : Lanes{};
}

template <class Vector, class Source, int... LANE>
GPUMVQ_INLINE Vector shuffled(Vector a, Vector b, Source source,
                              std::integer_sequence<int, LANE...>) {
#ifdef __clang__
    return __builtin_shufflevector(a, b, source(LANE)...);
#else
    constexpr Vector SOURCES = {source(LANE)...};
    return __builtin_shuffle(a, b, SOURCES);
#endif
}

// `source` gives each lane's number among those of both vectors, and must be a constant function.
template <class Vector, class Source>
GPUMVQ_INLINE Vector shuffled(Vector a, Vector b, Source source) {
    return shuffled(a, b, source, LaneNumbers<Vector>{});
}

// Moves each lane up by one. The first takes the last of `below`.
GPUMVQ_INLINE Lanes shifted_up(Lanes v, Lanes below) {
    return shuffled(below, v, [](int lane) { return VECTOR_LANES - 1 + lane; });
}

// Takes `GROUP` lanes from each of two vectors in turn, from the lower or the upper half of every
// `SPAN` lanes.
template <int GROUP, int SPAN, int HALF> GPUMVQ_INLINE Lanes interleaved(Lanes a, Lanes b) {
    return shuffled(a, b, [](int lane) {
        const int half = lane / SPAN * SPAN + HALF * SPAN / 2;
        return half + lane % SPAN / GROUP / 2 * GROUP + lane % GROUP +
               lane / GROUP % 2 * VECTOR_LANES;
    });
}

GPUMVQ_INLINE bool has_any(Lanes v) {
#if GPUMVQ_VECTOR_LANES == 16
    return !_mm256_testz_si256(__m256i(v), __m256i(v));
#else
    return non_negative_lanes(Lanes(v == 0));
#endif
}

// Interleaves each of the first COUNT / 2 rows with its like in the second half. After log2(COUNT)
// such steps, the rows and the groups of a span have changed places.
template <int COUNT, int GROUP, int SPAN>
GPUMVQ_INLINE void transpose_groups(Lanes* rows, int stride) {
    Lanes now[COUNT];
    for (int i = 0; i < COUNT; ++i) now[i] = rows[i * stride];
    for (int done = 1; done < COUNT; done *= 2) {
        Lanes next[COUNT];
        for (int i = 0; i < COUNT / 2; ++i) {
            next[2 * i] = interleaved<GROUP, SPAN, 0>(now[i], now[i + COUNT / 2]);
            next[2 * i + 1] = interleaved<GROUP, SPAN, 1>(now[i], now[i + COUNT / 2]);
        }
        for (int i = 0; i < COUNT; ++i) now[i] = next[i];
    }
    for (int i = 0; i < COUNT; ++i) rows[i * stride] = now[i];
}

// Squares of 8 lanes are transposed first, since a shuffle within 128 bits is the cheapest.
GPUMVQ_INLINE void transpose(Lanes* square) {
    constexpr int PARTS = VECTOR_LANES / 8;
    for (int part = 0; part < PARTS; ++part) transpose_groups<8, 1, 8>(square + 8 * part, 1);
    if constexpr (PARTS > 1)
        for (int row = 0; row < 8; ++row) transpose_groups<PARTS, 8, VECTOR_LANES>(square + row, 8);
}

// Floats divide positive 16-bit numbers exactly enough to cut to the right whole one.
GPUMVQ_INLINE Lanes quotient(Lanes a, Lanes b) {
    using Words = int __attribute__((vector_size(2 * VECTOR_LANES)));
    using Floats = float __attribute__((vector_size(2 * VECTOR_LANES)));
    Words both = {};
    for (int shift = 0; shift <= 16; shift += 16) {
        const Floats top = __builtin_convertvector(Words(a) >> shift & 0xFFFF, Floats);
        const Floats bottom = __builtin_convertvector(Words(b) >> shift & 0xFFFF, Floats);
        both |= __builtin_convertvector(top / bottom, Words) << shift;
    }
    return Lanes(both);
}

}  // namespace gpumvq
