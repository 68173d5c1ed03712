// The passes of the calibration that the CPU extension holds.
#include "../median/calibration.h"
#include "passes.h"

namespace dce::passes {

[[maybe_unused]] static const bool kOffered[] = {
    offer<drawn_energies>("drawn_energies"),
};

}  // namespace dce::passes
