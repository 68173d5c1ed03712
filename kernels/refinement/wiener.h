// The Wiener filter. dcedenoise/refinement/wiener.py has the references, and the reasons.
#pragma once

#include "dct.h"
#include "pca.h"

namespace dce::passes {

// Only the lower triangle is stored.
DCE_INLINE constexpr int entry(int i, int j) { return i > j ? i * (i + 1) / 2 + j : j * (j + 1) / 2 + i; }

// Uses up `matrix`. vectors(k * size + i, item) becomes entry i of eigenvector k.
template <class AnyStrip, class Matrix, class Vectors>
DCE_INLINE void find_eigenvectors(AnyStrip strip, Matrix& matrix, Vectors& vectors, int size, int sweeps,
                                  float negligible) {
    auto trace = sum(strip, size, [&](int k, int b) { return matrix(entry(k, k), b); });
    strip.each([&](int b) { trace[b] = trace[b] > 0 ? trace[b] : 1; });
    for (int e = 0; e < entry(size, 0); ++e) strip.each([&](int b) { matrix(e, b) /= trace[b]; });
    for (int e = 0; e < size * size; ++e) strip.each([&](int b) { vectors(e, b) = e % (size + 1) == 0 ? 1 : 0; });

    auto cosine = local<float>(strip), sine = local<float>(strip);
    auto rotate = [&](auto& values, int first, int second) {
        strip.each([&](int b) {
            const float one = values(first, b), other = values(second, b);
            values(first, b) = cosine[b] * one - sine[b] * other;
            values(second, b) = sine[b] * one + cosine[b] * other;
        });
    };
    for (int sweep = 0; sweep < sweeps; ++sweep) {
        for (int q = 1; q < size; ++q) {
            for (int p = 0; p < q; ++p) {
                const int pp = entry(p, p), qq = entry(q, q), pq = entry(p, q);
                strip.each([&](int b) {
                    const float shared = matrix(pq, b), half_gap = (matrix(qq, b) - matrix(pp, b)) / 2;
                    const float radius = root(squared(half_gap) + squared(shared));
                    const float slope = shared / (half_gap + (half_gap < 0 ? -radius : radius));
                    const float tangent = magnitude(shared) > negligible ? slope : 0;
                    cosine[b] = 1 / root(1 + squared(tangent));
                    sine[b] = tangent * cosine[b];
                    matrix(pp, b) -= tangent * shared;
                    matrix(qq, b) += tangent * shared;
                    matrix(pq, b) = 0;
                });
                for (int i = 0; i < size; ++i) {
                    if (i != p && i != q) rotate(matrix, entry(i, p), entry(i, q));
                    rotate(vectors, p * size + i, q * size + i);
                }
            }
        }
    }
}

DCE_INLINE void measure_excess(Strip<512> strip, Out<float, 3> energy, In<float, 4> data, In<float, 4> guide,
                               In<float, 2> variance, In<int, 1> ranks, In<float, 1> most) {
    const int tile = strip.plane, f = strip.row, weak = larger((ranks(tile) + 1) / 2, 1);
    auto total = sum(strip, weak, [&](int k, int b) { return squared(data(tile, k, f, b) - guide(tile, k, f, b)); });
    strip.each(
        [&](int b) { energy(tile, f, b) = smaller(total[b] / static_cast<float>(weak), most(f) * variance(tile, b)); });
}

DCE_INLINE void settle_noise(Strip<512> strip, Out<float, 3> noise, Out<float, 3> mean_energy, In<float, 4> data,
                             In<float, 2> variance, In<float, 1> least, float plain) {
    const int tile = strip.row;
    for (int f = 0; f < kBlock; ++f)
        strip.each([&](int b) { noise(tile, f, b) = larger(noise(tile, f, b), least(f) * variance(tile, b)); });
    for (int k = 0; k < data.size(1); ++k) {
        strip.each(
            [&](int b) { mean_energy(tile, k, b) = smaller(squared(data(tile, k, 0, b)) / noise(tile, 0, b), plain); });
    }
}

DCE_INLINE void weigh_means(Strip<512> strip, Out<float, 3> means, In<float, 4> data, In<float, 3> energy,
                            In<float, 3> around, float signal_around, float signal_alone) {
    const int tile = strip.plane, k = strip.row;
    strip.each([&](int b) {
        const float dropped = smaller(signal_around / larger(around(tile, k, b), signal_around),
                                      signal_alone / larger(energy(tile, k, b), signal_alone));
        means(tile, k, b) = data(tile, k, 0, b) * (1 - dropped);
    });
}

DCE_INLINE void shrink(Blocks strip, Out<float, 2> weight, Out<float, 4> data, In<float, 4> guide, In<float, 3> noise,
                       In<float, 3> means, In<int, 1> ranks, float data_in_guide, float threshold, float data_in_basis,
                       float detail_for_mean, float plain, int sweeps, float negligible) {
    const int tile = strip.row, rank = ranks(tile);
    auto blend = local<float, kLargestRank>(strip), samples = local<float, kLargestRank>(strip);
    auto fetch = [&](int f, float data_share) {
        for (int k = 0; k < rank; ++k) {
            strip.each([&](int b) {
                samples(k, b) = data(tile, k, f, b);
                blend(k, b) = guide(tile, k, f, b) + data_share * (samples(k, b) - guide(tile, k, f, b));
            });
        }
    };

    auto energy = local<float, entry(kLargestRank, 0)>(strip);
    auto own = local<float, kLargestRank * kLargestRank>(strip);
    for (int e = 0; e < entry(rank, 0); ++e) strip.each([&](int b) { energy(e, b) = 0; });
    for (int f = 1; f < kBlock; ++f) {
        fetch(f, data_in_basis);
        for (int k = 0, e = 0; k < rank; ++k)
            for (int j = 0; j <= k; ++j, ++e) strip.each([&](int b) { energy(e, b) += blend(k, b) * blend(j, b); });
    }
    find_eigenvectors(strip, energy, own, rank, sweeps, negligible);

    auto kept = local<float, kLargestRank>(strip), shrunk = local<float, kLargestRank>(strip);
    auto passed = zeros<float>(strip);
    auto along = [&](int k, auto& values) {
        return sum(strip, rank, [&](int j, int b) { return own(k * rank + j, b) * values(j, b); });
    };
    auto turn_back = [&](int f) {
        for (int j = 0; j < rank; ++j) {
            auto value = sum(strip, rank, [&](int k, int b) { return own(k * rank + j, b) * shrunk(k, b); });
            strip.each([&](int b) { data(tile, j, f, b) = value[b]; });
        }
    };
    for (int k = 0; k < rank; ++k) strip.each([&](int b) { kept(k, b) = 0; });
    for (int f = 1; f < kBlock; ++f) {
        fetch(f, data_in_guide);
        for (int k = 0; k < rank; ++k) {
            auto signal = along(k, blend), sample = along(k, samples);
            strip.each([&](int b) {
                const float strength = smaller(squared(signal[b]) / (threshold * noise(tile, f, b)), plain);
                const float ratio = strength * plain > 1 ? squared(strength) : 0;
                const float gain = ratio / (ratio + 1);
                shrunk(k, b) = gain * sample[b];
                kept(k, b) += gain;
                passed[b] += squared(gain) * noise(tile, f, b);
            });
        }
        turn_back(f);
    }

    for (int k = 0; k < rank; ++k) strip.each([&](int b) { samples(k, b) = data(tile, k, 0, b) - means(tile, k, b); });
    for (int k = 0; k < rank; ++k) {
        auto sample = along(k, samples);
        strip.each([&](int b) {
            const float ratio = squared(kept(k, b) / detail_for_mean), gain = ratio / (ratio + 1);
            shrunk(k, b) = gain * sample[b];
            passed[b] += squared(gain) * noise(tile, 0, b);
        });
    }
    turn_back(0);
    for (int k = 0; k < rank; ++k) strip.each([&](int b) { data(tile, k, 0, b) += means(tile, k, b); });
    strip.each([&](int b) { weight(tile, b) = 1 / (passed[b] + noise(tile, 0, b)); });
}

DCE_INLINE void cut_variance(Strip<> strip, Out<float, 3> variances, In<float, 2> variance, In<int, 2> corners,
                             In<float, 1> least) {
    const int tile = strip.plane, row = strip.row, r = corners(tile, 0) + row, left = corners(tile, 1);
    strip.each([&](int c) { variances(tile, row, c) = larger(variance(r, left + c), least(tile)); });
}

}  // namespace dce::passes
