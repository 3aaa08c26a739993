// The histogram of every pixel of an RGB image, in a dense cube: far quicker than hashing.
//
// A cell is one word, so that the cube stays in cache: a byte for the count, and three for the sums
// of how far each channel lies above its bin's first level. A full word is spilled to a list.
#pragma once
#include "common/target.h"
#include "cpu/machine.h"
#include "cpu/threads.h"
#include "cpu/tile.h"

namespace gpumvq {

class CellCube {
public:
    // `bins_an_axis` is from 32 to 128.
    CellCube(const Tile& tile, int bins_an_axis, int threads)
        : bins(bins_an_axis), cells(bins * bins * bins) {
        // Each part has a cube to clear and to read, which it must repay.
        const int workers = int(clamp<i64>(tile.size() / cells, 1, threads));
        for (int worker = 0; worker < workers; ++worker)
            parts.push_back({Pages(cells * sizeof(u32)), {}});
        for_each_task(workers, workers, [&](int, i64 part) {
            std::memset(parts[part].words(), 0, cells * sizeof(u32));
        });
        for_each_span(tile.size(), 1 << 18, workers, [&](int worker, i64 begin, i64 end) {
            vectorized([&] { count(tile.pixels, begin, end, parts[worker]); });
        });
        vectorized([&] { find_occupied(); });
    }

    CellCube(const CellCube&) = delete;

    size_t size() const { return occupied.size(); }

    // As in SummedCells. It uses up the cube.
    void write_sorted(u32* keys, i64* fields) {
        u32* const row_of = parts[0].words();
        for_each_span(size(), 1 << 14, int(parts.size()), [&](int, i64 begin, i64 end) {
            for (i64 row = begin; row < end; ++row) {
                const u32 cell = occupied[row], line = cell / bins;
                keys[row] = cell % bins | line % bins << 8 | line / bins << 16 | OPAQUE;
                for (int f = 0; f < CELL_FIELDS; ++f) fields[f * size() + row] = 0;
                for (const Part& part : parts) add(fields + row, keys[row], part.words()[cell]);
                row_of[cell] = u32(row);
            }
        });
        for (const Part& part : parts)
            for (const Spill& spill : part.spills)
                add(fields + row_of[spill.cell], keys[row_of[spill.cell]], spill.word);
    }

private:
    struct Spill {
        u32 cell, word;
    };

    struct alignas(64) Part {
        Pages pages;
        std::vector<Spill> spills;

        u32* words() const { return pages.as<u32>(); }
        __attribute__((noinline)) void spill(u32 cell) { spills.push_back({cell, words()[cell]}); }
    };

    void count(const u8* pixels, i64 begin, i64 end, Part& part) const {
        const u32 side = bins, reciprocal = 65536 / side + 1, full = 255 / (255 / side) << 24;
        u32 *const words = part.words(), colors[BATCH], places[BATCH], steps[BATCH];
        for (i64 start = begin; start < end; start += BATCH) {
            const int size = int(min<i64>(BATCH, end - start));
            load_batch<3>(pixels, start, size, colors);
            for (int i = 0; i < size; ++i) {
                places[i] = cube_cell(colors[i], side);
                steps[i] = 1 << 24;
                for (int c = 0; c < 3; ++c)
                    steps[i] |= (channel(colors[i], c) * side & 255) * reciprocal >> 16 << 8 * c;
            }
#pragma GCC unroll 4
            for (int i = 0; i < size; ++i) {
                u32 word = words[places[i]];
                if (__builtin_expect(word >= full, 0)) part.spill(places[i]), word = 0;
                words[places[i]] = word + steps[i];
            }
        }
    }

    void find_occupied() {
        for (int start = 0; start < cells; start += BATCH) {
            const int size = min(BATCH, cells - start);
            u32 any[BATCH] = {}, found[BATCH];
            for (const Part& part : parts)
                for (int i = 0; i < size; ++i) any[i] |= part.words()[start + i];
            int count = 0;
            for (int i = 0; i < size; ++i) found[count] = start + i, count += any[i] != 0;
            occupied.insert(occupied.end(), found, found + count);
        }
    }

    void add(i64* fields, u32 key, u32 word) const {
        const i64 pixels = word >> 24;
        fields[0] += pixels;
        fields[size()] += pixels;
        for (int c = 0; c < 3; ++c)
            fields[(2 + c) * size()] +=
                pixels * ((channel(key, c) * 256 + bins - 1) / bins) + channel(word, c);
        fields[5 * size()] += pixels * 255;
    }

    const int bins, cells;
    std::vector<Part> parts;
    std::vector<u32> occupied;
};

}  // namespace gpumvq
