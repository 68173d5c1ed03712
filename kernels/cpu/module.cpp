// The CPU extension's Python functions. They share this file, so that nanobind's headers are compiled once.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#if defined(DCE_AVX2) && defined(_MSC_VER)
#include <intrin.h>
#endif

#include "../median/cpu/allocation.h"
#include "../median/cpu/band.h"
#include "passes.h"

namespace nb = nanobind;

namespace {

template <class T, int kDimensions>
using Array = nb::ndarray<T, nb::ndim<kDimensions>, nb::c_contig, nb::device::cpu>;

bool has_avx2() {
#if !defined(DCE_AVX2)
    return false;
#elif defined(_MSC_VER)
    int basic[4], extended[4];
    __cpuid(basic, 1);
    __cpuidex(extended, 7, 0);
    const bool system_saves_registers = (basic[2] >> 27 & 1) && (_xgetbv(0) & 6) == 6;
    return system_saves_registers && (extended[1] >> 5 & 1);
#else
    return __builtin_cpu_supports("avx2");
#endif
}

// Grows the rows that the outputs cover. `first` is the index of their first voxel in the flattened inputs.
// dcedenoise/median/backends/cpu.py is its only caller, and owns threads and progress.
void grow(Array<const short, 4> curves, Array<const float, 3> sigma, std::size_t first, Array<const int, 1> jumps,
          Array<const float, 1> select_bounds, Array<const float, 1> select_limits, Array<const int, 1> sizes,
          Array<const float, 2> ring_bounds, Array<const float, 3> ring_limits, Array<const int, 2> ranks, int chunks,
          float corner, Array<short, 3> correction, Array<short, 2> size, Array<unsigned char, 2> stop,
          [[maybe_unused]] bool portable) {
    const int rings = static_cast<int>(sizes.shape(0)) - 1, slots = static_cast<int>(curves.shape(3));
    const dce::Plan plan = {jumps.data(),
                            select_bounds.data(),
                            select_limits.data(),
                            sizes.data(),
                            ring_bounds.data(),
                            ring_limits.data(),
                            ranks.data(),
                            static_cast<int>(jumps.shape(0)),
                            rings,
                            chunks,
                            corner};
    const dce::Band band = {curves.data() + first * slots,
                            sigma.data() + first,
                            correction.data(),
                            size.data(),
                            stop.data(),
                            static_cast<int>(size.shape(0)),
                            static_cast<int>(size.shape(1)),
                            static_cast<int>(sigma.shape(2)),
                            slots};

    dce::Allocation allocation(plan, band);

    nb::gil_scoped_release released;
#ifdef DCE_AVX2
    if (!portable && has_avx2()) return dce::grow_avx2(plan, band, allocation.memory());
#endif
    dce::grow_portable(plan, band, allocation.memory());
}

// dcedenoise/devices/host.py is its only caller, and keeps the arrays that `call` points to alive.
bool run_pass(const char* signature, const nb::bytes& call, long long rows, int threads, bool avx2) {
    const char* packed = call.c_str();
    nb::gil_scoped_release released;
    return dce::passes::run_pass(signature, packed, rows, threads, avx2);
}

}  // namespace

NB_MODULE(_dcedenoise_cpu, module) {
    module.def("has_avx2", &has_avx2);
    module.def("grow", &grow);
    module.def("run_pass", &run_pass);
}
