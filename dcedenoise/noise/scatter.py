"""The noise map of one slice: the level in each square cell, from many frames or from few.

Frames arrive scaled to noise of the order of 1, with NaN at absent voxels.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.noise import robust
from dcedenoise.noise.model import CoarseMap
from dcedenoise.noise.residuals import noise_images, noise_images_on_host

_SAMPLES_IN_CELL = 400  # they give the level to about 4%
_SPATIAL_CELL = 16  # pixels to a side: about as many samples from one image
_EDGE = 2.5  # noise deviations of slope, beyond which a pixel lies on the anatomy's edge
_CHESS_SQUARE = 4  # pixels; CT's noise is nearly independent over that distance
_STEP_CAP = 1.3  # times the estimate from steps between frames; chance alone stays below it
_PEAKEDNESS = (0.88, 0.98)  # the trimmed estimate over the plain one, for Laplace and for Gaussian noise
_LOW_NEIGHBOUR = 0.4  # the quantile of a cell's surroundings that is taken as its level
_GROUP = 32  # cells that lie side by side in memory: a warp's worth, and few enough for the cache
_KEPT = np.float64(robust.KEPT)


class Probe(NamedTuple):
    """The noise level is `gain` times the scatter of mixed differences over `lag` pixels."""

    lag: int = 1
    gain: float = 1.0


def map_from_time(device: Device, frames: Array, workers: int) -> tuple[np.ndarray, int, float]:
    """The level in each cell, the cells' side, and the weight of the tails, from many frames."""
    images = noise_images(device, frames, _CHESS_SQUARE, workers)
    side = int(np.ceil(np.sqrt(_SAMPLES_IN_CELL / len(images))))
    variance = variances(device, images)
    median_of_chi_square = (1 - 2 / (9 * len(images))) ** 3  # Wilson and Hilferty (1931)
    level = np.sqrt(robust.quantile(robust.pooled_cells(variance[None], side)) / median_of_chi_square)

    # Spikes inflate that estimate and motion inflates the steps between frames, so each checks the other.
    steps = step_deviations(device, frames, side) / np.sqrt(2)
    with np.errstate(invalid="ignore", divide="ignore"):
        peakedness = robust.quantile((steps / level).reshape(1, -1), 0.5)[0]
    tails = np.interp(np.nan_to_num(peakedness, nan=1), _PEAKEDNESS, (1, 0))
    return _smooth(np.minimum(level, _STEP_CAP * steps)), side, float(tails)


def map_from_space(frames: np.ndarray, probe: Probe, workers: int) -> tuple[np.ndarray, int]:
    """The level in each cell and the cells' side, from the fine detail of few frames."""
    images = noise_images_on_host(frames, _CHESS_SQUARE, workers)
    # Differences come first, as adjacent squares of the chessboard have unrelated directions.
    detail = probe.gain * noise_images_on_host(robust.mixed_difference(frames, probe.lag), _CHESS_SQUARE, workers)
    rough = _cell_levels(detail)
    # Anatomy is still in these images, so measure again away from its edges.
    detail[_slope(images) > _EDGE * CoarseMap(rough, _SPATIAL_CELL).expand(images.shape[1:])] = np.nan
    calm = _cell_levels(detail)
    return np.minimum(calm, rough) if calm.any() else rough, _SPATIAL_CELL


def variances(device: Device, images: Array) -> np.ndarray:
    """The mean square of (n, H, W) images."""
    variance = device.empty(images.shape[1:])
    mean_square(device, variance, images)
    return device.get(variance)


def step_deviations(device: Device, frames: Array, side: int) -> np.ndarray:
    """For each square cell, `robust.deviation` of the steps from each even frame to the next."""
    rows, columns = (-(-length // side) for length in frames.shape[1:])
    groups = -(-rows * columns // _GROUP)
    steps = device.empty((groups, len(frames) // 2 * side * side, _GROUP))
    means = device.empty((groups, _GROUP), np.float64)
    pool_steps(device, steps, frames, side)
    trimmed_mean(device, means, steps, steps.view(np.int32))
    return device.get(means).ravel()[: rows * columns].reshape(rows, columns) / robust.GAUSSIAN_TRIMMED_MEAN


def _cell_levels(detail: np.ndarray) -> np.ndarray:
    pooled = robust.pooled_cells(detail, _SPATIAL_CELL)
    level = robust.deviation(pooled)
    sparse = np.count_nonzero(pooled == pooled, axis=-1) < pooled.shape[-1] // 4
    if not sparse.all():
        level[sparse] = np.nan
    # Edges only ever raise a cell's estimate, and seldom fill its whole surroundings.
    return _smooth(robust.quantile(_surroundings(level), _LOW_NEIGHBOUR))


def _slope(images: np.ndarray) -> np.ndarray:
    """The larger difference between the means of five pixels on opposite sides of each pixel, two pixels out."""
    rows, columns = images.shape[1:]
    padded = np.pad(images, ((0, 0), (2, 2), (2, 2)), "edge")
    down, across = padded[:, 4:] - padded[:, :-4], padded[..., 4:] - padded[..., :-4]
    down = sum(down[..., shift : shift + columns] for shift in range(5))
    across = sum(across[:, shift : shift + rows] for shift in range(5))
    return np.maximum(np.abs(down), np.abs(across)) / 5


def _surroundings(level: np.ndarray) -> np.ndarray:
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(level, 1, constant_values=np.nan), (3, 3))
    return windows.reshape(*level.shape, 9)


def _smooth(level: np.ndarray) -> np.ndarray:
    """A binomial filter over the measured cells; the others take their neighbours' level, or the typical one."""
    if np.isnan(level).all():
        return np.zeros(level.shape, np.float32)
    weights = np.outer((1, 2, 1), (1, 2, 1)).ravel()
    for spreading in (False, True):
        around = _surroundings(level)
        total = ~np.isnan(around) @ weights
        mean = np.nan_to_num(around) @ weights / np.where(total > 0, total, np.nan)
        level = np.where(np.isnan(level), mean, level) if spreading else mean
    return np.nan_to_num(level, nan=np.nanmedian(level)).astype(np.float32)


@device_pass("noise/scatter.h", over=(0, 1))
def mean_square(variance: Array, images: Array) -> None:
    variance[...] = in_order(images * images) / len(images)


@device_pass("noise/scatter.h", over=(0, 2))
def pool_steps(steps: Array, frames: Array, side: int, absent: float = np.nan) -> None:
    """The steps' magnitudes, as (groups, steps of a cell, cells of a group)."""
    groups, count, width = steps.shape
    cells = robust.pooled_cells(np.abs(frames[1::2] - frames[:-1:2]), side).reshape(-1, count)
    cells = np.pad(cells, ((0, groups * width - len(cells)), (0, 0)), constant_values=absent)
    steps[...] = cells.reshape(groups, width, count).swapaxes(1, 2)


@device_pass("noise/scatter.h", over=(0, 1))
def trimmed_mean(means: Array, magnitudes: Array, bits: Array, share: np.float64 = _KEPT) -> None:
    """Along the middle axis, of the smallest `share` of those present. `bits` is the same array, seen as integers."""
    kept = np.ceil(share * np.count_nonzero(magnitudes == magnitudes, axis=1)).astype(int)
    last = np.take_along_axis(np.sort(magnitudes, axis=1), kept[:, None] - 1, axis=1)
    below = magnitudes < last
    total = in_order(np.where(below, magnitudes, 0).astype(float).swapaxes(0, 1))
    means[...] = (total + (kept - below.sum(axis=1)) * last[:, 0].astype(float)) / kept
