// The kernel: one warp grows one voxel. dcedenoise/median/backends/cuda.py is its only caller.
#include "../voxel.h"
#include "lanes.h"
#include "thresholds.h"

namespace dce {

// The variant, which `Variant.code` defines in front of this file.
constexpr int kChunkRows = DCE_ROWS;
constexpr bool kLong = DCE_LONG;

// The warps of a block never wait for each other. They are several because an SM holds few blocks.
constexpr int kBlockWarps = 4;

// For each warp, the members, then the working curves unless they are long.
extern __shared__ int shared[];

// Grows the voxels numbered from `begin` up to `end`, in a band of whole rows. The inputs have margins, and `first` is
// the index of the band's first voxel in them; the outputs have none. Curves of several chunks are long: their working
// curves would not fit in shared memory, so each voxel has a part of `scratch` for them.
extern "C" __global__ void __launch_bounds__(kBlockWarps* kWarp, kLong ? 4 : 6)
    grow(const short* __restrict__ curves, const float* __restrict__ sigma, long long first, int stride, int columns,
         const int* __restrict__ jumps, const float* __restrict__ select_bounds,
         const float* __restrict__ select_limits, const int* __restrict__ sizes, const float* __restrict__ ring_bounds,
         const float* __restrict__ ring_limits, const int* __restrict__ ranks, int candidates, int rings, int chunks,
         float corner, short* __restrict__ scratch, short* __restrict__ correction, short* __restrict__ size,
         unsigned char* __restrict__ stop, int begin, int end) {
    using Lanes = WarpLanes<kChunkRows>;
    if (!kLong) chunks = 1;  // lets the compiler drop the loops over chunks
    const Plan plan = {jumps, select_bounds, select_limits, sizes,  ring_bounds, ring_limits,
                       ranks, candidates,    rings,         chunks, corner};

    // The shuffle tells the compiler that all lanes take the same branches.
    const int warp = __shfl_sync(kWholeWarp, threadIdx.x / kWarp, 0);
    const int index = blockIdx.x * kBlockWarps + warp, out = begin + index;
    if (out >= end) return;

    const int slots = chunks * Lanes::kSlots, working = (kWorkingCurves + rings + 1) * slots;
    const int places = sizes[rings] + kLargestBatch;
    int* const members = shared + warp * (kLong ? places : places + working / 2);
    const Workspace space = {members, kLong ? scratch + static_cast<long long>(index) * working
                                            : reinterpret_cast<short*>(members + places)};

    const long long in = first + static_cast<long long>(out / columns) * stride + out % columns;
    const short* const curve = curves + in * slots;
    using Samples = SamplesInPlace<kChunkRows>;
    Voxel<Lanes, Samples> voxel(plan, space, curve, sigma + in, Samples({curve, members, chunks}));
    const Outcome outcome = voxel.denoise(correction + static_cast<long long>(out) * slots);
    if (Lanes::lane() == 0) {
        size[out] = static_cast<short>(outcome.size);
        stop[out] = static_cast<unsigned char>(outcome.stop);
    }
}

}  // namespace dce
