// Error diffusion as a wavefront, with exactly the serial result.
//
// A thread advances a strip of rows together, each two pixels behind the one above, with the rows
// as vector lanes. Strips follow each other through one shared row of carried errors.
#pragma once
#include <climits>

#include "common/dither.h"
#include "cpu/table.h"
#include "cpu/threads.h"
#include "cpu/tile.h"
#include "lanes/choice.h"

namespace gpumvq {

// A word for each row of a strip.
union alignas(32) Diagonal {
    u32 words[STRIP_ROWS];
    u16 halves[2 * STRIP_ROWS];
};

// Row r is at column time - 2r, and takes one step past its end to hand down its last error.
//
// A lane is a half of a row's colour, and the two planes are the half's two bytes. So colours are
// taken apart and put together with no shuffle. The usual case has a quicker way, in
// lanes/rgb_strip.h.
template <class Index, class Spread, class Level> class Strip {
public:
    Strip(NearestTable<Index>& nearest, const Tile& strip, const u8* ages, Index* indices,
          int* carried)
        : target(nearest.target),
          table(nearest),
          tile(strip),
          age(ages),
          out(indices),
          carry(carried) {
        for (int plane = 0; plane < 2; ++plane)
            for (int i = 0; i < LANES; ++i) {
                const int c = i % 2 * 2 + plane;
                low[plane][i] = Level(target.low[c]), high[plane][i] = Level(target.high[c]);
                zooms[plane][i] = c < 3 ? target.zoom : 0;
                is_coarse[plane][i] = c < 3 ? target.is_coarse : 0;
            }
        for (int r = 0; r < tile.height; ++r)
            rows_with_locks |= u64(tile.has_locks(r, 0, tile.width)) << r;
    }

    // Takes at most STRIP_STEPS.
    void advance(int begin, int end) {
        stage(begin, end);
        stage_locks(begin);
        if (!begin) receive(0);
        for (int time = begin; time < end; ++time) {
            const Diagonal& colors = staged[time - begin];
            u32 any = 0;
            for (u32 color : colors.words) any |= color;
            step(time, colors, any);
        }
        store_indices(begin, end);
    }

private:
    static constexpr int LANES = 2 * STRIP_ROWS;

    // The diagonals are read row by row. A lane with nothing to dither gets colour 0.
    void stage(int begin, int end) {
        std::memset(staged, 0, sizeof staged);
        staged_rows = 0;
        for (int r = 0; r < tile.height; ++r)
            stage_row(r, i64(r) * (tile.width - 2) + begin, max(0, 2 * r - begin),
                      min(end, tile.width + 2 * r) - begin);
    }

    void stage_row(int r, i64 corner, int first, int stop) {
        if (first >= stop) return;
        const int count = stop - first;
        const u8* const ages = age ? age + corner + first : nullptr;
        if (ages && !std::memchr(ages, 0, count)) return;
        u32 colors[STRIP_STEPS], hidden = 0;
        load_batch(tile, corner + first, count, colors);
        for (int t = 0; t < count; ++t) hidden |= !colors[t];
        if (hidden) {
            Index* const row = out + corner + first;
            const Index clear = table.clear_index;
            for (int t = 0; t < count; ++t)
                if (!colors[t] && !(ages && ages[t])) row[t] = clear;
        }
        if (ages)
            for (int t = 0; t < count; ++t) colors[t] &= -u32(!ages[t]);
        for (int t = 0; t < count; ++t) is_dithered[r][t] = colors[t] != 0;
        staged_rows |= u64(1) << r;
#pragma GCC unroll 8
        for (int t = 0; t < count; ++t) staged[first + t].words[r] = colors[t];
    }

    void stage_locks(int begin) {
        for (u64 rows = rows_with_locks; rows; rows &= rows - 1) {
            const int r = __builtin_ctzll(rows);
            const u8* const bytes = tile.importance().row(r).bytes;
            const int left = begin - 2 * r;
            const int stop = blocks_in(min(left + STRIP_STEPS, tile.width));
            u64 bits = 0;
            for (int block = max(left, 0) / BLOCK_SIDE; block < stop; ++block) {
                const int step = block * BLOCK_SIDE - left;
                const u64 own = bytes[block] & LOCK_BITS;
                bits |= step < 0 ? own >> -step : own << step;
            }
            locks[0][r] = u32(bits);
            locks[1][r] = u32(bits >> 32);
        }
    }

    void step(int time, const Diagonal& colors, bool paints) {
        // With nothing to paint, the errors die out in three steps.
        idle_steps = paints ? 0 : idle_steps + 1;
        if (idle_steps <= 3) request(colors, time % STRIP_STEPS);
        // So early, it is in memory by the time that it is loaded as part of a vector.
        receive(time + 1);
        if (paints) answer(time % STRIP_STEPS);
        if (idle_steps <= 3) pass_on(colors);
        const int rows = int(tile.height), x = time - 2 * (rows - 1) - 1;
        if (x >= 0 && x < tile.width)
            for (int c = 0; c < 4; ++c) carry[4 * i64(x) + c] = above[c % 2][2 * rows + c / 2];
    }

    void receive(int x) {
        for (int c = 0; x < tile.width && c < 4; ++c)
            above[c % 2][c / 2] = Level(carry[4 * i64(x) + c]);
    }

    static Level level(u16 half, int plane) { return Level(plane ? half >> 8 : half & 255); }

    void request(const Diagonal& colors, u32 step) {
        const Level margin = Level(target.margin);
#pragma GCC ivdep
        for (int i = 0; i < LANES; ++i) {
            u16 half = 0;
            for (int p = 0; p < 2; ++p) {
                if (std::is_same_v<Spread, Atkinson>) received[p][i] = above[p][i];
                wanted[p][i] =
                    wanted_level(level(colors.halves[i], p),
                                 Spread::inherited(before_last[p][i], last[p][i], above[p][i]),
                                 low[p][i], high[p][i], margin);
                const int zoom = sizeof(Level) == 2 ? 0 : zooms[p][i];
                half |= u16(asked_level(wanted[p][i], zoom, is_coarse[p][i]) << 8 * p);
            }
            asked.halves[i] = half;
        }
        const ColorSet pinned = target.pinned;
        const int strength = target.strength;
        if (pinned.has_visible()) {
            u32 homes[STRIP_ROWS];
            for (int r = 0; r < STRIP_ROWS; ++r) homes[r] = pinned.home(colors.words[r]);
#pragma GCC unroll 32
            for (int r = 0; r < STRIP_ROWS; ++r) flats[r] = pinned.slots[homes[r]];
        }
        // An idle lane asks for what is quickest to answer.
        const u32 idle = table.fills ? OPAQUE : 0;
        const u32* const own_locks = locks[step / 32];
#pragma GCC ivdep
        for (int r = 0; r < STRIP_ROWS; ++r) {
            const u32 color = colors.words[r], dithered = with_opacity_of(color, asked.words[r]);
            const u32 plain =
                (sizeof(Level) == 2 ? color : zoomed(target, color)) | (idle & -!color);
            const u32 is_plain = -u32(color == flats[r]) | -(own_locks[r] >> step % 32 & 1);
            strengths[r] = strength & ~is_plain;
            asked.words[r] = (plain & is_plain) | (dithered & ~is_plain);
        }
    }

    void answer(int step) {
        table.template look_up<4>(asked.words, STRIP_ROWS,
                                  [step, palette = target.colors, this](i64 r, u32 index) {
                                      chosen.words[r] = palette[index];
                                      found[r][step] = Index(index);
                                  });
    }

    void store_indices(int begin, int end) {
        for (u64 rows = staged_rows; rows; rows &= rows - 1) {
            const int r = __builtin_ctzll(rows);
            const int first = max(0, 2 * r - begin);
            const int stop = min(end, tile.width + 2 * r) - begin;
            Index* __restrict const row = out + (i64(r) * (tile.width - 2) + begin + first);
            for (int t = 0; t < stop - first; ++t) {
                const Index own = Index(-is_dithered[r][t]);
                row[t] = Index((found[r][first + t] & own) | (row[t] & ~own));
            }
        }
    }

    void pass_on(const Diagonal& colors) {
        Diagonal shares[2];
        for (int r = 0; r < STRIP_ROWS; ++r)
            for (int p = 0; p < 2; ++p) {
                const auto share = [&](int c) {
                    return error_share(c, colors.words[r], chosen.words[r], strengths[r]);
                };
                shares[p].words[r] = share(p) | share(p + 2) << 16;
            }
        for (int i = 0; i < LANES; ++i)
            for (int p = 0; p < 2; ++p) {
                Level error = passed_error(wanted[p][i], level(chosen.halves[i], p),
                                           Level(shares[p].halves[i]));
                error = Spread::kept(error, Level(strengths[i / 2] ? received[p][i] : 0));
                above[p][i + 2] = Spread::handed_down(before_last[p][i], last[p][i], error);
                before_last[p][i] = last[p][i];
                last[p][i] = error;
            }
    }

    using Planes = Level[2][LANES];
    alignas(32) Planes last = {},
                       before_last = {}, wanted, received = {}, low, high, zooms, is_coarse;
    alignas(32) Level above[2][LANES + 16] = {};
    alignas(32) u32 flats[STRIP_ROWS] = {}, strengths[STRIP_ROWS];
    alignas(32) u32 locks[STRIP_STEPS / 32][STRIP_ROWS] = {};  // a bit for each step
    u64 rows_with_locks = 0;
    u64 staged_rows = 0;
    alignas(32) Index found[STRIP_ROWS][STRIP_STEPS] = {};
    alignas(32) u8 is_dithered[STRIP_ROWS][STRIP_STEPS];  // from each row's first staged pixel on
    Diagonal staged[STRIP_STEPS], asked, chosen = {};
    int idle_steps = 0;

    const Target target;
    NearestTable<Index>& table;
    const Tile tile;
    const u8* const age;
    Index* const out;
    int* const carry;
};

// A sum in FloydSteinberg is of at most ten errors.
inline bool errors_fit_16_bits(const Target& target) {
    return !target.zoom && 10 * ((255 + target.margin) * target.strength / 32 + 1) + 8 < 1 << 15;
}

struct alignas(64) Progress {
    std::atomic<int> time{0};
};

constexpr int STRIP_LAG = 2 * STRIP_ROWS;

// Keeps a strip behind the one above it, and answers its look-ups.
template <class Index> class Pacer final : public StripHost {
public:
    // `above` is null for the first strip.
    Pacer(NearestTable<Index>& nearest, const Progress* strip_above, Progress& strip)
        : table(nearest), above(strip_above), own(strip) {}

    ~Pacer() { own.time.store(INT_MAX, std::memory_order_release); }

    void wait_to_reach(int end) override {
        for (int spins = 0; above && ahead < end + STRIP_LAG; ++spins) {
            if (spins > 500) std::this_thread::yield();
            ahead = above->time.load(std::memory_order_acquire);
        }
    }

    void has_reached(int end) override { own.time.store(end, std::memory_order_release); }

    void look_up(const u32* colors, int count, u8* found) override {
        if constexpr (sizeof(Index) == 1)
            vectorized([&] { table.template look_up<3>(colors, count, found); });
    }

private:
    NearestTable<Index>& table;
    const Progress* const above;
    Progress& own;
    int ahead = 0;
};

template <class Spread, class Level, class Index>
void run_strip(const Tile& rows, NearestTable<Index>& table, const u8* age, int* carry, Index* out,
               Pacer<Index>& pacer) {
    Strip<Index, Spread, Level> strip(table, rows, age, out, carry);
    const int duration = rows.width + STRIP_LAG;
    for (int begin = 0; begin < duration; begin += STRIP_STEPS) {
        const int end = min(begin + STRIP_STEPS, duration);
        pacer.wait_to_reach(end);
        // So many rows at once are more than the hardware prefetcher follows.
        for (int r = 0; r < rows.height && end + STRIP_STEPS < rows.width; ++r) {
            const i64 next = i64(r) * rows.width + max(0, end - 2 * r);
            for (int byte = 0; byte < STRIP_STEPS * rows.channels; byte += 64)
                __builtin_prefetch(rows.pixels + next * rows.channels + byte);
            __builtin_prefetch(out + next + STRIP_STEPS - 1, 1);
            if (age) __builtin_prefetch(age + next + STRIP_STEPS - 1);
        }
        strip.advance(begin, end);
        pacer.has_reached(end);
    }
}

template <class Index> void diffuse_strip(const Tile& rows, NearestTable<Index>& table,
                                          const u8* age, int* carry, Index* out,
                                          Pacer<Index>& pacer) {
    const Target& target = table.target;
    if constexpr (sizeof(Index) == 1) {
        const bool is_narrow = !target.is_atkinson && errors_fit_16_bits(target);
        if (is_narrow && rows.channels == 3)
            return widest_kernels().diffuse_strip(table.job_for(rows, age, out), carry, pacer);
        if (is_narrow)
            return vectorized<AVX512>(
                [&] { run_strip<FloydSteinberg, i16>(rows, table, age, carry, out, pacer); });
    }
    if (target.is_atkinson)
        vectorized([&] { run_strip<Atkinson, int>(rows, table, age, carry, out, pacer); });
    else vectorized([&] { run_strip<FloydSteinberg, int>(rows, table, age, carry, out, pacer); });
}

// `carry` holds four words a column: what the row above the tile hands down, and on return what
// the tile's last row does.
template <class Index> void diffuse(const Tile& tile, NearestTable<Index>& table, const u8* age,
                                    int* carry, Index* out, int threads) {
    std::vector<Progress> progress((tile.height + STRIP_ROWS - 1) / STRIP_ROWS);
    // Each thread trails the one before, so a narrow image has room for few.
    const int room = max(1, (tile.width + STRIP_LAG) / (STRIP_LAG + STRIP_STEPS));
    const int workers = min(workers_for(4 * tile.size(), threads), room);
    for_each_task(progress.size(), workers, [&](int, i64 number) {
        const i64 top = number * STRIP_ROWS;
        const i64 first = top * tile.width;
        Pacer<Index> pacer(table, number ? &progress[number - 1] : nullptr, progress[number]);
        diffuse_strip(tile.rows(top, min<i64>(STRIP_ROWS, tile.height - top)), table,
                      age ? age + first : nullptr, carry, out + first, pacer);
    });
}

}  // namespace gpumvq
