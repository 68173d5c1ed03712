// Linear filters on stacks of images. dcedenoise/devices/filters.py has the references.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

template <class T>
DCE_INLINE void combine(Strip<> strip, Out<T, 3> mixed, In<T, 2> weights, In<T, 3> images, int onto) {
    const int row = strip.row;
    for (int k = 0; k < mixed.size(0); ++k) {
        auto total = zeros<T>(strip);
        if (onto) strip.each([&](int c) { total[c] = mixed(k, row, c); });
        strip.add(total, images.size(0), [&](int j, int c) { return weights(k, j) * images(j, row, c); });
        strip.each([&](int c) { mixed(k, row, c) = total[c]; });
    }
}

template <class T>
DCE_INLINE void filter_down(Strip<> strip, Out<T, 3> filtered, In<T, 3> images, In<T, 1> taps, int mirror) {
    const int plane = strip.plane, rows = images.size(1), top = strip.row - taps.size(0) / 2;
    auto total = zeros<T>(strip);
    if (top >= 0 && top + taps.size(0) <= rows) {
        strip.add(total, taps.size(0), [&](int j, int c) { return taps(j) * images(plane, top + j, c); });
    } else {
        for (int j = 0; j < taps.size(0); ++j) {
            const int row = mirrored(top + j, rows);
            if (mirror || row == top + j) strip.each([&](int c) { total[c] += taps(j) * images(plane, row, c); });
        }
    }
    strip.each([&](int c) { filtered(plane, strip.row, c) = total[c]; });
}

template <class T>
DCE_INLINE void filter_across(Strip<> strip, Out<T, 3> filtered, In<T, 3> images, In<T, 1> taps, int mirror) {
    const int plane = strip.plane, row = strip.row, columns = images.size(2), half = taps.size(0) / 2;
    auto total = zeros<T>(strip);
    strip.within(half, columns - half).add(total, taps.size(0), [&](int j, int c) {
        return taps(j) * images(plane, row, c - half + j);
    });
    auto near_an_end = [&](int c) {
        T value = 0;
        for (int j = 0; j < taps.size(0); ++j) {
            const int column = mirrored(c - half + j, columns);
            if (mirror || column == c - half + j) value += taps(j) * images(plane, row, column);
        }
        total[c] = value;
    };
    strip.within(0, half).one_by_one(near_an_end);
    strip.within(larger(half, columns - half), columns).one_by_one(near_an_end);
    strip.each([&](int c) { filtered(plane, row, c) = total[c]; });
}

// Calls visit(cell, row, column) for each pixel of the strip's cells, row by row.
template <class Visit>
DCE_INLINE void each_pixel(Strip<> cells, int rows, int columns, int down, int across, Visit visit) {
    for (int row = cells.row * down; row < smaller((cells.row + 1) * down, rows); ++row) {
        for (int x = 0; x < across; ++x)
            cells.within(0, (columns - x + across - 1) / across).each([&](int c) { visit(c, row, c * across + x); });
    }
}

template <class Cell, class Pixel>
DCE_INLINE void pool(Strip<> strip, Out<Cell, 3> cells, In<Pixel, 3> images, In<float, 2> weight, int down,
                     int across) {
    auto total = zeros<Exact<Pixel>>(strip);
    each_pixel(strip, images.size(1), images.size(2), down, across,
               [&](int cell, int r, int c) { total[cell] += images(strip.plane, r, c) * weight(r, c); });
    const Exact<Pixel> pixels = static_cast<Exact<Pixel>>(down * across);
    strip.each([&](int cell) { cells(strip.plane, strip.row, cell) = static_cast<Cell>(total[cell] / pixels); });
}

}  // namespace dce::passes
