// Principal components in time. dcedenoise/refinement/pca.py has the references, and the reasons.
#pragma once

#include "normalisation.h"

namespace dce::passes {

DCE_INLINE int as_count(float steps, float largest) {
    return static_cast<int>(rounded(clipped(steps, -largest, largest)));
}

// Of frame s with `kFrames` frames from t on. Several at once load less.
template <int kFrames>
DCE_INLINE void multiply_some(Out<long long, 3> products, In<int, 3> curves, int group, int s, int t) {
    long long total[kFrames] = {};
    for (int voxel = 0; voxel < curves.size(2); ++voxel) {
        const int own = curves(group, s, voxel);
        for (int j = 0; j < kFrames; ++j) total[j] += static_cast<long long>(own) * curves(group, t + j, voxel);
    }
    for (int j = 0; j < kFrames; ++j) products(group, s, t + j) = total[j];
}

DCE_INLINE void sum_products(Strip<> strip, Out<long long, 3> products, In<int, 3> curves) {
    const int group = strip.plane, s = strip.row, end = smaller(strip.end, s + 1);
    int t = strip.first;
    for (; t + 4 <= end; t += 4) multiply_some<4>(products, curves, group, s, t);
    for (; t < end; ++t) multiply_some<1>(products, curves, group, s, t);
    for (; t < strip.end; ++t) products(group, s, t) = 0;
}

DCE_INLINE void sample_bounded(Strip<64> strip, Out<int, 3> curves, In<float, 2> images, In<int, 2> voxels,
                               In<float, 1> centre, In<float, 1> level_curve, float largest_change, float widest,
                               float steps, float largest) {
    const int group = strip.row, frames = images.size(0);
    auto curve = local<float, kLongestRun>(strip);
    auto peak = zeros<float>(strip);
    for (int t = 0; t < frames; ++t) {
        strip.one_by_one([&](int c) { curve(t, c) = images(t, larger(voxels(group, c), 0)) - centre(t); });
        strip.each([&](int c) { peak[c] = larger(peak[c], magnitude(curve(t, c))); });
    }
    auto level = sum(strip, frames, [&](int t, int c) { return level_curve(t) * curve(t, c); });
    auto gain = sum(strip, frames, [&](int t, int c) { return squared(curve(t, c) - level_curve(t) * level[c]); });
    strip.each([&](int c) {
        const float muted = steps / root(1 + gain[c] / squared(largest_change));
        gain[c] = ((voxels(group, c) >= 0) & (peak[c] < widest)) ? muted : 0;
    });
    for (int t = 0; t < frames; ++t)
        strip.each([&](int c) { curves(group, t, c) = as_count(curve(t, c) * gain[c], largest); });
}

DCE_INLINE void sample_standardised(Strip<> strip, Out<int, 3> curves, In<float, 2> sums, In<int, 2> cells,
                                    In<double, 1> weight, double noise, double empty, float steps, float largest) {
    const int group = strip.row;
    auto gain = local<float>(strip);
    strip.one_by_one([&](int c) {
        const int cell = cells(group, c);
        gain[c] = cell < 0 ? 0 : static_cast<float>(steps / root(noise * (weight(cell) + empty)));
    });
    for (int t = 0; t < sums.size(0); ++t)
        strip.each(
            [&](int c) { curves(group, t, c) = as_count(sums(t, larger(cells(group, c), 0)) * gain[c], largest); });
}

constexpr int kLargestTile = 96;  // pixels to a side: what dcedenoise/refinement/dct.py makes at most
constexpr int kLargestRank = 20;  // as in dcedenoise/refinement/pca.py

// An item is a whole image of a tile.
DCE_INLINE void summarise_tiles(Strip<> strip, Out<float, 3> summary, In<float, 3> images, In<int, 2> corners,
                                int height, int width) {
    const int tile = strip.row, top = corners(tile, 0), left = corners(tile, 1);
    const Span columns = {0, width};
    DCE_CHECK(width <= kLargestTile);
    strip.one_by_one([&](int t) {
        float total[kLargestTile], low[kLargestTile], high[kLargestTile];
        columns.each([&](int c) { total[c] = low[c] = high[c] = images(t, top, left + c); });
        for (int row = 1; row < height; ++row) {
            columns.each([&](int c) {
                const float value = images(t, top + row, left + c);
                total[c] += value;
                low[c] = smaller(low[c], value);
                high[c] = larger(high[c], value);
            });
        }
        float mean = 0, reach = 0;
        columns.one_by_one([&](int c) { mean += total[c]; });
        mean /= static_cast<float>(height * width);
        columns.one_by_one([&](int c) { reach = larger(reach, larger(high[c] - mean, mean - low[c])); });
        summary(0, tile, t) = mean;
        summary(1, tile, t) = reach;
    });
}

DCE_INLINE void blend_tiles(Strip<> strip, Out<int, 4> curves, In<float, 3> noisy, In<float, 3> pilot,
                            In<int, 2> corners, In<float, 2> means, In<float, 1> steps, float data_share,
                            float largest) {
    const int t = strip.plane, row = strip.row;
    for (int tile = 0; tile < curves.size(0); ++tile) {  // most lie side by side, so memory is read in order
        const int r = corners(tile, 0) + row, left = corners(tile, 1);
        const float mean = means(tile, t), gain = steps(tile);
        strip.each([&](int c) {
            const float guide = pilot(t, r, left + c), blend = guide + data_share * (noisy(t, r, left + c) - guide);
            curves(tile, t, row, c) = as_count((blend - mean) * gain, largest);
        });
    }
}

DCE_INLINE void project_tiles(Strip<kLargestTile> strip, Out<float, 4> along, In<float, 3> images, In<int, 2> corners,
                              In<float, 2> means, In<float, 3> bases, In<int, 1> ranks) {
    const int tile = strip.plane, row = strip.row, frames = images.size(0), rank = ranks(tile);
    const int r = corners(tile, 0) + row, left = corners(tile, 1);
    auto centred = local<float, kLongestRun>(strip);
    for (int t = 0; t < frames; ++t)
        strip.each([&](int c) { centred(t, c) = images(t, r, left + c) - means(tile, t); });
    for (int k = 0; k < along.size(1); ++k) {
        auto amount =
            sum(strip, k < rank ? frames : 0, [&](int t, int c) { return bases(tile, t, k) * centred(t, c); });
        strip.each([&](int c) { along(tile, k, row, c) = amount[c]; });
    }
}

// The tiles along one axis that reach into the pixels from `first` up to `end`.
DCE_INLINE Span tiles_over(In<int, 1> starts, int side, int first, int end) {
    Span tiles = {0, 0};
    while (starts(tiles.first) + side <= first) ++tiles.first;
    for (tiles.end = tiles.first; tiles.end < starts.size(0) && starts(tiles.end) < end;) ++tiles.end;
    return tiles;
}

DCE_INLINE void rebuild(Strip<512> strip, Out<float, 3> estimate, In<float, 3> pilot, In<float, 4> parts,
                        In<float, 4> weights, In<float, 2> means, In<float, 3> bases, In<int, 1> ranks, In<int, 1> tops,
                        In<int, 1> lefts, int onto) {
    const int row = strip.row, width = parts.size(3);
    const Span down = tiles_over(tops, parts.size(2), row, row + 1);
    const Span across = tiles_over(lefts, width, strip.first, strip.end);
    auto each_tile = [&](auto visit) {
        for (int i = down.first; i < down.end; ++i)
            for (int j = across.first; j < across.end; ++j)
                visit(i * lefts.size(0) + j, row - tops(i), lefts(j), strip.within(lefts(j), lefts(j) + width));
    };
    auto of_filter = zeros<float>(strip), of_pilot = zeros<float>(strip);
    each_tile([&](int tile, int r, int left, Span span) {
        span.each([&](int c) {
            of_filter[c] += weights(tile, 0, r, c - left);
            of_pilot[c] += weights(tile, 1, r, c - left);
        });
    });
    for (int t = 0; t < estimate.size(0); ++t) {
        auto total = local<float>(strip);
        strip.each([&](int c) { total[c] = of_pilot[c] * pilot(t, row, c); });
        each_tile([&](int tile, int r, int left, Span span) {
            span.each([&](int c) { total[c] += means(tile, t) * weights(tile, 0, r, c - left); });
            span.add(total, ranks(tile), [&](int k, int c) { return bases(tile, t, k) * parts(tile, k, r, c - left); });
        });
        strip.each([&](int c) { total[c] /= of_filter[c] + of_pilot[c]; });
        if (onto) strip.each([&](int c) { total[c] += estimate(t, row, c); });
        strip.each([&](int c) { estimate(t, row, c) = total[c]; });
    }
}

}  // namespace dce::passes
