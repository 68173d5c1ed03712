// Runs passes on the CPU. Nothing here needs Python, so the tests also build it with sanitizers, and for ARM.
#pragma once

#include <cstring>
#include <initializer_list>
#include <type_traits>

#include "../passes/strip.h"

#if defined(__GNUC__)
// Whatever stayed out of line would be built without AVX2.
#define DCE_FLATTEN __attribute__((flatten))
#define DCE_INLINE_LAMBDA __attribute__((always_inline))
#else
#define DCE_FLATTEN
#define DCE_INLINE_LAMBDA
#endif

namespace dce::passes {

// Works through rows `begin` to `end` of a packed call's grid, counted over all its planes.
using Rows = void (*)(const void* call, long long begin, long long end);

struct Compiled {
    Rows portable, avx2;
};

// The type of a pass's parameter: a number, or a view of numbers.
struct Type {
    const char* number;
    int axes;  // 0 unless it is a view
};

// Enters a pass under its signature: its name and types, as Python spells them from its arguments. So no other types
// get in. The text is put together in passes.cpp, since doing that inline for every pass makes the build slow.
bool add_pass(const char* name, std::initializer_list<Type> types, Compiled compiled);

// False if no pass has that signature.
bool run_pass(const char* signature, const void* call, long long rows, int threads, bool avx2);

template <class T>
constexpr Type type_of(T*) {
    if (std::is_same_v<T, unsigned char>) return {"unsigned char", 0};
    if (std::is_same_v<T, short>) return {"short", 0};
    if (std::is_same_v<T, int>) return {"int", 0};
    if (std::is_same_v<T, long long>) return {"long long", 0};
    if (std::is_same_v<T, float>) return {"float", 0};
    return {std::is_same_v<T, double> ? "double" : "unknown", 0};
}

template <class T, int kAxes>
constexpr Type type_of(View<T, kAxes>*) {
    return {type_of(static_cast<T*>(nullptr)).number, kAxes};
}

template <auto kPass, class Function = decltype(kPass)>
struct Driver;

template <auto kPass, class PassStrip, class... Parameters>
struct Driver<kPass, void (*)(PassStrip, Parameters...)> {
    static DCE_INLINE void rows(const void* packed, long long begin, long long end) {
        Call<std::decay_t<Parameters>...> call;
        std::memcpy(&call, packed, sizeof call);
        const Grid grid = call.grid();
        for (long long line = begin; line < end; ++line) {
            const int plane = static_cast<int>(line / grid.rows), row = static_cast<int>(line % grid.rows);
            for (int first = 0; first < grid.columns; first += PassStrip::kWidth) {
                const Place place = {{first, first + smaller(PassStrip::kWidth, grid.columns - first)}, plane, row};
                call.apply([&](auto&... arguments) DCE_INLINE_LAMBDA { kPass(place, arguments...); });
            }
        }
    }

    DCE_FLATTEN static void portable(const void* call, long long begin, long long end) { rows(call, begin, end); }
#if defined(DCE_AVX2) && defined(__GNUC__)
    DCE_FLATTEN __attribute__((target("avx2"))) static void avx2(const void* call, long long begin, long long end) {
        rows(call, begin, end);
    }
#else
    static constexpr Rows avx2 = portable;
#endif

    static bool add(const char* name) {
        return add_pass(name, {type_of(static_cast<std::decay_t<Parameters>*>(nullptr))...}, {portable, avx2});
    }
};

// Makes a pass known under its name, once for each specialisation that is given.
template <auto... kPasses>
bool offer(const char* name) {
    return (Driver<kPasses>::add(name) && ...);
}

}  // namespace dce::passes
