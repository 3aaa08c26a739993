// What the host does to an array before all else, for one that is on a device.
#include "cuda/device.h"

using namespace gpumvq;

namespace {

constexpr u32 FOUND_NAN = 1, FOUND_OUT_OF_RANGE = 2;
constexpr int OVERSHOOT = 64;  // Resizing leaves floats so many levels outside the range at most.

// One multiplication in double and no addition, so that there is nothing to fuse.
GPUMVQ_INLINE u8 float_level(double value, u32& faults) {
    const double level = rint(value * 255);
    if (level >= -OVERSHOOT && level <= 255 + OVERSHOOT) return u8(clamp(int(level), 0, 255));
    faults |= level != level ? FOUND_NAN : FOUND_OUT_OF_RANGE;
    return 0;
}

}  // namespace

// Any type and strides to contiguous bytes, as gpumvq/backends/arrays.py does it.
// `item_size` tells the type: uint8, uint16, float or double. Strides are in bytes.
GPUMVQ_KERNEL to_bytes(const void* source, int item_size, i64 row_stride, i64 column_stride,
                       i64 channel_stride, int width, i64 size, int channels, u8* pixels,
                       u32* found) {
    u32 faults = 0;
    for (i64 at = first_item(); at < size * channels; at += item_stride()) {
        const i64 pixel = at / channels;
        const u8* item = static_cast<const u8*>(source) + pixel / width * row_stride +
                         pixel % width * column_stride + at % channels * channel_stride;
        if (item_size == 1) pixels[at] = *item;
        else if (item_size == 2) pixels[at] = u8((*reinterpret_cast<const u16*>(item) + 128) / 257);
        else if (item_size == 4)
            pixels[at] = float_level(*reinterpret_cast<const float*>(item), faults);
        else pixels[at] = float_level(*reinterpret_cast<const double*>(item), faults);
    }
    if (faults) atomicOr(found, faults);
}

// RGBA onto a colour, as gpumvq.color.blended does it. Out of 4 channels, what is transparent stays
// so; out of 3, it becomes the colour.
GPUMVQ_KERNEL blend(const u8* pixels, i64 size, u32 under, int channels, u8* out) {
    for (i64 at = first_item(); at < size; at += item_stride()) {
        const u32 color = reinterpret_cast<const u32*>(pixels)[at];
        const int alpha = channel(color, 3);
        u32 shown = OPAQUE;
        for (int c = 0; c < 3; ++c) {
            const int sum = channel(color, c) * alpha + channel(under, c) * (255 - alpha);
            shown |= u32((sum + 127) / 255) << 8 * c;
        }
        if (channels == 4 && !alpha) shown = color;
        for (int c = 0; c < channels; ++c) out[at * channels + c] = u8(channel(shown, c));
    }
}
