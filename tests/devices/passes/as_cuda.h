// Enough of CUDA for the unchanged kernels of passes. Their threads never meet, so each is a plain call.
#pragma once

#include <math.h>

#include <algorithm>
#include <map>
#include <numeric>
#include <random>

#include "replay.h"

#define __CUDACC__
#define __device__
#define __forceinline__ inline
#define __global__
#define __launch_bounds__(threads)

struct Index {
    unsigned x, y;
};
inline Index blockIdx, blockDim, threadIdx;

inline std::map<std::string, void (*)(const char*)> kernels;

template <class Call>
Call argument_of(void (*kernel)(Call));

template <auto kKernel>
void unpack_and_call(const char* packed) {
    decltype(argument_of(kKernel)) call;
    std::memcpy(&call, packed, sizeof call);
    kKernel(call);
}

inline void add_kernel(const char* signature, void (*kernel)(const char*)) { kernels[signature] = kernel; }

// In a shuffled order, so that an item that reads what another writes goes wrong.
inline int launch_all(unsigned threads) {
    return replay::serve([&](const std::string& signature, const char* call, int planes, int rows, int columns) {
        const unsigned in_plane = (rows * columns + threads - 1) / threads * threads;
        std::vector<unsigned> order(planes * in_plane);
        std::iota(order.begin(), order.end(), 0);
        std::shuffle(order.begin(), order.end(), std::mt19937());
        const auto& kernel = kernels.at(signature);
        for (const unsigned thread : order) {
            blockDim = {threads, 1};
            blockIdx = {thread % in_plane / threads, thread / in_plane};
            threadIdx = {thread % threads, 0};
            kernel(call);
        }
        return true;
    });
}
