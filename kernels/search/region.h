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
        // No colour has this, since every colour of alpha 0 is 0.
        u32 last_color = 1;
        Shade last_shade = {};
        bool is_locked = false;
        for (int y = 0; y < height; ++y) {
            const u8* const masking = source.masking_row(top + y);
            Shade* const row_shades = &shades[size_t(y) * width];
            u16* const row_weights = &weights[size_t(y) * width];
            const i64 start = first + y * stride;
            for (int x = 0; x < width; ++x) {
                const int share = shares ? shares[start + x] : 16;
                if (const u32 color = source.color(start + x); color != last_color) {
                    last_color = color;
                    last_shade = narrowed(model.shade(color));
                    is_locked = source.locked.has(color);
                }
                const int weight = weight_at[masking[u32(left + x) / MASKING_BLOCK]];
                row_shades[x] = last_shade;
                row_weights[x] = is_locked ? LOCKED : u16((weight * share + 15) >> 4);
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
