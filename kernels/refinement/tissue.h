// Changes to the image. dcedenoise/refinement/tissue.py has the references, and the reasons.
#pragma once

#include "normalisation.h"

namespace dce::passes {

constexpr int kMotionRegressors = 3;  // at most, as in dcedenoise/refinement/tissue.py

// Frame t of the curves that have these amounts of each shape.
DCE_INLINE auto frame_of(Strip<512> strip, In<float, 3> amounts, In<float, 2> shapes, int t) {
    return sum(strip, shapes.size(0), [&](int k, int c) { return shapes(k, t) * amounts(k, strip.row, c); });
}

DCE_INLINE void add_shapes(Strip<512> strip, In<float, 3> amounts, In<float, 2> shapes, Out<float, 3> image,
                           In<int, 1> frames, In<float, 1> units) {
    for (int t = 0; t < frames.size(0); ++t) {
        const int frame = frames(t);
        auto change = frame_of(strip, amounts, shapes, t);
        strip.each([&](int c) { image(frame, strip.row, c) += change[c] * units(t); });
    }
}

DCE_INLINE void follow_lines(Strip<> strip, Out<float, 3> amounts, In<float, 4> line, In<float, 2> along,
                             float level_length) {
    const int row = strip.row;
    strip.each([&](int c) { amounts(0, row, c) = along(row, c); });
    for (int s = 0; s < amounts.size(0) - 1; ++s) {
        strip.each([&](int c) {
            amounts(1 + s, row, c) = line(0, s, row, c) + line(1, s, row, c) * (along(row, c) / level_length);
        });
    }
}

DCE_INLINE void level_powers(Strip<> strip, Out<float, 3> powers, In<float, 2> along, float level_length) {
    strip.each([&](int c) {
        const float level = along(strip.row, c) / level_length;
        powers(0, strip.row, c) = level;
        powers(1, strip.row, c) = squared(level);
    });
}

DCE_INLINE void measure_gap(Strip<512> strip, Out<float, 2> misfit, In<float, 3> amounts, In<float, 2> shapes,
                            In<float, 3> image, In<float, 3> around, In<float, 2> motion, In<float, 2> variance,
                            In<int, 1> frames, In<float, 1> units, double origin, float bone, float lenience,
                            float most, float farthest) {
    const int row = strip.row, regressors = motion.size(0);
    auto energy = zeros<float>(strip);
    auto along = local<float, kMotionRegressors>(strip);
    for (int k = 0; k < regressors; ++k) strip.each([&](int c) { along(k, c) = 0; });
    for (int t = 0; t < frames.size(0); ++t) {
        const int frame = frames(t);
        auto gap = frame_of(strip, amounts, shapes, t);
        strip.each([&](int c) {
            gap[c] -= in_units(image(frame, row, c), origin, units(t), farthest);
            energy[c] += squared(gap[c]);
        });
        for (int k = 0; k < regressors; ++k) strip.each([&](int c) { along(k, c) += motion(k, t) * gap[c]; });
    }
    auto beside_bone = [&](int c) {
        return around(1, row, c) - squared(around(0, row, c)) > bone * bone * variance(row, c);
    };
    for (int k = 0; k < regressors; ++k)
        strip.each([&](int c) { energy[c] -= beside_bone(c) ? squared(along(k, c)) : 0; });
    strip.each([&](int c) {
        const float unit = beside_bone(c) & (regressors > 0) ? lenience * variance(row, c) : variance(row, c);
        misfit(row, c) = smaller(energy[c] / unit, most);
    });
}

DCE_INLINE void close_gap(Strip<512> strip, In<float, 2> share, In<float, 3> amounts, In<float, 2> shapes,
                          Out<float, 3> image, In<int, 1> frames, In<float, 1> units, double origin, float farthest) {
    const int row = strip.row;
    for (int t = 0; t < frames.size(0); ++t) {
        const int frame = frames(t);
        auto fit = frame_of(strip, amounts, shapes, t);
        strip.each([&](int c) {
            const float before = image(frame, row, c), gap = fit[c] - in_units(before, origin, units(t), farthest);
            image(frame, row, c) = before + gap * share(row, c) * units(t);
        });
    }
}

}  // namespace dce::passes
