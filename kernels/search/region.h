// A rectangle of the source in shades and weights, for the parses that take one pixel at a time.
#pragma once
#include <memory>

#include "common/distortion.h"
#include "cpu/tile.h"

namespace gpumvq {

class Region {
public:
    static constexpr int LOCKED = 0;

    // `shares` is the whole image's, and scales its weights, in sixteenths; or is null.
    Region(const Source& source, int left, i64 top, int columns, int rows, const u8* shares)
        : model(source.model),
          feedback(model.feedback),
          width(columns),
          height(rows),
          stride(source.width),
          first(top * source.width + left),
          shades(new Shade[size_t(columns) * rows]),
          weights(new u16[size_t(columns) * rows]) {
        const int unmasked = model.full_weight() * UNMASKED;
        u16 weight_at[256];
        for (int masking = UNMASKED; masking < 256; ++masking)
            weight_at[masking] = u16((unmasked + masking / 2) / masking);
        // Copies, which the stores below cannot be taken to change.
        const PerceptualModel own_model = model;
        const ColorSet locked = source.locked;
        const int channels = source.channels;
        for (int y = 0; y < rows; ++y) {
            const u8* const masking = source.masking_row(top + y);
            Shade* const row_shades = &shades[size_t(y) * columns];
            u16* const row_weights = &weights[size_t(y) * columns];
            const i64 start = first + y * stride;
            const u8* const pixels = source.pixels + start * source.channels;
            const u8* const row_shares = shares ? shares + start : nullptr;
            u32 last_color = 0;
            for (int x = 0; x < columns; ++x) {
                const u32 color = load_color(pixels, x, channels);
                const int share = row_shares ? row_shares[x] : 16;
                const int weight = weight_at[masking[u32(left + x) / MASKING_BLOCK]];
                const bool repeats = x && color == last_color;  // as most of a graphic does
                row_shades[x] = repeats ? row_shades[x - 1] : narrowed(own_model.shade(color));
                last_color = color;
                row_weights[x] = u16(((weight * share + 15) >> 4) * !locked.has(color));
            }
        }
    }

    const PerceptualModel model;
    const ErrorFeedback feedback;
    const int width, height;
    const i64 stride, first;  // in the whole image
    const std::unique_ptr<Shade[]> shades;
    const std::unique_ptr<u16[]> weights;
};

}  // namespace gpumvq
