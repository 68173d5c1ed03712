"""The multiresolution pyramid: small copies of all frames, on which motion is measured. Its voxels are *cells*."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from dcedenoise.core.progress import ProgressSpan
from dcedenoise.core.store import SeriesStore
from dcedenoise.devices.filters import gaussian_taps
from dcedenoise.devices.passes import Array, Device
from dcedenoise.motion.buffering import FrameReader
from dcedenoise.motion.cells import pool_cells, smoothed
from dcedenoise.motion.warp import grid_of

# In the finest copy, and in one of its frames. They bound time and memory, and leave cells of 1 to 4 mm.
_MOST_SAMPLES, _MOST_CELLS = 12_000_000, 700_000
_LEAST_CELL_MM = 0.75  # scanners resolve about 1 mm, so smaller cells share their noise, and make windows too narrow
_SMALL_BODY_CELLS = 64  # to a side: halving for the cells' size must leave these, or a mouse would lose its organs
_FEWEST_CELLS = (5, 20, 20)  # slices, rows and columns that halving must leave
_NEARLY_FINEST = 1.5  # times the finest spacing: such axes are halved together, so that cells tend towards cubes
_SMOOTHING = gaussian_taps(0.5, 4)  # in cells; without it, the sharp edges of a coarse copy cannot be interpolated


@dataclass(frozen=True, eq=False)
class Level:
    frames: Array  # (T, Z, H, W) float32, on the device
    seen: Array  # (T, Z, H, W): False where samples are missing
    spacing: np.ndarray  # (3,)
    origin: np.ndarray  # (3,): the place of the first cell's centre

    @property
    def shape(self) -> tuple[int, ...]:
        return self.frames.shape[1:]

    @property
    def cell_mm(self) -> float:
        return float(self.spacing[1:].max())

    @property
    def grid(self) -> np.ndarray:
        return grid_of(self.origin, self.spacing)

    def places(self) -> np.ndarray:
        """Of every cell: (3, Z, H, W)."""
        return (np.indices(self.shape) * _by_axis(self.spacing) + _by_axis(self.origin)).astype(np.float32)


def finest_samples(shape: tuple[int, ...], spacing: np.ndarray) -> int:
    """The number of samples in the finest level, for a series of this shape."""
    return shape[0] * math.prod((shape[1:] // _finest_factors(shape, spacing)).tolist())


def build(device: Device, frames: SeriesStore, spacing: np.ndarray, progress: ProgressSpan) -> list[Level]:
    """The levels, from coarse to fine."""
    count, reader = frames.shape[0], FrameReader(device, frames)
    factors = _finest_factors(frames.shape, spacing)
    level = _empty_level(device, frames.shape, spacing, np.zeros(3), factors)
    for t, _ in progress.split(range(count)):
        frame = reader.read(t)
        seen = device.zeros(frame.seen.shape, bool) if frame.blank else frame.seen
        small = level.frames[t : t + 1], level.seen[t : t + 1]
        pool_cells(device, *small, frame.filled[None], seen[None], *factors.tolist())
        del frame, seen  # or they would stay in memory while the next frame is read
    levels = [level]
    while (axes := _to_coarsen(np.array(level.shape), level.spacing)).any():
        fine, level = level, _empty_level(device, level.frames.shape, level.spacing, level.origin, 1 + axes)
        pool_cells(device, level.frames, level.seen, fine.frames, fine.seen, *(1 + axes).tolist())
        levels.append(level)
    return [replace(level, frames=smoothed(device, level.frames, [_SMOOTHING] * 3)) for level in levels[::-1]]


def _empty_level(
    device: Device, shape: tuple[int, ...], spacing: np.ndarray, origin: np.ndarray, factors: np.ndarray
) -> Level:
    """For the means of blocks of a finer grid."""
    shape = (shape[0], *(shape[1:] // factors).tolist())
    return Level(
        device.empty(shape), device.empty(shape, bool), spacing * factors, origin + spacing * (factors - 1) / 2
    )


def _finest_factors(shape: tuple[int, ...], spacing: np.ndarray) -> np.ndarray:
    size, factors = np.array(shape[1:]), np.ones(3, int)
    most_cells = min(_MOST_SAMPLES // shape[0], _MOST_CELLS)
    while (axes := _to_coarsen(cells := size // factors, steps := spacing * factors)).any():
        too_fine = steps[1:].max() < _LEAST_CELL_MM and cells[1:].min() // 2 >= _SMALL_BODY_CELLS
        if np.prod(cells) <= most_cells and not too_fine:
            break
        factors += axes
    return factors


def _to_coarsen(shape: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """1 for each axis to halve; none once the rows and columns cannot be."""
    possible = shape // 2 >= _FEWEST_CELLS
    if not possible[1:].any():
        return np.zeros(3, int)
    return (possible & (spacing <= _NEARLY_FINEST * spacing[possible].min())).astype(int)


def _by_axis(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32).reshape(3, 1, 1, 1)
