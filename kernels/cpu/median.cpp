// The passes around the median kernel that the CPU extension holds.
#include "../median/calibration.h"
#include "../median/coding.h"
#include "../median/spikes.h"
#include "../median/streaks.h"
#include "passes.h"

namespace dce::passes {

[[maybe_unused]] static const bool kOffered[] = {
    offer<drawn_energies>("drawn_energies"),
    offer<find_spikes<short>, find_spikes<float>, find_spikes<double>>("find_spikes"),
    offer<mend_spikes<short>, mend_spikes<float>, mend_spikes<double>>("mend_spikes"),
    offer<predict_frames<short>, predict_frames<float>, predict_frames<double>>("predict_frames"),
    offer<own_level<short>, own_level<float>, own_level<double>>("own_level"),
    offer<share_level<float>, share_level<double>>("share_level"),
    offer<encode<short>, encode<float>, encode<double>>("encode"),
    offer<decode<short>, decode<float>, decode<double>>("decode"),
};

}  // namespace dce::passes
