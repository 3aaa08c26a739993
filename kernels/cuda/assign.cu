// The mappings in which each pixel stands alone. `table`, `age` and `importance` may be null.
#include "common/importance.h"
#include "common/mixes.h"
#include "cuda/nearest.h"

using namespace gpumvq;

GPUMVQ_KERNEL assign_leaves(const u8* pixels, i64 size, int channels, const u16* cube,
                            const u32* keys, const u16* labels, int listed, int bins, void* indices,
                            int wide) {
    const Leaves leaves = {cube, keys, labels, listed, bins};
    map_pixels(pixels, size, channels, nullptr, indices, wide,
               [&](u32 color, i64) { return leaves.of(color); });
}

GPUMVQ_KERNEL assign_nearest(const u8* pixels, i64 size, int channels, const int* metric,
                             const int* words, u32* table, const u8* age, void* indices, int wide,
                             const u8* importance, int width) {
    const ImportanceMap map = {importance, width};
    const Target target(metric, words);
    const Nearest nearest = {target, table};
    map_pixels(pixels, size, channels, age, indices, wide, [&](u32 color, i64 at) {
        const bool is_exact = !target.is_coarse || map.is_locked(at) || target.pinned.has(color);
        return nearest(is_exact ? color : target.coarse(color));
    });
}

GPUMVQ_KERNEL assign_ordered(const u8* pixels, i64 size, int channels, const int* metric,
                             const int* words, u32* table, const u8* age, void* indices, int wide,
                             const u8* importance, int width, i64 first_row, const u8* noise) {
    const ImportanceMap map = {importance, width};
    const Target target(metric, words);
    const Nearest nearest = {target, table};
    map_pixels(pixels, size, channels, age, indices, wide, [&](u32 color, i64 at) {
        return ordered_pixel(target, color, map.is_locked(at),
                             noise_at(noise, int(at % width), first_row + at / width), nearest);
    });
}

// `noise` may be null.
GPUMVQ_KERNEL mix_pixels(const u8* pixels, i64 size, int channels, const int* metric,
                         const int* words, const int* mix_words, const u8* importance, int width,
                         i64 first_row, const u8* noise, u8* out) {
    const Target target(metric, words);
    const MixTable mixes(mix_words);
    const ImportanceMap map = {importance, width};
    for (i64 at = first_item(); at < size; at += item_stride()) {
        const int mask = noise ? noise_at(noise, int(at % width), first_row + at / width) : -1;
        const u32 own = load_color(pixels, at, channels);
        const u32 color = map.is_locked(at) ? own : mixed_pixel(mixes, target, own, mask);
        for (int c = 0; c < channels; ++c) out[at * channels + c] = u8(channel(color, c));
    }
}
