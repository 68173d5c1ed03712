"""Find the constant rim that scanners put around the reconstructed field without declaring it."""

from __future__ import annotations

import numpy as np

from dcedenoise.core.series import Slab

_LEAST_SHARE = 0.01  # of a slice; fewer equal voxels in the corners may be chance
_LEAST_VOXELS = 16  # the same bound for slices so small that the share is next to nothing
_FAR_BELOW = 0.1  # of the other samples' range: padding of −2000 lies that far below air, and clipped air does not


def with_padding(values: np.ndarray) -> Slab:
    """Mark each slice's rim. Slices are judged alone, so any cut into slabs agrees."""
    rims = [find_rim(values[:, z]) for z in range(values.shape[1])]
    frames = max(len(rim) for rim in rims)
    return Slab.padded(values, np.stack([np.broadcast_to(rim, (frames, *values.shape[2:])) for rim in rims], axis=1))


def find_rim(frames: np.ndarray) -> np.ndarray:
    """The samples of a slice's rim: (1, H, W), or (T, H, W) if the rim moves, as after a registration.

    The rim's voxels equal the four corners in every frame, and reach a side of the image along their row.
    """
    none = np.zeros((1, *frames.shape[1:]), bool)
    corners = frames[:, [0, 0, -1, -1], [0, -1, 0, -1]]
    if not (corners == corners[:, :1]).all():
        return none
    flat = np.ones(frames.shape[1:], bool)
    for frame in frames:
        flat &= frame == frame[0, 0]
    rim = np.logical_and.accumulate(flat, axis=1) | np.logical_and.accumulate(flat[:, ::-1], axis=1)[:, ::-1]
    # A blank slice has no field for a rim to surround.
    if not max(_LEAST_VOXELS, _LEAST_SHARE * rim.size) <= rim.sum() < rim.size:
        return none
    return rim | (frames == corners[0, 0]) if _has_moving_rim(frames, rim) else rim[None]


def _has_moving_rim(frames: np.ndarray, rim: np.ndarray) -> bool:
    """Whether the rim's value occurs inside it too, though it lies so far below all others that it can be no sample."""
    value = frames[0, 0, 0]
    if not any(np.any(frame == value, where=~rim) for frame in frames):
        return False
    others = frames[frames != value]
    return bool(others.size and 0 < _FAR_BELOW * np.ptp(others) < others.min() - value)
