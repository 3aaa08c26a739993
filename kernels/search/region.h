// Some rows of the source in shades and weights, for LZW, which takes one pixel at a time.
#pragma once
#include <memory>

#include "common/distortion.h"
#include "cpu/machine.h"
#include "cpu/tile.h"

namespace gpumvq {

class Region {
public:
    static constexpr int LOCKED = 0;

    Region(const Source& source, i64 top, int rows)
        : model(source.model),
          feedback(model.feedback, model.lean),
          width(source.width),
          height(rows),
          shades(new Shade[size_t(width) * rows]),
          weights(new u16[size_t(width) * rows]) {
        const int unmasked = model.full_weight() * UNMASKED;
        u16 of_block[256][BLOCK_SIDE];  // the pixels' weights, for each byte of the importance map
        for (int byte = 0; byte < 256; ++byte) {
            const u8 block = u8(byte);
            const int masking = ImportanceRow{&block}.masking(0);
            for (int x = 0; x < BLOCK_SIDE; ++x)
                of_block[byte][x] = ImportanceRow{&block}.is_locked(x)
                                        ? LOCKED
                                        : u16((unmasked + masking / 2) / masking);
        }
        for (int y = 0; y < rows; ++y) {
            const size_t own = size_t(y) * width;
            const i64 first = (top + y) * width;
            const u8* const row_shares = source.shares ? source.shares + first : nullptr;
            for (int x = 0; x < width; x += BATCH) {
                const int count = min(BATCH, width - x);
                u32 colors[BATCH];
                with_channels(source.channels, [&](auto channels) {
                    load_batch<channels>(source.pixels, first + x, count, colors);
                });
                shade_batch(colors, count, &shades[own + x]);
                u16* __restrict const batch = &weights[own + x];
                const u8* const blocks = source.importance.row(top + y).bytes + x / BLOCK_SIDE;
                int done = 0;
                for (; done + BLOCK_SIDE <= count; done += BLOCK_SIDE)
                    std::memcpy(batch + done, of_block[blocks[done / BLOCK_SIDE]],
                                sizeof of_block[0]);
                if (done < count)
                    std::copy_n(of_block[blocks[done / BLOCK_SIDE]], count - done, batch + done);
                if (source.channels == 4 || source.pinned.has_visible())
                    for (int i = 0; i < count; ++i)
                        batch[i] = source.pinned.has(colors[i]) ? LOCKED : batch[i];
                if (row_shares)
                    for (int i = 0; i < count; ++i)
                        batch[i] = u16((batch[i] * row_shares[x + i] + 15) >> 4);
            }
        }
    }

    const PerceptualModel model;
    const ErrorFeedback feedback;
    const int width, height;
    const std::unique_ptr<Shade[]> shades;
    const std::unique_ptr<u16[]> weights;

private:
    // PerceptualModel::shade, with its look-ups apart from its arithmetic, which then vectorizes.
    void shade_batch(const u32* colors, int count, Shade* out) const {
        i16 responses[4][BATCH];
        const PerceptualModel own = model;  // which the stores cannot be taken to change
        int response[4];
        for (int i = 0; i < count; ++i) {
            // Only blending takes long enough to be worth a branch that may be mispredicted.
            if (is_opaque(colors[i]) || !i || colors[i] != colors[i - 1])
                own.respond(colors[i], response);
            for (int c = 0; c < 4; ++c) responses[c][i] = i16(response[c]);
        }
        const int shift = own.shift();
        i16* const __restrict samples = reinterpret_cast<i16*>(out);
        for (int i = 0; i < count; ++i) {
            int axes[] = {responses[0][i], responses[1][i], responses[2][i], responses[3][i]};
            to_opponent(axes, shift);
            for (int c = 0; c < 4; ++c) samples[4 * i + c] = i16(axes[c]);
        }
    }
};

}  // namespace gpumvq
