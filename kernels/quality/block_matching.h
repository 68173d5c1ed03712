// The search for displaced tiles. dcedenoise/quality/block_matching.py has the references.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

template <class Sample>
DCE_INLINE void hold_still(Strip<> strip, Out<Sample, 3> held, In<Sample, 3> values, In<unsigned char, 2> free) {
    const int t = strip.plane, row = strip.row;
    strip.each([&](int c) {
        const Sample now = values(t, row, c), first = values(0, row, c);
        held(t, row, c) = free(row, c) ? now : first;
    });
}

template <class Sample>
DCE_INLINE void sum_cells(Strip<> strip, Out<double, 3> sums, In<Sample, 3> images, In<int, 1> chosen, int side,
                          int step) {
    const int t = chosen(strip.plane);
    auto total = zeros<double>(strip);
    for (int row = strip.row * step; row < strip.row * step + side; ++row)
        strip.add(total, side, [&](int j, int c) { return double(images(t, row, c * step + j)); });
    strip.each([&](int c) { sums(strip.plane, strip.row, c) = total[c]; });
}

DCE_INLINE void cut_tiles(Strip<> strip, Out<float, 3> tiles, In<double, 3> images, In<int, 2> origins,
                          In<int, 2> corners, int side) {
    const int set = strip.row, t = origins(set, 0), down = origins(set, 1), right = origins(set, 2);
    auto pixel = [&](int i, int j, int n) { return images(t, corners(0, n) + down + i, corners(1, n) + right + j); };
    auto mean = zeros<double>(strip), length = zeros<double>(strip);
    for (int i = 0; i < side; ++i) strip.add(mean, side, [&](int j, int n) { return pixel(i, j, n); });
    strip.each([&](int n) { mean[n] /= side * side; });
    for (int i = 0; i < side; ++i)
        strip.add(length, side, [&](int j, int n) { return squared(pixel(i, j, n) - mean[n]); });
    auto gain = local<double>(strip);
    strip.each([&](int n) { gain[n] = length[n] > 0 ? 1 / root(length[n]) : 0; });
    for (int i = 0; i < side; ++i)
        for (int j = 0; j < side; ++j)
            strip.each([&](int n) { tiles(set, i * side + j, n) = float((pixel(i, j, n) - mean[n]) * gain[n]); });
}

DCE_INLINE void match_tiles(Strip<> strip, Out<float, 3> correlation, In<float, 3> tiles, In<float, 3> shifted) {
    const int t = strip.plane, shift = strip.row;
    auto total = sum(strip, tiles.size(1), [&](int p, int n) { return tiles(t, p, n) * shifted(shift, p, n); });
    strip.each([&](int n) { correlation(t, shift, n) = total[n]; });
}

}  // namespace dce::passes
