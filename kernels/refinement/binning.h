// From binned pixels back to the scan's own. dcedenoise/refinement/binning.py has the references, and the reasons.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

template <class Sample>
DCE_INLINE void restore_detail(Strip<> strip, Out<float, 3> image, In<Sample, 3> values, In<float, 3> noisy,
                               In<float, 3> refined, In<float, 2> weight, In<float, 2> sigma, In<int, 1> frames,
                               float vessel, float significant, float beyond_noise) {
    const int row = strip.row, count = frames.size(0);
    const float length = static_cast<float>(count);
    auto smooth = [&](int t, int c) { return refined(frames(t), row, c) / weight(row, c); };
    auto detail = [&](int t, int c) {
        return (float(values(frames(t), row, c)) - noisy(frames(t), row, c) / weight(row, c)) / sigma(row, c);
    };
    auto from_first = [&](int t, int c) { return (smooth(t, c) - smooth(0, c)) / sigma(row, c); };
    auto mean = sum(strip, count, detail), level = sum(strip, count, from_first);
    strip.each([&](int c) { mean[c] /= length, level[c] /= length; });
    auto curve = [&](int t, int c) { return from_first(t, c) - level[c]; };
    auto slope = sum(strip, count, [&](int t, int c) { return (detail(t, c) - mean[c]) * curve(t, c); });
    auto energy = sum(strip, count, [&](int t, int c) { return squared(curve(t, c)); });
    strip.each([&](int c) { slope[c] /= energy[c] + squared(vessel * vessel) / energy[c]; });
    auto rest = [&](int t, int c) { return detail(t, c) - mean[c] - slope[c] * curve(t, c); };
    auto share = sum(strip, count, [&](int t, int c) { return squared(rest(t, c)); });
    auto doubted = local<float>(strip);
    strip.each([&](int c) {
        const float variance = share[c] / length, chance = significant * significant * variance / length;
        doubted[c] = chance > 0 ? mean[c] * chance / (squared(mean[c]) + chance) : 0;
        share[c] = variance / beyond_noise;
    });
    for (int t = 0; t < count; ++t) {
        const int frame = frames(t);
        strip.each([&](int c) {
            const float doubt = (1 - squared(share[c])) * (rest(t, c) + doubted[c]), dropped = share[c] < 1 ? doubt : 0;
            const float restored = smooth(t, c) + (detail(t, c) - dropped) * sigma(row, c);
            const float before = image(frame, row, c);
            image(frame, row, c) = sigma(row, c) > 0 ? restored : before;
        });
    }
}

}  // namespace dce::passes
