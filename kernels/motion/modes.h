// Finds the cells that a deformation squeezes. dcedenoise/motion/modes.py has the references.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

DCE_INLINE void mark_squeezed(Strip<> strip, Out<unsigned char, 3> squeezed, In<float, 5> fields, In<float, 1> spacing,
                              float least) {
    const int z = strip.plane, row = strip.row, last = fields.size(4) - 1;
    const int next_z = smaller(z + 1, fields.size(2) - 1), next_row = smaller(row + 1, fields.size(3) - 1);
    auto marks = zeros<int>(strip);
    for (int t = 0; t < fields.size(0); ++t) {
        auto mark = [&](int c, int next_column) {
            auto edge = [&](int axis, int part) {
                const float next =
                    fields(t, part, axis == 0 ? next_z : z, axis == 1 ? next_row : row, axis == 2 ? next_column : c);
                const float strain = (next - fields(t, part, z, row, c)) / spacing(axis);
                return axis == part ? strain + 1 : strain;
            };
            auto term = [&](int i, int j, int k) {
                return edge(0, i) * (edge(1, j) * edge(2, k) - edge(1, k) * edge(2, j));
            };
            marks[c] |= term(0, 1, 2) + term(1, 2, 0) + term(2, 0, 1) < least;
        };
        strip.within(0, last).each([&](int c) { mark(c, c + 1); });
        strip.within(last, last + 1).one_by_one([&](int c) { mark(c, c); });
    }
    strip.each([&](int c) { squeezed(z, row, c) |= static_cast<unsigned char>(marks[c]); });
}

}  // namespace dce::passes
