"""The GPU back end: compiles the median kernel for the curves' length, tests it, and runs it in the free memory.

CuPy is imported only when a `CudaBackend` is made.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from dcedenoise.core import threads
from dcedenoise.core.errors import BackendError
from dcedenoise.devices.gpu import USE_THE_CPU, CudaDevice, Gpu, loaded_kernels, pasted_text
from dcedenoise.devices.host import best_on_host
from dcedenoise.devices.passes import Device
from dcedenoise.median.backends.base import CodedSlab, Growth
from dcedenoise.median.backends.numpy import NumpyBackend
from dcedenoise.median.plan import Plan
from dcedenoise.median.timeblocks import LEVELS, TimeBlocks

_USUAL_FRAMES = 53  # of the variant that is compiled to see whether the GPU works

KERNEL = "grow"
FRAMES_OF_EACH_VARIANT = (16, 32, 48, 64, 96, 128)

WARP = 32
BLOCK_WARPS = 4  # as in kernels/median/cuda/grow.cu
_WORKING_CURVES = 5  # as in kernels/median/plan.h
_LARGEST_BATCH = 32  # as in kernels/median/plan.h

# Warp instructions for one chunk, at worst: a candidate's test, and a member's share of all searches.
_CANDIDATE_COST = 150
_MEMBER_COST = 2500
_LAUNCH_COST = 200_000_000  # for each SM: some tenths of a second at worst, and Windows resets a GPU after two
_SCHEDULERS = 4  # an SM runs this many warps side by side, so fewer would end no sooner

# The self-test, in which a kernel must match the NumPy back end before it is trusted with a scan.
_TEST_SIDE = 4
_TEST_REACH = 2
_TEST_SIGMA = 12.0
_TEST_CLIP = 5.0


class CudaBackend:
    name = "cuda"

    def __init__(self, device: int | None = None, workers: int | None = None) -> None:
        """`device` is a GPU's number; by default, CuPy's current one. `workers` do what does not fit on it."""
        self._gpu, self._workers = Gpu(device), workers or threads.usable_cores()
        self.detail = self._gpu.name
        # Only a kernel that has run shows that the GPU works, and "auto" must know now.
        with self._gpu.in_use():
            self._kernel(TimeBlocks(_USUAL_FRAMES))

    def device_for(self, needed_bytes: int) -> Device:
        """Where whole slices do not fit, the passes run on the host, and the kernel takes bands of rows."""
        with self._gpu.in_use():
            fits = needed_bytes <= self._gpu.usable_bytes()
        return CudaDevice(self._gpu) if fits else best_on_host(self._workers)

    def grow(self, slab: CodedSlab, plan: Plan, advance: Callable[[int], object]) -> Growth:
        with self._gpu.in_use():
            return self._launcher(self._kernel(plan.blocks), slab, plan).grow(advance)

    def _kernel(self, blocks: TimeBlocks) -> Any:
        variant, proven = Variant.of(blocks), loaded_kernels(self._gpu)
        if variant not in proven:
            kernel = self._gpu.compile(variant.code(), KERNEL)
            self._self_test(kernel, blocks)
            proven[variant] = kernel
        return proven[variant]

    def _self_test(self, kernel: Any, blocks: TimeBlocks) -> None:
        for slab, plan in self_test_problems(blocks):
            expected = NumpyBackend(1).grow(slab, plan, lambda _: None)
            found = self._launcher(kernel, slab, plan).grow(lambda _: None)
            if not all(map(np.array_equal, found, expected)):
                raise BackendError(
                    f"{self.detail} got a test problem wrong. {USE_THE_CPU} "
                    "Please report this, with the output of `dcedenoise doctor`."
                )

    def _whole(self, slab: CodedSlab, plan: Plan) -> Portion:
        """A launch's scratch is no larger than a plane of curves, which is what the stage has allowed for."""
        portion = Portion.fitting(slab, plan, self._gpu.multiprocessors, sys.maxsize)
        most = portion._replace(launch_voxels=1).bytes(slab, plan) + slab.curves[0].nbytes
        while portion.bytes(slab, plan) > most:
            portion = portion._replace(launch_voxels=portion.launch_voxels // 2)
        return portion

    def _launcher(self, kernel: Any, slab: CodedSlab, plan: Plan) -> _Launcher | Bands:
        if not isinstance(slab.curves, np.ndarray):
            return _Launcher(self._gpu.cupy, kernel, slab, plan, self._whole(slab, plan))
        portion = Portion.fitting(slab, plan, self._gpu.multiprocessors, self._gpu.usable_bytes())
        while True:
            # Free memory is only a guess: the pool may have a limit, and other programs allocate too.
            with suppress(MemoryError):
                return Bands(self._gpu.cupy, kernel, slab, plan, portion)
            smaller = portion.halved(slab.inner_shape(plan)[1])
            if smaller is None:
                raise BackendError(
                    f"{self.detail} is out of memory: one row and its neighbours need "
                    f"{portion.bytes(slab, plan) / 1e6:.3g} MB. Close other programs that use it, "
                    f"or give a smaller radius. {USE_THE_CPU}"
                )
            portion = smaller


class Variant(NamedTuple):
    """The kernel is compiled once for each layout of curves."""

    rows: int  # of a chunk
    is_long: bool  # whether a curve has several chunks

    @classmethod
    def of(cls, blocks: TimeBlocks) -> Variant:
        return cls(blocks.rows, blocks.chunks > 1)

    def code(self) -> str:
        """Not as a template's arguments: before 14.2, CuPy compiles a template again in every process."""
        return f"#define DCE_ROWS {self.rows}\n#define DCE_LONG {str(self.is_long).lower()}\n{kernel_text()}"


def variants() -> tuple[Variant, ...]:
    return tuple(Variant.of(TimeBlocks(frames)) for frames in FRAMES_OF_EACH_VARIANT)


def kernel_text() -> str:
    return pasted_text("median/cuda/grow.cu")


class Workspace(NamedTuple):
    """The voxels' own memory, as kernels/median/cuda/grow.cu divides it."""

    shared_bytes: int  # for a block
    scratch_slots: int  # for a voxel, in device memory: the working curves if they are long

    @classmethod
    def of(cls, plan: Plan) -> Workspace:
        members = int(plan.sizes[-1]) + _LARGEST_BATCH
        working = (_WORKING_CURVES + len(plan.sizes)) * plan.blocks.slots
        scratch = working if plan.blocks.chunks > 1 else 0
        return cls(BLOCK_WARPS * (4 * members + 2 * (working - scratch)), scratch)


class Portion(NamedTuple):
    """How much of a slice is on the device at once, and how much of that one launch grows."""

    rows: int
    launch_voxels: int

    @classmethod
    def fitting(cls, slab: CodedSlab, plan: Plan, multiprocessors: int, free_bytes: int) -> Portion:
        """The largest that fits, or else the smallest."""
        rows, columns = slab.inner_shape(plan)
        cost = plan.blocks.chunks * (_CANDIDATE_COST * len(plan.offsets) + _MEMBER_COST * int(plan.sizes[-1]))
        portion = cls(rows, min(rows * columns, multiprocessors * max(_SCHEDULERS, _LAUNCH_COST // cost)))
        while portion.bytes(slab, plan) > free_bytes and (smaller := portion.halved(columns)):
            portion = smaller
        return portion

    def halved(self, columns: int) -> Portion | None:
        """Half the rows; of a single row, half the launch, which needs less scratch."""
        if self.rows > 1:
            rows = -(-self.rows // 2)
            return Portion(rows, min(self.launch_voxels, rows * columns))
        return Portion(1, self.launch_voxels // 2) if self.launch_voxels > 1 else None

    def bytes(self, slab: CodedSlab, plan: Plan) -> int:
        """The device memory that it takes."""
        curve = 2 * plan.blocks.slots
        inputs = len(slab.planes) * (self.rows + 2 * plan.margin[1]) * slab.sigma.shape[2] * (curve + 4)
        outputs = self.rows * slab.inner_shape(plan)[1] * (curve + 3)
        tables = 4 * len(plan.offsets) + sum(table.nbytes for table in plan.tables)
        return inputs + outputs + tables + 2 * self.launch_voxels * Workspace.of(plan).scratch_slots


class _Launcher:
    """Launches the kernel on a slab that lies on the GPU, where the outcome stays too."""

    def __init__(self, cupy: ModuleType, kernel: Any, band: CodedSlab, plan: Plan, portion: Portion) -> None:
        self._cupy, self._kernel, self._band, self._plan, self._portion = cupy, kernel, band, plan, portion
        self._space = Workspace.of(plan)
        self._columns = band.inner_shape(plan)[1]
        inner, slots = (portion.rows, self._columns), plan.blocks.slots
        self._outputs = cupy.empty((*inner, slots), np.int16), cupy.empty(inner, np.int16), cupy.empty(inner, np.uint8)
        self._scratch = cupy.empty((portion.launch_voxels, self._space.scratch_slots), np.int16)
        self._tables = [cupy.asarray(np.ascontiguousarray(table)) for table in (self._band.jumps(plan), *plan.tables)]

    def grow(self, advance: Callable[[int], object], rows: int | None = None) -> Growth:
        """All rows, or only the first ones."""
        for voxels in threads.spans((rows or self._portion.rows) * self._columns, self._portion.launch_voxels):
            self._launch(voxels)
            advance(voxels.stop - voxels.start)
        return Growth(*self._outputs)

    def _launch(self, voxels: slice) -> None:
        plan, band = self._plan, self._band
        # CuPy does not check arguments, and would pass a plain int or float as 8 bytes.
        arguments = (
            band.curves,
            band.sigma,
            np.int64(band.first(plan)),
            np.int32(band.sigma.shape[2]),
            np.int32(self._columns),
            *self._tables,
            np.int32(len(plan.offsets)),
            np.int32(len(plan.sizes) - 1),
            np.int32(plan.blocks.chunks),
            np.float32(plan.corner),
            self._scratch,
            *self._outputs,
            np.int32(voxels.start),
            np.int32(voxels.stop),
        )
        blocks = -(-(voxels.stop - voxels.start) // BLOCK_WARPS)
        self._kernel((blocks,), (BLOCK_WARPS * WARP,), arguments, shared_mem=self._space.shared_bytes)
        # A display's watchdog may count queued launches as one. Waiting also keeps progress true and Ctrl-C prompt.
        self._cupy.cuda.get_current_stream().synchronize()


class Bands:
    """Launches the kernel on a slab from the host, a band of rows at a time.

    Constructing it takes all the device memory that it will need, or raises MemoryError.
    """

    def __init__(self, cupy: ModuleType, kernel: Any, slab: CodedSlab, plan: Plan, portion: Portion) -> None:
        self._slab, self._plan, self._rows = slab, plan, portion.rows
        outer = (len(slab.planes), portion.rows + 2 * plan.margin[1], slab.sigma.shape[2])
        self._band = CodedSlab(
            cupy.empty((*outer, plan.blocks.slots), np.int16),
            cupy.empty(outer, np.float32),
            {offset: plane for plane, offset in enumerate(slab.planes)},
        )
        self._launcher = _Launcher(cupy, kernel, self._band, plan, portion)

    def grow(self, advance: Callable[[int], object]) -> Growth:
        growth = Growth.empty(self._slab, self._plan)
        for rows in threads.spans(len(growth.size), self._rows):
            height = rows.stop - rows.start
            self._upload(rows.start, height + 2 * self._plan.margin[1])
            for on_device, on_host in zip(self._launcher.grow(advance, height), growth, strict=True):
                on_device[:height].get(out=on_host[rows])
        return growth

    def _upload(self, top: int, height: int) -> None:
        slab, band = self._slab, self._band
        for offset, plane in slab.planes.items():
            band.curves[band.planes[offset], :height].set(slab.curves[plane, top : top + height])
            band.sigma[band.planes[offset], :height].set(slab.sigma[plane, top : top + height])


def self_test_problems(like: TimeBlocks) -> list[tuple[CodedSlab, Plan]]:
    """Noise across an edge, for the median and for Huber's estimate. The limits are rough: calibration is slow."""
    frames = like.slots // like.chunks * min(like.chunks, 2)  # two chunks need the same kernel as more
    blocks = TimeBlocks(frames)
    curves = np.random.default_rng(0).normal(0, _TEST_SIGMA, (1, _TEST_SIDE, _TEST_SIDE, frames))
    curves[:, :, -1] += 5 * _TEST_SIGMA
    margin = ((0, 0), (_TEST_REACH, _TEST_REACH), (_TEST_REACH, _TEST_REACH))
    slab = CodedSlab(
        np.pad(blocks.arrange(curves.astype(np.int16)), (*margin, (0, 0))),
        np.pad(np.full((1, _TEST_SIDE, _TEST_SIDE), _TEST_SIGMA, np.float32), margin),
        {0: 0},
    )

    reach = range(-_TEST_REACH, _TEST_REACH + 1)
    offsets = np.array([(0, row, column) for row in reach for column in reach if row or column], np.int32)
    counts = np.arange(10, dtype=np.int32)
    limit = 3 * frames / _TEST_CLIP**2
    median = Plan(
        blocks=blocks,
        offsets=offsets,
        select_bounds=np.full(len(offsets), _TEST_CLIP * 2**0.5, np.float32),
        select_limits=np.full(LEVELS, limit, np.float32),
        sizes=np.array([1, 5, 9], np.int32),
        ring_bounds=np.full((len(counts), 2), _TEST_CLIP, np.float32),
        ring_limits=np.full((2, 2, LEVELS), limit, np.float32),
        ranks=np.stack([(counts - 1) // 2, counts // 2], axis=1),
        corner=0.0,
    )
    return [(slab, median), (slab, replace(median, corner=1.0))]
