"""The median kernel through CuPy's own NVRTC binding, which needs no GPU."""

from functools import cache

import numpy as np
import pytest

from dcedenoise.median.backends.cuda import FRAMES_OF_EACH_VARIANT, CudaBackend, Variant
from dcedenoise.median.timeblocks import TimeBlocks
from scripts.cuda_compile import ARCHITECTURES, build_variant
from tests.median.backends.cuda.cases import problem, scan

# Every variant for the oldest architecture, and one for each of the others. scripts/cuda_figures.py builds all pairs.
FRAMES_AND_ARCHITECTURES = [
    *((frames, ARCHITECTURES[0]) for frames in FRAMES_OF_EACH_VARIANT),
    *zip((16, 32, 48, 96, 128, 64), ARCHITECTURES[1:], strict=True),
]


@cache
def built(frames, architecture):
    return build_variant(Variant.of(TimeBlocks(frames)), architecture)


def ptx_type(argument):
    if isinstance(argument, np.ndarray):
        return "u64"
    return f"{'f' if argument.dtype.kind == 'f' else 'u'}{8 * argument.itemsize}"


@pytest.mark.parametrize(("frames", "architecture"), FRAMES_AND_ARCHITECTURES)
def test_no_warnings_spills_private_arrays_or_sums_of_floats(real_cupy, frames, architecture):
    kernel = built(frames, architecture)
    assert "warning" not in kernel.log
    assert kernel.spilled_bytes == kernel.stack_bytes == 0
    assert 0 < kernel.registers <= 128  # leaves room for 16 warps on an SM
    assert kernel.static_shared_bytes == 0  # so the dynamic part, which test_portions.py bounds, is all

    # Floats are multiplied as on the CPU, and never summed.
    words = kernel.ptx.split()
    instructions = {word for word in words if word.endswith((".f32", ".f64")) and not word.startswith(".")}
    assert "mul.rn.ftz.f32" in instructions
    assert {one.split(".")[0] for one in instructions} <= {"ld", "mov", "mul", "min", "cvt", "setp", "selp"}


@pytest.mark.parametrize("frames", FRAMES_OF_EACH_VARIANT)
def test_the_launch_passes_what_the_compiled_kernel_takes(machine, frames):
    CudaBackend().grow(*problem(scan(frames, 1, 1, 2)), lambda _: None)
    assert list(map(ptx_type, machine.launches[-1].arguments)) == built(frames, ARCHITECTURES[0]).parameters
