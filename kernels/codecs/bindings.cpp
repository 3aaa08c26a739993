#include "binding.h"
#include "codecs/deflate.h"
#include "codecs/lzw.h"
#include "codecs/pixels.h"
#include "cpu/machine.h"
#include "lanes/choice.h"

void gpumvq::bind_codecs(nb::module_& m) {
    m.def(
        "unfilter",
        [](const Array<u8>& data, i64 height, i64 width, int channels) {
            return widest_kernels().unfilter(data.data(), height, width, channels);
        },
        Unlocked());
    m.def(
        "drop_padding",
        [](const Array<u8>& bytes) { drop_padding(bytes.data(), bytes.size() / 4); }, Unlocked());
    m.def(
        "copy_view",
        [](const nb::ndarray<const u8, nb::ndim<3>, nb::device::cpu>& view, const Array<u8>& out) {
            with_channels(int(view.shape(2)), [&](auto channels) {
                copy_view<channels>(view.data(), view.stride(0), view.stride(1), view.shape(0),
                                    view.shape(1), out.data());
            });
        },
        Unlocked());
    m.def(
        "join_planes",
        [](const Array<const u8>& red, const Array<const u8>& green, const Array<const u8>& blue,
           i64 stride, const Array<u8>& out) {
            vectorized([&] {
                join_planes(red.data(), green.data(), blue.data(), stride, out.shape(0),
                            out.shape(1), out.data());
            });
        },
        Unlocked());
    m.def("lzw", [](const Array<const u8>& indices, int bits) {
        return bytes_from([&] { return LzwEncoder(bits).encode(indices.data(), indices.size()); });
    });
    m.def("deflate", [](const Array<const u8>& data, int history, int row_bytes, int depth,
                        int passes, bool is_last) {
        return bytes_from([&] {
            std::vector<u8> packed;
            vectorized([&] {
                packed = deflate::compress(data.data(), history, int(data.size()), row_bytes, depth,
                                           passes, is_last);
            });
            return packed;
        });
    });
}
