"""Where the frames wait: on the device if the series lies there and fits, and else on the host."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from dcedenoise.core.progress import ProgressSpan
from dcedenoise.core.series import Invalid, Series, Slab
from dcedenoise.core.store import HostBuffer, SeriesStore
from dcedenoise.devices.passes import Array, Device, device_pass, sample_type
from dcedenoise.devices.transfer import on_host

_BYTES_OF_A_RESIDENT_SAMPLE = 9  # in the store, and once more with its mark when it is read
_LARGEST_IN_MEMORY = 2**29  # bytes: about what the slice stages need anyway; a larger series goes to a scratch file


class DeviceBuffer:
    """The samples of a `SeriesStore`, in a device's memory."""

    def __init__(self, device: Device, shape: tuple[int, ...]) -> None:
        self._device, self._all = device, device.empty(shape)

    def read(self, frames: slice, slices: slice) -> Array:
        block = self._all[frames, slices]
        copy = self._device.empty(block.shape)
        copy_frames(self._device, copy, block)
        return copy

    def write(self, t: int, z: int, block: Array) -> None:
        given = self._device.put(block, sample_type(block.dtype))
        copy_frames(self._device, self._all[t : t + len(block), z : z + block.shape[1]], given)


def stored(
    series: Series, device_for: Callable[[int], Device], working_bytes: int, progress: ProgressSpan
) -> tuple[SeriesStore, Device, bool]:
    """A copy of the series, the device to work on, and whether the copy lies in a memory of that device's own."""
    waiting = [series.read_slab(0, 1)]
    resident = False
    if not isinstance(waiting[0].values, np.ndarray):
        device = device_for(working_bytes + _BYTES_OF_A_RESIDENT_SAMPLE * math.prod(series.shape))
        with device.in_use():
            resident = device.holds(waiting[0].values)
    if not resident:
        device = device_for(working_bytes)

    with device.in_use():
        shape = series.shape
        store = SeriesStore(series, DeviceBuffer(device, shape) if resident else HostBuffer(shape, _LARGEST_IN_MEMORY))
        for z, _ in progress.split(range(shape[1])):
            slab = waiting.pop() if waiting else series.read_slab(z, z + 1)
            # Padding stays where it is. The other reasons would move with the tissue.
            padding = Invalid.PADDING.where(slab.invalid)
            values = slab.values if resident else on_host(slab.values)
            store.write_slice(z, Slab(values) if padding is None else Slab.padded(values, padding))
    return store, device, resident


@device_pass("motion/filling.h", over=(1, 2, 3))
def copy_frames(copy: Array, frames: Array) -> None:
    copy[...] = frames
