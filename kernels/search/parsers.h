// The two searches for deflate, which are compiled once for each vector width.
#pragma once
#include <memory>

#include "search/region.h"
#include "search/shades.h"

namespace gpumvq {

struct Reach {
    int rows, columns;  // of the window: so many rows up, a multiple of 8, and columns to each side
};

// `indices` is the whole image's first result, of which the region's part is replaced.
struct RowJob {
    const Region& region;
    const ShadedPalette& palette;
    bool has_alpha;
    u8* indices;
    int depth;
    Reach reach;
};

struct RowParser {
    RowParser();
    virtual ~RowParser();
    virtual void parse_rows(int count) = 0;
};

struct Parsers {
    // Sheets may be searched in any order, and at once.
    void (*search_sheet)(const SegmentJob& job, i64 number, bool has_alpha);
    RowParser* (*new_row_parser)(const RowJob& job);
};

extern const Parsers BASELINE_PARSERS, AVX2_PARSERS;

}  // namespace gpumvq
