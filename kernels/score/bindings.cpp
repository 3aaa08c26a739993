#include "binding.h"
#include "score/ssimulacra2.h"

void gpumvq::bind_score(nb::module_& m) {
    using namespace nb::literals;
    m.def(
        "ssimulacra2_errors",
        [](const Pixels& source, const Pixels& other, const Array<const float>& light, int page,
           const Array<const u8>& wanted, const Array<double>& means, int threads) {
            ssimulacra2::compare({tile_of(source), light.data(), page},
                                 {tile_of(other), light.data(), page}, wanted.data(),
                                 int(wanted.shape(0)), means.data(), threads);
        },
        "source"_a, "other"_a, "light"_a, "page"_a, "wanted"_a, "means"_a, "threads"_a, Unlocked());
}
