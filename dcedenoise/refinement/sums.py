"""A slice's weighted sums in each cell: all that a fit in any window needs of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcedenoise.devices.passes import Array, device_pass
from dcedenoise.refinement.grid import Grid, cell_means
from dcedenoise.refinement.normalisation import Run
from dcedenoise.refinement.sketch import Sketch


class Sums(NamedTuple):
    level: Array  # float64 (3, cells): of 1, the level and its square
    curves: Array  # (2, frames, cells): of the enhancement, and of that times the level

    @classmethod
    def of(cls, noisy: Array, sketch: Sketch, share: Array, variance: Array, run: Run, grid: Grid) -> Sums:
        """Each voxel's weight is its share of tissue over its noise's variance."""
        device = grid.device
        powers, weights = device.empty((3, *share.shape), np.float64), device.empty((2, *share.shape))
        weigh_levels(device, powers, weights, sketch.estimate[0], share, variance, run.level_length)
        level, curves = device.empty((3, *grid.shape), np.float64), device.empty((2, len(noisy), *grid.shape))
        grid.pool(level, powers, weights[0])
        pool_curves(device, curves, noisy, sketch.noisy[0], run.level_curve, weights, *grid.cell_pixels.tolist())
        return cls(level, curves)


@device_pass("refinement/widefit.h", over=(1, 2))
def weigh_levels(
    powers: Array, weights: Array, along: Array, share: Array, variance: Array, level_length: float
) -> None:
    """Powers 0 to 2 of the level; and the weight, alone and times the level."""
    level, weight = along / level_length, share / variance
    powers[...] = np.ones_like(level), level, level.astype(float) ** 2
    weights[...] = weight, weight * level


@device_pass("refinement/widefit.h", over=(1, 2, 3))
def pool_curves(
    cells: Array, noisy: Array, along: Array, level_curve: Array, weights: Array, down: int, across: int
) -> None:
    """The samples less their own level, times each of the two weights."""
    for t, (frame, part) in enumerate(zip(noisy, level_curve, strict=True)):
        cells[:, t] = cell_means((frame - part * along) * weights, down, across)
