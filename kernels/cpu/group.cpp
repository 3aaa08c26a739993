#include "cpu/group.h"

#include "cpu/machine.h"

void gpumvq::match_any_group(const Entries& entries, bool has_one_alpha, const Group& group,
                             GroupMatches& out) {
    vectorized<AVX512>([&] {
        if (has_one_alpha) match_group<3>(entries, group, out);
        else match_group<4>(entries, group, out);
    });
}
