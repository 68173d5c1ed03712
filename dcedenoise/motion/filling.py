"""Fills in the tissue that had left the scan, from the voxel's other frames."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dcedenoise.core.gaps import interpolate_in_time
from dcedenoise.core.series import Invalid, Series, Slab
from dcedenoise.devices.passes import Array, Device, device_pass

_NEVER_SEEN = 2  # in the outcome of `fill_unseen`


def with_unseen_filled(device: Device, moved: Series, source: Series, rewritten: np.ndarray) -> Series:
    """`moved` has NaN there in the frames that were `rewritten`, and gives new float32 arrays that the device holds.

    The samples stay on the device. The slabs' masks are on the host.
    """

    def load(start: int, stop: int) -> Slab:
        with device.in_use():
            slab = moved.read_slab(start, stop)
            values, shape = slab.values, slab.values.shape
            unseen, outcome = device.empty(shape, bool), device.empty(shape[1:], np.uint8)
            fill_unseen(device, values, unseen, outcome, _padding_by_frame(slab), rewritten)
            worst = device.get(outcome).max(axis=(1, 2))
            for z in np.flatnonzero(worst == _NEVER_SEEN).tolist():
                stored = device.put(source.read_slab(start + z, start + z + 1).values[:, 0], np.float32)
                restore_never_seen(device, values[:, z], stored, unseen[:, z], outcome[z])
            return slab.marked(Invalid.FILLED, device.get(unseen)) if worst.any() else slab

    return replace(moved, load=load)


def _padding_by_frame(slab: Slab) -> np.ndarray:
    padding = Invalid.PADDING.where(slab.invalid)
    return np.zeros((1, *slab.values.shape[1:]), bool) if padding is None else padding


@device_pass("motion/filling.h", over=(1, 2, 3))
def fill_unseen(
    values: Array, unseen: Array, outcome: Array, padding: Array, rewritten: Array, infinity: float = np.inf
) -> None:
    """Draws straight lines in time across NaN. `padding` has every frame, or one for all.

    A voxel's outcome is 0 if it needed none, 1 if it has them, and 2 if no frame saw it.
    """
    unseen[...] = np.isnan(values) & rewritten[:, None, None, None]
    padding = np.broadcast_to(padding, values.shape)
    for z in range(values.shape[1]):
        interpolate_in_time(values[:, z], unseen[:, z], padding[:, z])
    outcome[...] = np.where(np.any(unseen & np.isnan(values), axis=0), _NEVER_SEEN, unseen.any(axis=0))


@device_pass("motion/filling.h", over=(0, 1, 2))
def restore_never_seen(values: Array, stored: Array, unseen: Array, outcome: Array) -> None:
    """In one slice. The stored sample is the nearest there is."""
    np.copyto(values, stored, where=unseen & (outcome == _NEVER_SEEN))
