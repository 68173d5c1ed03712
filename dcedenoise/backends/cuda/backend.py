"""The GPU back end: compiles a kernel for the curves' length, tries it, and runs it in the memory that is free."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from dcedenoise.backends.base import Growth, Slab
from dcedenoise.backends.cuda import source, trial
from dcedenoise.backends.cuda.availability import load_cupy
from dcedenoise.backends.cuda.launch import Launcher
from dcedenoise.backends.cuda.layout import Portion
from dcedenoise.backends.numpy import NumpyBackend
from dcedenoise.errors import BackendError
from dcedenoise.plan import Plan
from dcedenoise.timeblocks import TimeBlocks

_USUAL_FRAMES = 53
_USABLE_SHARE = 0.8  # of the free memory; the driver and other programs need some
_OLDEST_GPU_OF_CUDA_13 = (7, 5)
_USE_THE_CPU = "The cpu back end gives the same result."


class CudaBackend:
    name = "cuda"

    def __init__(self, device: int | None = None) -> None:
        """`device` is a GPU's number; by default, CuPy's current one."""
        self._cupy = cupy = load_cupy()
        count = cupy.cuda.runtime.getDeviceCount()
        if device is not None and not 0 <= device < count:
            raise BackendError(f"There is no GPU {device}. Choose from {', '.join(map(str, range(count)))}.")
        self.detail = "the GPU" if device is None else f"GPU {device}"
        with self._explained():
            self._device = cupy.cuda.Device(None if device is None else int(device))
            self._properties = cupy.cuda.runtime.getDeviceProperties(self._device.id)
            self.detail = f"GPU {self._device.id} ({self._properties['name'].decode(errors='replace')})"
            self._kernels: dict[str, Any] = {}
            # Only a kernel that has run shows that the GPU works, and "auto" must know now.
            with self._device:
                self._kernel(TimeBlocks(_USUAL_FRAMES))

    def grow(self, slab: Slab, plan: Plan, advance: Callable[[int], object]) -> Growth:
        with self._explained(), self._device:
            return self._launcher(self._kernel(plan.blocks), slab, plan).grow(advance)

    def _kernel(self, blocks: TimeBlocks) -> Any:
        name = source.kernel_name(blocks)
        if name not in self._kernels:
            kernel = self._compile(name)
            self._try(kernel, blocks)
            self._kernels[name] = kernel
        return self._kernels[name]

    def _compile(self, name: str) -> Any:
        cuda = self._cupy.cuda
        try:
            module = self._cupy.RawModule(code=source.text(), options=source.OPTIONS, name_expressions=(name,))
            return module.get_function(name)
        except (cuda.compiler.CompileException, RuntimeError, OSError, MemoryError) as error:
            major, minor = cuda.nvrtc.getVersion()
            capability = self._properties["major"], self._properties["minor"]
            if major >= 13 and capability < _OLDEST_GPU_OF_CUDA_13:
                cure = 'CUDA 13 has dropped this GPU. Uninstall CuPy, then pip install ".[cuda12]" in the checkout.'
            else:
                cure = f'Get a current NVRTC and its headers: pip install -U "cuda-toolkit[nvrtc,cudart]=={major}.*".'
            raise BackendError(
                f"The kernel did not compile and load for {self.detail} with NVRTC {major}.{minor}. {cure}\n{error}"
            ) from error

    def _try(self, kernel: Any, blocks: TimeBlocks) -> None:
        for slab, plan in trial.problems(blocks):
            expected = NumpyBackend(1).grow(slab, plan, lambda _: None)
            found = self._launcher(kernel, slab, plan).grow(lambda _: None)
            if not all(map(np.array_equal, found, expected)):
                raise BackendError(
                    f"{self.detail} got a test problem wrong. {_USE_THE_CPU} "
                    "Please report this, with the output of `dcedenoise doctor`."
                )

    def _launcher(self, kernel: Any, slab: Slab, plan: Plan) -> Launcher:
        free = self._cupy.cuda.runtime.memGetInfo()[0] + self._cupy.get_default_memory_pool().free_bytes()
        portion = Portion.fitting(slab, plan, self._properties["multiProcessorCount"], int(_USABLE_SHARE * free))
        while True:
            # Free memory is only a guess: the pool may have a limit, and other programs allocate too.
            with suppress(MemoryError):
                return Launcher(self._cupy, kernel, slab, plan, portion)
            smaller = portion.halved(slab.inner_shape(plan)[1])
            if smaller is None:
                raise BackendError(
                    f"{self.detail} is out of memory: one row and its neighbours need "
                    f"{portion.bytes(slab, plan) / 1e6:.3g} MB. Close other programs that use it, "
                    f"or give a smaller radius. {_USE_THE_CPU}"
                )
            portion = smaller

    @contextmanager
    def _explained(self) -> Iterator[None]:
        cuda = self._cupy.cuda
        try:
            yield
        except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
            raise BackendError(f"CUDA failed on {self.detail}: {error}. Check `nvidia-smi`. {_USE_THE_CPU}") from error
