// The template, and each frame's residual from it. dcedenoise/motion/mismatch.py has the references.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

DCE_INLINE void take_noise_steps(Strip<> strip, Out<float, 3> squares, Out<float, 4> steps, In<float, 4> frames,
                                 In<unsigned char, 4> seen, int every) {
    const int t = strip.plane, z = strip.row, before = larger(t - 1, 0);
    strip.each([&](int c) { squares(t, z, c) = 0; });
    for (int line = 0; line < steps.size(2); ++line) {
        const int row = line * every;
        strip.each([&](int c) { squares(t, z, c) += squared(frames(t, z, row, c)); });
        auto change = [&](int c) { return frames(t, z, row, c) - frames(before, z, row, c); };
        auto known = [&](int c) { return seen(t, z, row, c) & seen(before, z, row, c); };
        strip.within(0, steps.size(3)).each([&](int c) {
            const float step = magnitude(change(c + 2) - change(c));
            steps(t, z, line, c) = known(c + 2) & known(c) ? step : 0.0f;
        });
    }
}

DCE_INLINE void average_frames(Strip<> strip, Out<float, 4> powers, Out<float, 4> frames, In<unsigned char, 4> seen) {
    const int z = strip.plane, row = strip.row, count = frames.size(0);
    auto of_all = zeros<float>(strip), of_seen = zeros<float>(strip), present = zeros<float>(strip);
    for (int t = 0; t < count; ++t) {
        strip.each([&](int c) {
            const float weight = seen(t, z, row, c);
            of_all[c] += frames(t, z, row, c);
            of_seen[c] += frames(t, z, row, c) * weight;
            present[c] += weight;
        });
    }
    strip.each([&](int c) {
        const float mean = present[c] > 0 ? of_seen[c] / present[c] : of_all[c] / float(count);
        powers(0, z, row, c) = mean;
        powers(1, z, row, c) = squared(mean);
    });
    for (int t = 0; t < count; ++t) {
        strip.each([&](int c) {
            const float own = frames(t, z, row, c), mean = powers(0, z, row, c);
            frames(t, z, row, c) = seen(t, z, row, c) ? own : mean;
        });
    }
}

DCE_INLINE void take_gradient(Strip<> strip, Out<float, 5> pairs, In<float, 3> image, In<float, 2> grid) {
    const int z = strip.plane, row = strip.row;
    auto along = [&](int axis, auto own, auto at) {
        strip.each([&](int c) {
            const int low = larger(own(c) - 1, 0), high = smaller(own(c) + 1, image.size(axis) - 1);
            const float slope = (at(high, c) - at(low, c)) / (float(larger(high - low, 1)) * grid(1, axis));
            pairs(0, axis, z, row, c) = slope;
            pairs(1, axis, z, row, c) = slope * image(z, row, c);
        });
    };
    along(0, [&](int) { return z; }, [&](int j, int c) { return image(j, row, c); });
    along(1, [&](int) { return row; }, [&](int j, int c) { return image(z, j, c); });
    along(2, [&](int c) { return c; }, [&](int j, int) { return image(z, row, j); });
}

DCE_INLINE void take_differences(Strip<> strip, Out<float, 5> pairs, In<float, 4> frames, In<float, 3> image) {
    const int z = strip.plane, row = strip.row;
    for (int t = 0; t < frames.size(0); ++t) {
        strip.each([&](int c) {
            const float difference = frames(t, z, row, c) - image(z, row, c);
            pairs(0, t, z, row, c) = difference;
            pairs(1, t, z, row, c) = difference * image(z, row, c);
        });
    }
}

DCE_INLINE float template_variance(In<float, 4> window, int z, int row, int column, float noise) {
    return larger(window(1, z, row, column) - squared(window(0, z, row, column)), 0.0f) + noise;
}

DCE_INLINE void fit_lines(Strip<> strip, Out<float, 4> residual, Out<float, 4> slope, Out<float, 4> square,
                          In<float, 4> volumes, In<float, 5> means, In<float, 3> image, In<float, 4> window,
                          float noise) {
    const int z = strip.plane, row = strip.row;
    for (int k = 0; k < volumes.size(0); ++k) {
        strip.each([&](int c) {
            const float mean = means(0, k, z, row, c), centre = window(0, z, row, c);
            const float fitted_slope =
                (means(1, k, z, row, c) - mean * centre) / template_variance(window, z, row, c, noise);
            const float rest = volumes(k, z, row, c) - mean - fitted_slope * (image(z, row, c) - centre);
            residual(k, z, row, c) = rest;
            slope(k, z, row, c) = fitted_slope;
            square(k, z, row, c) = squared(rest);
        });
    }
}

DCE_INLINE void weigh_frames(Strip<> strip, Out<float, 4> edges, Out<float, 4> weight, Out<float, 4> weighted_residual,
                             In<unsigned char, 4> seen, In<float, 4> residual, In<float, 4> slope,
                             In<float, 4> variance, In<float, 4> window, In<float, 3> imprecision, float noise,
                             float most_gain, float beyond_noise, float shared_error, float plain_edge) {
    const int t = strip.plane, z = strip.row;
    strip.each([&](int c) { edges(t, z, 0, c) = edges(t, z, 1, c) = 0; });
    for (int row = 0; row < seen.size(2); ++row) {
        auto present = local<float>(strip);
        strip.each([&](int c) { present[c] = seen(t, z, row, c); });
        strip.each([&](int c) {
            const float contrast = 1 + slope(t, z, row, c), gain = clipped(contrast, 0.0f, most_gain);
            const float scatter = variance(t, z, row, c), systematic = larger(scatter - beyond_noise * noise, 0.0f);
            const float total_variance = noise + imprecision(z, row, c) + scatter + shared_error * systematic;
            const float scale = gain * present[c] / total_variance, rest = residual(t, z, row, c);
            weight(t, z, row, c) = scale * gain;
            weighted_residual(t, z, row, c) = -scale * rest;
            const float own = squared(contrast) * (template_variance(window, z, row, c, noise) - noise) + systematic;
            const float counted = present[c] / (own + squared(plain_edge) * noise);
            edges(t, z, 0, c) += counted * (gain > 0 ? systematic : own);
            edges(t, z, 1, c) += counted * own;
        });
    }
}

}  // namespace dce::passes
