// Moving a pixel to the closest colour that the palette can mix. gpumvq/palette/mixes.py finds that
// for the nodes of a grid, and a pixel takes it from the corners of the tetrahedron that it is in.
#pragma once
#include "common/dither.h"

namespace gpumvq {

constexpr int MIX_STEP = 17, MIX_SIDE = 255 / MIX_STEP + 1, NODE_WORDS = 8;

struct Tetrahedron {
    int nodes[4], weights[4];  // the weights add up to MIX_STEP

    GPUMVQ_INLINE explicit Tetrahedron(u32 color) {
        int keys[3], node = 0;  // how far each channel is into its cell, and the stride along it
        for (int c = 0, stride = 1; c < 3; ++c, stride *= MIX_SIDE) {
            const int cell = min(channel(color, c) / MIX_STEP, MIX_SIDE - 2);
            keys[c] = (channel(color, c) - cell * MIX_STEP) << 16 | stride, node += cell * stride;
        }
        const int most = max(keys[0], max(keys[1], keys[2])),
                  least = min(keys[0], min(keys[1], keys[2]));
        const int sorted[] = {MIX_STEP << 16, most, keys[0] + keys[1] + keys[2] - most - least,
                              least, 0};
        for (int i = 0; i < 4; ++i) {
            nodes[i] = node += sorted[i] & 0xFFFF;
            weights[i] = (sorted[i] >> 16) - (sorted[i + 1] >> 16);
        }
    }
};

// A view of the words that gpumvq.backends.tables.mix_words packs.
struct MixTable {
    int size;
    const int *nodes, *colors, *shares;

    GPUMVQ_INLINE explicit MixTable(const int* words)
        : size(words[0]),
          nodes(words + 1),
          colors(nodes + NODE_WORDS * MIX_SIDE * MIX_SIDE * MIX_SIDE),
          shares(colors + size) {}

    // How far a colour is beyond a node's plane, times the length of its normal.
    static GPUMVQ_INLINE int height(const int* node, u32 color) {
        int sum = -node[7];
        for (int c = 0; c < 3; ++c) sum += channel(color, c) * node[4 + c];
        return sum;
    }

    // A colour on the inner side of all four planes is one that can be mixed, and stays as it is.
    GPUMVQ_INLINE u32 closest(u32 color, const Tetrahedron& around) const {
        int moves[3] = {}, highest = 0, depth = 0;
        const int* plane = nullptr;
        for (int i = 0; i < 4; ++i) {
            const int* node = nodes + NODE_WORDS * around.nodes[i];
            for (int c = 0; c < 3; ++c) moves[c] += around.weights[i] * node[c];
            if (height(node, color) > highest) highest = height(node, color), plane = node;
        }
        if (!plane) return color;
        // The moves are right only if no corner lies deep inside. Else they would go too far in.
        for (int i = 0; i < 4; ++i)
            if (const u32 inner = nodes[NODE_WORDS * around.nodes[i] + 3])
                depth += around.weights[i] * max(0, -height(plane, inner));
        const int share = depth ? 256 - 256 * depth / (depth + MIX_STEP * highest) : 256;
        constexpr int WHOLE = 16 * MIX_STEP;
        u32 moved = color & OPAQUE;
        for (int c = 0; c < 3; ++c) {
            const int level = channel(color, c) * WHOLE + (moves[c] * share >> 8) + WHOLE / 2;
            moved |= u32(clamp(level, 0, 255 * WHOLE) / WHOLE) << 8 * c;
        }
        return moved;
    }

    // The first entry at which the weights so far pass the mask's value.
    GPUMVQ_INLINE u32 by_weight(const Tetrahedron& around, int noise, int strength) const {
        const int threshold = ((65536 + strength * (2 * noise - 255)) >> 5) * MIX_STEP;
        int low = 0;
        for (int span = size; span > 1; span -= span / 2) {
            int sum = 0;
            for (int i = 0; i < 4; ++i)
                sum += around.weights[i] * shares[around.nodes[i] * size + low + span / 2 - 1];
            low += sum <= threshold ? span / 2 : 0;
        }
        return u32(colors[low]);
    }
};

// `noise` is the mask's value, or -1 for diffusion.
GPUMVQ_INLINE u32 mixed_pixel(const MixTable& mixes, const Target& target, u32 color, int noise) {
    if (target.pinned.has(color)) return color;
    const Tetrahedron around(color);
    if (noise >= 0 && mixes.size && is_opaque(color))
        return mixes.by_weight(around, noise, target.strength);
    return mixes.closest(color, around);
}

}  // namespace gpumvq
