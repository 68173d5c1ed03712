// Before the block filter. dcedenoise/refinement/detail.py has the references, and the reasons.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

DCE_INLINE void copy_nearest(Strip<> strip, Out<float, 3> noisy, Out<float, 3> pilot, In<int, 3> nearest) {
    const int t = strip.plane, row = strip.row;
    auto is_hole = [&](int c) { return (nearest(0, row, c) != row) | (nearest(1, row, c) != c); };
    if (!strip.any(is_hole)) return;
    strip.one_by_one([&](int c) {
        if (is_hole(c)) noisy(t, row, c) = pilot(t, row, c) = pilot(t, nearest(0, row, c), nearest(1, row, c));
    });
}

DCE_INLINE void split_slices(Strip<1024> strip, Out<float, 3> mean, Out<float, 3> rest, In<float, 3> shares,
                             In<float, 3> own, In<float, 3> second, In<float, 3> third, In<float, 3> fourth,
                             In<float, 3> fifth) {
    const int t = strip.plane, row = strip.row;
    auto total = zeros<float>(strip);
    auto add = [&](int j, In<float, 3> values) {
        if (j < shares.size(0)) strip.each([&](int c) { total[c] += shares(j, row, c) * values(t, row, c); });
    };
    add(0, own), add(1, second), add(2, third), add(3, fourth), add(4, fifth);
    strip.each([&](int c) {
        mean(t, row, c) = total[c];
        rest(t, row, c) = own(t, row, c) - total[c];
    });
}

}  // namespace dce::passes
