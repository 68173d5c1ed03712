// Runs a grid whose blocks are single warps.
#pragma once

#include <functional>

namespace emulation {

// In which order blocks run, and lanes from one meeting to the next.
enum class Order { kForward, kReverse, kShuffled };

void run_grid(const std::function<void()>& kernel, unsigned blocks, unsigned shared_bytes, Order order);

[[noreturn]] void fail(const char* reason);

}  // namespace emulation
