// What the bindings share. Their callers, all within gpumvq, size every array.
#pragma once
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include "cpu/tile.h"
#include "gil.h"

namespace nb = nanobind;

namespace gpumvq {

template <class T> using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;
using Pixels = nb::ndarray<const u8, nb::ndim<3>, nb::c_contig, nb::device::cpu>;
using Unlocked = nb::call_guard<ReleasedGil>;

// An empty array stands for none.
template <class T> T* optional(const Array<T>& array) {
    return array.size() ? array.data() : nullptr;
}

inline Tile tile_of(const Pixels& pixels, const Array<const u8>& importance = {},
                    i64 first_row = 0) {
    return {pixels.data(), i64(pixels.shape(0)), int(pixels.shape(1)), int(pixels.shape(2)),
            first_row,     optional(importance)};
}

template <class List> nb::bytes bytes_of_list(const List& list) {
    return nb::bytes(list.data(), list.size() * sizeof list[0]);
}

// Calls `make`, which returns a vector, without the GIL.
template <class Make> nb::bytes bytes_from(Make make) {
    const auto bytes = [&] {
        const ReleasedGil released;
        return make();
    }();
    return bytes_of_list(bytes);
}

void bind_palette(nb::module_& m);
void bind_pixels(nb::module_& m);
void bind_codecs(nb::module_& m);
void bind_score(nb::module_& m);
void bind_search(nb::module_& m);

}  // namespace gpumvq
