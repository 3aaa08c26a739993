// These are the kernels of lanes/kernels.h in the vectors that every processor has.
#define GPUMVQ_VECTOR_LANES 8

#include "lanes/sheet_on_cpu.h"
//
#include "lanes/compare.h"
#include "lanes/look_ahead.h"
#include "lanes/rgb_ordered.h"
#include "lanes/rgb_strip.h"
#include "lanes/unfilter.h"

const gpumvq::LaneKernels gpumvq::BASELINE_KERNELS = {
    search_sheet, diffuse_strip, order_rows, compare_blocks, look_ahead_row, unfilter};
