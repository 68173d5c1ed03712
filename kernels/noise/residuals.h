// Local PCA in time, for each tile. dcedenoise/noise/residuals.py has the references.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

constexpr int kPartialSums = 32;

// A run of a tile's points covers two rows of the frames, between which the chessboard's two colours alternate.
struct Run {
    Span points;       // those within the frames' columns
    int shift;         // from a point to its column
    int upper, lower;  // the rows; they may lie beyond the frames
};

template <class Visit>
DCE_INLINE void for_runs(Span strip, int tile, int columns, In<int, 2> board, int side, Visit visit) {
    const int across = (columns + side - 1) / side, top = tile / across * side, left = tile % across * side;
    for (int start = strip.first / side * side; start < strip.end; start += side) {
        const Span points = strip.within(start, start + smaller(side, columns - left));
        visit(Run{points, left - start, top + board(0, start), top + board(1, start)});
    }
}

DCE_INLINE void split_colours(Strip<512> strip, Out<float, 4> curves, In<float, 3> frames, In<int, 2> board, int side) {
    const int tile = strip.row, rows = frames.size(1);
    for (int t = 0; t < frames.size(0); ++t) {
        auto upper = zeros<float>(strip), lower = zeros<float>(strip);
        for_runs(strip, tile, frames.size(2), board, side, [&](Run run) {
            if (run.upper < rows) run.points.each([&](int p) { upper[p] = frames(t, run.upper, p + run.shift); });
            if (run.lower < rows) run.points.each([&](int p) { lower[p] = frames(t, run.lower, p + run.shift); });
        });
        strip.each([&](int p) {
            const float one = upper[p] == upper[p] ? upper[p] : 0, other = lower[p] == lower[p] ? lower[p] : 0;
            const bool straight = board(0, p) < board(1, p);
            curves(tile, 0, t, p) = straight ? one : other;
            curves(tile, 1, t, p) = straight ? other : one;
        });
    }
}

DCE_INLINE void multiply_frames(Strip<> strip, Out<float, 2> products, In<float, 3> curves) {
    const int set = strip.row, count = curves.size(1);
    strip.one_by_one([&](int pair) {
        const int s = pair / count, t = pair % count;
        if (t > s) return;
        float partial[kPartialSums] = {};
        for (int p = 0; p < curves.size(2); p += kPartialSums)
            for (int k = 0; k < kPartialSums; ++k) partial[k] += curves(set, s, p + k) * curves(set, t, p + k);
        for (int k = 0; k < 8; ++k) partial[k] = partial[k] + partial[k + 8] + partial[k + 16] + partial[k + 24];
        float total = partial[0];
        for (int k = 1; k < 8; ++k) total += partial[k];
        products(set, pair) = products(set, t * count + s) = total;
    });
}

DCE_INLINE void project_colours(Strip<128> strip, In<float, 4> curves, Out<float, 3> images, In<float, 4> directions,
                                In<float, 3> frames, In<int, 2> board, int side) {
    const int tile = strip.row, count = curves.size(2);
    for (int k = 0; k < images.size(0); ++k) {
        auto white = sum(strip, count, [&](int t, int p) { return directions(tile, 1, k, t) * curves(tile, 0, t, p); });
        auto black = sum(strip, count, [&](int t, int p) { return directions(tile, 0, k, t) * curves(tile, 1, t, p); });
        for_runs(strip, tile, frames.size(2), board, side, [&](Run run) {
            auto fill = [&](int row, int colour) {
                if (row >= frames.size(1)) return;
                run.points.each([&](int p) {
                    const float first = frames(0, row, p + run.shift), one = white[p], other = black[p];
                    const float value = board(colour, p) < board(1 - colour, p) ? one : other;
                    images(k, row, p + run.shift) = first == first ? value : first;
                });
            };
            fill(run.upper, 0);
            fill(run.lower, 1);
        });
    }
}

}  // namespace dce::passes
