// Cells as weighted points, k-means on them, and the report of a fit. The transparent cell is a
// point of weight 0. `matches` has a pair for each point: its centre and the squared distance.
#include "common/points.h"
#include "cuda/table.h"

using namespace gpumvq;

// `powers` may be null.
GPUMVQ_KERNEL make_points(const u64* rows, i64 size, const int* metric, const i64* powers,
                          int* points, i64* weights, u32* colors) {
    for (i64 at = first_item(); at < size; at += item_stride()) {
        const i64* cell = reinterpret_cast<const i64*>(rows) + at * ROW_FIELDS + 1;
        const u32 color = colors[at] = mean_color(cell, 1);
        weights[at] = color ? weight_of(cell, 1, powers) : 0;
        store_four(points + 4 * at, Metric{metric}.point(color));
    }
}

// Writes the number of opaque centres, a search list of all the centres, and one of those.
GPUMVQ_KERNEL list_centres(const int* centres, int entries, int opaque_alpha, int* lists) {
    for (i64 index = first_item(); index < entries; index += item_stride()) {
        const Channels own = load_four(centres + 4 * index);
        int rank = 0, opaque_rank = 0, opaque = 0;
        for (int other = 0; other < entries; ++other) {
            const Channels rival = load_four(centres + 4 * other);
            const bool is_before = rival[0] - (other < index) < own[0];
            const bool is_solid = rival[3] == opaque_alpha;
            rank += is_before, opaque += is_solid, opaque_rank += is_before && is_solid;
        }
        if (!index) lists[0] = opaque;
#pragma unroll
        for (int row = 0; row < 5; ++row) {
            const int word = row < 4 ? own[row % 4] : int(index);
            lists[1 + row * entries + rank] = word;
            if (own[3] == opaque_alpha) lists[1 + 5 * entries + row * opaque + opaque_rank] = word;
        }
    }
}

GPUMVQ_KERNEL match_points(const int* points, i64 size, const int* lists, int entries,
                           int opaque_alpha, int* matches) {
    const SearchList all = {lists + 1, entries}, opaque = {all.row(5), lists[0]};
    for (i64 at = first_item(); at < size; at += item_stride()) {
        const Channels point = load_four(points + 4 * at);
        const Match match = (point[3] == opaque_alpha && opaque.size ? opaque : all).nearest(point);
        matches[2 * at] = match.index, matches[2 * at + 1] = match.distance;
    }
}

GPUMVQ_KERNEL cluster_sums(const int* points, const i64* weights, const int* matches, i64 size,
                           i64* sums) {
    for (i64 at = first_item(); at < size; at += item_stride()) {
        const Channels point = load_four(points + 4 * at);
        // Unsigned addition wraps to the right signed sum.
        u64* sum = reinterpret_cast<u64*>(sums) + 5 * matches[2 * at];
#pragma unroll
        for (int c = 0; c < 4; ++c) atomicAdd(&sum[c], u64(weights[at] * point[c]));
        atomicAdd(&sum[4], u64(weights[at]));
    }
}

// It clears the sums for the next step.
GPUMVQ_KERNEL move_centres(int* centres, const u8* movable, i64* sums, int entries, int stretch,
                           int alpha_unit) {
    for (i64 at = first_item(); at < entries; at += item_stride()) {
        if (movable[at]) move_centre(centres + 4 * at, sums + 5 * at, stretch, alpha_unit);
        for (int c = 0; c < 5; ++c) sums[5 * at + c] = 0;
    }
}

GPUMVQ_KERNEL measure_fit(const u64* rows, const i64* weights, const u32* colors,
                          const int* matches, i64 size, const int* centres, int entries,
                          u64* words) {
    const Report report = {words};
    u64 all_errors = 0, all_weights = 0;
    for (i64 at = first_item(); at < size; at += item_stride()) {
        if (!weights[at]) continue;
        const u64 weight = weights[at], error = weight * matches[2 * at + 1];
        u64* entry = report.entry(matches[2 * at]);
        atomicAdd(&entry[Report::WEIGHT], weight);
        atomicAdd(&entry[Report::PIXELS], rows[at * ROW_FIELDS + 1]);
        atomicMax(&entry[Report::WORST], Report::badness(error, colors[at]));
        all_errors += error, all_weights += weight;
    }
    add_from_warp(&words[Report::ERROR_SUM], all_errors);
    add_from_warp(&words[Report::WEIGHT_SUM], all_weights);
    for (i64 at = first_item(); at < entries; at += item_stride())
        report.set_place(int(at), centres + 4 * at);
}

GPUMVQ_KERNEL list_outliers(const u64* rows, const i64* weights, const u32* colors,
                            const int* matches, i64 size, int entries, int least, int times_mean,
                            u64* words) {
    const Report report = {words};
    const i64 bar = report.bar(least, times_mean);
    for (i64 at = first_item(); at < size; at += item_stride()) {
        const Match match = {matches[2 * at], matches[2 * at + 1]};
        if (!weights[at] || match.distance <= bar) continue;
        const u64 row = atomicAdd(&words[Report::OUTLIERS], u64(1));
        report.set_outlier(entries, row, colors[at], rows[at * ROW_FIELDS + 1], match);
    }
}
