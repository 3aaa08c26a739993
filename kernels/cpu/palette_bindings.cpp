// What a palette is designed with: the importance map, histograms, boxes and points.
#include <nanobind/stl/unique_ptr.h>

#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "binding.h"
#include "cpu/analysis.h"
#include "cpu/boxes.h"
#include "cpu/cube.h"
#include "cpu/details.h"
#include "cpu/histogram.h"
#include "cpu/points.h"

using namespace gpumvq;

namespace {

template <class Histogram> nb::class_<Histogram> bind_cells(nb::module_& m, const char* name) {
    return nb::class_<Histogram>(m, name)
        .def("__len__", &Histogram::size)
        .def(
            "write_sorted",
            [](Histogram& cells, const Array<u32>& keys, const Array<i64>& fields) {
                cells.write_sorted(keys.data(), fields.data());
            },
            Unlocked());
}

void bind_histogram(nb::module_& m) {
    bind_cells<SummedCells>(m, "SummedCells")
        .def("census", &SummedCells::census)
        .def("common",
             [](const SummedCells& cells, u64 least) { return bytes_of_list(cells.common(least)); })
        .def("rare_regions", [](const SummedCells& cells, u64 least) {
            return bytes_of_list(cells.rare_regions(least));
        });
    bind_cells<CellCube>(m, "CellCube");
    m.def(
        "count_cube",
        [](const Pixels& pixels, int bins, int threads) {
            return std::make_unique<CellCube>(tile_of(pixels), bins, threads);
        },
        Unlocked());
    m.def(
        "count_cells",
        [](const Pixels& pixels, const Array<const u8>& importance, i64 first_row, int bins,
           int shift, const Array<const u8>& rare, int threads) {
            const HistogramSettings how = {bins, shift, optional(rare)};
            return std::make_unique<SummedCells>(
                count_cells(tile_of(pixels, importance, first_row), how, threads));
        },
        Unlocked());
    m.def(
        "map_importance",
        [](const Pixels& pixels, int soft_step, const Array<u8>& importance, int threads) {
            map_importance(tile_of(pixels), soft_step, importance.data(), threads);
        },
        Unlocked());
}

void bind_points(nb::module_& m) {
    // It takes the trees of a whole forest, since each wait for the GIL outlasts one tree's round.
    using Tree = std::tuple<Array<const int>, Array<const i64>, Array<int>, Array<const int>>;
    m.def("split_boxes", [](const std::vector<Tree>& trees, const Array<const i64>& offsets,
                            const Array<i64>& marginals, int threads) {
        const ReleasedGil unlocked;
        for (const auto& [bins, weights, nodes, cuts] : trees)
            split_boxes(bins.data(), weights.data(), nodes.data(), nodes.size(), int(bins.shape(1)),
                        cuts.data(), offsets.data(), marginals.data(), marginals.size(), threads);
    });
    m.def("to_points", [](const Array<const int>& metric, const Array<const u32>& colors,
                          const Array<int>& points) {
        vectorized([&] {
            for (size_t i = 0; i < colors.size(); ++i)
                store_channels(points.data() + 4 * i,
                               Metric{metric.data()}.point(colors.data()[i]));
        });
    });
    using Given = Array<const int>;
    nb::class_<Points>(m, "Points")
        .def(
            "__init__",
            [](Points* self, const Array<const u32>& keys, const Array<const i64>& fields,
               const Given& metric, const Array<const i64>& powers, int threads) {
                const i64 size = keys.size();
                const CellList cells = {keys.data(), fields.data(), size, 1, size};
                new (self) Points(cells, Metric{metric.data()}, optional(powers), threads);
            },
            Unlocked())
        .def(
            "__init__",
            [](Points* self, const SummedCells& cells, const Given& metric,
               const Array<const i64>& powers, int threads) {
                new (self) Points(cells.list(), Metric{metric.data()}, optional(powers), threads);
            },
            Unlocked())
        .def(
            "nearest",
            [](const Points& points, const Given& centres, const Array<int>& indices,
               const Array<int>& distances) {
                points.nearest(centres.data(), int(centres.shape(0)), indices.data(),
                               distances.data());
            },
            Unlocked())
        .def(
            "bin",
            [](const Points& points, const Given& placed, i64 near, int shift, bool two_roots,
               bool merges, const Array<int>& bins, const Array<i64>& weights,
               const Array<int>& roots) {
                return points.bin(placed.data(), int(placed.shape(0)), near, int(bins.shape(1)),
                                  shift, two_roots, merges, bins.data(), weights.data(),
                                  roots.data());
            },
            Unlocked())
        .def(
            "kmeans",
            [](const Points& points, const Array<int>& centres, const Array<const u8>& movable,
               int steps, int stretch) {
                points.kmeans(centres.data(), int(movable.size()), movable.data(), steps, stretch);
            },
            Unlocked())
        .def("fit", [](const Points& points, const Given& centres, int least, int times_mean) {
            return bytes_from([&] {
                return points.fit(centres.data(), int(centres.shape(0)), least, times_mean);
            });
        });
}

// These take microseconds, which is less than getting the GIL back would.
void bind_details(nb::module_& m) {
    using Given = Array<const int>;
    m.def("worst_served",
          [](const Given& places, const Given& shown, const Array<const i64>& pixels, i64 visible,
             int hue_weight, int least_pixels, int most) {
              const DetailRules rules = {visible, hue_weight, least_pixels, most};
              WorstServed search(places.data(), shown.data(), pixels.data(), pixels.size(), rules);
              std::vector<int> middles;
              vectorized([&] { middles = search.middles(); });
              return bytes_of_list(middles);
          });
    m.def("least_missed",
          [](const Given& centres, const Array<const i64>& weights, const Array<const u8>& movable,
             const Given& details, int opaque_alpha, const Array<int>& taken) {
              vectorized([&] {
                  least_missed(centres.data(), weights.data(), movable.data(), int(movable.size()),
                               details.data(), int(taken.size()), opaque_alpha, taken.data());
              });
          });
}

}  // namespace

void gpumvq::bind_palette(nb::module_& m) {
    bind_histogram(m);
    bind_points(m);
    bind_details(m);
}
