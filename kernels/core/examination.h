// What each voxel's samples show. dcedenoise/core/examination.py has the references.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

constexpr int kVaries = 1, kUnlikeNext = 2, kUnlikeBelow = 4, kAtFloor = 8, kUnsound = 16, kFine = 32;

// Counts have the samples' type, which holds them exactly and keeps the SIMD lanes alike.
template <class Sample>
DCE_INLINE void mark_voxels(Strip<512> strip, Out<unsigned char, 2> marks, In<Sample, 3> values, In<Sample, 1> lowest,
                            float largest) {
    const int frames = values.size(0), row = strip.row, below = smaller(row + 1, values.size(1) - 1);
    const Sample one = 1, none = 0, bottom = lowest(0);
    auto varies = zeros<Sample>(strip), unlike_next = zeros<Sample>(strip), unlike_below = zeros<Sample>(strip);
    auto at_floor = zeros<Sample>(strip), unsound = zeros<Sample>(strip), fine = zeros<Sample>(strip);
    for (int t = 0; t < frames; ++t) {
        strip.each([&](int c) {
            const Sample value = values(t, row, c);
            varies[c] += value != values(0, row, c) ? one : none;
            unlike_below[c] += value != values(t, below, c) ? one : none;
            at_floor[c] += value == bottom ? one : none;
            if constexpr (sizeof(Sample) > sizeof(short)) unsound[c] += magnitude(value) <= largest ? none : one;
            if constexpr (sizeof(Sample) > sizeof(float)) fine[c] += magnitude(value - float(value)) > 0 ? one : none;
        });
        strip.within(0, values.size(2) - 1).each([&](int c) {
            unlike_next[c] += values(t, row, c) != values(t, row, c + 1) ? one : none;
        });
    }
    strip.each([&](int c) {
        marks(row, c) = static_cast<unsigned char>(
            (varies[c] > 0 ? kVaries : 0) | (unlike_next[c] > 0 ? kUnlikeNext : 0) |
            (unlike_below[c] > 0 ? kUnlikeBelow : 0) | (2 * at_floor[c] > frames ? kAtFloor : 0) |
            (unsound[c] > 0 ? kUnsound : 0) | (fine[c] > 0 ? kFine : 0));
    });
}

template <class Sample>
DCE_INLINE void find_extremes(Strip<512> strip, Out<Sample, 3> extremes, In<Sample, 3> values) {
    const int row = strip.row;
    auto low = local<Sample>(strip), high = local<Sample>(strip);
    strip.each([&](int c) { low[c] = high[c] = values(0, row, c); });
    for (int t = 1; t < values.size(0); ++t) {
        strip.each([&](int c) {
            const Sample value = values(t, row, c), least = low[c], most = high[c];
            low[c] = ((value < least) | (least != least)) ? value : least;
            high[c] = ((value > most) | (most != most)) ? value : most;
        });
    }
    strip.each([&](int c) {
        extremes(0, row, c) = low[c];
        extremes(1, row, c) = high[c];
    });
}

}  // namespace dce::passes
