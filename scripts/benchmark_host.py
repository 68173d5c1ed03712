"""Measure what the host still does in a run with the cuda back end, beside scikit-image's non-local means.

No GPU is needed, and no GPU time is measured. From the checkout, on an otherwise idle machine, with the extras `peers`
and `cuda13`:

    python -m tests.devices.stub scripts/benchmark_host.py

The real CuPy runs on the stub driver. That would take minutes for a whole scan, so behind each launch the CPU extension
stands in for the kernel. The time of kernels, copies, the driver's allocations and compiling is left out. Our code and
CuPy's count. The stub answers some thousands of calls in Python, far more slowly than a driver does, so each time is
given without those answers and with them. The first run of each row, which compiles, is not timed.
"""

from __future__ import annotations

import argparse
import ctypes
import statistics
import struct
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from skimage.restoration import denoise_nl_means

import dcedenoise
from dcedenoise import phantom
from dcedenoise.devices.availability import load_cupy
from dcedenoise.devices.host import load_extension
from dcedenoise.devices.passes import Packed
from dcedenoise.median.backends.cpu import CpuBackend
from dcedenoise.median.backends.cuda import CudaBackend
from tests.devices.stub import calls, kernels, machine

SIZE, FRAMES = 512, 53
VOLUME_FRAMES, SLICES = 19, 12
PADDING = -2000


def in_place(array: Any) -> np.ndarray:
    """A contiguous CuPy array as a NumPy one: the stub's memory is the host's."""
    memory = (ctypes.c_char * array.nbytes).from_address(array.data.ptr)
    return np.frombuffer(memory, array.dtype).reshape(array.shape)


@contextmanager
def standing_in() -> Iterator[None]:
    """Launches go through CuPy to the stub, which hands them to the CPU extension. The start-up trial runs as it is."""
    extension, pack, launch, grow = load_extension(), Packed.of, kernels._Kernel.run, CudaBackend.grow
    latest = Packed("", b"")

    def remember(*arguments: Any) -> Packed:
        nonlocal latest
        latest = pack(*arguments)
        return latest

    def run_kernel(kernel: Any, sizes: tuple[int, ...], *rest: Any) -> None:
        if kernel.name.endswith("_kernel"):
            with machine.timing("launches"):
                planes, rows, _ = struct.unpack("3i4x", latest.data[-16:])
                signature = f"{kernel.name.removesuffix('_kernel')}({latest.types})"
                if not extension.run_pass(signature, latest.data, planes * rows, 1, extension.has_avx2()):
                    raise LookupError(f"The extension has no {signature}.")
        elif not growing:
            launch(kernel, sizes, *rest)

    def grow_slab(backend: CudaBackend, slab: Any, plan: Any, advance: Callable[[int], object]) -> Any:
        backend._kernel(plan.blocks)
        growing.append(slab)
        growth = grow(backend, slab, plan, advance)
        growing.clear()
        with machine.timing("median"):
            on_host = replace(slab, curves=in_place(slab.curves), sigma=in_place(slab.sigma))
            for target, found in zip(growth, CpuBackend(1).grow(on_host, plan, lambda _: None), strict=True):
                in_place(target)[...] = found
        return growth

    growing: list[Any] = []
    with (
        patch.object(Packed, "of", remember),
        patch.object(kernels._Kernel, "run", run_kernel),
        patch.object(CudaBackend, "grow", grow_slab),
    ):
        yield


def host_seconds(work: Callable[[], object], repeats: int) -> tuple[float, float]:
    """The median wall time without the device's: without the stub's answers, and with them."""
    answer, times = calls._call, []

    def timed(*call: Any) -> Any:
        start = time.perf_counter()
        try:
            return answer(*call)
        finally:
            in_driver.append(time.perf_counter() - start)

    for _ in range(repeats):
        in_driver: list[float] = []
        machine.clear_logs()
        with patch.object(calls, "_call", timed):
            start = time.perf_counter()
            work()
            wall = time.perf_counter() - start
        times.append((wall - sum(in_driver) - machine.seconds["median"], wall - machine.seconds.total()))
    own, with_stub = zip(*times, strict=True)
    return statistics.median(own), statistics.median(with_stub)


def runs() -> dict[str, tuple[Any, dict[str, Any]]]:
    """Each row's data and options."""
    noisy = phantom.scan(phantom.head(SIZE, FRAMES).truth)
    corners = np.hypot(*(np.indices((SIZE, SIZE)) - SIZE / 2)) > SIZE / 2
    short = phantom.head(SIZE, VOLUME_FRAMES).truth
    volume = np.stack([phantom.scan(short, seed=z) for z in range(SLICES)], axis=1)
    spacing = {"spacing": (1.0, *[phantom.FIELD_MM / SIZE] * 2)}
    return {
        "int16": (noisy, {}),
        "float32": (noisy.astype(np.float32), {}),
        "padded": (np.where(corners, np.int16(PADDING), noisy), {}),
        "cupy": (load_cupy().asarray(noisy), {}),
        "refine": (noisy, {"refine": True}),
        "volume": (volume, spacing),
        "body": (volume, {"mask": "body", **spacing}),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", nargs="+", metavar="RUN", help="the rows to measure")
    args = parser.parse_args()
    warnings.simplefilter("ignore", dcedenoise.QualityWarning)
    machine.multiprocessors = 40  # as a T4 has; fewer mean more launches
    cases = runs()
    floats = cases["float32"][0]
    peer, _ = host_seconds(
        lambda: denoise_nl_means(floats, 3, 7, h=9, sigma=15, channel_axis=0, preserve_range=True), args.repeats
    )
    print("The CPU extension stood in for the GPU's kernels. Their time, copies and compiling are left out.")
    print(f"Non-local means took {peer:.2f} s for {SIZE}×{SIZE}×{FRAMES}, and is scaled to each run's samples.\n")
    print("| Run | Shape | Seconds | Of the peer's time | With the stub's answers |")
    print("| --- | --- | ---: | ---: | ---: |")
    with standing_in():
        for name in args.only or cases:
            data, options = cases[name]
            work = partial(dcedenoise.denoise, data, backend="cuda", **options)
            work()
            own, with_stub = host_seconds(work, args.repeats)
            shares = " | ".join(f"{one / (peer * data.size / floats.size):.1%}" for one in (own, with_stub))
            print(f"| {name} | {'×'.join(map(str, data.shape))} | {own:.3f} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
