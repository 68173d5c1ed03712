"""Holds the full-size frames during a correction, and reads them with their missing samples filled in.

The frames stay on the device if the series lies there and fits, and else on the host. A missing sample is copied from
the nearest valid one in its slice. Padding would otherwise be an edge that never moves, and would ring when it is
interpolated.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dcedenoise.core.progress import ProgressSpan
from dcedenoise.core.series import Invalid, Series, Slab
from dcedenoise.core.store import HostBuffer, SeriesStore
from dcedenoise.devices.filters import nearest_valid
from dcedenoise.devices.passes import Array, Device, device_pass, sample_type
from dcedenoise.devices.transfer import on_host

_BYTES_OF_A_RESIDENT_SAMPLE = 9  # in the store, and once more with its mask when it is read
_LARGEST_IN_MEMORY = 2**29  # bytes: about what the slice stages need anyway; a larger series goes to a scratch file


def buffered(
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


class FilledFrame(NamedTuple):
    """One frame on the device. Each array is (Z, H, W)."""

    stored: Array
    filled: Array  # the same without holes
    seen: Array  # False at padding, and where a sample is not finite
    padding: Array
    blank: bool  # it shows nothing


class FrameReader:
    """Reads filled frames. Most have the same padding, so the search for its nearest valid voxels is cached."""

    def __init__(self, device: Device, frames: SeriesStore) -> None:
        self._device, self._frames = device, frames
        self._padding: np.ndarray | None = None
        self._padding_there: Array = None
        self._padding_sources: tuple[Array, ...] = ()

    def read(self, t: int) -> FilledFrame:
        device, padding = self._device, self._frames.padding_of(t)
        if padding is not self._padding:
            self._padding, self._padding_there = padding, device.put(padding)
            self._padding_sources = self._sources(padding)
        stored = filled = device.put(self._frames.read_frame(t))
        summary, seen = device.empty((3, *stored.shape[::2])), device.empty(stored.shape, bool)
        find_holes(device, summary, seen, stored, self._padding_there)
        lowest, highest, not_finite = device.get(summary)
        if lowest.min() == np.inf:
            filled = device.zeros(stored.shape)
        elif sources := self._sources(~device.get(seen)) if not_finite.any() else self._padding_sources:
            filled = device.empty(stored.shape)
            fill_holes(device, filled, stored.reshape(len(stored), -1), *sources)
        return FilledFrame(stored, filled, seen, self._padding_there, not lowest.min() < highest.max())

    def _sources(self, missing: np.ndarray) -> tuple[Array, ...]:
        """As `fill_holes` takes them; nothing if there is nothing to fill, or nothing to fill it from."""
        empty = np.array([holes.all() for holes in missing])
        if empty.all() or not missing.any():
            return ()
        maps, map_of, before = [], np.zeros(len(missing), int), None
        for z in np.flatnonzero(~empty):
            if before is None or not np.array_equal(missing[z], before):
                before = missing[z]
                maps.append(np.ravel_multi_index(tuple(nearest_valid(~before)), before.shape).astype(np.int32))
            map_of[z] = len(maps) - 1
        (slices,) = nearest_valid(~empty)
        return self._device.put(np.column_stack([slices, map_of[slices]]), np.int32), self._device.put(np.array(maps))


@device_pass("motion/buffering.h", over=(1, 2, 3))
def copy_frames(copy: Array, frames: Array) -> None:
    copy[...] = frames


@device_pass("motion/buffering.h", over=(1, 2))
def find_holes(summary: Array, seen: Array, stored: Array, padding: Array, infinity: float = np.inf) -> None:
    """Down each column, apart from padding: the lowest and highest sample, and how many are not finite."""
    seen[...] = np.isfinite(stored) & ~padding
    summary[0] = stored.min(axis=1, where=seen, initial=infinity)
    summary[1] = stored.max(axis=1, where=seen, initial=-infinity)
    summary[2] = np.sum(~seen & ~padding, axis=1)


@device_pass("motion/buffering.h", over=(0, 1, 2))
def fill_holes(filled: Array, stored: Array, sources: Array, nearest: Array) -> None:
    """`sources` has for each slice the one to copy from, and the number of a map of flat indices into it."""
    for image, (z, number) in zip(filled, sources, strict=True):
        image[...] = stored[z, nearest[number]]
