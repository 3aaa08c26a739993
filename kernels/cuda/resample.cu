// The two passes of resampling, each with a thread for each value that it writes.
#include "common/resample.h"
#include "cuda/device.h"

using namespace gpumvq;

// Writes `size` values: the output's rows, each with `pitch` values at the source's width.
GPUMVQ_KERNEL filter_down(const u8* pixels, int pitch, int channels, const int* words, int taps,
                          i64 size, int* rows) {
    const FilterTaps down = {words, taps};
    for (i64 at = first_item(); at < size; at += item_stride()) {
        const i64 y = at / pitch;
        if (down.is_padding(y)) continue;
        const int c = int(at % channels);
        const u8* source = pixels + i64(down.first(y)) * pitch + at % pitch - c;
        int sum = 0;
        for (int tap = 0; tap < taps; ++tap, source += pitch)
            sum += down.weights(y)[tap] * premultiplied(source, c, channels);
        rows[at] = normalized(sum);
    }
}

// Filters along those rows, and writes `size` pixels in rows of `width`.
GPUMVQ_KERNEL filter_across(const int* rows, int pitch, int channels, const int* words, int taps,
                            const int* down_words, int down_taps, int width, i64 size,
                            int out_channels, u8* out) {
    const FilterTaps across = {words, taps};
    const FilterTaps down = {down_words, down_taps};
    for (i64 at = first_item(); at < size; at += item_stride()) {
        const i64 x = at % width;
        const i64 y = at / width;
        u32 color = 0;
        if (!across.is_padding(x) && !down.is_padding(y)) {
            const int* source = rows + y * pitch + across.first(x) * channels;
            int values[4];
            for (int c = 0; c < 4; ++c) {
                int sum = 0;
                for (int tap = 0; tap < taps && c < channels; ++tap)
                    sum += across.weights(x)[tap] * source[tap * channels + c];
                values[c] = normalized(sum);
            }
            color = resampled_color(values, channels);
        }
        for (int c = 0; c < out_channels; ++c) out[at * out_channels + c] = u8(channel(color, c));
    }
}
