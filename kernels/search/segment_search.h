// The search by segments on the CPU, in the widest vectors that it has.
#pragma once
#include "cpu/machine.h"
#include "search/shades.h"

namespace gpumvq {

void search_sheet_baseline(const SegmentJob& job, i64 number, bool has_alpha, u8* choices);
void search_sheet_avx2(const SegmentJob& job, i64 number, bool has_alpha, u8* choices);

class SegmentSearch {
public:
    SegmentSearch(const Source& source, const ShadedPalette& palette, const int* layout,
                  u8* indices)
        : job(segment_job(source, layout, palette.shades, palette.neighbours[0], indices)),
          has_alpha(palette.has_alpha()) {}

    // Sheets may be searched in any order, and at once.
    void search(i64 sheet, u8* choices) const {
#ifdef __x86_64__
        if (vector_level >= AVX2) return search_sheet_avx2(job, sheet, has_alpha, choices);
#endif
        search_sheet_baseline(job, sheet, has_alpha, choices);
    }

private:
    const SegmentJob job;
    const bool has_alpha;
};

}  // namespace gpumvq
