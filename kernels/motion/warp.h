// Displacements, and trilinear interpolation of the frames. dcedenoise/motion/warp.py has the references.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

// A grid is its origin and its spacing, for slices, rows and columns.
DCE_INLINE float place_on(In<float, 2> grid, int axis, int index) {
    return float(index) * grid(1, axis) + grid(0, axis);
}

DCE_INLINE float rigid_displacement(In<float, 2> grid, In<float, 3> matrices, int t, int axis, int z, int row,
                                    int column) {
    return matrices(t, axis, 0) * place_on(grid, 0, z) + matrices(t, axis, 1) * place_on(grid, 1, row) +
           matrices(t, axis, 3) + matrices(t, axis, 2) * place_on(grid, 2, column);
}

// In millimetres along each axis, for the strip's columns in one row of frame t.
DCE_INLINE auto displacements_of(Strip<> strip, int t, int z, int row, In<float, 2> grid, In<float, 3> matrices,
                                 In<float, 2> coefficients, In<float, 5> patterns) {
    auto displacements = local<float, 3>(strip);
    for (int axis = 0; axis < 3; ++axis) {
        auto modes = sum(strip, patterns.size(0),
                         [&](int k, int c) { return coefficients(t, k) * patterns(k, axis, z, row, c); });
        strip.each(
            [&](int c) { displacements(axis, c) = rigid_displacement(grid, matrices, t, axis, z, row, c) + modes[c]; });
    }
    return displacements;
}

DCE_INLINE float within_axis(float index, int length) { return clipped(index, 0.0f, float(length - 1)); }

// The cells around fractional indices, for each item of a strip. Finding them is SIMD, and reading them is not.
class Surroundings {
  public:
    DCE_INLINE explicit Surroundings(Strip<> strip) : strip_(strip), low_(strip.first), share_(strip.first) {}

    template <class Index>
    DCE_INLINE void place(int axis, int length, Index index_of) {
        strip_.each([&](int c) {
            const float index = within_axis(index_of(c), length);
            low_(axis, c) = static_cast<int>(index);
            share_(axis, c) = index - float(low_(axis, c));
        });
    }

    // Volume k, interpolated linearly.
    DCE_INLINE auto read(In<float, 4> volumes, int k) {
        auto corners = local<float, 8>(strip_);
        strip_.one_by_one([&](int c) {
            const int z = low_(0, c), row = low_(1, c), column = low_(2, c);
            const int slices[] = {z, smaller(z + 1, volumes.size(1) - 1)};
            const int rows[] = {row, smaller(row + 1, volumes.size(2) - 1)};
            const int columns[] = {column, smaller(column + 1, volumes.size(3) - 1)};
            for (int j = 0; j < 8; ++j) corners(j, c) = volumes(k, slices[j % 2], rows[j / 2 % 2], columns[j / 4]);
        });
        auto values = local<float>(strip_);
        strip_.each([&](int c) {
            auto between = [&](int axis, float start, float end) { return start + share_(axis, c) * (end - start); };
            auto through = [&](int j) { return between(0, corners(j, c), corners(j + 1, c)); };
            values[c] = between(2, between(1, through(0), through(2)), between(1, through(4), through(6)));
        });
        return values;
    }

  private:
    Strip<> strip_;
    Local<int, Strip<>::kWidth, 3> low_;
    Local<float, Strip<>::kWidth, 3> share_;
};

// For each item, whether volume k covers its indices, and saw the nearest cell.
template <class Indices>
DCE_INLINE auto seen_at(Strip<> strip, In<unsigned char, 4> seen, int k, Indices& indices, float beyond) {
    auto nearest = local<int, 3>(strip);
    auto found = local<int>(strip);
    strip.each([&](int c) { found[c] = 1; });
    for (int axis = 0; axis < 3; ++axis) {
        const int length = seen.size(axis + 1);
        strip.each([&](int c) {
            const float index = indices(axis, c);
            found[c] &= (index >= -beyond) & (index <= float(length - 1) + beyond);
            nearest(axis, c) = static_cast<int>(rounded(within_axis(index, length)));
        });
    }
    strip.one_by_one([&](int c) { found[c] &= seen(k, nearest(0, c), nearest(1, c), nearest(2, c)); });
    return found;
}

// Turns displacements in millimetres into the indices that they lead to.
template <class Displacements>
DCE_INLINE void to_indices(Strip<> strip, In<float, 2> grid, Displacements& displacements) {
    strip.each([&](int c) {
        displacements(0, c) = float(strip.plane) + displacements(0, c) / grid(1, 0);
        displacements(1, c) = float(strip.row) + displacements(1, c) / grid(1, 1);
        displacements(2, c) = float(c) + displacements(2, c) / grid(1, 2);
    });
}

DCE_INLINE void align_frames(Strip<> strip, Out<float, 4> aligned, Out<unsigned char, 4> aligned_seen,
                             In<float, 4> frames, In<unsigned char, 4> seen, In<float, 2> grid, In<float, 3> matrices,
                             In<float, 2> coefficients, In<float, 5> patterns, float beyond) {
    const int z = strip.plane, row = strip.row;
    for (int t = 0; t < frames.size(0); ++t) {
        auto indices = displacements_of(strip, t, z, row, grid, matrices, coefficients, patterns);
        to_indices(strip, grid, indices);
        Surroundings around(strip);
        for (int axis = 0; axis < 3; ++axis)
            around.place(axis, frames.size(axis + 1), [&](int c) { return indices(axis, c); });
        auto values = around.read(frames, t);
        auto found = seen_at(strip, seen, t, indices, beyond);
        strip.each([&](int c) { aligned(t, z, row, c) = values[c]; });
        strip.each([&](int c) { aligned_seen(t, z, row, c) = static_cast<unsigned char>(found[c]); });
    }
}

DCE_INLINE void measure_displacements(Strip<> strip, Out<float, 3> totals, Out<float, 3> largest,
                                      In<unsigned char, 3> patient, In<float, 2> grid, In<float, 3> matrices,
                                      In<float, 2> coefficients, In<float, 5> patterns) {
    const int t = strip.plane, z = strip.row;
    strip.each([&](int c) { totals(t, z, c) = largest(t, z, c) = 0; });
    for (int row = 0; row < patient.size(1); ++row) {
        auto displacements = displacements_of(strip, t, z, row, grid, matrices, coefficients, patterns);
        strip.each([&](int c) {
            const float length =
                root(squared(displacements(0, c)) + squared(displacements(1, c)) + squared(displacements(2, c))) *
                patient(z, row, c);
            totals(t, z, c) += length;
            largest(t, z, c) = larger(largest(t, z, c), length);
        });
    }
}

}  // namespace dce::passes
