// Into units of noise, and back. dcedenoise/refinement/normalisation.py has the references, and the reasons.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

constexpr int kLongestRun = 96;  // frames, as in dcedenoise/refinement/normalisation.py

DCE_INLINE float in_units(double value, double origin, float unit, float farthest) {
    return clipped(static_cast<float>(value - origin) / unit, -farthest, farthest);
}

template <class Sample>
DCE_INLINE void to_units(Strip<1024> strip, Out<float, 3> converted, In<Sample, 3> values, In<int, 1> frames,
                         In<float, 1> units, double origin, float farthest) {
    const int t = strip.plane, frame = frames(t), row = strip.row;
    strip.each([&](int c) { converted(t, row, c) = in_units(values(frame, row, c), origin, units(t), farthest); });
}

DCE_INLINE void take_estimate(Strip<1024> strip, In<float, 3> estimate, Out<float, 3> image,
                              In<unsigned char, 2> usable, In<int, 1> frames, In<float, 1> units, double origin,
                              float farthest) {
    const int t = strip.plane, frame = frames(t), row = strip.row;
    strip.each([&](int c) {
        const float before = image(frame, row, c);
        const float change = estimate(t, row, c) - in_units(before, origin, units(t), farthest);
        image(frame, row, c) = usable(row, c) ? before + change * units(t) : before;
    });
}

}  // namespace dce::passes
