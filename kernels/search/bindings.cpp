#include "binding.h"
#include "lanes/choice.h"
#include "search/look_ahead.h"
#include "search/lzw_parse.h"
#include "search/palette_update.h"
#include "search/repeats.h"
#include "search/shades.h"
#include "search/sheet_packer.h"
#include "search/shown_errors.h"

using namespace gpumvq;
using namespace nb::literals;

namespace {

using Colors = Array<const u32>;
using Bytes = Array<const u8>;

template <class T> nb::bytes bytes_of(const T& table) { return nb::bytes(&table, sizeof table); }

void bind_model(nb::module_& m) {
    nb::class_<PerceptualModel>(m, "PerceptualModel")
        .def(
            "__init__",
            [](PerceptualModel* self, const Array<const u64>& tables, int feedback, int scale,
               int lean) { new (self) PerceptualModel{tables.data(), feedback, scale, lean}; },
            "tables"_a, "feedback"_a, "scale"_a, "lean"_a, nb::keep_alive<1, 2>())
        .def(
            "update_palette",
            [](const PerceptualModel& model, const Array<const i64>& gradient,
               const Array<u32>& colors) {
                for (size_t i = 0; i < colors.size(); ++i) {
                    const i64* const own = gradient.data() + i * GRADIENT_FIELDS;
                    colors.data()[i] = updated_entry(model, colors.data()[i], own);
                }
            },
            "gradient"_a, "colors"_a, Unlocked());
    nb::class_<ShadedPalette>(m, "ShadedPalette")
        .def(
            "__init__",
            [](ShadedPalette* self, const PerceptualModel& model, const Colors& colors) {
                vectorized(
                    [&] { new (self) ShadedPalette(model, colors.data(), int(colors.size())); });
            },
            "model"_a, "colors"_a, Unlocked())
        .def("has_alpha", &ShadedPalette::has_alpha)
        .def("shades", [](const ShadedPalette& palette) { return bytes_of(palette.shades); })
        .def("neighbours",
             [](const ShadedPalette& palette) { return bytes_of(palette.neighbours); });
}

void bind_source(nb::module_& m) {
    m.def(
        "find_repeats",
        [](const Pixels& pixels, const Bytes& importance, const Colors& slots, u32 multiplier,
           int shift, const Array<u32>& first_copies) {
            return Repeats(tile_of(pixels, importance), {slots.data(), multiplier, shift},
                           first_copies.data())
                .find();
        },
        "pixels"_a, "importance"_a, "slots"_a, "multiplier"_a, "shift"_a, "first_copies"_a,
        Unlocked());
    m.def(
        "look_ahead",
        [](const nb::typed<nb::list, Pixels>& list, i64 top, int left,
           const Array<const int>& settings, const Colors& slots, u32 multiplier, int shift,
           const Array<u8>& means, const Array<u8>& weights, int threads) {
            std::vector<Tile> frames;
            for (const nb::handle frame : list)
                frames.push_back(tile_of(nb::cast<Pixels>(frame, false)));
            const PatchBox box = {top, i64(weights.shape(0)), left, int(weights.shape(1))};
            const int* const fields = settings.data();
            const ReleasedGil released;
            look_ahead(frames, box, {fields[0], fields[1], fields[2], fields[3]},
                       {slots.data(), multiplier, shift}, means.data(), weights.data(), threads);
        },
        "frames"_a, "top"_a, "left"_a, "settings"_a, "slots"_a, "multiplier"_a, "shift"_a,
        "means"_a, "weights"_a, "threads"_a);
    m.def(
        "squared_errors",
        [](const Colors& shown, const Pixels& source, const Array<float>& errors) {
            vectorized([&] { squared_errors(shown.data(), tile_of(source), errors.data()); });
        },
        "shown"_a, "source"_a, "errors"_a);
    nb::class_<Source>(m, "Source")
        .def(
            "__init__",
            [](Source* self, const Pixels& pixels, const Bytes& importance, const Bytes& shares,
               const Colors& slots, u32 multiplier, int shift, const PerceptualModel& model) {
                const Tile image = tile_of(pixels, importance);
                const ColorSet pinned = {slots.data(), multiplier, shift};
                new (self) Source{image.pixels,       image.height,     image.width, image.channels,
                                  image.importance(), optional(shares), pinned,      model};
            },
            "pixels"_a, "importance"_a, "shares"_a, "slots"_a, "multiplier"_a, "shift"_a, "model"_a,
            nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>(), nb::keep_alive<1, 4>(),
            nb::keep_alive<1, 5>(), nb::keep_alive<1, 8>())
        .def(
            "measure_gradient",
            [](const Source& source, const Bytes& indices, const Colors& colors, i64 patches,
               int shift, const Array<i64>& sums, int threads) {
                Shade shades[256];
                shade_palette(source.model, colors.data(), int(colors.size()), shades);
                measure_gradient(source, indices.data(), shades, patches, shift, sums.data(),
                                 sums.size(), threads);
            },
            "indices"_a, "colors"_a, "patches"_a, "shift"_a, "sums"_a, "threads"_a, Unlocked());
}

void bind_segments(nb::module_& m) {
    m.def(
        "search_sheet",
        [](const Source& source, const ShadedPalette& palette, const Array<const int>& layout,
           const Bytes& first, const Array<u8>& indices, i64 sheet, const Array<u8>& choices) {
            const SegmentJob job =
                segment_job(source, layout.data(), palette.shades, palette.neighbours[0],
                            first.data(), indices.data(), choices.data(), int(indices.shape(0)));
            kernels_for(job.grid.lanes()).search_sheet(job, sheet, palette.has_alpha());
        },
        "source"_a, "palette"_a, "layout"_a, "first"_a, "indices"_a, "sheet"_a, "choices"_a,
        Unlocked());
    m.def(
        "pack_sheet",
        [](const Bytes& rows, int literal_bits, const Bytes& choices, int per_byte,
           const Array<const int>& distances, bool is_last) {
            const SheetBytes sheet = {rows.data(), int(rows.shape(1)), literal_bits};
            const PlannedMatches plan = {choices.data(), int(choices.shape(1)), per_byte,
                                         distances.data()};
            return bytes_from([&] {
                std::vector<u8> block;
                vectorized(
                    [&] { block = pack_sheet(sheet, int(choices.shape(0)), plan, is_last); });
                return block;
            });
        },
        "rows"_a, "literal_bits"_a, "choices"_a, "per_byte"_a, "distances"_a, "is_last"_a);
    using Block = deflate::TokenBlock;
    nb::class_<Block>(m, "TokenBlock")
        .def(
            "__init__",
            [](Block* self, const Array<const u32>& counts, bool is_last) {
                new (self) Block(counts.data(), is_last);
            },
            "counts"_a, "is_last"_a)
        .def_ro("size", &Block::size)
        .def_ro("tokens_start", &Block::tokens_start)
        .def("codes", [](const Block& block) { return bytes_of(block.codes); })
        .def(
            "put_ends",
            [](const Block& block, const Array<u8>& bytes) { block.put_ends(bytes.data()); },
            "block"_a);
}

void bind_lzw_parse(nb::module_& m) {
    nb::class_<LzwBand>(m, "LzwBand").def_ro("bits", &LzwBand::bits);
    nb::class_<LzwPalette>(m, "LzwPalette")
        .def(
            "__init__",
            [](LzwPalette* self, const PerceptualModel& model, const Colors& colors) {
                vectorized<AVX512>(
                    [&] { new (self) LzwPalette(model, colors.data(), int(colors.size())); });
            },
            "model"_a, "colors"_a, nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>(), Unlocked());
    m.def(
        "join_lzw_bands",
        [](const nb::typed<nb::list, LzwBand>& list, int pixel_bits) {
            std::vector<const LzwBand*> bands;
            for (const nb::handle band : list) bands.push_back(nb::cast<const LzwBand*>(band));
            // Getting the GIL back would take longer than this does.
            return bytes_of_list(join_bands(bands, pixel_bits));
        },
        "bands"_a, "pixel_bits"_a);
    nb::class_<LzwParse>(m, "LzwParse")
        .def(
            "__init__",
            [](LzwParse* self, const LzwPalette& palette, int clear, int bits, int states,
               bool keeps,
               bool reuses) { new (self) LzwParse(palette, clear, bits, states, keeps, reuses); },
            "palette"_a, "clear"_a, "bits"_a, "states"_a, "keeps"_a, "reuses"_a,
            nb::keep_alive<1, 2>())
        .def(
            "parse",
            [](LzwParse& parse, const Source& source, i64 top, int rows, const Array<u8>& indices,
               const Array<u32>& shown) {
                parse.parse(source, top, rows, indices.data(), optional(shown));
            },
            "source"_a, "top"_a, "rows"_a, "indices"_a, "shown"_a, Unlocked())
        .def("forget_codes", &LzwParse::forget_codes)
        .def("finish", &LzwParse::finish, "is_last"_a);
}

}  // namespace

void gpumvq::bind_search(nb::module_& m) {
    bind_model(m);
    bind_source(m);
    bind_segments(m);
    bind_lzw_parse(m);
}
