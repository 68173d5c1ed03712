"""The median procedure as a stage of the pipeline."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from dcedenoise.core.stages import DenoisedSlice
from dcedenoise.core.volume import Slice
from dcedenoise.devices.host import best_on_host
from dcedenoise.devices.passes import Array, Device
from dcedenoise.median.backends.base import CodedSlab
from dcedenoise.median.procedure import Procedure

_BYTES_OF_A_HELD_SAMPLE = 8  # its 16-bit code, and in half the planes its value, which may be a double
_BYTES_OF_A_WORKED_SAMPLE = 20  # its value with spikes, its correction and scratch, and this and the last result
_BYTES_OF_A_VOXEL = 120  # the noise map, the level and its sums


class MedianStage:
    """Encodes each slice once, into a ring buffer of planes that back ends address as one array."""

    def __init__(
        self, procedure: Procedure, device: Device, advance: Callable[[int], object], out: Array | None = None
    ) -> None:
        """`advance` is told of voxels finished. The images are views of `out`, (T, Z, H, W), if the device holds it."""
        self._procedure, self._device, self._advance = procedure, device, advance
        self._out = out if device.holds(out) else None
        rows, columns = procedure.volume.shape[2:]
        self.reach, top, left = procedure.plan.margin
        shape = _ring_shape(procedure)
        self._curves = device.zeros((*shape, procedure.plan.blocks.slots), np.int16)
        self._sigma = device.zeros(shape, np.float32)
        self._inner = (slice(top, top + rows), slice(left, left + columns))

    def prepare(self, given: Slice) -> tuple[tuple[Slice, np.ndarray], int]:
        """The slice with its noise map, and the plane that now holds it."""
        procedure = self._procedure
        part, sigma = procedure.prepare(self._device, given)
        plane = part.z % len(self._curves)
        inner = (plane, *self._inner)
        procedure.coding.encode(self._device, part, sigma, self._curves[inner], self._sigma[inner])
        return (part, sigma), plane

    def finish(self, own: tuple[Slice, np.ndarray], near: Mapping[int, int]) -> DenoisedSlice:
        procedure, device, (part, sigma) = self._procedure, self._device, own
        growth = procedure.backend.grow(self.slab(part.z, near), procedure.plan, self._advance)
        image = device.empty(part.values.shape) if self._out is None else self._out[:, part.z]
        procedure.coding.decode(device, part.values, growth.correction, image)
        return DenoisedSlice(part, image, device.get(growth.size), device.get(growth.stop), sigma)

    def slab(self, z: int, near: Mapping[int, int]) -> CodedSlab:
        return CodedSlab(self._curves, self._sigma, {other - z: near[other] for other in self._procedure.pooled(z)})


def working_bytes(procedure: Procedure) -> int:
    """At most what the stage holds at once."""
    planes, rows, columns = _ring_shape(procedure)
    slots = procedure.plan.blocks.slots
    return rows * columns * (slots * (planes * _BYTES_OF_A_HELD_SAMPLE + _BYTES_OF_A_WORKED_SAMPLE) + _BYTES_OF_A_VOXEL)


def _ring_shape(procedure: Procedure) -> tuple[int, int, int]:
    _, slices, rows, columns = procedure.volume.shape
    reach, top, left = procedure.plan.margin
    return min(slices, 2 * reach + 1), rows + 2 * top, columns + 2 * left


def coded_slab(procedure: Procedure, z: int) -> CodedSlab:
    """What a back end is given for slice z, for measuring or testing one on its own."""
    stage = MedianStage(procedure, best_on_host(procedure.workers), lambda _: None)
    return stage.slab(z, {other: stage.prepare(procedure.volume.slice(other))[1] for other in procedure.pooled(z)})
