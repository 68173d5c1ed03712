// Resamples each frame, and fills in what had left the scan. dcedenoise/motion/resampling.py has the references.
#pragma once

#include "warp.h"

namespace dce::passes {

constexpr int kSharpTaps = 8;  // along rows and columns

struct Taps {
    int first, phase;
};

// One sample between voxels. The columns are summed side by side, which is SIMD if none lies beyond an edge.
template <bool kNearAnEdge>
DCE_INLINE float sharp_sample(In<float, 3> volume, In<float, 2> through, In<float, 2> in_plane, Taps slices, Taps rows,
                              Taps columns) {
    float sums[kSharpTaps] = {};
    for (int depth = 0; depth < through.size(1); ++depth) {
        const int z = clipped(slices.first + depth, 0, volume.size(0) - 1);
        Span{0, kSharpTaps}.each([&](int j) {
            const int column = kNearAnEdge ? clipped(columns.first + j, 0, volume.size(2) - 1) : columns.first + j;
            float plane = 0;
            for (int down = 0; down < kSharpTaps; ++down) {
                const int row = kNearAnEdge ? clipped(rows.first + down, 0, volume.size(1) - 1) : rows.first + down;
                plane += in_plane(rows.phase, down) * volume(z, row, column);
            }
            sums[j] += through(slices.phase, depth) * plane;
        });
    }
    float total = 0;
    for (int j = 0; j < kSharpTaps; ++j) total += in_plane(columns.phase, j) * sums[j];
    return total;
}

DCE_INLINE void resample_frame(Strip<> strip, Out<float, 3> moved, In<float, 3> stored, In<float, 3> filled,
                               In<unsigned char, 4> seen, In<unsigned char, 3> padding, In<float, 2> grid,
                               In<float, 3> matrix, In<float, 2> field_grid, In<float, 4> field, In<float, 2> through,
                               In<float, 2> in_plane, int phase_bits, float beyond, float unseen) {
    const int z = strip.plane, row = strip.row;
    auto indices = local<float, 3>(strip);
    for (int axis = 0; axis < 3; ++axis)
        strip.each([&](int c) { indices(axis, c) = rigid_displacement(grid, matrix, 0, axis, z, row, c); });
    if (field.size(0)) {
        Surroundings around(strip);
        for (int axis = 0; axis < 3; ++axis) {
            around.place(axis, field.size(axis + 1), [&](int c) {
                const float place = place_on(grid, axis, axis == 0 ? z : axis == 1 ? row : c);
                return (place - field_grid(0, axis)) / field_grid(1, axis);
            });
        }
        for (int axis = 0; axis < 3; ++axis) {
            auto displacements = around.read(field, axis);
            strip.each([&](int c) { indices(axis, c) += displacements[c]; });
        }
    }
    to_indices(strip, grid, indices);
    auto found = seen_at(strip, seen, 0, indices, beyond);

    const int phases = 1 << phase_bits;
    auto places = local<int, 3>(strip);
    for (int axis = 0; axis < 3; ++axis) {
        const int length = filled.size(axis);
        strip.each([&](int c) {
            places(axis, c) = static_cast<int>(rounded(within_axis(indices(axis, c), length) * float(phases)));
        });
    }
    strip.one_by_one([&](int c) {
        if (padding(z, row, c) || !found[c]) {
            moved(z, row, c) = padding(z, row, c) ? stored(z, row, c) : unseen;
            return;
        }
        auto taps = [&](int axis, int count) {
            return Taps{(places(axis, c) >> phase_bits) - (count - 1) / 2, places(axis, c) & (phases - 1)};
        };
        const Taps slices = taps(0, through.size(1)), rows = taps(1, kSharpTaps), columns = taps(2, kSharpTaps);
        const bool inner = rows.first >= 0 && rows.first + kSharpTaps <= filled.size(1) && columns.first >= 0 &&
                           columns.first + kSharpTaps <= filled.size(2);
        moved(z, row, c) = inner ? sharp_sample<false>(filled, through, in_plane, slices, rows, columns)
                                 : sharp_sample<true>(filled, through, in_plane, slices, rows, columns);
    });
}

DCE_INLINE void keep_frame(Strip<> strip, Out<float, 3> kept, In<float, 3> stored, In<unsigned char, 4> seen,
                           In<unsigned char, 3> padding, float unseen) {
    const int z = strip.plane, row = strip.row;
    strip.each([&](int c) {
        const float value = stored(z, row, c);
        kept(z, row, c) = seen(0, z, row, c) | padding(z, row, c) ? value : unseen;
    });
}

DCE_INLINE void fill_unseen(Strip<> strip, Out<float, 4> values, Out<unsigned char, 4> unseen,
                            Out<unsigned char, 3> outcome, In<unsigned char, 4> padding, In<unsigned char, 1> rewritten,
                            float infinity) {
    const int z = strip.plane, row = strip.row, frames = values.size(0);
    strip.each([&](int c) { outcome(z, row, c) = 0; });
    for (int t = 0; t < frames; ++t) {
        const bool marked = rewritten(t);
        strip.each([&](int c) {
            const bool lost = marked & !(magnitude(values(t, z, row, c)) <= infinity);
            unseen(t, z, row, c) = lost;
            outcome(z, row, c) |= lost;
        });
    }
    strip.one_by_one([&](int c) {
        if (!outcome(z, row, c)) return;
        auto draw_line = [&](int from, int to, int first, int last) {
            const float start = values(first, z, row, c), rise = values(last, z, row, c) - start;
            for (int t = from; t < to; ++t)
                if (unseen(t, z, row, c))
                    values(t, z, row, c) = float(start + double(rise) * (t - first) / larger(last - first, 1));
        };
        int before = -1;
        for (int t = 0; t < frames; ++t) {
            if (!(magnitude(values(t, z, row, c)) < infinity) || padding(smaller(t, padding.size(0) - 1), z, row, c))
                continue;
            draw_line(before + 1, t, before < 0 ? t : before, t);
            before = t;
        }
        if (before < 0)
            outcome(z, row, c) = 2;
        else
            draw_line(before + 1, frames, before, before);
    });
}

DCE_INLINE void restore_never_seen(Strip<> strip, Out<float, 3> values, In<float, 3> stored,
                                   In<unsigned char, 3> unseen, In<unsigned char, 2> outcome) {
    const int t = strip.plane, row = strip.row;
    strip.one_by_one([&](int c) {
        if (outcome(row, c) == 2 && unseen(t, row, c)) values(t, row, c) = stored(t, row, c);
    });
}

}  // namespace dce::passes
