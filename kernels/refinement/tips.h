// The TIPS filter. dcedenoise/refinement/tips.py has the references, and the reasons.
#pragma once

#include "projection.h"

namespace dce::passes {

// exp(x) as the 64th power of its series at x / 64. No two machines' own exp round alike.
DCE_INLINE float decay(float x) {
    const float small = x / 64;
    return squared(squared(squared(squared(squared(squared(1 + small * (1 + small / 2)))))));
}

DCE_INLINE void add_similar(Strip<> strip, Out<float, 3> sums, In<float, 3> own, In<float, 3> noisy,
                            In<float, 3> estimate, In<float, 2> usable, In<float, 2> variance, In<int, 2> offsets,
                            float unlike) {
    const int row = strip.row, count = own.size(0);
    auto total = local<float, 1 + kDirections>(strip);
    auto sharpness = local<float>(strip);
    for (int k = 0; k <= count; ++k) strip.each([&](int c) { total(k, c) = sums(k, row, c); });
    strip.each([&](int c) { sharpness[c] = -0.5f / variance(row, c); });
    for (int j = 0; j < offsets.size(0); ++j) {
        const int r = row + offsets(j, 0), across = offsets(j, 1);
        if (r < 0 || r >= own.size(1)) continue;
        const Span inside = strip.within(-across, own.size(2) - across);
        auto weight = zeros<float>(strip);
        inside.add(weight, count, [&](int k, int c) { return squared(estimate(k, r, c + across) - own(k, row, c)); });
        inside.each([&](int c) {
            weight[c] = decay(larger(weight[c] * sharpness[c], -unlike)) * usable(r, c + across);
            total(0, c) += weight[c];
        });
        for (int k = 0; k < count; ++k)
            inside.each([&](int c) { total(1 + k, c) += weight[c] * noisy(k, r, c + across); });
    }
    for (int k = 0; k <= count; ++k) strip.each([&](int c) { sums(k, row, c) = total(k, c); });
}

DCE_INLINE void step_to_similar(Strip<> strip, Out<float, 3> step, Out<float, 3> stepped, In<float, 3> sums,
                                In<float, 3> estimate, In<float, 2> usable, float worth) {
    const int k = strip.plane, row = strip.row;
    strip.each([&](int c) {
        const float weight = sums(0, row, c), before = estimate(k, row, c);
        const float change = (sums(1 + k, row, c) - weight * before) / (weight + worth) * usable(row, c);
        step(k, row, c) = change;
        stepped(k, row, c) = before + change;
    });
}

}  // namespace dce::passes
