// The DCT of overlapping blocks. dcedenoise/refinement/dct.py has the references, and the reasons.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

constexpr int kStride = 4, kSide = 2 * kStride, kBlock = kSide * kSide;  // pixels

using Blocks = Strip<32>;  // an item is a block

// Multiplies the columns of each block by the matrix, and then its rows.
template <class Block>
DCE_INLINE void transform(Blocks strip, Block& block, In<float, 2> matrix) {
    auto line = [&](int u, auto value) {
        float total = matrix(u, 0) * value(0);
        for (int j = 1; j < kSide; ++j) total += matrix(u, j) * value(j);
        return total;
    };
    auto between = local<float, kBlock>(strip);
    for (int u = 0; u < kSide; ++u)
        for (int x = 0; x < kSide; ++x)
            strip.each(
                [&](int b) { between(u * kSide + x, b) = line(u, [&](int y) { return block(y * kSide + x, b); }); });
    for (int v = 0; v < kSide; ++v)
        for (int u = 0; u < kSide; ++u)
            strip.each(
                [&](int b) { block(u * kSide + v, b) = line(v, [&](int x) { return between(u * kSide + x, b); }); });
}

DCE_INLINE void forward_dct(Blocks strip, Out<float, 4> cosines, In<float, 4> images, In<int, 2> rows,
                            In<int, 2> columns, In<int, 1> ranks, In<float, 2> matrix) {
    const int tile = strip.plane, k = strip.row, across = columns.size(1) / kStride - 1;
    if (k >= ranks(tile)) {
        for (int f = 0; f < kBlock; ++f) strip.each([&](int b) { cosines(tile, k, f, b) = 0; });
        return;
    }
    auto block = local<float, kBlock>(strip);
    strip.one_by_one([&](int b) {
        const int top = b / across * kStride, left = b % across * kStride;
        for (int y = 0; y < kSide; ++y)
            for (int x = 0; x < kSide; ++x)
                block(y * kSide + x, b) = images(tile, k, rows(tile, top + y), columns(tile, left + x));
    });
    transform(strip, block, matrix);
    for (int f = 0; f < kBlock; ++f) strip.each([&](int b) { cosines(tile, k, f, b) = block(f, b); });
}

DCE_INLINE void inverse_dct(Blocks strip, Out<float, 4> blocks, In<float, 2> weight, In<int, 1> ranks,
                            In<float, 2> matrix, In<float, 1> taper) {
    const int tile = strip.plane, k = strip.row;
    if (k >= ranks(tile)) return;
    auto block = local<float, kBlock>(strip);
    for (int f = 0; f < kBlock; ++f) strip.each([&](int b) { block(f, b) = blocks(tile, k, f, b); });
    transform(strip, block, matrix);
    for (int f = 0; f < kBlock; ++f)
        strip.each([&](int b) { blocks(tile, k, f, b) = block(f, b) * (weight(tile, b) * taper(f)); });
}

DCE_INLINE void join_blocks(Strip<> strip, Out<float, 4> parts, Out<float, 4> weights, In<float, 4> blocks,
                            In<float, 2> weight, In<int, 2> offsets, In<int, 1> ranks, In<float, 1> taper, int across) {
    const int tile = strip.plane, row = strip.row, rank = ranks(tile), down = blocks.size(3) / across;
    const int place = row + offsets(tile, 0), shift = offsets(tile, 1);
    // Calls visit(column, pixel within a block, block) for each of the four blocks over each pixel.
    auto each_block = [&](auto visit) {
        for (int i = 0; i < 2; ++i) {
            if (place < i * kStride || place >= (down + i) * kStride) continue;
            const int first = (place / kStride - i) * across, y = place % kStride + i * kStride;
            for (int j = 0; j < 2; ++j) {
                strip.within(j * kStride - shift, (across + j) * kStride - shift).one_by_one([&](int c) {
                    const unsigned x = c + shift;
                    visit(c, y * kSide + x % kStride + j * kStride, first + x / kStride - j);
                });
            }
        }
    };
    auto total = zeros<float>(strip);
    each_block([&](int c, int pixel, int b) { total[c] += weight(tile, b) * taper(pixel); });
    strip.each([&](int c) {
        weights(tile, 0, row, c) = rank > 0 ? total[c] : 0;
        weights(tile, 1, row, c) = rank > 0 ? 0 : total[c];
    });
    for (int k = 0; k < parts.size(1); ++k) {
        auto part = zeros<float>(strip);
        if (k < rank) each_block([&](int c, int pixel, int b) { part[c] += blocks(tile, k, pixel, b); });
        strip.each([&](int c) { parts(tile, k, row, c) = part[c]; });
    }
}

}  // namespace dce::passes
