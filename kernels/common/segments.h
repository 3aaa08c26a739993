// The search by segments: what it is given, and how it divides an image.
//
// An image is cut into strips of rows, and a strip's rows into segments. A match ends with its
// segment, so the segments of a row are independent: they are a CPU's vector lanes and a GPU's
// teams of threads. Strips are stacked into sheets of a multiple of 16 segments, which advance a
// row at a time and share their rates. The grid follows from the image's size alone, so no thread
// count or vector width changes a byte.
//
// Strips are independent too, and their borders must not show. So a strip sets out some rows above
// its top, and by then has errors to feed back, rows to copy and rates to go by. It takes over from
// the strip above along a ragged line within those lead-in rows, since the eye finds a straight
// one.
#pragma once
#include "common/distortion.h"
#include "common/tokens.h"

namespace gpumvq {

// The index of what lies outside the strip. Its shade is so far off that it is never copied.
constexpr int OUTSIDE = 256;
constexpr int OUTSIDE_SHADE = 14000;

constexpr int NEIGHBOURS = 16;  // listed for each entry, itself first
constexpr int MOST_CANDIDATES = 127;

struct Grid {
    int segments, segment_length, strip_rows, strips_a_sheet, lead_in_rows, counting_stride;

    // Returns how many rows above its top a strip takes over, at a column.
    GPUMVQ_INLINE int border_rise(int x) const {
        constexpr int STEP_BITS = 5;
        return (scramble((x >> STEP_BITS) + 1) & 255) * (3 + lead_in_rows / 3) >> 8;
    }

    // Returns for how many rows a row's symbols count in the rates. A strip's first rows all do.
    GPUMVQ_INLINE int rows_counted_as(int row) const {
        const int number = row + lead_in_rows;
        if (number < counting_stride) return 1;
        return (number + 1) % counting_stride == 0 ? counting_stride : 0;
    }

    GPUMVQ_INLINE int lanes() const { return segments * strips_a_sheet; }
    GPUMVQ_INLINE i64 sheet_rows() const { return i64(strip_rows) * strips_a_sheet; }
};

// Where a match copies from, and its distance as deflate codes it.
struct Place {
    int rows_up, columns_left, distance_code, extra_bits;
};

// They are numbered: the literals, which are the entries nearest to the pixel's first one; the
// copies from the rows above; and last the runs.
struct Candidates {
    int literals, copies, runs;
    int rows, side;  // how far the matches reach
    const Place* places;

    GPUMVQ_INLINE int first_run() const { return literals + copies; }
    GPUMVQ_INLINE int size() const { return first_run() + runs; }
};

struct SegmentJob {
    Source source;
    Grid grid;
    Candidates candidates;
    const Shade* palette;  // up to OUTSIDE; different colours have different shades
    const u8* neighbours;
    const u8* first;  // The search starts from these indices.
    u8* indices;
    u8* choices;      // This gets the candidate that each pixel is taken from.
    int output_rows;  // Those two hold so many rows, and a later row takes an earlier one's place.
};

// The first words of a layout, as gpumvq.backends.segments packs it. The places follow them.
struct LayoutHeader {
    int segments, segment_length, strip_rows, strips_a_sheet, lead_in_rows, counting_stride,
        literals, copies, runs, rows, side;
};

GPUMVQ_INLINE SegmentJob segment_job(const Source& source, const int* layout, const Shade* palette,
                                     const u8* neighbours, const u8* first, u8* indices,
                                     u8* choices, int output_rows) {
    const LayoutHeader& own = *reinterpret_cast<const LayoutHeader*>(layout);
    const Grid grid = {own.segments,       own.segment_length, own.strip_rows,
                       own.strips_a_sheet, own.lead_in_rows,   own.counting_stride};
    const Place* const places = reinterpret_cast<const Place*>(&own + 1);
    const Candidates candidates = {own.literals, own.copies, own.runs, own.rows, own.side, places};
    return {source, grid, candidates, palette, neighbours, first, indices, choices, output_rows};
}

// The segment that one lane has at one row of its strip. Below the image it is empty. Above, the
// image is mirrored, so that the first strip has lead-in rows too.
struct Segment {
    i64 top, y;  // These are the rows of the image at which the strip and the segment lie.
    int left, length;

    Segment() = default;

    GPUMVQ_INLINE Segment(const SegmentJob& job, i64 sheet, int lane, int row) {
        const Grid& grid = job.grid;
        top = sheet * grid.sheet_rows() + i64(lane / grid.segments) * grid.strip_rows;
        y = abs(top + row);
        left = lane % grid.segments * grid.segment_length;
        const bool is_inside = max(top, y) < job.source.height;
        length = is_inside ? clamp(job.source.width - left, 0, grid.segment_length) : 0;
    }
};

}  // namespace gpumvq
