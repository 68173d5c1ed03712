"""The compiled back end: kernels/ on SIMD registers, one band of rows to a thread."""

from __future__ import annotations

from collections.abc import Callable

from dcedenoise.core import threads
from dcedenoise.devices.host import CpuDevice, load_extension
from dcedenoise.devices.passes import Device
from dcedenoise.median.backends.base import CodedSlab, Growth
from dcedenoise.median.plan import Plan

_BAND_WORK = 1.2e8  # slots × candidates: some tens of milliseconds, so that Ctrl-C is prompt


class CpuBackend:
    name = "cpu"

    def __init__(self, workers: int, portable: bool = False) -> None:
        extension = load_extension()
        self._grow = extension.grow
        self._workers = workers
        self._portable = portable or not extension.has_avx2()
        count = "1 thread" if workers == 1 else f"{workers} threads"
        self.detail = f"{'portable' if self._portable else 'AVX2'}, {count}"

    def device_for(self, needed_bytes: int) -> Device:
        return CpuDevice(self._workers, self._portable)

    def grow(self, slab: CodedSlab, plan: Plan, advance: Callable[[int], object]) -> Growth:
        growth = Growth.empty(slab, plan)
        rows, columns = growth.size.shape
        jumps, first, tables = slab.jumps(plan), slab.first(plan), plan.tables

        def grow_band(band: slice) -> None:
            start = first + band.start * slab.sigma.shape[2]
            outputs = (array[band] for array in growth)
            self._grow(
                slab.curves,
                slab.sigma,
                start,
                jumps,
                *tables,
                plan.blocks.chunks,
                plan.corner,
                *outputs,
                self._portable,
            )

        height = int(_BAND_WORK / (columns * plan.blocks.slots * max(1, len(jumps))))
        bands = threads.spans(rows, min(height, -(-rows // self._workers)))
        threads.run(grow_band, bands, self._workers, lambda band: advance((band.stop - band.start) * columns))
        return growth
