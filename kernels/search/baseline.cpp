// This is the search by segments in the vectors that every processor has.
#define GPUMVQ_VECTOR_LANES 8

#include "search/sheet_on_cpu.h"
//
#include "search/parsers.h"

void gpumvq::search_sheet_in_baseline(const SegmentJob& job, i64 number, bool has_alpha) {
    search_sheet(job, number, has_alpha);
}
