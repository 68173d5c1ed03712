"""The two devices that work in the host's memory: NumPy itself, and the CPU extension."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from dcedenoise.core.errors import BackendError
from dcedenoise.devices.passes import Array, Device, Packed, Pass
from dcedenoise.devices.transfer import on_host

_BYTES_FOR_A_THREAD = 200_000  # with less, starting it takes longer than its work


class NumpyDevice:
    """Runs each pass's reference."""

    batch_samples = 2_000_000  # a batch's arrays stay in the last cache

    def in_use(self) -> AbstractContextManager[object]:
        return nullcontext()

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
        return np.empty(shape, dtype)

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
        return np.zeros(shape, dtype)

    def put(self, array: Any, dtype: DTypeLike | None = None) -> Array:
        array = np.asarray(on_host(array), dtype)
        return array if array.flags.aligned and array.strides[-1] == array.itemsize else array.copy(order="C")

    def get(self, array: Array, out: np.ndarray | None = None) -> np.ndarray:
        if out is None:
            return array
        if not np.may_share_memory(array, out):
            out[...] = array
        return out

    def holds(self, array: Any) -> bool:
        return isinstance(array, np.ndarray)

    def run(self, step: Pass, arguments: tuple[Any, ...]) -> None:
        with np.errstate(all="ignore"):  # the C++ is silent too
            step.reference(*arguments)


class CpuDevice(NumpyDevice):
    """Runs the C++, in threads."""

    def __init__(self, workers: int, portable: bool = False) -> None:
        extension = load_extension()
        self._run, self._workers = extension.run_pass, workers
        self.avx2: bool = extension.has_avx2() and not portable
        self.batch_samples *= -(-workers // 2)  # or a batch would not keep the threads busy

    def run(self, step: Pass, arguments: tuple[Any, ...]) -> None:
        planes, rows, _ = grid = step.grid(arguments)
        types, data = Packed.of(arguments, grid, lambda array: array.ctypes.data)
        size = sum(getattr(argument, "nbytes", 0) for argument in arguments)
        threads = min(self._workers, 1 + size // _BYTES_FOR_A_THREAD)
        if not self._run(f"{step.name}({types})", data, planes * rows, threads, self.avx2):
            raise BackendError(f"The compiled extension has no {step.name}({types}). Reinstall dcedenoise.")


def best_on_host(workers: int) -> Device:
    """The extension, if it was compiled."""
    try:
        return CpuDevice(workers)
    except BackendError:
        return NumpyDevice()


def load_extension() -> ModuleType:
    """The module that CMakeLists.txt builds, or the reason why there is none."""
    try:
        import _dcedenoise_cpu
    except ImportError as error:
        raise BackendError(
            f"The cpu back end was not compiled ({error}). "
            "Install a C++17 compiler and Python's headers, then reinstall dcedenoise."
        ) from error
    return _dcedenoise_cpu
