// Jacobians and normal equations. dcedenoise/motion/gauss_newton.py has the references.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

DCE_INLINE void rigid_jacobian(Strip<> strip, Out<float, 4> jacobian, In<float, 4> gradient,
                               In<unsigned char, 3> patient, In<float, 2> levers, In<int, 1> parameters) {
    const int z = strip.plane, row = strip.row;
    auto lever = [&](int axis, int c) {
        return float(axis == 0 ? z : axis == 1 ? row : c) * levers(1, axis) + levers(0, axis);
    };
    for (int k = 0; k < parameters.size(0); ++k) {
        const int axis = parameters(k) % 3, next = (axis + 1) % 3, last = (axis + 2) % 3;
        const bool rotates = parameters(k) >= 3;
        strip.each([&](int c) {
            const float rotation =
                lever(next, c) * gradient(last, z, row, c) - lever(last, c) * gradient(next, z, row, c);
            jacobian(k, z, row, c) = (rotates ? rotation : gradient(axis, z, row, c)) * patient(z, row, c);
        });
    }
}

DCE_INLINE void mode_jacobian(Strip<> strip, Out<float, 4> jacobian, In<float, 4> gradient, In<float, 5> patterns) {
    const int z = strip.plane, row = strip.row;
    for (int k = 0; k < jacobian.size(0); ++k) {
        strip.each([&](int c) {
            auto along = [&](int axis) { return patterns(k, axis, z, row, c) * gradient(axis, z, row, c); };
            jacobian(k, z, row, c) = along(0) + along(1) + along(2);
        });
    }
}

DCE_INLINE void update_residuals(Strip<> strip, Out<float, 4> weighted_residual, In<float, 4> weight,
                                 In<float, 2> steps, In<float, 4> jacobian) {
    const int z = strip.plane, row = strip.row;
    for (int t = 0; t < weighted_residual.size(0); ++t) {
        auto change = sum(strip, jacobian.size(0), [&](int k, int c) { return steps(t, k) * jacobian(k, z, row, c); });
        strip.each([&](int c) { weighted_residual(t, z, row, c) -= weight(t, z, row, c) * change[c]; });
    }
}

DCE_INLINE void pool_gradients(Strip<> strip, Out<float, 5> pooled, In<float, 4> weighted_residual,
                               In<float, 4> gradient, int side) {
    const int t = strip.plane, z = strip.row;
    for (int line = 0; line < pooled.size(3); ++line) {
        strip.one_by_one([&](int c) {
            float totals[3] = {};
            for (int down = 0; down < side; ++down) {
                const int row = mirrored(line * side - side / 2 + down, weighted_residual.size(2));
                for (int across = 0; across < side; ++across) {
                    const int column = mirrored(c * side - side / 2 + across, weighted_residual.size(3));
                    for (int axis = 0; axis < 3; ++axis)
                        totals[axis] += weighted_residual(t, z, row, column) * gradient(axis, z, row, column);
                }
            }
            for (int axis = 0; axis < 3; ++axis) pooled(t, axis, z, line, c) = totals[axis] / float(side * side);
        });
    }
}

DCE_INLINE void sum_equations(Strip<128> strip, Out<float, 4> parts, In<float, 3> jacobian, In<float, 3> weight,
                              In<float, 3> weighted_residual, int band) {
    constexpr int kLines = 8;  // at a time, so that those of every parameter stay in the cache
    const int t = strip.plane, end = smaller((strip.row + 1) * band, jacobian.size(1));
    for (int s = 0; s < parts.size(2); ++s) strip.each([&](int c) { parts(t, strip.row, s, c) = 0; });
    auto weighted = local<float, kLines>(strip);
    for (int top = strip.row * band; top < end; top += kLines) {
        const int lines = smaller(kLines, end - top);
        int s = 0;
        for (int i = 0; i < jacobian.size(0); ++i) {
            for (int k = 0; k < lines; ++k)
                strip.each([&](int c) { weighted(k, c) = weight(t, top + k, c) * jacobian(i, top + k, c); });
            float* total = &parts(t, strip.row, s++, 0);
            strip.add(total, lines,
                      [&](int k, int c) { return weighted_residual(t, top + k, c) * jacobian(i, top + k, c); });
            for (int j = 0; j <= i; ++j) {
                total = &parts(t, strip.row, s++, 0);
                strip.add(total, lines, [&](int k, int c) { return weighted(k, c) * jacobian(j, top + k, c); });
            }
        }
    }
}

}  // namespace dce::passes
