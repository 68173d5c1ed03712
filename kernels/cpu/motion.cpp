// The passes of motion correction that the CPU extension holds.
#include "../motion/buffering.h"
#include "../motion/cells.h"
#include "../motion/gauss_newton.h"
#include "../motion/membrane.h"
#include "../motion/mismatch.h"
#include "../motion/modes.h"
#include "../motion/resampling.h"
#include "../motion/warp.h"
#include "passes.h"

namespace dce::passes {

[[maybe_unused]] static const bool kOffered[] = {
    offer<copy_frames<short>, copy_frames<float>, copy_frames<double>>("copy_frames"),
    offer<find_holes>("find_holes"),
    offer<fill_holes>("fill_holes"),
    offer<pool_cells>("pool_cells"),
    offer<smooth_along>("smooth_along"),
    offer<subsample_cells>("subsample_cells"),
    offer<add_parts<float>, add_parts<double>>("add_parts"),
    offer<sum_pairs>("sum_pairs"),
    offer<count_larger>("count_larger"),
    offer<rigid_jacobian>("rigid_jacobian"),
    offer<mode_jacobian>("mode_jacobian"),
    offer<update_residuals>("update_residuals"),
    offer<pool_gradients>("pool_gradients"),
    offer<sum_equations>("sum_equations"),
    offer<membrane_start>("membrane_start"),
    offer<membrane_multiply>("membrane_multiply"),
    offer<membrane_precondition>("membrane_precondition"),
    offer<membrane_step>("membrane_step"),
    offer<take_noise_steps>("take_noise_steps"),
    offer<average_frames>("average_frames"),
    offer<take_gradient>("take_gradient"),
    offer<take_differences>("take_differences"),
    offer<fit_lines>("fit_lines"),
    offer<weigh_frames>("weigh_frames"),
    offer<mark_squeezed>("mark_squeezed"),
    offer<resample_frame>("resample_frame"),
    offer<keep_frame>("keep_frame"),
    offer<fill_unseen>("fill_unseen"),
    offer<restore_never_seen>("restore_never_seen"),
    offer<align_frames>("align_frames"),
    offer<measure_displacements>("measure_displacements"),
};

}  // namespace dce::passes
