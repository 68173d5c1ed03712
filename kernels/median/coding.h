// From samples to 16-bit curves, and back. dcedenoise/median/coding.py has the references.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

template <class Real>
DCE_INLINE Real in_steps(Real value, Real typical, float step, Real largest) {
    return clipped((value - typical) / step, -largest, largest);
}

template <class Sample>
DCE_INLINE void own_level(Strip<> strip, Out<double, 3> moments, In<Sample, 3> values, In<float, 2> sigma,
                          In<int, 1> frames, In<float, 1> steps, In<float, 1> factors, In<float, 1> weights,
                          Exact<Sample> typical, float spike, float largest) {
    using Real = Exact<Sample>;
    const int count = frames.size(0), row = strip.row;
    auto recent = local<Real, 3>(strip);  // frame t is at t % 3
    auto fetch = [&](int t) {
        const int frame = frames(t);
        strip.each([&](int c) {
            recent(t % 3, c) = in_steps<Real>(values(frame, row, c), typical, steps(t), largest) * factors(t);
        });
    };
    for (int t = 0; t < 3; ++t) fetch(t);
    auto level = zeros<Real>(strip);
    for (int t = 0; t < count; ++t) {
        if (t >= 2 && t + 1 < count) fetch(t + 1);
        strip.each([&](int c) {
            const Real one = recent((t + 1) % 3, c), other = recent((t + 2) % 3, c), reach = spike * sigma(row, c);
            level[c] += clipped(recent(t % 3, c), smaller(one, other) - reach, larger(one, other) + reach) * weights(t);
        });
    }
    strip.each([&](int c) {
        const double weight = sigma(row, c) > 0 ? 1 : 0, own = level[c];
        moments(0, row, c) = weight;
        moments(1, row, c) = weight * own;
        moments(2, row, c) = weight * squared(own);
    });
}

template <class Real>
DCE_INLINE void share_level(Strip<> strip, Out<Real, 2> level, In<double, 2> own, In<double, 3> around,
                            In<float, 2> sigma, double precision, double least_spread) {
    const int row = strip.row;
    strip.each([&](int c) {
        const double count = larger(around(0, row, c), 1.0), mean = around(1, row, c) / count;
        const double spread = larger(around(2, row, c) / count - squared(mean), least_spread);
        const double noise = squared<double>(sigma(row, c)) / precision;
        level(row, c) = Real(own(row, c) - smaller(1.0, noise / spread) * (own(row, c) - mean));
    });
}

template <class Sample>
DCE_INLINE void encode(Strip<128> strip, Out<float, 2> coded_sigma, Out<short, 3> curves, In<Sample, 3> values,
                       In<float, 2> sigma, In<Exact<Sample>, 2> level, In<int, 1> slots, In<int, 1> frames,
                       In<float, 1> steps, In<float, 1> factors, Exact<Sample> typical, float largest) {
    using Real = Exact<Sample>;
    const int row = strip.row;
    strip.each([&](int c) { coded_sigma(row, c) = sigma(row, c); });
    auto counts = local<int>(strip);
    for (int t = 0; t < frames.size(0); ++t) {
        const int frame = frames(t), slot = slots(t);
        strip.each([&](int c) {
            const Real count = in_steps<Real>(values(frame, row, c), typical, steps(t), largest);
            counts[c] = static_cast<int>(clipped<Real>(rounded(count - level(row, c) / factors(t)), -largest, largest));
        });
        strip.one_by_one([&](int c) { curves(row, c, slot) = static_cast<short>(counts[c]); });
    }
}

template <class Sample>
DCE_INLINE void decode(Strip<128> strip, Out<float, 3> image, In<Sample, 3> values, In<short, 3> correction,
                       In<int, 1> slots, In<float, 1> steps) {
    const int row = strip.row;
    for (int t = 0; t < image.size(0); ++t) {
        const int slot = slots(t);
        if (slot < 0)
            strip.each([&](int c) { image(t, row, c) = float(values(t, row, c)); });
        else
            strip.each(
                [&](int c) { image(t, row, c) = float(values(t, row, c)) + correction(row, c, slot) * steps(t); });
    }
}

}  // namespace dce::passes
