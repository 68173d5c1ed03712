"""Separates noise from enhancement and motion by local PCA in time.

Within a tile, the signal spans few principal components, so the weaker half of them holds only noise.
"""

from __future__ import annotations

import numpy as np

from dcedenoise.core import threads
from dcedenoise.devices.host import best_on_host
from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.noise import robust

TILE = 32  # pixels: many more curves than frames, yet few kinds of tissue
_PRIOR = 2.0  # in curves of pure noise; it decides only where a tile has too few curves of its own
_PARTIAL_SUMS = (4, 8)  # of a product, side by side: four SIMD registers of eight lanes


def noise_images(device: Device, frames: Array, cell: int, workers: int) -> Array:
    """Frames (T, H, W) projected on the T // 2 directions in time that hold the least energy in each tile.

    The directions come from the opposite squares of a chessboard with `cell` pixels to a square, so they are
    independent of the noise that they are applied to, and the result keeps its variance and correlation.
    The noise should be of the order of 1. NaN marks absent voxels, and stays.
    """
    count, rows, columns = frames.shape
    if count == 1:
        return frames
    tiles, board = -(-rows // TILE) * -(-columns // TILE), device.put(_chessboard(cell))
    curves, products = device.empty((tiles, 2, count, TILE * TILE // 2)), device.empty((2 * tiles, count * count))
    split_colours(device, curves, frames, board)
    multiply_frames(device, products, curves.reshape(2 * tiles, count, -1))
    directions = _minor_components(device.get(products).reshape(-1, count, count), workers)
    images = device.empty((count // 2, rows, columns))
    project_colours(device, curves, images, directions.reshape(tiles, 2, -1, count), frames, board)
    return images


def noise_images_on_host(frames: np.ndarray, cell: int, workers: int) -> np.ndarray:
    device = best_on_host(workers)
    return noise_images(device, device.put(frames), cell, workers)


def _chessboard(cell: int) -> np.ndarray:
    """The row of each point of each colour, (2, points). Point p lies in column p % TILE."""
    run, column = np.indices((TILE // 2, TILE), np.int32).reshape(2, -1)
    upper, crossed = run + run // cell * cell, column // cell % 2
    return np.array([upper + crossed * cell, upper + (1 - crossed) * cell])


def _minor_components(products: np.ndarray, workers: int) -> np.ndarray:
    """The weaker half of the principal components, (sets, T // 2, T), from each set's Gram matrix of frames."""
    sets, count, _ = products.shape
    # A DCT basis without frequency 0 removes the mean exactly. The prior counts high frequencies as noise first.
    frequency = np.arange(1, count)
    cosines = np.sqrt(2 / count) * np.cos(np.pi / count * np.outer(frequency, np.arange(count) + 0.5))
    prior, back = np.diag(_PRIOR * count / frequency), cosines.T.copy()

    def solve(some: slice) -> np.ndarray:
        energy = cosines @ products[some].astype(float) @ back + prior
        return np.linalg.eigh(energy)[1][..., : count // 2].swapaxes(-1, -2) @ cosines

    return np.concatenate(threads.run(solve, threads.spans(sets, -(-sets // workers)), workers), dtype=np.float32)


@device_pass("noise/residuals.h", over=(0, 3))
def split_colours(curves: Array, frames: Array, board: Array, side: int = TILE) -> None:
    """(tiles, colours, T, points), with 0 for NaN."""
    tiles = robust.cells(frames, side).reshape(-1, len(frames), side, side)
    points = tiles[:, :, board, np.arange(board.shape[1]) % side]
    curves[...] = np.where(np.isnan(points), 0, points).swapaxes(1, 2)


@device_pass("noise/residuals.h", over=(0, 1))
def multiply_frames(products: Array, curves: Array) -> None:
    """For each set and pair of frames, over the points: (sets, T × T)."""
    square = products.reshape(len(curves), curves.shape[1], -1)
    for t in range(curves.shape[1]):
        terms = (curves[:, : t + 1] * curves[:, t, None]).reshape(len(curves), t + 1, -1, *_PARTIAL_SUMS)
        for _ in range(3):
            terms = in_order(np.moveaxis(terms, 2, 0))
        square[:, t, : t + 1] = square[:, : t + 1, t] = terms


@device_pass("noise/residuals.h", over=(0, 3))
def project_colours(
    curves: Array, images: Array, directions: Array, frames: Array, board: Array, side: int = TILE
) -> None:
    """Each colour of a tile along the directions of the other, back in place. NaN in the first frame stays."""
    count, rows, columns = images.shape
    projected = in_order(directions[:, ::-1, :, t, None] * curves[:, :, None, t] for t in range(len(frames)))
    tiles = np.empty((-(-rows // side), -(-columns // side), count, side, side), np.float32)
    tiles[..., board, np.arange(board.shape[1]) % side] = projected.reshape(*tiles.shape[:2], 2, count, -1).swapaxes(
        2, 3
    )
    whole = tiles.transpose(2, 0, 3, 1, 4).reshape(count, len(tiles) * side, -1)
    images[...] = np.where(np.isnan(frames[0]), np.nan, whole[:, :rows, :columns])
