// The energies of simulated curves. dcedenoise/median/calibration.py has the reference.
#pragma once

#include "../passes/strip.h"

namespace dce::passes {

constexpr int kMostLevels = 12;  // LEVELS in dcedenoise/median/timeblocks.py

DCE_INLINE void drawn_energies(Strip<> strip, Out<float, 3> energies, In<float, 2> pools, In<int, 2> picks,
                               In<float, 1> weights, In<int, 2> slots) {
    const int pool = strip.row;
    auto waiting = local<float, kMostLevels>(strip);  // at each level, the first block of a pair
    for (int level = 0; level < energies.size(1); ++level) strip.each([&](int c) { energies(pool, level, c) = 0; });
    for (int leaf = 0; leaf < slots.size(0); ++leaf) {
        auto block = zeros<float>(strip);
        for (int row = 0; row < slots.size(1); ++row) {
            const int slot = slots(leaf, row);
            const float weight = weights(slot);
            if (weight == 0) continue;
            strip.each([&](int c) {
                const float sample = pools(pool, picks(slot, c)) * weight;
                energies(pool, 0, c) += squared(sample);
                block[c] += sample;
            });
        }
        for (int level = 1, index = leaf;; ++level, index /= 2) {
            strip.each([&](int c) { energies(pool, level, c) += squared(block[c]); });
            if (index % 2 == 0) {
                strip.each([&](int c) { waiting(level, c) = block[c]; });
                break;
            }
            strip.each([&](int c) { block[c] += waiting(level, c); });
        }
    }
}

}  // namespace dce::passes
