"""Detects in-plane motion by block matching with normalised cross-correlation.

A tile has moved if shifting it removes most of its mismatch with the middle frame. No shift undoes enhancement.
"""

from __future__ import annotations

import numpy as np

from dcedenoise.devices.passes import Array, Device, device_pass, in_order

_SIDE = 128  # cells, at the finest scale
_SCALES = 3  # each twice as coarse as the last, to catch the larger jumps
_TILE = 16  # cells to a side: enough to hold an edge
_REACH = 2  # cells of shift that are tried; each scale covers what the finer one cannot
_MOST_FRAMES = 64  # bounds the time
_ALIKE = 0.85  # the correlation at which the shifted tile is the same anatomy, and not noise
_LEFT = 0.5  # the share of the mismatch that the shift may leave
_SLIGHT = 0.005  # a smaller mismatch is not worth explaining
_MOVED_TILES = 0.15  # of those that match; fewer may be a bolus moving along a vessel
_BYTES_OF_A_CELL = 21  # a double, its sum with three others, its place in a tile, and its share of the matches


def moving_share(device: Device, frames: Array) -> float:
    """The share of (T, H, W) frames that are displaced, from the middle one, by about 1% of the image or more."""
    chosen = np.unique(np.linspace(0, len(frames) - 1, _MOST_FRAMES).astype(int))
    moved = np.zeros(len(chosen), bool)
    cell = _cell(frames.shape[1:])
    small = _sums(device, frames, cell, cell, chosen)
    for _ in range(_SCALES):
        if min(small.shape[1:]) <= _TILE + 2 * _REACH:
            break
        # Sums of four cells have less noise, and smoother edges.
        moved |= _displaced(_correlations(device, _sums(device, small, 2, 1)))
        small = _sums(device, small, 2, 2)
    return float(moved.mean())


def searching_bytes(shape: tuple[int, ...]) -> int:
    """At most what `moving_share` holds on its device, for a volume of that shape."""
    cell = _cell(shape[2:])
    images = min(shape[0], _MOST_FRAMES)
    return (_BYTES_OF_A_CELL * images + 4 * (2 * _REACH + 1) ** 2) * (shape[2] // cell) * (shape[3] // cell)


def _cell(shape: tuple[int, ...]) -> int:
    return max(1, round(max(shape) / _SIDE))


def _sums(device: Device, images: Array, side: int, step: int, chosen: np.ndarray | None = None) -> Array:
    """Of squares of pixels that lie `step` apart, in all images or the chosen ones."""
    chosen = np.arange(len(images)) if chosen is None else chosen
    sums = device.empty((len(chosen), *((length - side) // step + 1 for length in images.shape[1:])), np.float64)
    sum_cells(device, sums, images, chosen.astype(np.int32), side, step)
    return sums


def _correlations(device: Device, frames: Array) -> np.ndarray:
    """Of each frame's tiles with the middle frame's, at each shift: (frames, shifts, tiles)."""
    starts = (np.linspace(0, length - _TILE - 2 * _REACH, length // _TILE) for length in frames.shape[1:])
    corners = np.array(np.meshgrid(*starts), np.int32).reshape(2, -1)
    origins = [(t, _REACH, _REACH) for t in range(len(frames))]
    origins += [(len(frames) // 2, down, right) for down, right in np.ndindex(2 * _REACH + 1, 2 * _REACH + 1)]
    tiles = device.empty((len(origins), _TILE**2, corners.shape[1]))
    cut_tiles(device, tiles, frames, np.array(origins, np.int32), corners, _TILE)
    correlation = device.empty((len(frames), len(origins) - len(frames), corners.shape[1]))
    match_tiles(device, correlation, tiles[: len(frames)], tiles[len(frames) :])
    return device.get(correlation)


def _displaced(correlation: np.ndarray) -> np.ndarray:
    in_place, best = correlation[:, correlation.shape[1] // 2], correlation.max(axis=1)
    matched = best > _ALIKE
    moved = matched & (1 - best < _LEFT * (1 - in_place)) & (best - in_place > _SLIGHT)
    return moved.sum(axis=1) >= np.maximum(_MOVED_TILES * matched.sum(axis=1), min(2, matched.shape[1]))


@device_pass("quality/block_matching.h", over=(0, 1, 2))
def hold_still(held: Array, values: Array, free: Array) -> None:
    """Voxels that are not `free` keep their first sample."""
    held[...] = np.where(free, values, values[0])


@device_pass("quality/block_matching.h", over=(0, 1, 2))
def sum_cells(sums: Array, images: Array, chosen: Array, side: int, step: int) -> None:
    """For the chosen images, the sums of squares of pixels that lie `step` apart."""
    _, rows, columns = sums.shape
    pixels = (images[chosen, i::step, j::step][:, :rows, :columns] for i, j in np.ndindex(side, side))
    sums[...] = in_order(some.astype(float) for some in pixels)


@device_pass("quality/block_matching.h", over=(0, 2))
def cut_tiles(tiles: Array, images: Array, origins: Array, corners: Array, side: int) -> None:
    """(origins, pixels, corners). An origin is an image, and a row and a column from which the corners count.

    Each tile gets mean 0 and length 1, so that its brightness and contrast do not count.
    """
    t, down, right = origins.T[..., None]
    pixels = np.array([images[t, corners[0] + down + i, corners[1] + right + j] for i, j in np.ndindex(side, side)])
    pixels -= in_order(pixels) / len(pixels)
    length = in_order(pixels * pixels)
    tiles[...] = (pixels * np.where(length > 0, 1 / np.sqrt(length), 0)).swapaxes(0, 1)


@device_pass("quality/block_matching.h", over=(0, 1, 2))
def match_tiles(correlation: Array, tiles: Array, shifted: Array) -> None:
    """(frames, shifts, corners): the product of each frame's tile with each shifted one at the same corner."""
    correlation[...] = in_order(tiles[:, None, pixel] * shifted[:, pixel] for pixel in range(tiles.shape[1]))
