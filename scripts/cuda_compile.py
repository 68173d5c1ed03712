"""Compiles the CUDA kernel as CuPy does, but for any architecture and without a GPU, and reads what it needs."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from dcedenoise.devices.gpu import NVRTC_OPTIONS
from dcedenoise.median.backends.cuda import KERNEL, Variant, variants

ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)
ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


class Kernel(NamedTuple):
    registers: int
    stack_bytes: int  # private arrays and spills
    spilled_bytes: int
    static_shared_bytes: int
    parameters: list[str]  # PTX types, such as u64 and f32
    log: str
    ptx: str
    cubin: bytes


@contextmanager
def compiled(text: str, architecture: int) -> Iterator[int]:
    """NVRTC's program, through the binding that `cupy.RawModule` uses once it has a driver."""
    from cupy._core.core import assemble_cupy_compiler_options
    from cupy.cuda import nvrtc

    options = (*assemble_cupy_compiler_options(NVRTC_OPTIONS), *ADDED_BY_CUPY, f"-arch=sm_{architecture}")
    program = nvrtc.createProgram(text, "kernels.cu", (), ())
    try:
        try:
            nvrtc.compileProgram(program, (*options, "--ptxas-options=-v"))
        except nvrtc.NVRTCError as error:
            raise RuntimeError(nvrtc.getProgramLog(program)) from error
        yield program
    finally:
        nvrtc.destroyProgram(program)


def build(architecture: int) -> dict[Variant, Kernel]:
    """Every variant of the median kernel."""
    return {variant: build_variant(variant, architecture) for variant in variants()}


def build_variant(variant: Variant, architecture: int) -> Kernel:
    """One variant of the median kernel, with what ptxas reports of it."""
    from cupy.cuda import nvrtc

    with compiled(variant.code(), architecture) as program:
        log, ptx = nvrtc.getProgramLog(program), nvrtc.getPTX(program).decode()
        cubin = nvrtc.getCUBIN(program) + b"\0"  # the binding drops the last byte
    report = log.split(f"Function properties for {KERNEL}")[1]
    numbers = {what: int(number) for number, what in re.findall(r"(\d+) (registers|bytes [a-z ]*[a-z])", report)}
    return Kernel(
        registers=numbers["registers"],
        stack_bytes=numbers["bytes stack frame"],
        spilled_bytes=numbers["bytes spill stores"] + numbers["bytes spill loads"],
        static_shared_bytes=numbers.get("bytes smem", 0),
        parameters=re.findall(rf"\.param \.(\w+) [^,\n]*{KERNEL}_param_\d+", ptx),
        log=log,
        ptx=ptx,
        cubin=cubin,
    )
