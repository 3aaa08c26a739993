// These kernels are written for vectors of 16-bit lanes, and compiled once for each width.
#pragma once
#include "common/motion.h"
#include "common/segments.h"

namespace gpumvq {

// Each step of diffusion waits for its look-ups. So many rows let those waits overlap.
constexpr int STRIP_ROWS = 64;

// A strip goes so many steps between two looks at how far the strip above has come.
constexpr int STRIP_STEPS = 64;

// Is what a strip asks of the code that runs it.
class StripHost {
public:
    // Returns once the strip above is far enough ahead for the steps before `end`.
    virtual void wait_to_reach(int end) = 0;
    virtual void has_reached(int end) = 0;
    virtual void look_up(const u32* colors, int count, u8* found) = 0;

protected:
    ~StripHost() = default;
};

// Holds some rows of RGB pixels that are to be dithered.
struct MappingJob {
    const u8* pixels;
    int width, rows;
    ImportanceMap importance;
    const u8* age;  // If it is not null, pixels of age above 0 keep their index.
    u8* indices;
    const Target& target;
    // These two are a NearestTable's or a PairTable's, and are null if it fills no cells.
    const u32* block_offsets;
    const void* blocks;
};

class OrderedHost {
public:
    // Dithers some of the job's pixels in the general way, which fills the tables for them.
    virtual void dither(i64 start, int count) = 0;

protected:
    ~OrderedHost() = default;
};

// Holds one row of a frame's blocks.
struct FrameJob {
    const u8* frame;
    u8* reference;
    u8* age;
    int width, rows, channels, tolerance;
    Flats flats;
};

// It is LookAhead of gpumvq/backends/protocol/search.py.
struct LookAhead {
    int reach, survival, least_weight, weight_a_frame;
};

// Holds one row of a patch, and the same row of the frames after it.
struct LookAheadJob {
    const u8* const* rows;
    int frames, width, channels;
    LookAhead settings;
    u8* means;
    u8* weights;
};

struct LaneKernels {
    // Sheets may be searched in any order, and at once. Their segments must fill whole vectors.
    void (*search_sheet)(const SegmentJob& job, i64 number, bool has_alpha);
    // It is Floyd-Steinberg, for a target whose errors fit 16 bits.
    void (*diffuse_strip)(const MappingJob& job, int* carry, StripHost& host);
    void (*order_rows)(const MappingJob& job, const u8* mask, i64 first_row, OrderedHost& host);
    // Renews the ages, copies the pixels that changed to the reference, and counts those.
    i64 (*compare_blocks)(const FrameJob& job);
    void (*look_ahead_row)(const LookAheadJob& job);
    // Turns a PNG's rows, which each begin with a filter byte, into plain pixels from `data` on.
    // It returns false for an unknown filter.
    bool (*unfilter)(u8* data, i64 height, i64 width, int channels);
};

extern const LaneKernels BASELINE_KERNELS, AVX2_KERNELS, AVX512_KERNELS;

}  // namespace gpumvq
