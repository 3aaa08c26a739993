// One CPU thread as the thread group of common/sheet.h. Each vector width includes this once.
#pragma once
#include <vector>

// Before the search, whose templates must see these overloads.
#include "lanes/vector.h"
//
#include "common/sheet.h"

namespace gpumvq {
namespace {

struct LoneThread {
    using Tables = EntryTables<LaneTable>;
    static constexpr int LANES = VECTOR_LANES;
    static constexpr int TEAM = 1;
    static constexpr int MOST_CANDIDATES = gpumvq::MOST_CANDIDATES;
    static constexpr int MOST_COPIES = MOST_CANDIDATES;
    static constexpr int MOST_RUNS = LONGEST_PERIOD;

    int rank() const { return 0; }
    int team() const { return 0; }
    int teams() const { return 1; }
    void barrier() const {}
    void add(u32& total, u32 amount) const { total += amount; }
    template <class End> void share_cheapest(End&, const Candidates&) const {}

    void prefetch(const u8* bytes, int size) const {
        for (int at = 0; at < size + 63; at += 64) __builtin_prefetch(bytes + at);
    }

    template <class Body> GPUMVQ_INLINE void for_all(int count, Body body) const {
        for (int item = 0; item < count; ++item) body(item);
    }

    template <class Slots, class Body>
    GPUMVQ_INLINE void for_own(int count, const Slots&, Body body) const {
        for (int item = 0; item < count; ++item) body(item, item);
    }

    // Unrolled, the table look-ups of a whole vector's pixels overlap.
    template <class Body> GPUMVQ_INLINE void for_lanes(int count, Body body) const {
        if (count < LANES) return for_all(count, body);
#pragma GCC unroll 32
        for (int lane = 0; lane < LANES; ++lane) body(lane);
    }
};

// Memory for vectors, which the standard containers would align only as their own target asks.
template <class T> class Aligned {
public:
    explicit Aligned(size_t count) : bytes(count * sizeof(T) + 64) {}
    T* get() { return reinterpret_cast<T*>(bytes.data() + (-size_t(bytes.data()) & 63)); }

private:
    std::vector<char> bytes;
};

template <int PLANES>
__attribute__((flatten, noinline)) void search_planes(const SegmentJob& job, i64 number) {
    const int groups = job.grid.lanes() / VECTOR_LANES;
    const int length = job.grid.segment_length;
    const int ring = (job.candidates.rows + 1) * (length + 2 * job.candidates.side);
    Aligned<PixelState<Lanes, PLANES>> pixel_states(size_t(groups) * (length + 1));
    Aligned<FinishedPixel<Lanes, PLANES>> past(size_t(groups) * ring);
    Aligned<LaneTable<256>> literals(job.candidates.literals);
    LaneTable<OUTSIDE + 1> shades;
    for (int entry = 0; entry <= OUTSIDE; ++entry) shades.set(entry, job.palette[entry]);
    Rates rates;
    const LoneThread thread_group;
    const Sheet<Lanes, PLANES, LoneThread> sheet = {
        thread_group, job, number, rates, {shades, literals.get()}, pixel_states.get(), past.get()};
    sheet.search();
}

void search_sheet(const SegmentJob& job, i64 number, bool has_alpha) {
    if (has_alpha) return search_planes<4>(job, number);
    search_planes<3>(job, number);
}

}  // namespace
}  // namespace gpumvq
