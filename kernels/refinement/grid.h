// From cells to pixels. dcedenoise/refinement/grid.py has the references, and the reasons.
#pragma once

#include "../images/filters.h"

namespace dce::passes {

template <class T>
DCE_INLINE void expand(Strip<> strip, Out<float, 3> images, In<T, 3> cells, In<int, 2> rows, In<float, 1> down,
                       In<int, 2> columns, In<float, 1> across) {
    const int plane = strip.plane, row = strip.row, above = rows(0, row), below = rows(1, row);
    auto between = [](float start, float end, float share) { return start + share * (end - start); };
    strip.each([&](int c) {
        auto along = [&](int r) {
            return between(float(cells(plane, r, columns(0, c))), float(cells(plane, r, columns(1, c))), across(c));
        };
        images(plane, row, c) = between(along(above), along(below), down(row));
    });
}

}  // namespace dce::passes
