// Streaked frames. dcedenoise/median/streaks.py has the reference, and the reasons.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

template <class Sample>
DCE_INLINE void predict_frames(Strip<> strip, Out<Exact<Sample>, 3> mended, In<Sample, 3> values, In<float, 2> sigma,
                               In<int, 2> sources, In<float, 3> weights, float beyond) {
    using Real = Exact<Sample>;
    const int t = strip.plane, row = strip.row;
    strip.each([&](int c) { mended(t, row, c) = values(t, row, c); });
    if (sources(t, 0) < 0) return;
    strip.one_by_one([&](int c) {
        if (!(sigma(row, c) > 0)) return;
        auto around = [&](int j) { return Real(values(sources(t, j), row, c)); };
        auto predicted = [&](int kind) {
            Real change = 0;
            for (int j = 0; j < sources.size(1); ++j) change += weights(t, kind, j) * (around(j) - around(1));
            return around(1) + change;
        };
        const Real cubic = predicted(0), bend = magnitude(cubic - predicted(1)),
                   rise = magnitude(around(2) - around(1));
        const Real doubt = larger(rise / 2 + 2 * bend - beyond * sigma(row, c), Real(0));
        mended(t, row, c) = clipped(mended(t, row, c), cubic - doubt, cubic + doubt);
    });
}

}  // namespace dce::passes
