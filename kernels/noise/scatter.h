// The variance of each pixel, and the level of each cell. dcedenoise/noise/scatter.py has the references.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

constexpr int kInfinity = 0x7f800000;  // its bits; those of a magnitude rise with it, and NaN's lie above

DCE_INLINE void mean_square(Strip<> strip, Out<float, 2> variance, In<float, 3> images) {
    auto total = sum(strip, images.size(0), [&](int k, int c) { return squared(images(k, strip.row, c)); });
    strip.each([&](int c) { variance(strip.row, c) = total[c] / float(images.size(0)); });
}

DCE_INLINE void pool_steps(Strip<> strip, Out<float, 3> steps, In<float, 3> frames, int side, float absent) {
    const int group = strip.row, rows = frames.size(1), columns = frames.size(2), across = (columns + side - 1) / side;
    auto top = local<int>(strip), left = local<int>(strip);
    strip.one_by_one([&](int c) {
        const int cell = group * steps.size(2) + c;
        top[c] = cell / across * side;
        left[c] = cell % across * side;
    });
    for (int j = 0; j < steps.size(1); ++j) {
        const int t = j / (side * side) * 2, down = j / side % side, right = j % side;
        strip.one_by_one([&](int c) {
            const int row = top[c] + down, column = left[c] + right;
            const bool inside = row < rows && column < columns;
            steps(group, j, c) = inside ? magnitude(frames(t + 1, row, column) - frames(t, row, column)) : absent;
        });
    }
}

DCE_INLINE void trimmed_mean(Strip<> strip, Out<double, 2> means, In<float, 3> magnitudes, In<int, 3> bits,
                             double share) {
    const int group = strip.row, count = bits.size(1);
    auto count_below = [&](auto limit) {
        return sum(strip, count, [&](int j, int c) { return bits(group, j, c) < limit(c) ? 1 : 0; });
    };
    auto kept = count_below([](int) { return kInfinity; });
    strip.one_by_one([&](int c) {
        const int whole = static_cast<int>(share * kept[c]);
        kept[c] = whole + (whole < share * kept[c] ? 1 : 0);
    });

    // The largest that is kept, bit by bit.
    auto last = zeros<int>(strip);
    for (int bit = 1 << 30; bit; bit >>= 1) {
        auto below = count_below([&](int c) { return last[c] | bit; });
        strip.each([&](int c) { last[c] |= below[c] < kept[c] ? bit : 0; });
    }
    auto below = count_below([&](int c) { return last[c]; });
    auto total = zeros<double>(strip);
    auto largest = zeros<float>(strip);
    for (int j = 0; j < count; ++j) {
        strip.each([&](int c) {
            const float value = magnitudes(group, j, c);
            total[c] += bits(group, j, c) < last[c] ? value : 0.0f;
            largest[c] = bits(group, j, c) == last[c] ? value : largest[c];
        });
    }
    strip.each([&](int c) { means(group, c) = (total[c] + double(kept[c] - below[c]) * largest[c]) / kept[c]; });
}

}  // namespace dce::passes
