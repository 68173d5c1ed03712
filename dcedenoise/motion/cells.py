"""The array operations of the registration: pooling, smoothing, subsampling, sums and a median, on any device.

A *cell* is a voxel of a pyramid level, and stacks of volumes are (volumes, Z, H, W). So that all devices round alike,
a sum over all cells is taken in two steps: partial sums side by side, which `add_parts` then adds in double.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from dcedenoise.core import threads
from dcedenoise.devices.passes import Array, Device, device_pass, in_order

_TAPS = 5  # that `smooth_along` takes
_ARRAYS_AT_ONCE = 4  # of a batch's size, which one pass hands to the next
_PRODUCT_LANES = 64  # partial sums of a product of two frames
_COUNT_LANES, _COUNT_BAND = 128, 64  # partial counts side by side, and values to each
_SHIFTS = (27, 23, 19, 15, 11, 7, 3, 0)  # of the four bits of a positive float32 that one round of counting finds


def batches(device: Device, shape: tuple[int, ...]) -> list[slice]:
    """The batches in which to work on a stack of this shape. No result depends on them."""
    return threads.spans(shape[0], device.batch_samples // (_ARRAYS_AT_ONCE * math.prod(shape[1:])))


def as_images(volumes: Array) -> Array:
    """Contiguous volumes, each as one tall image."""
    return volumes.reshape(len(volumes), math.prod(volumes.shape[1:-1]), volumes.shape[-1])


def smoothed(device: Device, volumes: Array, taps: Sequence[np.ndarray]) -> Array:
    """Contiguous (..., Z, H, W) volumes with up to five taps along each axis, as a new array."""
    stack = volumes.reshape(-1, *volumes.shape[-3:])
    for axis, some in enumerate(taps):
        if axis == 2 or (len(some) > 1 and stack.shape[axis + 1] > 1):
            padded = np.zeros(_TAPS, np.float32)
            padded[(_TAPS - len(some)) // 2 :][: len(some)] = some
            stack, before = device.empty(stack.shape), stack
            smooth_along(device, stack, before, padded, axis)
    return stack.reshape(volumes.shape)


def window_means(device: Device, volumes: Array, size: Sequence[int]) -> Array:
    """The mean of the window around each cell."""
    return smoothed(device, volumes, [np.full(side, 1 / side) for side in size])


def subsampled(device: Device, volumes: Array, stride: int) -> Array:
    """Every `stride`-th cell of each contiguous volume: (volumes, cells)."""
    cells = volumes.reshape(len(volumes), -1)
    some = device.empty((len(cells), -(-cells.shape[1] // stride)))
    subsample_cells(device, some, cells, stride)
    return some


def summed(device: Device, parts: Array, groups: int) -> Array:
    """Sums contiguous (A, B, C) over B, and then each of so many equal runs of the rest: (groups, 1) on the device."""
    lines, totals = device.empty(parts.shape[::2], float), device.empty((groups, 1), float)
    add_parts(device, lines, parts)
    add_parts(device, totals, lines.reshape(groups, -1, 1))
    return totals


def gram_matrix(device: Device, frames: Array) -> np.ndarray:
    """The inner product of each two rows of (T, cells)."""
    count = len(frames)
    products = np.zeros((count, count))
    # Batches stop at the diagonal, so even a few of them save work.
    for batch in threads.spans(count, min(device.batch_samples // (count * _PRODUCT_LANES), -(-count // 4))):
        block = products[batch, : batch.stop]
        parts = device.empty((*block.shape, _PRODUCT_LANES))
        sum_pairs(device, parts, frames[batch], frames[: batch.stop])
        block[...] = device.get(summed(device, parts.reshape(1, 1, -1), block.size)).reshape(block.shape)
    return np.tril(products) + np.tril(products, -1).T


def positive_median(device: Device, values: Array) -> float:
    """The exact median of the values above 0, or 0. A radix selection: such floats are in the order of their bits."""
    counts = device.empty((-(-len(values) // (_COUNT_LANES * _COUNT_BAND)), 16, _COUNT_LANES))

    @cache
    def larger_than(bits: int, shift: int) -> np.ndarray:
        limits = (bits + (np.arange(16, dtype=np.uint32) << shift)).astype(np.uint32).view(np.float32)
        count_larger(device, counts, values, limits)
        return device.get(summed(device, counts.reshape(1, len(counts), -1), len(limits)))[:, 0]

    def from_the_top(rank: int) -> float:
        below = 0
        for shift in _SHIFTS:
            below += (int(np.count_nonzero(larger_than(below, shift) >= rank)) - 1) << shift
        return float(np.uint32(below + 1).view(np.float32))

    positive = int(larger_than(0, _SHIFTS[0])[0])
    return (from_the_top((positive + 1) // 2) + from_the_top(positive // 2 + 1)) / 2 if positive else 0.0


@device_pass("motion/cells.h", over=(1, 2, 3))
def pool_cells(
    small: Array, small_seen: Array, volumes: Array, seen: Array, slices: int, rows: int, columns: int
) -> None:
    """The means of whole blocks of that size, and whether most of each block was seen."""
    block = slices, rows, columns
    total, present = np.zeros(small.shape, np.float32), np.zeros(small.shape, int)
    for corner in np.ndindex(block):
        part = [np.s_[at : n * side : side] for at, n, side in zip(corner, small.shape[1:], block, strict=True)]
        total += volumes[:, *part]
        present += seen[:, *part]
    small[...], small_seen[...] = total / math.prod(block), 2 * present > math.prod(block)


@device_pass("motion/cells.h", over=(1, 2, 3))
def smooth_along(smooth: Array, volumes: Array, taps: Array, axis: int) -> None:
    """The correlation with five taps along one axis of the volumes. Beyond the ends, the outer cells repeat."""
    own = np.arange(volumes.shape[axis + 1])
    smooth[...] = in_order(tap * volumes.take(own + j, axis + 1, mode="clip") for j, tap in enumerate(taps, -2))


@device_pass("motion/cells.h", over=(0, 1))
def subsample_cells(some: Array, cells: Array, stride: int) -> None:
    some[...] = cells[:, ::stride]


@device_pass("motion/cells.h", over=(0, 1))
def add_parts(totals: Array, parts: Array) -> None:
    """Sums along the middle axis."""
    totals[...] = 0 + parts.cumsum(axis=1, dtype=float)[:, -1]


@device_pass("motion/cells.h", over=(0, 1, 2))
def sum_pairs(parts: Array, some: Array, others: Array) -> None:
    """parts[i, j] holds partial sums of some[i] × others[j]. Lane k takes every cell whose index is k modulo lanes."""
    parts[...] = 0
    for run in threads.spans(some.shape[1], parts.shape[2]):
        parts[..., : run.stop - run.start] += some[:, None, run] * others[:, run]


@device_pass("motion/cells.h", over=(0, 2))
def count_larger(counts: Array, values: Array, limits: Array, band: int = _COUNT_BAND) -> None:
    """(bands, limits, lanes): how many values exceed each limit. A band's values are dealt to the lanes in turn."""
    lanes = counts.shape[2]
    for some, run in zip(counts, threads.spans(len(values), band * lanes), strict=True):
        larger = np.zeros((len(limits), band * lanes), bool)
        larger[:, : run.stop - run.start] = values[run] > limits[:, None]
        some[...] = larger.reshape(-1, band, lanes).sum(axis=1)
