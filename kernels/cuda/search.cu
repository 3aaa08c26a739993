// The search by segments: a block for each sheet, and a team of threads for each segment.
//
// A team shares out the candidates at each pixel, and agrees on the best through its warp.
#include "common/sheet.h"
#include "cuda/source.h"

using namespace gpumvq;

namespace {

constexpr int TEAM_THREADS = 8;
constexpr int MOST_TEAMS = 64;
constexpr int BLOCK_THREADS = MOST_TEAMS * TEAM_THREADS;
constexpr int MOST_TEAM_LITERALS = 8;
constexpr int MOST_TEAM_COPIES = 16;
// Room for a pixel of the present row, and for one of a finished row.
constexpr int PIXEL_STATE_WORDS = 15;
constexpr int FINISHED_PIXEL_WORDS = 5;
static_assert(sizeof(PixelState<int, 4>) == PIXEL_STATE_WORDS * sizeof(int));
static_assert(sizeof(FinishedPixel<int, 4>) == FINISHED_PIXEL_WORDS * sizeof(int));

struct Block {
    using Tables = EntryTables<RowTable>;
    static constexpr int LANES = 1;
    static constexpr int TEAM = TEAM_THREADS;
    static constexpr int MOST_COPIES = MOST_TEAM_COPIES / TEAM;
    static constexpr int MOST_RUNS = 1;
    static constexpr int MOST_CANDIDATES = MOST_TEAM_LITERALS + MOST_TEAM_COPIES + LONGEST_PERIOD;

    GPUMVQ_INLINE int rank() const { return threadIdx.x % TEAM; }
    GPUMVQ_INLINE int team() const { return threadIdx.x / TEAM; }
    GPUMVQ_INLINE int teams() const { return blockDim.x / TEAM; }
    GPUMVQ_INLINE void barrier() const { __syncthreads(); }
    GPUMVQ_INLINE void add(u32& total, u32 amount) const { atomicAdd(&total, amount); }
    GPUMVQ_INLINE void prefetch(const u8*, int) const {}

    // Gives every thread of the team the cheapest of their paths, and of those the earliest.
    template <int PLANES>
    GPUMVQ_INLINE void share_cheapest(Path<int, PLANES>& best, const Candidates& candidates) const {
        int order = best.cost << 16 | best.tag;
#pragma unroll
        for (int ranks = TEAM / 2; ranks; ranks /= 2)
            order = min(order, __shfl_xor_sync(WHOLE_WARP, order, ranks));
        best.cost = order >> 16;
        best.tag = order & 0xFFFF;
        // The literals, the copies and the runs are each dealt out from the team's first thread.
        const u32 candidate = best.tag >> TAG_SHIFT;
        const u32 match = min(candidate - candidates.literals, candidate - candidates.first_run());
        const u32 item = min(candidate, match);
        const int owner = threadIdx.x % 32 - rank() + item % TEAM;
        best.history.newer = __shfl_sync(WHOLE_WARP, best.history.newer, owner);
        best.history.older = __shfl_sync(WHOLE_WARP, best.history.older, owner);
#pragma unroll
        for (int c = 0; c < PLANES; ++c)
            best.error[c] = __shfl_sync(WHOLE_WARP, best.error[c], owner);
    }

    template <class Body> GPUMVQ_INLINE void for_all(int count, Body body) const {
        for (int item = threadIdx.x; item < count; item += blockDim.x) body(item);
    }

    // The loop is unrolled over the thread's slots, so that they can be registers.
    template <class Slot, int SLOTS, class Body>
    GPUMVQ_INLINE void for_own(int count, const Slot (&)[SLOTS], Body body) const {
#pragma unroll
        for (int slot = 0; slot < SLOTS; ++slot)
            if (const int item = slot * TEAM + rank(); item < count) body(slot, item);
    }
};

template <int PLANES> GPUMVQ_INLINE void search_planes(const SegmentJob& job, i64 first_sheet,
                                                       Rates& rates, RowTable<256>* literals,
                                                       int* pixel_states, int* past) {
    const i64 lanes_before = i64(blockIdx.x) * job.grid.lanes();
    const int length = job.grid.segment_length;
    const int ring = (job.candidates.rows + 1) * (length + 2 * job.candidates.side);
    const Block thread_group;
    const Sheet<int, PLANES, Block> sheet = {
        thread_group,
        job,
        first_sheet + blockIdx.x,
        rates,
        {*reinterpret_cast<const RowTable<OUTSIDE + 1>*>(job.palette), literals},
        reinterpret_cast<PixelState<int, PLANES>*>(pixel_states) + lanes_before * (length + 1),
        reinterpret_cast<FinishedPixel<int, PLANES>*>(past) + lanes_before * ring};
    sheet.search();
}

}  // namespace

// Block b takes the sheet `first_sheet + b`.
GPUMVQ_KERNEL __launch_bounds__(BLOCK_THREADS)
    search_sheets(const u8* pixels, const u8* importance, const u32* pinned, const u64* perception,
                  const int* settings, const int* layout, const u64* shades, const u8* neighbours,
                  int has_alpha, const u8* first, u8* indices, i64 first_sheet, int* pixel_states,
                  int* past, u8* choices) {
    __shared__ Rates rates;
    __shared__ RowTable<256> literals[MOST_TEAM_LITERALS];
    const Source source = source_of(pixels, importance, pinned, perception, settings);
    const SegmentJob job = segment_job(source, layout, reinterpret_cast<const Shade*>(shades),
                                       neighbours, first, indices, choices, int(source.height));
    if (has_alpha) search_planes<4>(job, first_sheet, rates, literals, pixel_states, past);
    else search_planes<3>(job, first_sheet, rates, literals, pixel_states, past);
}
