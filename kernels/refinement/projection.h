// Curves in a few numbers. dcedenoise/refinement/projection.py has the references, and the reasons.
#pragma once

#include "normalisation.h"

namespace dce::passes {

constexpr int kDirections = 6;  // the most that a projection has

DCE_INLINE void project_curves(Strip<> strip, Out<float, 2> usable, Out<float, 3> noisy_along,
                               Out<float, 3> estimate_along, Out<float, 2> unprojected, In<float, 3> noisy,
                               In<float, 3> estimate, In<unsigned char, 2> allowed, In<float, 2> directions,
                               float widest) {
    const int row = strip.row, frames = noisy.size(0), count = directions.size(0);
    auto samples = local<float, kDirections>(strip), along = local<float, kDirections>(strip);
    auto kept = local<float>(strip);
    strip.each([&](int c) { kept[c] = allowed(row, c); });
    for (int k = 0; k < count; ++k) strip.each([&](int c) { samples(k, c) = along(k, c) = 0; });
    for (int t = 0; t < frames; ++t) {
        strip.each([&](int c) { kept[c] = magnitude(estimate(t, row, c)) < widest ? kept[c] : 0; });
        for (int k = 0; k < count; ++k) {
            strip.each([&](int c) {
                samples(k, c) += directions(k, t) * noisy(t, row, c);
                along(k, c) += directions(k, t) * estimate(t, row, c);
            });
        }
    }
    auto energy = zeros<float>(strip);
    for (int t = 0; t < frames; ++t) {
        auto fit = sum(strip, count, [&](int k, int c) { return directions(k, t) * along(k, c); });
        strip.each([&](int c) { energy[c] += squared(estimate(t, row, c) - fit[c]); });
    }
    for (int k = 0; k < count; ++k) {
        strip.each([&](int c) {
            noisy_along(k, row, c) = samples(k, c) * kept[c];
            estimate_along(k, row, c) = along(k, c) * kept[c];
        });
    }
    strip.each([&](int c) {
        usable(row, c) = kept[c];
        unprojected(row, c) = energy[c] * kept[c];
    });
}

DCE_INLINE void measure_misfit(Strip<> strip, Out<float, 2> misfit, In<float, 3> estimate, In<float, 3> around,
                               In<float, 2> unprojected, In<float, 2> usable, In<float, 2> variance,
                               In<float, 1> tolerances, float curve_tolerance, float most, float empty) {
    const int row = strip.row;
    auto energy = sum(strip, estimate.size(0), [&](int k, int c) {
        const float mean = around(1 + k, row, c) / larger(around(0, row, c), empty);
        return squared((estimate(k, row, c) - mean) / tolerances(k));
    });
    strip.each([&](int c) {
        const float total = energy[c] + unprojected(row, c) / squared(curve_tolerance);
        misfit(row, c) = smaller(total / variance(row, c), most) * usable(row, c);
    });
}

DCE_INLINE void share_by_misfit(Strip<> strip, Out<float, 2> share, In<float, 2> misfit, In<float, 2> usable,
                                float tolerated, float no_tissue) {
    const int row = strip.row;
    strip.each([&](int c) {
        const float ratio = misfit(row, c) / tolerated, falling = usable(row, c) / (1 + squared(squared(ratio)));
        share(row, c) = ratio < no_tissue ? falling : 0;
    });
}

}  // namespace dce::passes
