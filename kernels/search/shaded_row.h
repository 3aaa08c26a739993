// One row of the source in shades and weights, for LZW, which takes one pixel at a time.
#pragma once
#include <algorithm>
#include <vector>

#include "common/distortion.h"
#include "cpu/machine.h"
#include "cpu/tile.h"

namespace gpumvq {

class ShadedRow {
public:
    static constexpr int LOCKED = 0;

    explicit ShadedRow(const Source& image)
        : source(image),
          feedback(source.model.feedback, source.model.lean),
          width(source.width),
          shades(width),
          weights(width) {
        const int unmasked = source.model.full_weight() * UNMASKED;
        for (int byte = 0; byte < 256; ++byte) {
            const u8 block = u8(byte);
            const int masking = ImportanceRow{&block}.masking(0);
            for (int x = 0; x < BLOCK_SIDE; ++x)
                of_block[byte][x] = ImportanceRow{&block}.is_locked(x)
                                        ? LOCKED
                                        : u16((unmasked + masking / 2) / masking);
        }
    }

    // A locked pixel may be left with any shade.
    void load(i64 y) {
        for (int x = 0; x < width; x += SPAN) {
            const int count = min(SPAN, width - x);
            const u8* const shares = source.shares ? source.shares + y * width + x : nullptr;
            u16* __restrict const span = &weights[x];
            if (shares && !has_any(shares, count)) {
                std::fill_n(span, count, LOCKED);
                continue;
            }
            u32 colors[SPAN];
            with_channels(source.channels, [&](auto channels) {
                load_batch<channels>(source.pixels, y * width + x, count, colors);
            });
            shade(colors, count, &shades[x]);
            const u8* const blocks = source.importance.row(y).bytes + x / BLOCK_SIDE;
            int done = 0;
            for (; done + BLOCK_SIDE <= count; done += BLOCK_SIDE)
                std::memcpy(span + done, of_block[blocks[done / BLOCK_SIDE]], sizeof of_block[0]);
            if (done < count)
                std::copy_n(of_block[blocks[done / BLOCK_SIDE]], count - done, span + done);
            if (source.channels == 4 || source.pinned.has_visible())
                for (int i = 0; i < count; ++i)
                    span[i] = source.pinned.has(colors[i]) ? LOCKED : span[i];
            if (shares)
                for (int i = 0; i < count; ++i) span[i] = u16((span[i] * shares[i] + 15) >> 4);
        }
    }

    const Source source;
    const ErrorFeedback feedback;
    const int width;
    std::vector<Shade> shades;
    std::vector<u16> weights;

private:
    // It is short, so that most of what stays still in a frame is passed over.
    static constexpr int SPAN = 64;

    static bool has_any(const u8* bytes, int count) {
        u8 any = 0;
        for (int i = 0; i < count; ++i) any |= bytes[i];
        return any;
    }

    // PerceptualModel::shade, with its look-ups apart from its arithmetic, which then vectorizes.
    void shade(const u32* colors, int count, Shade* out) const {
        i16 responses[4][SPAN];
        const PerceptualModel own = source.model;  // which the stores cannot be taken to change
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

    u16 of_block[256][BLOCK_SIDE];  // the pixels' weights, for each byte of the importance map
};

}  // namespace gpumvq
