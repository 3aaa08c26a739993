#include "binding.h"
#include "cpu/machine.h"
#include "search/deflate_parse.h"
#include "search/lzw_parse.h"
#include "search/settle.h"

using namespace gpumvq;

namespace {

using Colors = Array<const u32>;

template <int PLANES> void bind_deflate_parse(nb::module_& m, const char* name) {
    using Parse = DeflateParse<PLANES>;
    nb::class_<Parse>(m, name)
        .def(
            "__init__",
            [](Parse* self, const Region& region, const Array<u8>& indices, const Colors& colors,
               int depth, int rows, int columns) {
                new (self) Parse(region, indices.data(), colors.data(), int(colors.size()), depth,
                                 {rows, columns});
            },
            nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>(), Unlocked())
        .def(
            "parse_rows",
            [](Parse& parse, int count) { vectorized<AVX2>([&] { parse.parse_rows(count); }); },
            Unlocked());
}

}  // namespace

void gpumvq::bind_search(nb::module_& m) {
    nb::class_<Eye>(m, "Eye")
        .def(
            "__init__",
            [](Eye* self, const Array<const int>& metric, int leak, int scale) {
                new (self) Eye{{metric.data()}, Leak(leak), scale};
            },
            nb::keep_alive<1, 2>())
        .def(
            "move_entries",
            [](const Eye& eye, const Array<const i64>& pulls, const Array<u32>& colors) {
                for (size_t i = 0; i < colors.size(); ++i)
                    colors.data()[i] =
                        pulled(eye, colors.data()[i], pulls.data() + i * PULL_FIELDS);
            },
            Unlocked());
    nb::class_<LzwParse>(m, "LzwParse")
        .def(
            "__init__",
            [](LzwParse* self, const Colors& colors, int clear, int bits) {
                new (self) LzwParse(colors.data(), int(colors.size()), clear, bits);
            },
            nb::keep_alive<1, 2>())
        .def(
            "parse",
            [](LzwParse& parse, const Region& region, const Array<u8>& indices,
               const Array<u32>& shown) {
                vectorized<AVX2>([&] { parse.parse(region, indices.data(), optional(shown)); });
            },
            Unlocked())
        .def("finish", [](LzwParse& parse) { return bytes_from([&] { return parse.finish(); }); });
    nb::class_<Region>(m, "Region")
        .def(
            "__init__",
            [](Region* self, const Pixels& pixels, int left, i64 top, int width, int height,
               const Eye& eye, const Colors& slots, u32 multiplier, int shift,
               const Array<const u8>& shares) {
                vectorized<AVX2>([&] {
                    new (self) Region(tile_of(pixels), left, top, width, height, eye,
                                      {slots.data(), multiplier, shift}, optional(shares));
                });
            },
            nb::keep_alive<1, 7>(), Unlocked())
        .def(
            "add_pulls",
            [](const Region& region, const Array<const u8>& indices, const Colors& colors,
               const Array<i64>& pulls) {
                vectorized<AVX2>([&] {
                    add_pulls(region, indices.data(), colors.data(), int(colors.size()),
                              pulls.data());
                });
            },
            Unlocked());
    bind_deflate_parse<3>(m, "OpaqueDeflateParse");
    bind_deflate_parse<4>(m, "DeflateParse");
}
