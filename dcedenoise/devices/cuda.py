"""The GPU as a device for passes. Each is compiled when it is first needed, for the types that it is given."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from dcedenoise.core.errors import BackendError
from dcedenoise.devices.gpu import USE_THE_CPU, Gpu
from dcedenoise.devices.passes import Array, Packed, Pass
from dcedenoise.devices.sources import pasted_text
from dcedenoise.devices.transfer import on_host, upload

THREADS = 128  # of a block: it fits every GPU, however many registers a pass takes
_KEPT_TABLES = 32  # for frames' factors and filters' taps
_KEPT_TABLE_BYTES = 512  # no array in CuPy's pool takes less


@cache
def kernel_source(header: str, name: str, types: str) -> str:
    """A pass with its kernel. The types are those of the actual arguments, so the compiler checks the call."""
    return (
        f"{pasted_text('passes/cuda.h', header)}using namespace dce::passes;\n"
        f'extern "C" __global__ void __launch_bounds__({THREADS}) {name}_kernel(Call<{types}> call) {{\n'
        f"    on_this_thread(call, [](auto&... arguments) {{ {name}(arguments...); }});\n}}\n"
    )


def loaded_kernels(gpu: Gpu) -> dict[Any, Any]:
    """Those that this process has for the GPU in use. They go with CuPy's own, at `cupy.clear_memo()`."""
    return _table_for_each_gpu(gpu.cupy)()


@cache
def _table_for_each_gpu(cupy: ModuleType) -> Callable[[], dict[Any, Any]]:
    return cupy.memoize(for_each_device=True)(lambda: {})


class CudaDevice:
    """Launches do not wait for each other, or hold up the host. Only `get` waits."""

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
        kernels[step.name, types]((-(-rows * columns // THREADS), planes), (THREADS,), (call,))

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
