// A row of 16 samples as plain loops, which compilers turn into NEON or SSE2.
#include "lanes.h"

namespace dce {
namespace {

struct Row {
    short v[kLeaves];

    template <class Make>
    static DCE_INLINE Row each(Make make) {
        Row result;
        // Without this GCC unrolls the loop before its vectoriser sees it.
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC unroll 2
#endif
        for (int i = 0; i < kLeaves; ++i) result.v[i] = static_cast<short>(make(i));
        return result;
    }

    static DCE_INLINE Row load(const short* from) {
        return each([&](int i) { return from[i]; });
    }
    static DCE_INLINE void store(short* to, const Row& a) {
        for (int i = 0; i < kLeaves; ++i) to[i] = a.v[i];
    }
    static DCE_INLINE Row splat(int value) {
        return each([&](int) { return value; });
    }
    static DCE_INLINE Row add(const Row& a, const Row& b) {
        return each([&](int i) { return a.v[i] + b.v[i]; });
    }
    static DCE_INLINE Row subtract(const Row& a, const Row& b) {
        return each([&](int i) { return a.v[i] - b.v[i]; });
    }
    static DCE_INLINE Row both(const Row& a, const Row& b) {
        return each([&](int i) { return a.v[i] & b.v[i]; });
    }
    static DCE_INLINE Row min(const Row& a, const Row& b) {
        return each([&](int i) { return a.v[i] < b.v[i] ? a.v[i] : b.v[i]; });
    }
    static DCE_INLINE Row max(const Row& a, const Row& b) {
        return each([&](int i) { return a.v[i] > b.v[i] ? a.v[i] : b.v[i]; });
    }
    static DCE_INLINE Row shift(const Row& a, int bits) {
        return each([&](int i) { return a.v[i] >> bits; });
    }
    static DCE_INLINE Row greater(const Row& a, const Row& b) {
        return each([&](int i) { return a.v[i] > b.v[i] ? -1 : 0; });
    }
    static DCE_INLINE Row select(const Row& mask, const Row& a, const Row& b) {
        return each([&](int i) { return (mask.v[i] & a.v[i]) | (~mask.v[i] & b.v[i]); });
    }
    static DCE_INLINE bool any(const Row& mask) {
        short merged = 0;
        for (int i = 0; i < kLeaves; ++i) merged |= mask.v[i];
        return merged != 0;
    }

    struct Sum {
        int v[kLeaves];
    };
    static DCE_INLINE void accumulate(Sum& sum, const Row& a) {
        for (int i = 0; i < kLeaves; ++i) sum.v[i] += a.v[i];
    }
    static DCE_INLINE Row above(const Sum& sum, int limit) {
        return each([&](int i) { return sum.v[i] > limit ? -1 : 0; });
    }

    struct Energies {
        int v[kChunkLevels + 1];  // the levels, then the plain total
    };

    template <int kRows>
    static DCE_INLINE Energies energies(const Row (&rows)[kRows]) {
        Energies result = {};
        Row blocks = splat(0);
        for (const Row& row : rows) {
            blocks = add(blocks, row);
            for (int i = 0; i < kLeaves; ++i) result.v[0] += row.v[i] * row.v[i];
        }
        for (int level = 1, count = kLeaves; level < kChunkLevels; ++level, count /= 2) {
            for (int i = 0; i < count; ++i) result.v[level] += blocks.v[i] * blocks.v[i];
            for (int i = 0; i < count / 2; ++i) blocks.v[i] = static_cast<short>(blocks.v[2 * i] + blocks.v[2 * i + 1]);
        }
        result.v[kChunkLevels] = blocks.v[0];
        return result;
    }

    static DCE_INLINE bool exceeds(const Energies& e, const float* limits, float unit) {
        bool exceeded = false;
        for (int level = 0; level < kChunkLevels; ++level)
            exceeded |= static_cast<float>(e.v[level]) > limits[level] * unit;
        return exceeded;
    }
    static DCE_INLINE int energy(const Energies& e, int level) { return e.v[level]; }
};

}  // namespace

void grow_portable(const Plan& plan, const Workspace& space, const Band& band) { grow_band<Row>(plan, space, band); }

}  // namespace dce
