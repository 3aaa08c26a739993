// From the chosen indices of some sheets to the bits of a block of deflate for each.
//
// The kernels run in the order in which they stand. After `count_tokens` the host builds each
// sheet's Huffman codes. All rows are counted from the first of these sheets.
#include "common/matches.h"
#include "cuda/device.h"

using namespace gpumvq;

namespace {

// A sheet's hash table is too large for one block's shared memory, so each of these has a part.
constexpr int HASH_PARTS = 2;
constexpr int PART_SLOTS = (1 << HASH_BITS) / HASH_PARTS;

// The finder of common/matches.h, for one row.
struct RowFinder {
    const u8* bytes;  // of the sheet, as are the repeats
    const u16* hash_matches;
    const u8* choices;  // of the row
    const int* distances;
    int filter_byte, per_byte;

    GPUMVQ_INLINE int planned(int at) const {
        return at == filter_byte ? 0 : distances[choices[(at - filter_byte - 1) * per_byte]];
    }

    GPUMVQ_INLINE int remembered(int at) const { return hash_matches[at]; }

    GPUMVQ_INLINE int alike(int at, int distance, int most) const {
        int length = 0;
        while (length < most && bytes[at + length] == bytes[at + length - distance]) ++length;
        return length;
    }

    GPUMVQ_INLINE int alike_before(int at, int distance, int most) const {
        int length = 0;
        while (length < most && bytes[at - length - 1] == bytes[at - length - 1 - distance])
            ++length;
        return length;
    }
};

GPUMVQ_INLINE u32 packed_byte(const u8* row, int width, int depth, int place) {
    const int per_byte = 8 / depth;
    u32 byte = 0;
    for (int x = place * per_byte; x < (place + 1) * per_byte; ++x)
        byte = byte << depth | (x < width ? row[x] : 0);
    return byte;
}

// The sum over this lane and those before it. Every lane of the warp must call this.
GPUMVQ_INLINE int running_sum(int value) {
    const int lane = threadIdx.x % 32;
    for (int back = 1; back < 32; back *= 2) {
        const int earlier = __shfl_sync(WHOLE_WARP, value, (lane - back) & 31);
        value += lane >= back ? earlier : 0;
    }
    return value;
}

GPUMVQ_INLINE void put_bits(u32* words, u64 place, u64 bits) {
    u32* word = words + place / 32;
    atomicOr(word, u32(bits << place % 32));
    for (bits >>= 32 - place % 32; bits; bits >>= 32) atomicOr(++word, u32(bits));
}

}  // namespace

// A warp takes a row. `sums` gets two for each sheet, from which Adler-32 follows: that of the
// bytes, and that of each byte times its distance from the sheet's end.
GPUMVQ_KERNEL lay_out_rows(const u8* indices, int width, int depth, int pitch, int rows,
                           int sheet_rows, u8* bytes, u64* sums) {
    for (i64 row = first_warp(); row < rows; row += warp_stride()) {
        const i64 sheet = row / sheet_rows;
        const i64 to_end = (min<i64>(rows, (sheet + 1) * sheet_rows) - row) * pitch;
        u64 plain = 0;
        u64 weighted = 0;
        for (int at = threadIdx.x % 32; at < pitch; at += 32) {
            const u32 byte = at ? packed_byte(indices + row * width, width, depth, at - 1) : 0;
            bytes[row * pitch + at] = u8(byte);
            plain += byte;
            weighted += byte * (to_end - at);
        }
        add_from_warp(&sums[2 * sheet], plain);
        add_from_warp(&sums[2 * sheet + 1], weighted);
    }
}

// For each place, how far back its four bytes were last seen. Blocks have HASH_BATCH threads.
GPUMVQ_KERNEL find_hash_matches(const u8* bytes, i64 size, int sheet_size, u16* hash_matches) {
    __shared__ u32 latest[PART_SLOTS];
    const i64 first = i64(blockIdx.x / HASH_PARTS) * sheet_size;
    const int own_size = int(min<i64>(sheet_size, size - first));
    for (int slot = threadIdx.x; slot < PART_SLOTS; slot += HASH_BATCH) latest[slot] = 0;
    for (int batch = 0; batch < own_size; batch += HASH_BATCH) {
        const int at = batch + threadIdx.x;
        const u8* const four = bytes + first + min(at, own_size - 1);
        const u32 hash = hash_of(four[0] | four[1] << 8 | four[2] << 16 | u32(four[3]) << 24);
        const bool is_own = at < own_size && hash % HASH_PARTS == blockIdx.x % HASH_PARTS;
        __syncthreads();
        if (is_own) hash_matches[first + at] = u16(at - latest[hash / HASH_PARTS]);
        __syncthreads();
        if (is_own) atomicMax(&latest[hash / HASH_PARTS], u32(at));
    }
}

// A thread takes a row. It has room for `pitch` tokens, and `lengths` gets their number.
GPUMVQ_KERNEL tokenize_rows(const u8* bytes, const u16* hash_matches, const u8* choices,
                            const int* distances, int width, int depth, int literal_bits, int pitch,
                            int rows, int sheet_rows, u32* tokens, int* lengths) {
    for (i64 row = first_item(); row < rows; row += item_stride()) {
        const int within = int(row % sheet_rows);
        const i64 first = (row - within) * pitch;
        const SheetBytes sheet = {bytes + first, pitch, literal_bits};
        const RowFinder finder = {sheet.bytes, hash_matches + first, choices + row * width,
                                  distances,   within * pitch,       8 / depth};
        lengths[row] = tokenize_row(sheet, finder, within, tokens + row * pitch);
    }
}

// A block takes a sheet, which has TOKEN_PARTS of the counts.
GPUMVQ_KERNEL count_tokens(const u32* tokens, const int* lengths, int pitch, int rows,
                           int sheet_rows, u32* counts) {
    __shared__ u32 own[TOKEN_PARTS];
    for (int part = threadIdx.x; part < TOKEN_PARTS; part += blockDim.x) own[part] = 0;
    __syncthreads();
    const int top = blockIdx.x * sheet_rows;
    for (i64 row = top; row < min(rows, top + sheet_rows); ++row)
        for (int at = threadIdx.x; at < lengths[row]; at += blockDim.x) {
            const u32 token = tokens[row * pitch + at];
            atomicAdd(&own[head_part(token)], 1u);
            if (token >= 256) atomicAdd(&own[distance_part(token)], 1u);
        }
    __syncthreads();
    for (int part = threadIdx.x; part < TOKEN_PARTS; part += blockDim.x)
        counts[blockIdx.x * TOKEN_PARTS + part] = own[part];
}

// A warp takes a row. Each sheet has TOKEN_PARTS of the codes.
GPUMVQ_KERNEL measure_rows(const u32* tokens, const int* lengths, int pitch, int rows,
                           int sheet_rows, const u64* codes, int* row_bits) {
    for (i64 row = first_warp(); row < rows; row += warp_stride()) {
        const Code* const own =
            reinterpret_cast<const Code*>(codes) + row / sheet_rows * TOKEN_PARTS;
        u64 bits = 0;
        for (int at = threadIdx.x % 32; at < lengths[row]; at += 32)
            bits += bits_of(own, tokens[row * pitch + at]).width;
        bits = warp_sum(bits);
        if (leads_warp()) row_bits[row] = int(bits);
    }
}

// A warp takes a row. `starts` has the bit of `words`, which are zeros, at which each sheet begins.
GPUMVQ_KERNEL write_bits(const u32* tokens, const int* lengths, int pitch, int rows, int sheet_rows,
                         const u64* codes, const int* row_bits, const i64* starts, u32* words) {
    const int lane = threadIdx.x % 32;
    for (i64 row = first_warp(); row < rows; row += warp_stride()) {
        const i64 sheet = row / sheet_rows;
        const Code* const own = reinterpret_cast<const Code*>(codes) + sheet * TOKEN_PARTS;
        u64 before = 0;
        for (i64 above = sheet * sheet_rows + lane; above < row; above += 32)
            before += row_bits[above];
        u64 place = starts[sheet] + warp_sum(before);
        for (int batch = 0; batch < lengths[row]; batch += 32) {
            const int at = batch + lane;
            const TokenBits next =
                at < lengths[row] ? bits_of(own, tokens[row * pitch + at]) : TokenBits{};
            const int end = running_sum(next.width);
            if (next.bits) put_bits(words, place + end - next.width, next.bits);
            place += __shfl_sync(WHOLE_WARP, end, 31);
        }
    }
}
