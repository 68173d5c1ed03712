// Samples at scattered points of a slice. dcedenoise/noise/sampling.py has the references.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

template <class Sample>
DCE_INLINE void gather_samples(Strip<> strip, Out<double, 2> curves, In<Sample, 3> values, In<int, 2> places) {
    strip.each([&](int p) { curves(strip.row, p) = values(strip.row, places(0, p), places(1, p)); });
}

template <class Sample>
DCE_INLINE void gather_detail(Strip<> strip, Out<double, 2> detail, In<Sample, 3> values, In<int, 2> places, int down,
                              int across, double gain) {
    const int t = strip.row;
    auto difference = [&](int row, int column) {
        const double here = values(t, row, column);
        return across ? here - values(t, row, column + across) : here;
    };
    strip.one_by_one([&](int p) {
        const int row = places(0, p), column = places(1, p);
        detail(t, p) =
            (down ? difference(row, column) - difference(row + down, column) : difference(row, column)) * gain;
    });
}

template <class Sample>
DCE_INLINE void gather_contrast(Strip<> strip, Out<double, 2> contrast, In<Sample, 3> values,
                                In<unsigned char, 2> usable, In<int, 2> places, int reach) {
    const int frames = values.size(0), rows = values.size(1), columns = values.size(2);
    auto row = local<int>(strip), column = local<int>(strip);
    auto low = local<double>(strip), high = local<double>(strip);
    for (int k = 0; k < 9; ++k) {
        strip.one_by_one([&](int p) {
            const int r = clipped(places(0, p) + 1 + reach * (k / 3 - 1), 0, rows - 1);
            const int c = clipped(places(1, p) + 1 + reach * (k % 3 - 1), 0, columns - 1);
            row[p] = usable(r, c) ? r : places(0, p);
            column[p] = usable(r, c) ? c : places(1, p);
        });
        auto total = sum(strip, frames, [&](int t, int p) { return double(values(t, row[p], column[p])); });
        strip.each([&](int p) {
            const double mean = total[p] / frames;
            low[p] = k ? smaller(low[p], mean) : mean;
            high[p] = k ? larger(high[p], mean) : mean;
        });
    }
    strip.each([&](int p) { contrast(0, p) = high[p] - low[p]; });
}

template <class Sample>
DCE_INLINE void gather_scaled(Strip<> strip, Out<float, 3> scaled, In<Sample, 3> values, In<unsigned char, 2> usable,
                              In<int, 2> starts, int stride, In<int, 1> frames, In<float, 1> units,
                              Exact<Sample> typical, float farthest, float absent) {
    using Real = Exact<Sample>;
    const int count = frames.size(0), row = starts(0, strip.row), left = starts(1, strip.row);
    const int inside = row < values.size(1) ? (values.size(2) - left + stride - 1) / stride : 0;
    const Span within = strip.within(0, inside), beyond = strip.within(inside, scaled.size(2));
    auto origin = local<Real>(strip), sample = local<Real>(strip);
    auto present = local<int>(strip);
    within.one_by_one([&](int c) {
        origin[c] = count > 1 ? Real(values(frames(count / 2), row, left + c * stride)) : typical;
        present[c] = usable(row, left + c * stride);
    });
    for (int t = 0; t < count; ++t) {
        const int frame = frames(t);
        const float unit = units(t);
        within.each([&](int c) { sample[c] = values(frame, row, left + c * stride); });
        within.each([&](int c) {
            const float value = clipped(float(sample[c] - origin[c]) / unit, -farthest, farthest);
            scaled(t, strip.row, c) = present[c] ? value : absent;
        });
        beyond.each([&](int c) { scaled(t, strip.row, c) = absent; });
    }
}

}  // namespace dce::passes
