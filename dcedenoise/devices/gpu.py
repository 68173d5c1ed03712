"""The GPU as a device: its free memory, its errors in plain words, and compiling and launching passes on it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from dcedenoise.core.errors import BackendError
from dcedenoise.devices import kernel_cache
from dcedenoise.devices.availability import load_cupy, nvrtc_advice
from dcedenoise.devices.passes import Array, Packed, Pass
from dcedenoise.devices.transfer import on_host, upload

USE_THE_CPU = "The cpu back end gives the same result."
_USABLE_SHARE = 0.8  # of the free memory; the driver and other programs need some
_OLDEST_GPU_OF_CUDA_13 = (7, 5)  # compute capability
_OCCUPIED = (2, 46)  # CUresult: out of memory, or taken by another process. The installation is not at fault.

# Fused multiply-adds would round differently from the CPU.
NVRTC_OPTIONS = ("--std=c++17", "--fmad=false")

_PACKAGE = Path(__file__).resolve().parents[1]
_INCLUDE = re.compile(r'#include "(.+)"')

BLOCK_THREADS = 128  # fits every GPU, however many registers a pass takes
_KEPT_TABLES = 32  # for frames' factors and filters' taps
_KEPT_TABLE_BYTES = 512  # no array in CuPy's pool takes less


class Gpu:
    """One GPU, through CuPy."""

    def __init__(self, number: int | None = None) -> None:
        """The GPU of that number; by default, CuPy's current one."""
        self.cupy = cupy = load_cupy()
        count = cupy.cuda.runtime.getDeviceCount()
        if number is not None and not 0 <= number < count:
            raise BackendError(f"There is no GPU {number}. Choose from {', '.join(map(str, range(count)))}.")
        self.name = "the GPU" if number is None else f"GPU {number}"
        with self._explained():
            self._device = cupy.cuda.Device(None if number is None else int(number))
            self._properties = cupy.cuda.runtime.getDeviceProperties(self._device.id)
        self.name = f"GPU {self._device.id} ({self._properties['name'].decode(errors='replace')})"
        self.multiprocessors: int = self._properties["multiProcessorCount"]

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Makes it CuPy's current device, and turns CUDA's errors into BackendError."""
        with self._explained(), self._device:
            yield

    def usable_bytes(self) -> int:
        pool = self.cupy.get_default_memory_pool()
        free = self.cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        if limit := pool.get_limit():  # as CUPY_GPU_MEMORY_LIMIT sets it
            free = min(free, limit - pool.used_bytes())
        return int(_USABLE_SHARE * free)

    def compile(self, code: str, name: str) -> Any:
        """The extern "C" kernel of that name, loaded. Launch it within `in_use`: CuPy goes by the current GPU."""
        cuda = self.cupy.cuda
        with self.in_use():
            try:
                return self.cupy.RawModule(code=code, options=NVRTC_OPTIONS).get_function(name)
            except (RuntimeError, OSError, MemoryError) as error:
                if isinstance(error, cuda.runtime.CUDARuntimeError) or getattr(error, "status", None) in _OCCUPIED:
                    raise
                if not isinstance(error, OSError) or kernel_cache.is_in_memory():
                    raise self._not_compiled(error) from error
        kernel_cache.keep_in_memory()  # CuPy could not read or write a file, as on a full disk
        return self.compile(code, name)

    def _not_compiled(self, error: Exception) -> BackendError:
        major, minor = self.cupy.cuda.nvrtc.getVersion()
        if major >= 13 and (self._properties["major"], self._properties["minor"]) < _OLDEST_GPU_OF_CUDA_13:
            cure = 'CUDA 13 has dropped this GPU. Uninstall CuPy, then pip install ".[cuda12]" in the checkout.'
        else:
            cure = nvrtc_advice(self.cupy)
        return BackendError(
            f"The kernel did not compile and load for {self.name} with NVRTC {major}.{minor}. {cure}\n{error}"
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        cuda = self.cupy.cuda
        try:
            yield
        except cuda.compiler.CompileException as error:  # CuPy compiles its own kernels when they are first used
            raise self._not_compiled(error) from error
        except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
            raise BackendError(f"CUDA failed on {self.name}: {error}. Check `nvidia-smi`. {USE_THE_CPU}") from error


class CudaDevice:
    """Runs passes. Each is compiled when it is first needed, for the types that it is given.

    Launches do not wait for each other, or hold up the host. Only `get` waits.
    """

    batch_samples = 24_000_000  # all that `refine` makes of a 512×512 slice: each launch should fill the GPU

    def __init__(self, gpu: Gpu) -> None:
        self._gpu, self._cupy = gpu, gpu.cupy
        self._tables: dict[tuple[Any, ...], Array] = {}

    @contextmanager
    def in_use(self) -> Iterator[None]:
        try:
            with self._gpu.in_use():
                yield
        except self._cupy.cuda.memory.OutOfMemoryError as error:
            raise BackendError(
                f"{self._gpu.name} ran out of memory during the run. Close other programs that use it, or set "
                f"CUPY_GPU_MEMORY_LIMIT to what they leave free. {USE_THE_CPU}"
            ) from error

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
        return self._cupy.empty(shape, dtype)

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
        return self._cupy.zeros(shape, dtype)

    def put(self, array: Any, dtype: DTypeLike | None = None) -> Array:
        if not self.holds(array):
            given = np.asarray(on_host(array))  # from another GPU too: it may have no link to this one
            if dtype is not None and not (given.dtype.isnative and given.itemsize <= np.dtype(dtype).itemsize):
                given = given.astype(dtype)  # otherwise the GPU converts it, and no more bytes cross
            array = self._cupy.empty(given.shape, given.dtype)
            upload(array, given)
        fit = (dtype is None or dtype == array.dtype) and array.strides[-1] == array.itemsize
        return array if fit else array.astype(array.dtype if dtype is None else dtype, order="C")

    def get(self, array: Array, out: np.ndarray | None = None) -> np.ndarray:
        if out is None or out.flags.c_contiguous:
            return array.get(out=out)
        for source, target in zip(array, out, strict=True):
            self.get(source, target)
        return out

    def holds(self, array: Any) -> bool:
        return isinstance(array, self._cupy.ndarray) and array.device.id == self._cupy.cuda.runtime.getDevice()

    def run(self, step: Pass, arguments: tuple[Any, ...]) -> None:
        arguments = tuple(self._table(a) if isinstance(a, np.ndarray) else a for a in arguments)
        planes, rows, columns = grid = step.grid(arguments)
        types, data = Packed.of(arguments, grid, lambda array: array.data.ptr)
        kernels = loaded_kernels(self._gpu)
        if (step.name, types) not in kernels:
            code = kernel_source(step.header, step.name, types)
            kernels[step.name, types] = self._gpu.compile(code, f"{step.name}_kernel")
        call = np.frombuffer(data, f"V{len(data)}")  # CuPy passes a NumPy array of one element by value
        kernels[step.name, types]((-(-rows * columns // BLOCK_THREADS), planes), (BLOCK_THREADS,), (call,))

    def _table(self, table: np.ndarray) -> Array:
        """Each copy waits for the GPU, and many passes take the same few numbers. So the latest small ones stay.

        Others may be let go at once: the pool hands their memory out again only to later work on the same stream.
        """
        if table.nbytes > _KEPT_TABLE_BYTES:
            return self.put(table)
        key = table.dtype, table.shape, table.tobytes()
        there = self._tables.pop(key, None)
        self._tables[key] = there = self.put(table) if there is None else there
        if len(self._tables) > _KEPT_TABLES:
            del self._tables[next(iter(self._tables))]
        return there


def loaded_kernels(gpu: Gpu) -> dict[Any, Any]:
    """This process's kernels for the GPU in use. They are dropped with CuPy's own, at `cupy.clear_memo()`."""
    return _table_for_each_gpu(gpu.cupy)()


@cache
def kernel_source(header: str, name: str, types: str) -> str:
    """A pass with its kernel. The types are those of the actual arguments, so the compiler checks the call."""
    return (
        f"{pasted_text('passes/cuda.h', header)}using namespace dce::passes;\n"
        f'extern "C" __global__ void __launch_bounds__({BLOCK_THREADS}) {name}_kernel(Call<{types}> call) {{\n'
        f"    on_this_thread(call, [](auto&... arguments) {{ {name}(arguments...); }});\n}}\n"
    )


def pasted_text(*files: str) -> str:
    """Files of kernels/ with their headers pasted in, because CuPy's cache would not notice a change in a header."""
    installed = _PACKAGE / "kernels"
    folder = installed if installed.is_dir() else _PACKAGE.parent / "kernels"
    pasted: set[Path] = set()
    return "".join(f"{line}\n" for file in files for line in _paste((folder / file).resolve(), pasted))


@cache
def _table_for_each_gpu(cupy: ModuleType) -> Callable[[], dict[Any, Any]]:
    return cupy.memoize(for_each_device=True)(lambda: {})


def _paste(path: Path, pasted: set[Path]) -> list[str]:
    if path in pasted:
        return []
    pasted.add(path)
    lines = [f'#line 1 "{path.name}"']
    for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), 1):
        if include := _INCLUDE.match(line):
            lines += [*_paste((path.parent / include[1]).resolve(), pasted), f'#line {number + 1} "{path.name}"']
        else:
            lines.append("" if line == "#pragma once" else line)
    # CuPy writes the source to a file in the locale's encoding, which may lack the symbols in our comments.
    return [line.encode("ascii", "replace").decode() for line in lines]
