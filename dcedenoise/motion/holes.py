"""Brings frames to the device, with each missing sample copied from the nearest in its slice.

Padding would otherwise be an edge that never moves, and would ring when it is interpolated.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dcedenoise.core.store import SeriesStore
from dcedenoise.devices.passes import Array, Device, device_pass


class Frame(NamedTuple):
    """Each array is (Z, H, W)."""

    stored: Array
    filled: Array  # the same without holes
    seen: Array  # False at padding, and where a sample is not finite
    padding: Array
    blank: bool  # it shows nothing


class FrameReader:
    """Most frames have the same holes, so it keeps the last padding and the way to fill it."""

    def __init__(self, device: Device, frames: SeriesStore) -> None:
        self._device, self._frames = device, frames
        self._padding: np.ndarray | None = None
        self._padding_there: Array = None
        self._padding_sources: tuple[Array, ...] = ()

    def read(self, t: int) -> Frame:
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
        return Frame(stored, filled, seen, self._padding_there, not lowest.min() < highest.max())

    def _sources(self, missing: np.ndarray) -> tuple[Array, ...]:
        """As `fill_holes` takes them; nothing if there is nothing to fill, or nothing to fill it from."""
        empty = np.array([holes.all() for holes in missing])
        if empty.all() or not missing.any():
            return ()
        maps, map_of, before = [], np.zeros(len(missing), int), None
        for z in np.flatnonzero(~empty):
            if before is None or not np.array_equal(missing[z], before):
                before = missing[z]
                maps.append(np.ravel_multi_index(tuple(_nearest_present(before)), before.shape).astype(np.int32))
            map_of[z] = len(maps) - 1
        (slices,) = _nearest_present(empty)
        return self._device.put(np.column_stack([slices, map_of[slices]]), np.int32), self._device.put(np.array(maps))


def _nearest_present(missing: np.ndarray) -> np.ndarray:
    return ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)


@device_pass("motion/holes.h", over=(1, 2))
def find_holes(summary: Array, seen: Array, stored: Array, padding: Array, infinity: float = np.inf) -> None:
    """Down each column, apart from padding: the lowest and highest sample, and how many are not finite."""
    seen[...] = np.isfinite(stored) & ~padding
    summary[0] = stored.min(axis=1, where=seen, initial=infinity)
    summary[1] = stored.max(axis=1, where=seen, initial=-infinity)
    summary[2] = np.sum(~seen & ~padding, axis=1)


@device_pass("motion/holes.h", over=(0, 1, 2))
def fill_holes(filled: Array, stored: Array, sources: Array, nearest: Array) -> None:
    """`sources` has for each slice the one to copy from, and the number of a map of flat indices into it."""
    for image, (z, number) in zip(filled, sources, strict=True):
        image[...] = stored[z, nearest[number]]
