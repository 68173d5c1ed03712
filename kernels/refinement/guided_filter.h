// The fit in wide windows. dcedenoise/refinement/guided_filter.py has the references, and the reasons.
#pragma once

#include "grid.h"

namespace dce::passes {

DCE_INLINE void weigh_levels(Strip<> strip, Out<double, 3> powers, Out<float, 3> weights, In<float, 2> along,
                             In<float, 2> share, In<float, 2> variance, float level_length) {
    const int row = strip.row;
    strip.each([&](int c) {
        const float level = along(row, c) / level_length, weight = share(row, c) / variance(row, c);
        powers(0, row, c) = 1;
        powers(1, row, c) = level;
        powers(2, row, c) = squared<double>(level);
        weights(0, row, c) = weight;
        weights(1, row, c) = weight * level;
    });
}

DCE_INLINE void pool_curves(Strip<> strip, Out<float, 4> cells, In<float, 3> noisy, In<float, 2> along,
                            In<float, 1> level_curve, In<float, 3> weights, int down, int across) {
    const int t = strip.plane;
    auto plain = zeros<float>(strip), by_level = zeros<float>(strip);
    each_pixel(strip, noisy.size(1), noisy.size(2), down, across, [&](int cell, int r, int c) {
        const float enhancement = noisy(t, r, c) - level_curve(t) * along(r, c);
        plain[cell] += enhancement * weights(0, r, c);
        by_level[cell] += enhancement * weights(1, r, c);
    });
    strip.each([&](int cell) {
        cells(0, t, strip.row, cell) = plain[cell] / static_cast<float>(down * across);
        cells(1, t, strip.row, cell) = by_level[cell] / static_cast<float>(down * across);
    });
}

DCE_INLINE void describe_window(Strip<> strip, Out<double, 3> window, In<double, 3> around, In<double, 2> own_around,
                                double empty, double flat) {
    const int row = strip.row;
    strip.each([&](int c) {
        const double weight = around(0, row, c) + empty, level = around(1, row, c) / weight;
        window(0, row, c) = weight;
        window(1, row, c) = level;
        window(2, row, c) = larger(around(2, row, c) / weight - squared(level), 0.0) + flat;
        window(3, row, c) = own_around(row, c) + empty;
    });
}

DCE_INLINE void subtract_line(Strip<> strip, Out<double, 4> unexplained, In<float, 4> amounts, In<double, 4> line,
                              In<double, 3> levels) {
    const int s = strip.plane, row = strip.row;
    for (int k = 0; k < 2; ++k) {
        strip.each([&](int c) {
            unexplained(k, s, row, c) = amounts(k, s, row, c) - line(0, s, row, c) * levels(k, row, c) -
                                        line(1, s, row, c) * levels(k + 1, row, c);
        });
    }
}

DCE_INLINE void fit_steps(Strip<> strip, Out<double, 4> steps, Out<double, 4> squares, In<double, 3> window,
                          In<double, 2> own_weight) {
    const int s = strip.plane, row = strip.row;
    strip.each([&](int c) {
        const double weight = window(0, row, c), level = window(1, row, c), variance = window(2, row, c);
        const double mean = steps(0, s, row, c) / weight;
        const double slope = (steps(1, s, row, c) / weight - mean * level) / variance;
        const double precision = own_weight(row, c) * weight;
        steps(0, s, row, c) = mean;
        steps(1, s, row, c) = slope;
        squares(0, s, row, c) = squared(mean) * precision;
        squares(1, s, row, c) = squared(slope) * variance * precision;
    });
}

DCE_INLINE void take_steps(Strip<> strip, Out<double, 4> line, Out<double, 4> inherited, In<double, 4> steps,
                           In<double, 4> squares, In<double, 3> window, In<double, 1> noise, In<double, 2> needed,
                           double passed_on, double chance, double most) {
    const int s = strip.plane, row = strip.row;
    strip.each([&](int c) {
        auto taken = [&](int k) {
            const double evidence = squares(k, s, row, c) / window(3, row, c) / noise(k) + inherited(k, s, row, c);
            inherited(k, s, row, c) = clipped(passed_on * (evidence - chance), 0.0, most);
            const double odds = squared(squared(evidence / needed(k, s)));
            return odds / (odds + 1) * steps(k, s, row, c);
        };
        const double mean = taken(0), slope = taken(1);
        line(0, s, row, c) += mean - slope * window(1, row, c);
        line(1, s, row, c) += slope;
    });
}

}  // namespace dce::passes
