// Copies frames, and fills their holes. dcedenoise/motion/buffering.py has the references.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

template <class Sample>
DCE_INLINE void copy_frames(Strip<> strip, Out<float, 4> copy, In<Sample, 4> frames) {
    const int z = strip.plane, row = strip.row;
    for (int t = 0; t < copy.size(0); ++t) strip.each([&](int c) { copy(t, z, row, c) = float(frames(t, z, row, c)); });
}

DCE_INLINE void find_holes(Strip<> strip, Out<float, 3> summary, Out<unsigned char, 3> seen, In<float, 3> stored,
                           In<unsigned char, 3> padding, float infinity) {
    const int z = strip.row;
    strip.each([&](int c) {
        summary(0, z, c) = infinity;
        summary(1, z, c) = -infinity;
        summary(2, z, c) = 0;
    });
    for (int row = 0; row < stored.size(1); ++row) {
        strip.each([&](int c) {
            const float value = stored(z, row, c);
            const bool inside = !padding(z, row, c), present = inside & (magnitude(value) < infinity);
            seen(z, row, c) = present;
            summary(0, z, c) = smaller(present ? value : infinity, summary(0, z, c));
            summary(1, z, c) = larger(present ? value : -infinity, summary(1, z, c));
            summary(2, z, c) += inside != present ? 1.0f : 0.0f;
        });
    }
}

DCE_INLINE void fill_holes(Strip<> strip, Out<float, 3> filled, In<float, 2> stored, In<int, 2> sources,
                           In<int, 3> nearest) {
    const int z = strip.plane, row = strip.row, source = sources(z, 0), map = sources(z, 1);
    strip.each([&](int c) { filled(z, row, c) = stored(source, nearest(map, row, c)); });
}

}  // namespace dce::passes
