// The passes of the refinement's detail stage that the CPU extension holds.
#include "../refinement/detail.h"

#include "../refinement/outliers.h"
#include "../refinement/wiener.h"
#include "passes.h"

namespace dce::passes {

[[maybe_unused]] static const bool kOffered[] = {
    offer<to_units<short>, to_units<float>, to_units<double>>("to_units"),
    offer<take_estimate>("take_estimate"),
    offer<copy_nearest>("copy_nearest"),
    offer<remove_spikes>("remove_spikes"),
    offer<split_slices>("split_slices"),
    offer<sum_products>("sum_products"),
    offer<sample_bounded>("sample_bounded"),
    offer<sample_standardised>("sample_standardised"),
    offer<summarise_tiles>("summarise_tiles"),
    offer<blend_tiles>("blend_tiles"),
    offer<project_tiles>("project_tiles"),
    offer<cut_variance>("cut_variance"),
    offer<forward_dct>("forward_dct"),
    offer<measure_excess>("measure_excess"),
    offer<settle_noise>("settle_noise"),
    offer<weigh_means>("weigh_means"),
    offer<shrink>("shrink"),
    offer<inverse_dct>("inverse_dct"),
    offer<join_blocks>("join_blocks"),
    offer<rebuild>("rebuild"),
    offer<smooth_residual>("smooth_residual"),
    offer<put_back>("put_back"),
    offer<blend_peaks>("blend_peaks"),
};

}  // namespace dce::passes
