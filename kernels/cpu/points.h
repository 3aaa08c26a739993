// A histogram's visible cells as weighted points: their bins for the tree, k-means and its fit.
#pragma once
#include "common/points.h"
#include "cpu/boxes.h"
#include "cpu/cells.h"
#include "cpu/group.h"
#include "cpu/machine.h"
#include "cpu/sort.h"
#include "cpu/threads.h"
#include "cpu/tile.h"

namespace gpumvq {

// Some centres, listed for the search: all of them, or the opaque ones if there are any.
class CentreList {
public:
    CentreList(const int* centres, int count, int opaque_alpha, bool prefers_opaque)
        : words(sorted(centres, count, opaque_alpha, prefers_opaque)),
          entries({words.data(), int(words.size() / 5)}),
          is_opaque(entries.has_only_alpha(opaque_alpha)) {}

    const std::vector<int> words;
    const Entries entries;
    const bool is_opaque;

private:
    static std::vector<int> sorted(const int* centres, int count, int alpha, bool prefers_opaque) {
        bool has_opaque = false;
        for (int i = 0; i < count; ++i) has_opaque |= centres[4 * i + 3] == alpha;
        std::vector<u64> order;
        for (int i = 0; i < count; ++i)
            if (!(prefers_opaque && has_opaque) || centres[4 * i + 3] == alpha)
                order.push_back(u64(centres[4 * i] + 65536) << 32 | u32(i));
        std::sort(order.begin(), order.end());
        std::vector<int> words(5 * order.size());
        for (size_t at = 0; at < order.size(); ++at) {
            const u32 index = u32(order[at]);
            for (int c = 0; c < 4; ++c) words[c * order.size() + at] = centres[4 * index + c];
            words[4 * order.size() + at] = int(index);
        }
        return words;
    }
};

class Points {
public:
    // `powers` may be null. A transparent cell must come first, or else the points' numbers in
    // `nearest` and `bin` mean nothing.
    Points(const CellList cells, Metric metric, const i64* powers, int threads)
        : alpha_unit(metric.alpha_coordinate(1)), workers(workers_for(32 * cells.size, threads)) {
        const i64 hidden = cells.size && !cells.keys[0];
        std::vector<u32> colors(cells.size), codes(cells.size);
        std::vector<Channels> points(cells.size);
        for_each_span(cells.size, BATCH, workers_for(8 * cells.size, threads),
                      [&](int, i64 begin, i64 end) {
                          vectorized([&] {
                              const int count = int(end - begin);
                              for (i64 i = begin; i < end; ++i)
                                  colors[i] = mean_color(cells.cell(i), cells.field_step);
                              int axes[4][BATCH];
                              project(metric, &colors[begin], count, axes);
                              u32* __restrict const own = &codes[begin];
                              for (int i = 0; i < count; ++i)
                                  own[i] = spread(axes[0][i]) | spread(axes[1][i]) << 1 |
                                           spread(axes[2][i]) << 2 | spread(axes[3][i]) << 3;
                              for (int i = 0; i < count; ++i)
                                  points[begin + i] =
                                      Channels{axes[0][i], axes[1][i], axes[2][i], axes[3][i]};
                          });
                      });
        std::vector<u64> orders[2];  // the partly transparent, and the opaque
        orders[1].reserve(cells.size);
        for (i64 i = 0; i < cells.size; ++i)
            if (cells.keys[i])
                orders[is_opaque(cells.keys[i])].push_back(u64(codes[i]) << 32 | u64(i));
        partial_groups = (orders[0].size() + GROUP - 1) / GROUP;
        groups.resize(partial_groups + (orders[1].size() + GROUP - 1) / GROUP);
        details.resize(groups.size());
        // Morton order makes each group compact. A last one is filled up with copies.
        i64 at = 0, done = 0;
        for (std::vector<u64>& order : orders) {
            sort_by_high_word(order);
            for (size_t i = 0; i < order.size() || at % GROUP; ++i, ++at) {
                const u32 origin = u32(order[min(i, order.size() - 1)]);
                const i64 lane = at % GROUP, *const cell = cells.cell(origin);
                for (int c = 0; c < 4; ++c) groups[at / GROUP].axis[c][lane] = points[origin][c];
                Details& own = details[at / GROUP];
                own.weight[lane] = weight_of(cell, cells.field_step, powers),
                own.pixels[lane] = *cell;
                own.color[lane] = colors[origin], own.origin[lane] = u32(origin - hidden);
                if (!lane) own.first = done;
                own.size += i < order.size(), done += i < order.size();
            }
        }
    }

    void nearest(const int* centres, int count, int* indices, int* distances) const {
        visit(centres, count, [&](int, i64 g, const GroupMatches& matches) {
            for (int i = 0; i < details[g].size; ++i) {
                indices[details[g].origin[i]] = matches.index[i];
                distances[details[g].origin[i]] = matches.distance(groups[g], i);
            }
        });
    }

    // With `merges`, points that share all their bins may become one, and the order is lost.
    // Returns how many there are.
    i64 bin(const int* placed, int count, i64 near, int axes, int shift, bool two_roots,
            bool merges, int* bins, i64* weights, int* roots) const {
        const auto write = [=](i64 g, const GroupMatches* matches) {
            const Details& own = details[g];
            for (int i = 0; i < own.size; ++i) {
                const i64 at = merges ? own.first + i : own.origin[i];
                for (int c = 0; c < axes; ++c)
                    bins[at * axes + c] = bin_of(groups[g].axis[c][i], shift);
                weights[at] = matches
                                  ? unserved(own.weight[i], matches->distance(groups[g], i), near)
                                  : own.weight[i];
                roots[at] = two_roots && g < partial_groups;
            }
        };
        if (count) visit(placed, count, [&](int, i64 g, const GroupMatches& m) { write(g, &m); });
        else
            for (size_t g = 0; g < groups.size(); ++g) write(g, nullptr);
        const i64 size = groups.empty() ? 0 : details.back().first + details.back().size;
        return merges ? merge_runs(bins, weights, roots, size, axes) : size;
    }

    void kmeans(int* centres, int count, const u8* movable, int steps, int stretch) const {
        // Each worker has a row for each centre. Few points change their centre in a step, so only
        // those move from one sum to another. They all set out from a spare row.
        const size_t rows = count + 1;
        std::vector<i64> parts(5 * rows * workers);
        std::vector<i64> sums(5 * rows);
        std::vector<int> labels(groups.size() * GROUP, count);
        for (int step = 0; step < steps; ++step) {
            visit(centres, count, [&](int worker, i64 g, const GroupMatches& matches) {
                int* const before = &labels[g * GROUP];
                u64 moved = 0;
                for (int i = 0; i < GROUP; ++i) moved |= u64(before[i] != matches.index[i]) << i;
                for (moved &= ~u64(0) >> (GROUP - details[g].size); moved; moved &= moved - 1) {
                    const int i = __builtin_ctzll(moved);
                    const i64 weight = details[g].weight[i];
                    i64* const from = &parts[5 * (rows * worker + before[i])];
                    i64* const to = &parts[5 * (rows * worker + matches.index[i])];
                    for (int c = 0; c < 5; ++c) {
                        const i64 amount = c < 4 ? weight * groups[g].axis[c][i] : weight;
                        from[c] -= amount;
                        to[c] += amount;
                    }
                }
                std::copy_n(matches.index, GROUP, before);
            });
            std::copy_n(parts.begin(), sums.size(), sums.begin());
            for (size_t at = sums.size(); at < parts.size(); at += sums.size())
                for (size_t i = 0; i < sums.size(); ++i) sums[i] += parts[at + i];
            for (int i = 0; i < count; ++i)
                if (movable[i])
                    move_centre(centres + 4 * i, &sums[5 * i], step < steps - 1 ? stretch : 10,
                                alpha_unit);
        }
    }

    std::vector<u64> fit(const int* centres, int count, int least, int times_mean) const {
        struct Matched {
            int index[GROUP], distance[GROUP];
        };
        std::vector<Matched> all(groups.size());
        visit(centres, count, [&](int, i64 g, const GroupMatches& matches) {
            Matched own;
            for (int i = 0; i < GROUP; ++i)
                own.index[i] = matches.index[i], own.distance[i] = matches.distance(groups[g], i);
            all[g] = own;
        });
        std::vector<u64> words(Report::HEADER_WORDS + Report::ENTRY_WORDS * count);
        const Report report = {words.data()};
        u64 errors = 0;
        for (size_t g = 0; g < groups.size(); ++g)
            for (int i = 0; i < details[g].size; ++i) {
                u64* const entry = report.entry(all[g].index[i]);
                const u64 weight = details[g].weight[i], error = weight * all[g].distance[i];
                entry[Report::WEIGHT] += weight, entry[Report::PIXELS] += details[g].pixels[i];
                entry[Report::WORST] =
                    max(entry[Report::WORST], Report::badness(error, details[g].color[i]));
                errors += error;
            }
        words[Report::ERROR_SUM] = errors;
        for (int i = 0; i < count; ++i) {
            report.set_place(i, centres + 4 * i);
            words[Report::WEIGHT_SUM] += report.entry(i)[Report::WEIGHT];
        }
        const i64 bar = report.bar(least, times_mean);
        for (size_t g = 0; g < groups.size(); ++g)
            for (int i = 0; i < details[g].size; ++i) {
                if (all[g].distance[i] <= bar) continue;
                words.resize(words.size() + Report::OUTLIER_WORDS);
                Report{words.data()}.set_outlier(count, words[Report::OUTLIERS]++,
                                                 details[g].color[i], details[g].pixels[i],
                                                 {all[g].index[i], all[g].distance[i]});
            }
        return words;
    }

private:
    struct Details {
        i64 weight[GROUP], pixels[GROUP];
        u32 color[GROUP], origin[GROUP];
        int size;
        i64 first;  // how many points the groups before it have
    };

    // Returns a coordinate's part of a Morton code: its eight high bits, four apart.
    static u32 spread(int coordinate) {
        u32 bits = u32(coordinate + 8192) >> 6 & 255;
        bits = (bits | bits << 12) & 0x000F000F;
        bits = (bits | bits << 6) & 0x03030303;
        return (bits | bits << 3) & 0x11111111;
    }

    // Calls visitor(worker, group's number, matches) for each group.
    template <class Visitor> void visit(const int* centres, int count, Visitor visitor) const {
        const CentreList for_opaque(centres, count, 255 * alpha_unit, true),
            for_partial(centres, partial_groups ? count : 0, 255 * alpha_unit, false);
        for_each_span(groups.size(), 8, workers, [&](int worker, i64 begin, i64 end) {
            vectorized<AVX512>([&] {
                GroupMatches matches;
                for (i64 g = begin; g < end; ++g) {
                    const bool is_partial = g < partial_groups;
                    const CentreList& list = is_partial ? for_partial : for_opaque;
                    match_any_group(list.entries, !is_partial && list.is_opaque, groups[g],
                                    matches);
                    visitor(worker, g, matches);
                }
            });
        });
    }

    const int alpha_unit, workers;
    i64 partial_groups;
    std::vector<Group> groups;  // the partly transparent first
    std::vector<Details> details;
};

}  // namespace gpumvq
