// The passes of kernels/noise/ that the CPU extension holds.
#include "../noise/residuals.h"
#include "../noise/sampling.h"
#include "../noise/scatter.h"
#include "passes.h"

namespace dce::passes {

[[maybe_unused]] static const bool kOffered[] = {
    offer<gather_samples<short>, gather_samples<float>, gather_samples<double>>("gather_samples"),
    offer<gather_detail<short>, gather_detail<float>, gather_detail<double>>("gather_detail"),
    offer<gather_contrast<short>, gather_contrast<float>, gather_contrast<double>>("gather_contrast"),
    offer<gather_scaled<short>, gather_scaled<float>, gather_scaled<double>>("gather_scaled"),
    offer<split_colours>("split_colours"),
    offer<multiply_frames>("multiply_frames"),
    offer<project_colours>("project_colours"),
    offer<mean_square>("mean_square"),
    offer<pool_steps>("pool_steps"),
    offer<trimmed_mean>("trimmed_mean"),
};

}  // namespace dce::passes
