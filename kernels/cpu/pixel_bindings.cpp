// Pixels onto a palette, and from one frame to the next.
#include "binding.h"
#include "cpu/assign.h"
#include "cpu/diffuse.h"
#include "cpu/frames.h"
#include "cpu/ordered.h"
#include "cpu/resample.h"

using namespace gpumvq;

namespace {

template <class Index> void bind_mapping(nb::module_& m, const char* table_name) {
    struct Table : NearestTable<Index> {
        using NearestTable<Index>::NearestTable;
        PairTable pairs;
    };
    using Bytes = Array<const u8>;
    nb::class_<Table>(m, table_name)
        .def(
            "__init__",
            [](Table* self, const Array<const int>& metric, const Array<const int>& target,
               bool fills) { new (self) Table(Target(metric.data(), target.data()), fills); },
            nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>())
        .def(
            "nearest",
            [](Table& table, const Pixels& pixels, const Bytes& importance, const Bytes& age,
               const Array<Index>& out, int threads) {
                assign_nearest(tile_of(pixels, importance), table, optional(age), out.data(),
                               threads);
            },
            Unlocked())
        .def(
            "ordered",
            [](Table& table, const Pixels& pixels, const Bytes& importance, i64 first_row,
               const Bytes& noise, const Bytes& age, const Array<Index>& out, int threads) {
                assign_ordered(tile_of(pixels, importance, first_row), table, table.pairs,
                               noise.data(), optional(age), out.data(), threads);
            },
            Unlocked())
        .def(
            "mix",
            [](Table& table, const Pixels& pixels, const Bytes& importance, i64 first_row,
               const Array<const int>& mixes, const Bytes& noise, const Array<u8>& out,
               int threads) {
                mix_pixels(tile_of(pixels, importance, first_row), table.target,
                           MixTable(mixes.data()), optional(noise), out.data(), threads);
            },
            Unlocked())
        .def(
            "diffuse",
            [](Table& table, const Pixels& pixels, const Bytes& importance, const Array<int>& carry,
               const Bytes& age, const Array<Index>& out, int threads) {
                diffuse(tile_of(pixels, importance), table, optional(age), carry.data(), out.data(),
                        threads);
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
           const Array<u8>& used, int threads) {
            mark_used(indices.data(), age.data(), age.size(), min_age, used.data(), threads);
        },
        Unlocked());
    m.def(
        "expire",
        [](const Array<const Index>& indices, const Array<u8>& age, const Bytes& stale,
           int threads) {
            expire(indices.data(), age.data(), age.size(), stale.data(), threads);
        },
        Unlocked());
}

}  // namespace

void gpumvq::bind_pixels(nb::module_& m) {
    bind_mapping<u8>(m, "NarrowTable");
    bind_mapping<u16>(m, "WideTable");
    m.def(
        "compare_frame",
        [](const Pixels& frame, const Array<u8>& reference, const Array<u8>& age, int tolerance,
           const Array<const u32>& flats, int threads) {
            return compare_frame(tile_of(frame), reference.data(), age.data(), tolerance,
                                 Flats(flats.data()), threads);
        },
        Unlocked());
    m.def(
        "resample",
        [](const Pixels& pixels, const Array<const int>& across, const Array<const int>& down,
           const Array<u8>& out, int threads) {
            resample(tile_of(pixels), {across.data(), int(across.shape(1)) - 1},
                     {down.data(), int(down.shape(1)) - 1}, out.shape(0), int(out.shape(1)),
                     int(out.shape(2)), out.data(), threads);
        },
        Unlocked());
    m.def("vector_level", [] { return vector_level.load(); });
    m.def("limit_vector_level", [](int most) { vector_level = min(most, best_vector_level()); });
}
