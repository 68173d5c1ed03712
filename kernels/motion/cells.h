// Pooling, smoothing, subsampling, sums and counts. dcedenoise/motion/cells.py has the references.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

DCE_INLINE void pool_cells(Strip<> strip, Out<float, 4> small, Out<unsigned char, 4> small_seen, In<float, 4> volumes,
                           In<unsigned char, 4> seen, int slices, int rows, int columns) {
    const int count = slices * rows * columns;
    for (int k = 0; k < small.size(0); ++k) {
        auto total = zeros<float>(strip);
        auto present = zeros<int>(strip);
        for (int j = 0; j < count; ++j) {
            const int z = strip.plane * slices + j / (rows * columns), row = strip.row * rows + j / columns % rows;
            const int first = j % columns;
            strip.each([&](int c) {
                total[c] += volumes(k, z, row, c * columns + first);
                present[c] += seen(k, z, row, c * columns + first);
            });
        }
        strip.each([&](int c) {
            small(k, strip.plane, strip.row, c) = total[c] / float(count);
            small_seen(k, strip.plane, strip.row, c) = 2 * present[c] > count;
        });
    }
}

DCE_INLINE void smooth_along(Strip<> strip, Out<float, 4> smooth, In<float, 4> volumes, In<float, 1> taps, int axis) {
    const int z = strip.plane, row = strip.row, last = volumes.size(axis + 1) - 1;
    const float t0 = taps(0), t1 = taps(1), t2 = taps(2), t3 = taps(3), t4 = taps(4);
    for (int k = 0; k < smooth.size(0); ++k) {
        auto filter = [&](Span span, auto at) {
            span.each([&](int c) {
                smooth(k, z, row, c) = t0 * at(-2, c) + t1 * at(-1, c) + t2 * at(0, c) + t3 * at(1, c) + t4 * at(2, c);
            });
        };
        if (axis == 0) {
            filter(strip, [&](int j, int c) { return volumes(k, clipped(z + j, 0, last), row, c); });
        } else if (axis == 1) {
            filter(strip, [&](int j, int c) { return volumes(k, z, clipped(row + j, 0, last), c); });
        } else {
            auto near_an_end = [&](int j, int c) { return volumes(k, z, row, clipped(c + j, 0, last)); };
            filter(strip.within(0, 2), near_an_end);
            filter(strip.within(2, last - 1), [&](int j, int c) { return volumes(k, z, row, c + j); });
            filter(strip.within(larger(2, last - 1), last + 1), near_an_end);
        }
    }
}

DCE_INLINE void subsample_cells(Strip<> strip, Out<float, 2> some, In<float, 2> cells, int stride) {
    strip.each([&](int c) { some(strip.row, c) = cells(strip.row, c * stride); });
}

template <class T>
DCE_INLINE void add_parts(Strip<> strip, Out<double, 2> totals, In<T, 3> parts) {
    auto total = sum(strip, parts.size(1), [&](int j, int c) { return double(parts(strip.row, j, c)); });
    strip.each([&](int c) { totals(strip.row, c) = total[c]; });
}

DCE_INLINE void sum_pairs(Strip<> strip, Out<float, 3> parts, In<float, 2> some, In<float, 2> others) {
    const int i = strip.plane, j = strip.row, lanes = parts.size(2), whole = some.size(1) / lanes;
    auto term = [&](int k, int c) { return some(i, k * lanes + c) * others(j, k * lanes + c); };
    auto total = sum(strip, whole, term);
    strip.within(0, some.size(1) % lanes).each([&](int c) { total[c] += term(whole, c); });
    strip.each([&](int c) { parts(i, j, c) = total[c]; });
}

DCE_INLINE void count_larger(Strip<> strip, Out<float, 3> counts, In<float, 1> values, In<float, 1> limits, int band) {
    const int lanes = counts.size(2), first = strip.row * band * lanes;
    const int length = smaller(band * lanes, values.size(0) - first), whole = length / lanes;
    for (int j = 0; j < limits.size(0); ++j) {
        auto above = [&](int k, int c) { return values(first + k * lanes + c) > limits(j) ? 1 : 0; };
        auto count = sum(strip, whole, above);
        strip.within(0, length % lanes).each([&](int c) { count[c] += above(whole, c); });
        strip.each([&](int c) { counts(strip.row, j, c) = float(count[c]); });
    }
}

}  // namespace dce::passes
