// Spikes, transients and peaks. dcedenoise/refinement/outliers.py has the references, and the reasons.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

DCE_INLINE void remove_spikes(Strip<> strip, Out<float, 3> noisy, In<float, 3> pilot, In<float, 2> sigma,
                              In<float, 1> scale, In<float, 1> disturbance, float from_pilot, float from_next) {
    const int frames = noisy.size(0), row = strip.row;
    auto recent = local<float, 3>(strip);  // as they were before any was replaced; frame t is at t % 3
    auto fetch = [&](int t) { strip.each([&](int c) { recent(t % 3, c) = noisy(t, row, c) * scale(t); }); };
    for (int t = 0; t < smaller(frames, 3); ++t) fetch(t);
    for (int t = 0; t < frames; ++t) {
        if (t >= 2 && t + 1 < frames) fetch(t + 1);
        auto noise = [&](int c) { return sigma(row, c) / disturbance(t); };
        auto is_far = [&](int c) { return magnitude(noisy(t, row, c) - pilot(t, row, c)) > from_pilot * noise(c); };
        auto stands_out = [&](int c) {
            const float now = recent(t % 3, c), one = recent((t + 1) % 3, c), other = recent((t + 2) % 3, c);
            const float height = magnitude(now - clipped(now, smaller(one, other), larger(one, other)));
            return height / scale(t) > from_next * noise(c);
        };
        if (!strip.any(is_far)) continue;
        strip.one_by_one([&](int c) {
            if (is_far(c) && (frames < 3 || stands_out(c))) noisy(t, row, c) = pilot(t, row, c);
        });
    }
}

DCE_INLINE float binomial(float before, float middle, float after) { return (before + middle) + (middle + after); }

DCE_INLINE void smooth_residual(Strip<512> strip, Out<float, 3> size, Out<float, 2> mean, Out<float, 2> peak,
                                In<float, 3> noisy, In<float, 3> estimate) {
    const int row = strip.row;
    auto recent = local<float, 3>(strip);  // frame t is at t % 3
    auto total = zeros<float>(strip), highest = zeros<float>(strip);
    for (int t = 0; t < noisy.size(0); ++t) {
        auto residual = [&](int r, int c) { return noisy(t, r, c) - estimate(t, r, c); };
        auto down = [&](int c) { return binomial(residual(row, c), residual(row + 1, c), residual(row + 2, c)); };
        strip.each([&](int c) { recent(t % 3, c) = binomial(down(c), down(c + 1), down(c + 2)); });
        if (t < 2) continue;
        strip.each([&](int c) {
            const float value = magnitude(binomial(recent((t + 1) % 3, c), recent((t + 2) % 3, c), recent(t % 3, c)));
            size(t - 2, row, c) = value;
            total[c] += value;
            highest[c] = larger(highest[c], value);
        });
    }
    strip.each([&](int c) {
        mean(row, c) = total[c] / static_cast<float>(size.size(0));
        peak(row, c) = highest[c];
    });
}

DCE_INLINE void put_back(Strip<> strip, In<float, 3> size, In<float, 2> usual, In<float, 2> peak, In<float, 3> noisy,
                         Out<float, 3> estimate, float real, float beside_real) {
    const int row = strip.row;
    auto is_real = [&](float value, int r, int c) { return usual(r, c) > 0 && value > real * usual(r, c); };
    auto any_around = [&](int centre, int axis, auto test) {
        return Span{centre - 1, centre + 2}.within(0, size.size(axis)).any(test);
    };
    strip.one_by_one([&](int column) {
        auto in_square = [&](auto test) {
            return any_around(row, 1, [&](int r) { return any_around(column, 2, [&](int c) { return test(r, c); }); });
        };
        if (!in_square([&](int r, int c) { return is_real(peak(r, c), r, c); })) return;
        for (int t = 0; t < size.size(0); ++t) {
            auto in_frame = [&](int s) {
                return in_square([&](int r, int c) { return is_real(size(s, r, c), r, c); });
            };
            if (size(t, row, column) > beside_real * usual(row, column) && any_around(t, 0, in_frame))
                estimate(t + 1, row + 1, column + 1) = noisy(t + 1, row + 1, column + 1);
        }
    });
}

DCE_INLINE void blend_peaks(Strip<> strip, Out<float, 3> estimate, In<float, 3> noisy, In<float, 3> around,
                            In<float, 2> sigma, In<float, 1> level_curve, float stands_out, float plain) {
    const int row = strip.row, frames = estimate.size(0);
    auto difference = [&](int t, int c) { return estimate(t, row, c) - around(t, row, c); };
    auto level = sum(strip, frames, [&](int t, int c) { return level_curve(t) * difference(t, c); });
    auto contrast = [&](int t, int c) { return difference(t, c) - level_curve(t) * level[c]; };
    auto faint = sum(strip, frames, [&](int t, int c) { return squared(contrast(t, c)); });
    auto before = local<float>(strip);  // as it was before its frame was changed
    strip.each([&](int c) {
        faint[c] = 1 / (1 + squared(faint[c] / squared(plain * sigma(row, c))));
        before[c] = contrast(0, c);
    });
    for (int t = 0; t < frames; ++t) {
        const int next = smaller(t + 1, frames - 1);
        strip.each([&](int c) {
            const float now = contrast(t, c), lasting = smaller(now, (before[c] + now + contrast(next, c)) / 3);
            const float odds = squared(squared(larger(lasting, 0.0f) / (stands_out * sigma(row, c))));
            before[c] = now;
            estimate(t, row, c) += (noisy(t, row, c) - estimate(t, row, c)) * (1 - 1 / (1 + odds)) * faint[c];
        });
    }
}

}  // namespace dce::passes
