// The weights of the errors in one row of the source, for LZW, which takes one pixel at a time.
#pragma once
#include <algorithm>
#include <vector>

#include "common/distortion.h"
#include "cpu/machine.h"
#include "cpu/tile.h"

namespace gpumvq {

class RowWeights {
public:
    static constexpr int LOCKED = 0;

    explicit RowWeights(const Source& image) : source(image), width(source.width), weights(width) {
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

    void load(i64 y) {
        for (int x = 0; x < width; x += SPAN) {
            const int count = min(SPAN, width - x);
            const u8* const shares = source.shares ? source.shares + y * width + x : nullptr;
            u16* __restrict const span = &weights[x];
            if (shares && !has_any(shares, count)) {
                std::fill_n(span, count, LOCKED);
                continue;
            }
            const u8* const blocks = source.importance.row(y).bytes + x / BLOCK_SIDE;
            int done = 0;
            for (; done + BLOCK_SIDE <= count; done += BLOCK_SIDE)
                std::memcpy(span + done, of_block[blocks[done / BLOCK_SIDE]], sizeof of_block[0]);
            if (done < count)
                std::copy_n(of_block[blocks[done / BLOCK_SIDE]], count - done, span + done);
            if (source.channels == 4 || source.pinned.has_visible())
                lock_pinned(y * width + x, count, span);
            if (shares)
                for (int i = 0; i < count; ++i) span[i] = u16((span[i] * shares[i] + 15) >> 4);
        }
    }

    const u16* data() const { return weights.data(); }

private:
    // It is short, so that most of what stays still in a frame is passed over.
    static constexpr int SPAN = 64;

    static bool has_any(const u8* bytes, int count) {
        u8 any = 0;
        for (int i = 0; i < count; ++i) any |= bytes[i];
        return any;
    }

    void lock_pinned(i64 start, int count, u16* __restrict span) const {
        u32 colors[SPAN];
        with_channels(source.channels, [&](auto channels) {
            load_batch<channels>(source.pixels, start, count, colors);
        });
        for (int i = 0; i < count; ++i) span[i] = source.pinned.has(colors[i]) ? LOCKED : span[i];
    }

    const Source source;
    const int width;
    std::vector<u16> weights;
    u16 of_block[256][BLOCK_SIDE];  // the pixels' weights, for each byte of the importance map
};

}  // namespace gpumvq
