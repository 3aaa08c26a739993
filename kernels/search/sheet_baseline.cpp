// The search by segments in the vectors that every processor has.
#include "search/sheet_on_cpu.h"

namespace gpumvq {

void search_sheet_baseline(const SegmentJob& job, i64 number, bool has_alpha, u8* choices) {
    search_sheet(job, number, has_alpha, choices);
}

}  // namespace gpumvq
