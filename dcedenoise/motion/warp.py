"""Applies a displacement field: where each cell has moved to in each frame, and what the frame shows there.

Places are millimetres from the first voxel's centre, along slices, rows and columns.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dcedenoise.devices.passes import Array, Device, device_pass

BEYOND_EDGE = 0.5  # cells past the outer centres that the scan still covers


class Warp(NamedTuple):
    """A displacement field as passes take it, on a device: a rigid part plus modes, of which either may be empty."""

    matrices: Array  # (T, 3, 4), from homogeneous coordinates to the displacement
    coefficients: Array  # (T, modes)
    patterns: Array  # (modes, 3, Z, H, W)


def grid_of(origin: Sequence[float] | np.ndarray, spacing: Sequence[float] | np.ndarray) -> np.ndarray:
    """A regular grid as passes take it."""
    return np.array([origin, spacing], np.float32)


def displacement_lengths(
    device: Device, warp: Warp, grid: np.ndarray, patient: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the largest displacement of these cells in each frame."""
    totals, largest = (device.empty((len(warp.coefficients), *patient.shape[::2])) for _ in range(2))
    measure_displacements(device, totals, largest, device.put(patient), grid, *warp)
    means = device.get(totals).sum(axis=(1, 2), dtype=float) / patient.sum()
    return means, device.get(largest).max(axis=(1, 2)).astype(float)


@device_pass("motion/warp.h", over=(1, 2, 3))
def align_frames(
    aligned: Array,
    aligned_seen: Array,
    frames: Array,
    seen: Array,
    grid: Array,
    matrices: Array,
    coefficients: Array,
    patterns: Array,
    beyond: float = BEYOND_EDGE,
) -> None:
    """Each frame where its cells have moved to, by linear interpolation, and whether the scan saw them."""
    for t, frame in enumerate(frames):
        indices = indices_after(_displacements(grid, matrices[t], coefficients[t], patterns, frame.shape), grid)
        aligned[t], aligned_seen[t] = trilinear(frame, indices), seen_at(seen[t], indices, beyond)


@device_pass("motion/warp.h", over=(0, 1, 2))
def measure_displacements(
    totals: Array, largest: Array, patient: Array, grid: Array, matrices: Array, coefficients: Array, patterns: Array
) -> None:
    """The sum and the largest of the patient's displacements down each column, (T, Z, W) each."""
    for t, (matrix, frame_coefficients) in enumerate(zip(matrices, coefficients, strict=True)):
        through, down, across = _displacements(grid, matrix, frame_coefficients, patterns, patient.shape)
        lengths = np.sqrt(through**2 + down**2 + across**2) * patient
        totals[t], largest[t] = lengths.cumsum(axis=1)[:, -1], lengths.max(axis=1)


# Helpers of the NumPy references, here and in resampling.py. Each has a counterpart in kernels/motion/warp.h.


def places_on(grid: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Along each axis, shaped so that they broadcast."""
    return [line * step + start for line, start, step in zip(_indices(shape), *grid, strict=True)]


def rigid_displacements(grid: np.ndarray, matrix: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    z, y, x = places_on(grid, shape)
    return np.array([row[0] * z + row[1] * y + row[3] + row[2] * x for row in matrix])


def _displacements(
    grid: np.ndarray, matrix: np.ndarray, frame_coefficients: np.ndarray, patterns: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    return rigid_displacements(grid, matrix, shape) + sum(map(np.multiply, frame_coefficients, patterns))


def indices_after(displacements: np.ndarray, grid: np.ndarray) -> list[np.ndarray]:
    return [
        line + displacement / step
        for line, displacement, step in zip(_indices(displacements.shape[1:]), displacements, grid[1], strict=True)
    ]


def _indices(shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    return np.indices(shape, np.float32, sparse=True)


def clamped(indices: list[np.ndarray], shape: tuple[int, ...]) -> list[np.ndarray]:
    return [np.fmin(np.fmax(index, 0), length - 1) for index, length in zip(indices, shape, strict=True)]


def trilinear(volume: np.ndarray, indices: list[np.ndarray]) -> np.ndarray:
    indices = clamped(indices, volume.shape)

    def between(*later: np.ndarray) -> np.ndarray:
        """At these cells along the last axes."""
        axis = 2 - len(later)
        if axis < 0:
            return volume[later]
        low = indices[axis].astype(int)
        start, end = between(low, *later), between(np.minimum(low + 1, volume.shape[axis] - 1), *later)
        return start + (indices[axis] - low.astype(np.float32)) * (end - start)

    return between()


def seen_at(seen: np.ndarray, indices: list[np.ndarray], beyond: float) -> np.ndarray:
    found = seen[*(np.rint(index).astype(int) for index in clamped(indices, seen.shape))]
    for index, length in zip(indices, seen.shape, strict=True):
        found &= (index >= -beyond) & (index <= np.float32(length - 1) + beyond)
    return found
