// What the perceptual model measures before a search: the palette's gradient.
#include "common/gradient.h"
#include "cuda/source.h"

using namespace gpumvq;

constexpr int PATCH_WORDS = 1552;
static_assert(sizeof(PatchErrors) == PATCH_WORDS * sizeof(int));

// A thread takes a patch. `scratch` has PATCH_WORDS for each.
GPUMVQ_KERNEL measure_gradient(const u8* pixels, const u8* importance, const u32* pinned,
                               const u64* perception, const int* settings, const u8* indices,
                               const u64* shades, i64 patches, int shift, int* scratch, i64* sums) {
    const Source source = source_of(pixels, importance, pinned, perception, settings);
    const auto add = [sums](int entry, int field, Channels values) {
        u64* const totals = reinterpret_cast<u64*>(sums) + entry * GRADIENT_FIELDS + field;
#pragma unroll
        for (int c = 0; c < 4; ++c)
            if (values[c]) atomicAdd(totals + c, u64(i64(values[c])));
    };
    for (i64 number = first_item(); number < patches; number += item_stride()) {
        int left;
        i64 top;
        if (!find_patch(source, number, shift, left, top)) continue;
        add_gradient(source, indices, reinterpret_cast<const Shade*>(shades), left, top,
                     reinterpret_cast<PatchErrors*>(scratch)[number], add);
    }
}
