"""Every variant through CuPy's own NVRTC binding, which needs no GPU."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dcedenoise.core import threads
from dcedenoise.median.backends.cuda import FRAMES_OF_EACH_VARIANT, CudaBackend, variants
from scripts.cuda_compile import ARCHITECTURES, build
from tests.median.backends.cuda.cases import problem, scan


@pytest.fixture(scope="module")
def builds(real_cupy):
    real_cupy.cuda.nvrtc.getVersion()  # loads the library before the threads race to
    with ThreadPoolExecutor(threads.usable_cores()) as pool:
        return dict(zip(ARCHITECTURES, pool.map(build, ARCHITECTURES), strict=True))


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_no_warnings_spills_or_private_arrays(builds, architecture):
    assert tuple(builds[architecture]) == variants()
    for kernel in builds[architecture].values():
        assert "warning" not in kernel.log
        assert kernel.spilled_bytes == kernel.stack_bytes == 0
        assert 0 < kernel.registers <= 128  # leaves room for 16 warps on an SM
        assert kernel.static_shared_bytes == 0  # so the dynamic part, which test_portions.py bounds, is all


def test_floats_are_multiplied_as_on_the_cpu_and_never_summed(builds):
    for ptx in (kernel.ptx for kernels in builds.values() for kernel in kernels.values()):
        instructions = {word for word in ptx.split() if word.endswith((".f32", ".f64")) and not word.startswith(".")}
        operations = {instruction.split(".")[0] for instruction in instructions}
        assert "mul.rn.ftz.f32" in instructions
        assert operations <= {"ld", "mov", "mul", "min", "cvt", "setp", "selp"}


def test_the_launch_passes_what_the_compiled_kernel_takes(builds, machine):
    def ptx_type(argument):
        if isinstance(argument, np.ndarray):
            return "u64"
        return f"{'f' if argument.dtype.kind == 'f' else 'u'}{8 * argument.itemsize}"

    backend = CudaBackend()
    for frames, variant in zip(FRAMES_OF_EACH_VARIANT, variants(), strict=True):
        backend.grow(*problem(scan(frames, 1, 1, 2)), lambda _: None)
        for kernels in builds.values():
            assert list(map(ptx_type, machine.launches[-1].arguments)) == kernels[variant].parameters
