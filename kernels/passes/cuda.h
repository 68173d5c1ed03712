// Runs a pass on the GPU, with a thread for each item. dcedenoise/devices/gpu.py adds the kernel that calls this.
#pragma once

#include "strip.h"

namespace dce::passes {

template <class Arguments, class Pass>
DCE_INLINE void on_this_thread(Arguments call, Pass pass) {
    const Grid grid = call.grid();
    const unsigned item = blockIdx.x * blockDim.x + threadIdx.x;
    const int row = item / grid.columns, column = item % grid.columns;
    if (row >= grid.rows) return;
    const Place place = {{column, column + 1}, static_cast<int>(blockIdx.y), row};
    call.apply([&](auto&... arguments) { pass(place, arguments...); });
}

}  // namespace dce::passes
