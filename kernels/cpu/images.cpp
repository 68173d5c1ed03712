// The passes of kernels/images/ that the CPU extension holds.
#include "../images/filters.h"
#include "passes.h"

namespace dce::passes {

[[maybe_unused]] static const bool kOffered[] = {
    offer<combine<float>, combine<double>>("combine"),
    offer<filter_down<float>, filter_down<double>>("filter_down"),
    offer<filter_across<float>, filter_across<double>>("filter_across"),
    offer<pool<float, short>, pool<float, float>, pool<float, double>, pool<double, double>>("pool"),
};

}  // namespace dce::passes
