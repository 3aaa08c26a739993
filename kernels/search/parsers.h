// The search by segments is compiled once for each vector width.
#pragma once
#include "common/segments.h"

namespace gpumvq {

// Sheets may be searched in any order, and at once.
void search_sheet_in_baseline(const SegmentJob& job, i64 number, bool has_alpha);
void search_sheet_in_avx2(const SegmentJob& job, i64 number, bool has_alpha);

// This one needs a sheet with a multiple of 32 segments.
void search_sheet_in_avx512(const SegmentJob& job, i64 number, bool has_alpha);

}  // namespace gpumvq
