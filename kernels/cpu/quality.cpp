// The passes of kernels/quality/ that the CPU extension holds.
#include "../quality/block_matching.h"
#include "../quality/residual.h"
#include "passes.h"

namespace dce::passes {

[[maybe_unused]] static const bool kOffered[] = {
    offer<sum_residual<short>, sum_residual<float>, sum_residual<double>>("sum_residual"),
    offer<average_patches>("average_patches"),
    offer<hold_still<short>, hold_still<float>, hold_still<double>>("hold_still"),
    offer<sum_cells<short>, sum_cells<float>, sum_cells<double>>("sum_cells"),
    offer<cut_tiles>("cut_tiles"),
    offer<match_tiles>("match_tiles"),
};

}  // namespace dce::passes
