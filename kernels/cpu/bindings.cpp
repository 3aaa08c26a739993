#include <nanobind/stl/unique_ptr.h>

#include "binding.h"
#include "cpu/assign.h"
#include "cpu/cube.h"
#include "cpu/diffuse.h"
#include "cpu/frames.h"
#include "cpu/histogram.h"
#include "cpu/points.h"

using namespace gpumvq;

namespace {

SearchList list_of(const Array<const int>& words) { return {words.data(), int(words.size() / 5)}; }

template <class Histogram> void bind_cells(nb::module_& m, const char* name) {
    nb::class_<Histogram>(m, name)
        .def("__len__", &Histogram::size)
        .def(
            "write_sorted",
            [](Histogram& cells, const Array<u32>& keys, const Array<i64>& fields) {
                cells.write_sorted(keys.data(), fields.data());
            },
            Unlocked());
}

void bind_histogram(nb::module_& m) {
    bind_cells<CellTable>(m, "CellTable");
    bind_cells<CellCube>(m, "CellCube");
    m.def(
        "count_cube",
        [](const Pixels& pixels, int bins, int threads) {
            return std::make_unique<CellCube>(tile_of(pixels), bins, threads);
        },
        Unlocked());
    m.def(
        "count_cells",
        [](const Pixels& pixels, i64 first_row, int bins, int shift, const Array<const u8>& rare,
           bool weigh, int threads) {
            return count_cells(tile_of(pixels, first_row), {bins, shift, optional(rare), weigh},
                               threads);
        },
        Unlocked());
}

void bind_points(nb::module_& m) {
    m.def(
        "split_boxes",
        [](const Array<const int>& bins, const Array<const i64>& weights, const Array<int>& nodes,
           const Array<const int>& cuts, const Array<const i64>& offsets,
           const Array<i64>& marginals, int threads) {
            split_boxes(bins.data(), weights.data(), nodes.data(), nodes.size(), int(bins.shape(1)),
                        cuts.data(), offsets.data(), marginals.data(), marginals.size(), threads);
        },
        Unlocked());
    m.def(
        "to_points",
        [](const Array<const int>& metric, const Array<const u32>& colors,
           const Array<int>& points) {
            vectorized([&] {
                for (size_t i = 0; i < colors.size(); ++i)
                    store_channels(points.data() + 4 * i,
                                   Metric{metric.data()}.point(colors.data()[i]));
            });
        },
        Unlocked());
    nb::class_<Points>(m, "Points")
        .def(
            "__init__",
            [](Points* self, const Array<const int>& points, const Array<const i64>& weights,
               int threads) {
                new (self) Points(points.data(), weights.data(), weights.size(), threads);
            },
            Unlocked())
        .def(
            "cluster_sums",
            [](const Points& points, const Array<const int>& list, const Array<i64>& sums) {
                points.cluster_sums(list_of(list), sums.data(), sums.shape(0));
            },
            Unlocked())
        .def(
            "nearest",
            [](const Points& points, const Array<const int>& list, const Array<int>& indices,
               const Array<int>& distances) {
                points.nearest(list_of(list), indices.data(), distances.data());
            },
            Unlocked());
}

template <class Index> void bind_mapping(nb::module_& m, const char* table_name) {
    using Table = NearestTable<Index>;
    using Bytes = Array<const u8>;
    nb::class_<Table>(m, table_name)
        .def(
            "__init__",
            [](Table* self, const Array<const int>& metric, const Array<const int>& target,
               bool fills) { new (self) Table(Target(metric.data(), target.data()), fills); },
            nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>())
        .def(
            "nearest",
            [](Table& table, const Pixels& pixels, const Bytes& age, const Array<Index>& out,
               int threads) {
                assign_nearest(tile_of(pixels), table, optional(age), out.data(), threads);
            },
            Unlocked())
        .def(
            "ordered",
            [](Table& table, const Pixels& pixels, i64 first_row, const Bytes& noise,
               const Bytes& age, const Array<Index>& out, int threads) {
                assign_ordered(tile_of(pixels, first_row), table, noise.data(), optional(age),
                               out.data(), threads);
            },
            Unlocked())
        .def(
            "mix",
            [](Table& table, const Pixels& pixels, i64 first_row, const Array<const int>& mixes,
               const Bytes& noise, const Array<u8>& out, int threads) {
                mix_pixels(tile_of(pixels, first_row), table.target, Mixes(mixes.data()),
                           optional(noise), out.data(), threads);
            },
            Unlocked())
        .def(
            "diffuse",
            [](Table& table, const Pixels& pixels, const Array<int>& carry, const Bytes& age,
               const Array<Index>& out, int threads) {
                diffuse(tile_of(pixels), table, optional(age), carry.data(), out.data(), threads);
            },
            Unlocked());
    m.def(
        "assign_leaves",
        [](const Pixels& pixels, const Array<const u16>& cube, const Array<const u32>& keys,
           const Array<const u16>& labels, int bins, const Array<Index>& out, int threads) {
            const Leaves leaves = {cube.data(), keys.data(), labels.data(), int(keys.size()), bins};
            assign_leaves(tile_of(pixels), leaves, out.data(), threads);
        },
        Unlocked());
    m.def(
        "mark_used",
        [](const Array<const Index>& indices, const Bytes& age, int min_age,
           const Array<u8>& used) {
            mark_used(indices.data(), age.data(), age.size(), min_age, used.data());
        },
        Unlocked());
    m.def(
        "expire",
        [](const Array<const Index>& indices, const Array<u8>& age, const Bytes& stale) {
            expire(indices.data(), age.data(), age.size(), stale.data());
        },
        Unlocked());
}

}  // namespace

void gpumvq::bind_backend(nb::module_& m) {
    bind_histogram(m);
    bind_points(m);
    bind_mapping<u8>(m, "NarrowTable");
    bind_mapping<u16>(m, "WideTable");
    m.def(
        "compare_frame",
        [](const Pixels& frame, const Array<u8>& anchor, const Array<u8>& age, int tolerance,
           const Array<const u32>& flats, int threads) {
            return compare_frame(tile_of(frame), anchor.data(), age.data(), tolerance,
                                 Flats(flats.data()), threads);
        },
        Unlocked());
    m.def("vector_level", [] { return vector_level.load(); });
    m.def("limit_vector_level", [](int most) { vector_level = lesser(most, best_vector_level()); });
}
