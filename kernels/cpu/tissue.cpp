// The passes of the refinement's tissue stage that the CPU extension holds.
#include "../refinement/tissue.h"

#include "../refinement/binning.h"
#include "../refinement/guided_filter.h"
#include "../refinement/tips.h"
#include "passes.h"

namespace dce::passes {

[[maybe_unused]] static const bool kOffered[] = {
    offer<expand<float>, expand<double>>("expand"),
    offer<project_curves>("project_curves"),
    offer<measure_misfit>("measure_misfit"),
    offer<share_by_misfit>("share_by_misfit"),
    offer<add_similar>("add_similar"),
    offer<step_to_similar>("step_to_similar"),
    offer<weigh_levels>("weigh_levels"),
    offer<pool_curves>("pool_curves"),
    offer<describe_window>("describe_window"),
    offer<subtract_line>("subtract_line"),
    offer<fit_steps>("fit_steps"),
    offer<take_steps>("take_steps"),
    offer<add_shapes>("add_shapes"),
    offer<follow_lines>("follow_lines"),
    offer<level_powers>("level_powers"),
    offer<measure_gap>("measure_gap"),
    offer<close_gap>("close_gap"),
    offer<restore_detail<short>, restore_detail<float>, restore_detail<double>>("restore_detail"),
};

}  // namespace dce::passes
