// Conjugate gradients for several patterns. dcedenoise/motion/membrane.py has the references.
//
// The cells are in one line here, which suits SIMD better than short rows. The diffusivity is 0 from a row's end to
// the next row.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

// The same strip, with cells in place of columns.
DCE_INLINE Strip<> cells_of(Strip<> strip, In<float, 3> terms, int cells) {
    const int start = strip.row * terms.size(2);
    return Place{{start + strip.first, smaller(start + strip.end, cells)}, strip.plane, strip.row};
}

// The weighted Laplacian of component k, with the sign that makes it positive semi-definite.
DCE_INLINE auto laplacian_of(Strip<> cells, In<float, 3> values, int k, In<float, 2> diffusivity, In<int, 1> strides) {
    auto result = zeros<float>(cells);
    auto difference = [&](int c, int other) { return values(cells.plane, k, c) - values(cells.plane, k, other); };
    for (int axis = 0; axis < 3; ++axis) {
        const int stride = strides(axis), count = values.size(2), last = count - stride;
        auto back = [&](int c) { return diffusivity(axis, c - stride) * difference(c, c - stride); };
        auto on = [&](int c) { return diffusivity(axis, c) * difference(c, c + stride); };
        cells.within(0, smaller(stride, last)).each([&](int c) { result[c] += on(c); });
        cells.within(stride, last).each([&](int c) { result[c] = result[c] + back(c) + on(c); });
        cells.within(larger(stride, last), count).each([&](int c) { result[c] += back(c); });
    }
    return result;
}

// For each cell, the sum of term(k, cell) over the two or three components.
template <class Term>
DCE_INLINE auto over_components(Strip<> cells, int components, Term term) {
    auto total = local<float>(cells);
    if (components == 2)
        cells.each([&](int c) { total[c] = term(0, c) + term(1, c); });
    else
        cells.each([&](int c) { total[c] = term(0, c) + term(1, c) + term(2, c); });
    return total;
}

template <class Values>
DCE_INLINE void put_terms(Strip<> cells, Out<float, 3> terms, Values values) {
    const int start = cells.row * terms.size(2);
    cells.each([&](int c) { terms(cells.plane, cells.row, c - start) = values[c]; });
}

// Of two sums on the device; 0 once the solution is reached.
DCE_INLINE float ratio_of(In<double, 2> above, In<double, 2> below, int mode) {
    return above(mode, 0) > 0 && below(mode, 0) > 0 ? float(above(mode, 0) / below(mode, 0)) : 0.0f;
}

DCE_INLINE void membrane_start(Strip<> strip, Out<float, 3> terms, Out<float, 3> residual, Out<float, 2> diagonal,
                               Out<float, 2> rank_one, In<float, 3> field, In<float, 2> weighted_residual,
                               In<float, 2> gradient, In<float, 2> weight, In<float, 2> diffusivity, In<int, 1> strides,
                               In<float, 1> regularisation, float least) {
    const int mode = strip.plane;
    strip.each([&](int c) { terms(mode, strip.row, c) = 0; });
    const Strip<> cells = cells_of(strip, terms, field.size(2));
    for (int k = 0; k < field.size(1); ++k) {
        auto result = laplacian_of(cells, field, k, diffusivity, strides);
        cells.each([&](int c) {
            residual(mode, k, c) = gradient(k, c) * weighted_residual(mode, c) - regularisation(mode) * result[c];
        });
    }
    auto steepness = over_components(cells, field.size(1), [&](int k, int c) { return squared(gradient(k, c)); });
    cells.one_by_one([&](int c) {
        auto along = [&](int a) {
            return (c >= strides(a) ? diffusivity(a, c - strides(a)) : 0.0f) + diffusivity(a, c);
        };
        diagonal(mode, c) = least + regularisation(mode) * (along(0) + along(1) + along(2));
        rank_one(mode, c) = weight(mode, c) / (diagonal(mode, c) + weight(mode, c) * steepness[c]);
    });
}

DCE_INLINE void membrane_multiply(Strip<> strip, Out<float, 3> terms, Out<float, 3> product, In<float, 3> direction,
                                  In<float, 2> gradient, In<float, 2> weight, In<float, 2> diffusivity,
                                  In<int, 1> strides, In<float, 1> regularisation) {
    const int mode = strip.plane, components = direction.size(1);
    const Strip<> cells = cells_of(strip, terms, direction.size(2));
    auto along =
        over_components(cells, components, [&](int k, int c) { return gradient(k, c) * direction(mode, k, c); });
    for (int k = 0; k < components; ++k) {
        auto result = laplacian_of(cells, direction, k, diffusivity, strides);
        cells.each([&](int c) {
            product(mode, k, c) = gradient(k, c) * (weight(mode, c) * along[c]) + regularisation(mode) * result[c];
        });
    }
    auto term = [&](int k, int c) { return direction(mode, k, c) * product(mode, k, c); };
    put_terms(cells, terms, over_components(cells, components, term));
}

DCE_INLINE void membrane_precondition(Strip<> strip, Out<float, 3> terms, Out<float, 3> residual, Out<float, 3> product,
                                      In<float, 2> gradient, In<float, 2> diagonal, In<float, 2> rank_one,
                                      In<double, 2> rho, In<double, 2> curvature) {
    const int mode = strip.plane, components = residual.size(1);
    const Strip<> cells = cells_of(strip, terms, residual.size(2));
    const float step = ratio_of(rho, curvature, mode);
    auto along = over_components(cells, components, [&](int k, int c) {
        return gradient(k, c) * (residual(mode, k, c) -= step * product(mode, k, c));
    });
    auto term = [&](int k, int c) {
        const float rest = residual(mode, k, c) - gradient(k, c) * (rank_one(mode, c) * along[c]);
        return residual(mode, k, c) * (product(mode, k, c) = rest / diagonal(mode, c));
    };
    put_terms(cells, terms, over_components(cells, components, term));
}

DCE_INLINE void membrane_step(Strip<> strip, In<float, 3> terms, Out<float, 3> field, Out<float, 3> direction,
                              In<float, 3> preconditioned, In<double, 2> rho, In<double, 2> curvature,
                              In<double, 2> new_rho) {
    const int mode = strip.plane;
    const float step = ratio_of(rho, curvature, mode), kept = ratio_of(new_rho, rho, mode);
    for (int k = 0; k < field.size(1); ++k) {
        cells_of(strip, terms, field.size(2)).each([&](int c) {
            field(mode, k, c) += step * direction(mode, k, c);
            direction(mode, k, c) = kept * direction(mode, k, c) + preconditioned(mode, k, c);
        });
    }
}

}  // namespace dce::passes
