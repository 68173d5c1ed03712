"""Cuts a slice into tiles and those into blocks that overlap by half, and takes each block's DCT and its inverse.

Arrays of coefficients are (tiles, images, frequencies, blocks).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dcedenoise.core import threads
from dcedenoise.devices.passes import Array, Device, device_pass, in_order

STRIDE = 4  # pixels: four blocks cover each pixel. kernels/refinement/dct.h repeats it
SIDE = 2 * STRIDE
_TILE = 64  # pixels: many more curves than frames, yet few kinds of tissue. A tile is under 1.5 times that
_SAMPLES_OF_A_PIXEL = 64  # in the blocks of a usual tile: data and guide, of eight components, four times over
_KAISER = 2.0  # the shape of the window that hides the blocks' borders, as in BM3D

# The orthonormal discrete cosine transform, of type II: a row for each frequency.
DCT = np.cos(np.pi / SIDE * np.outer(np.arange(SIDE), np.arange(SIDE) + 0.5))
DCT = (DCT / np.linalg.norm(DCT, axis=1, keepdims=True)).astype(np.float32)
INVERSE_DCT = DCT.T.copy()
TAPER = np.outer(np.kaiser(SIDE, _KAISER), np.kaiser(SIDE, _KAISER)).ravel().astype(np.float32)


def block_dct(device: Device, images: Array, tiles: Tiles, ranks: Array) -> Array:
    """From (tiles, images, rows, columns), of which each tile has so many; the others are 0."""
    cosines = device.empty((*images.shape[:2], SIDE**2, int(np.prod(tiles.blocks))))
    forward_dct(device, cosines, images, tiles.rows, tiles.columns, ranks, DCT)
    return cosines


@device_pass("refinement/dct.h", over=(0, 1, 3))
def forward_dct(cosines: Array, images: Array, rows: Array, columns: Array, ranks: Array, matrix: Array) -> None:
    places = np.array([tile[:, down][..., across] for tile, down, across in zip(images, rows, columns, strict=True)])
    blocks = sliding_window_view(places, (SIDE, SIDE), axis=(2, 3))[:, :, ::STRIDE, ::STRIDE]
    cosines[...] = _transform(blocks.transpose(0, 1, 4, 5, 2, 3).reshape(cosines.shape), matrix)


@device_pass("refinement/dct.h", over=(0, 1, 3))
def inverse_dct(blocks: Array, weight: Array, ranks: Array, matrix: Array, taper: Array) -> None:
    """In place, to each block's pixels, times its weight and the taper."""
    blocks[...] = _transform(blocks, matrix) * (weight[:, None, None] * taper[:, None])


@device_pass("refinement/dct.h", over=(0, 2, 3))
def join_blocks(
    parts: Array, weights: Array, blocks: Array, weight: Array, offsets: Array, ranks: Array, taper: Array, across: int
) -> None:
    """Adds up the blocks over each pixel, into what `rebuild` takes."""
    total = _overlap_add(weight[:, None, None] * taper[:, None], offsets, parts.shape[2:], across)[:, 0]
    is_filtered = (ranks > 0)[:, None, None]
    weights[:, 0], weights[:, 1] = np.where(is_filtered, total, 0), np.where(is_filtered, 0, total)
    parts[...] = _overlap_add(blocks, offsets, parts.shape[2:], across)


def _transform(blocks: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    squares = blocks.reshape(-1, SIDE, SIDE, blocks.shape[-1])
    squares = in_order(matrix[:, y, None, None] * squares[:, y : y + 1] for y in range(SIDE))
    return in_order(matrix[:, x, None] * squares[:, :, x : x + 1] for x in range(SIDE)).reshape(blocks.shape)


def _overlap_add(blocks: np.ndarray, offsets: np.ndarray, shape: tuple[int, ...], across: int) -> np.ndarray:
    tiles, count, _, down = *blocks.shape[:3], blocks.shape[3] // across
    quarters = blocks.reshape(tiles, count, 2, STRIDE, 2, STRIDE, down, across).transpose(2, 4, 0, 1, 6, 3, 7, 5)
    total = np.zeros((tiles, count, down + 1, STRIDE, across + 1, STRIDE), np.float32)
    for i, j in np.ndindex(2, 2):
        total[:, :, i : i + down, :, j : j + across] += quarters[i, j]
    # A tile's pixels may begin before its places, or end after them, by less than a block.
    places = np.pad(total.reshape(tiles, count, (down + 1) * STRIDE, -1), ((0, 0), (0, 0), (SIDE, SIDE), (SIDE, SIDE)))
    corners = zip(places, offsets + SIDE, strict=True)
    return np.array([tile[:, top : top + shape[0], left : left + shape[1]] for tile, (top, left) in corners])


class Cuts(NamedTuple):
    """The tiles along one axis. A tile's blocks lie on *places*, which go on past the image's ends as its mirror."""

    starts: np.ndarray  # each tile's first pixel
    side: int  # its pixels
    pixels: np.ndarray  # (tiles, places): the tile's pixel at each of its places
    offsets: np.ndarray  # the place of its first pixel

    @classmethod
    def of(cls, length: int, shift: int) -> Cuts:
        """`shift` moves the blocks' grid. The tiles overlap just enough for each block to lie in at least one."""
        before = STRIDE + shift
        mirrored = np.pad(np.arange(length), (before, STRIDE + -(length + before) % STRIDE), "symmetric")
        blocks = len(mirrored) // STRIDE - 1
        count = max(1, round(blocks * STRIDE / _TILE))
        each = -(-blocks // count)
        origins = STRIDE * np.rint(np.linspace(0, blocks - each, count)).astype(int)
        places = np.arange((each + 1) * STRIDE)
        side = min(length, len(places))
        starts = np.clip(origins - before, 0, length - side)
        pixels = mirrored[origins[:, None] + places] - starts[:, None]
        return cls(starts.astype(np.int32), side, pixels.astype(np.int32), (starts + before - origins).astype(np.int32))


class Tiles(NamedTuple):
    """Some tiles, as tables with a row for each."""

    corners: np.ndarray  # (tiles, 2): the row and column of the first pixel
    offsets: np.ndarray  # (tiles, 2): its places
    rows: np.ndarray  # (tiles, places)
    columns: np.ndarray
    shape: tuple[int, int]  # in pixels

    @classmethod
    def of(cls, down: Cuts, across: Cuts) -> Tiles:
        """All of them, row by row."""
        i, j = np.indices((len(down.starts), len(across.starts))).reshape(2, -1)
        corners = np.stack([down.starts[i], across.starts[j]], axis=1)
        offsets = np.stack([down.offsets[i], across.offsets[j]], axis=1)
        return cls(corners, offsets, down.pixels[i], across.pixels[j], (down.side, across.side))

    @property
    def blocks(self) -> tuple[int, int]:
        """In a tile, down and across."""
        return self.rows.shape[1] // STRIDE - 1, self.columns.shape[1] // STRIDE - 1

    def batches(self, samples: int) -> list[slice]:
        """Runs of tiles whose blocks hold about so many samples. No result depends on them."""
        return threads.spans(len(self.corners), samples // (_SAMPLES_OF_A_PIXEL * self.shape[0] * self.shape[1]))

    def some(self, batch: slice) -> Tiles:
        return Tiles(self.corners[batch], self.offsets[batch], self.rows[batch], self.columns[batch], self.shape)


def cut(images: np.ndarray, corners: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """(..., H, W) images as (tiles, ..., rows, columns), for the references of passes."""
    return np.array([images[..., top : top + shape[0], left : left + shape[1]] for top, left in corners])
