// The mappings in which each pixel stands alone: k-d leaf, nearest colour and ordered dither.
// Where `age` is given, pixels of age above 0 keep the index that they have.
#pragma once
#include "common/dither.h"
#include "cpu/band.h"
#include "cpu/table.h"

namespace gpumvq {

// Calls body(channels, start, count, colors) for every batch of the band.
template <class Body> void for_each_batch(const Band& band, int threads, Body body) {
    for_each_span(band.size(), 1 << 16, workers_for(band.size(), threads),
                  [&](int, i64 begin, i64 end) {
                      with_channels(band.channels, [&](auto channels) {
                          vectorized([=] {
                              u32 colors[BATCH];
                              for (i64 start = begin; start < end; start += BATCH) {
                                  const int count = int(lesser<i64>(BATCH, end - start));
                                  load_batch<channels>(band.pixels, start, count, colors);
                                  body(channels, start, count, colors);
                              }
                          });
                      });
                  });
}

template <class Index>
void assign_leaves(const Band& band, Leaves leaves, Index* out, int threads) {
    for_each_batch(band, threads, [=](auto channels, i64 start, int count, const u32* colors) {
        Index* const row = out + start;
        if (channels == 4) {
            for (int i = 0; i < count; ++i) row[i] = Index(leaves.of(colors[i]));
            return;
        }
        const u16* const cube = leaves.cube;
        u32 cells[BATCH];
        for (int i = 0; i < count; ++i) cells[i] = cube_cell(colors[i], leaves.bins);
#pragma GCC unroll 8
        for (int i = 0; i < count; ++i) row[i] = Index(cube[cells[i]]);
    });
}

template <class Index> void assign_nearest(const Band& band, NearestTable<Index>& table,
                                           const u8* age, Index* out, int threads) {
    for_each_batch(band, threads, [=, &table](auto, i64 start, int count, const u32* colors) {
        const auto nearest = table.reader();
        Index* const row = out + start;
        u32 cells[BATCH], offsets[BATCH], common = OPAQUE;
        for (int i = 0; i < count; ++i) {
            cells[i] = table_cell(colors[i]);
            offsets[i] = table_offset(colors[i]);
            common &= colors[i];
        }
        if (!age && is_opaque(common)) {
#pragma GCC unroll 4
            for (int i = 0; i < count; ++i)
                row[i] = Index(nearest.opaque(colors[i], cells[i], offsets[i]));
            return;
        }
        for (int i = 0; i < count; ++i)
            if (!age || !age[start + i]) row[i] = Index(nearest(colors[i]));
    });
}

template <class Index> void assign_ordered(const Band& band, NearestTable<Index>& table,
                                           const u8* noise, const u8* age, Index* out,
                                           int threads) {
    for_each_batch(
        band, threads, [=, &table](auto channels, i64 start, int count, const u32* colors) {
            auto nearest = table.reader();
            const Target target = table.target;
            int x = int(start % band.width);
            i64 y = band.first_row + start / band.width;
            for (int i = 0; i < count; ++i) {
                const u32 color = channels == 3 ? colors[i] | OPAQUE : colors[i];
                if (!age || !age[start + i])
                    out[start + i] =
                        Index(ordered_pixel(target, color, noise_at(noise, x, y), nearest));
                if (++x == band.width) x = 0, ++y;
            }
        });
}

}  // namespace gpumvq
