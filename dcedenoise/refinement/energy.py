"""The energy that frames share: the sum over voxels of their products, from which the main curves in time follow.

Curves are first rounded to fine steps. Sums of integers are exact in any order, even beside bone that is thousands of
times the noise, so every device finds the same components.
"""

from __future__ import annotations

import numpy as np

from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.refinement.normalisation import Run

# To a noise deviation. Components of nearly equal strength turn easily, and coarser steps would let a sample's last bit
# move the result by a hundredth of the noise.
STEPS = 1024.0
_STEPS_OF_MEANS = 64.0  # a wide window's noise is so small that finer steps would leave too little range
LARGEST_COUNT = 2.0**24  # the products of 2^14 voxels then fit in 64 bits
WIDEST_COUNTED = LARGEST_COUNT / STEPS  # noise deviations
_GROUP = 4096  # voxels that are summed in one piece
_LOUDEST = 15.0  # noise deviations over a whole curve: enough to show its shape plainly


def energies(device: Device, curves: Array) -> np.ndarray:
    """From (groups, frames, voxels) counts, each group's (frames, frames) sums, in noise variances."""
    groups, frames, _ = curves.shape
    products = device.empty((groups, frames, frames), np.int64)
    sum_products(device, products, curves)
    lower = device.get(products) / STEPS**2
    return lower + np.tril(lower, -1).swapaxes(1, 2)


def muted_energy(
    device: Device, images: Array, voxels: np.ndarray, centre: np.ndarray, level: np.ndarray
) -> np.ndarray:
    """Of the curves at these flat indices, less `centre`. `level` is the curve of a voxel that does not change."""
    groups = _grouped(voxels)
    curves = device.empty((len(groups), len(images), groups.shape[1]), np.int32)
    flat = images.reshape(len(images), -1)
    sample_muted(device, curves, flat, groups, centre.astype(np.float32), level.astype(np.float32))
    return energies(device, curves).sum(axis=0)


def standardised_energy(
    device: Device, sums: Array, cells: np.ndarray, weight: Array, noise: float, empty: np.float64
) -> np.ndarray:
    """Of weighted sums of curves at these flat indices, each in its own noise. That is noise × (weight + empty)."""
    groups = _grouped(cells)
    curves = device.empty((len(groups), len(sums), groups.shape[1]), np.int32)
    flat = sums.reshape(len(sums), -1), groups, weight.reshape(-1)
    sample_standardised(device, curves, *flat, np.float64(noise), empty)
    return energies(device, curves).sum(axis=0) * (STEPS / _STEPS_OF_MEANS) ** 2


def main_shapes(energy: np.ndarray, run: Run, count: int) -> np.ndarray:
    """Up to `count` directions without a level that hold most of a (frames, frames) energy, the strongest first."""
    levelless = np.linalg.svd(run.level_curve[None].astype(float))[2][1:]
    strongest = np.linalg.eigh(levelless @ energy @ levelless.T)[1][:, ::-1][:, :count]
    return (strongest.T @ levelless).astype(np.float32)


def as_counts(steps: np.ndarray, largest: float) -> np.ndarray:
    return np.rint(np.clip(steps, -largest, largest))


def _grouped(indices: np.ndarray) -> np.ndarray:
    """In rows of equal length, filled up with −1."""
    groups = -(-len(indices) // _GROUP)
    return np.pad(indices.astype(np.int32), (0, -len(indices) % groups), constant_values=-1).reshape(groups, -1)


@device_pass("refinement/energy.h", over=(0, 1, 2))
def sum_products(products: Array, curves: Array) -> None:
    """Only the lower triangle."""
    wide = curves.astype(np.int64)
    products[...] = np.tril(wide @ wide.swapaxes(1, 2))


@device_pass("refinement/energy.h", over=(0, 2))
def sample_muted(
    counts: Array,
    images: Array,
    voxels: Array,
    centre: Array,
    level_curve: Array,
    loudest: float = _LOUDEST,
    widest: float = WIDEST_COUNTED,
    steps: float = STEPS,
    largest: float = LARGEST_COUNT,
) -> None:
    """The curves that change most are scaled down. Else moving bone would own every main shape.

    Those too wide to be counted are left out.
    """
    curves, still = images[:, voxels] - centre[:, None, None], level_curve[:, None, None]
    change = in_order((curves - still * in_order(still * curves)) ** 2)
    gain = np.where((voxels >= 0) & (np.abs(curves).max(axis=0) < widest), steps / np.sqrt(1 + change / loudest**2), 0)
    counts[...] = as_counts(curves * gain, largest).swapaxes(0, 1)


@device_pass("refinement/energy.h", over=(0, 2))
def sample_standardised(
    counts: Array,
    sums: Array,
    cells: Array,
    weight: Array,
    noise: np.float64,
    empty: np.float64,
    steps: float = _STEPS_OF_MEANS,
    largest: float = LARGEST_COUNT,
) -> None:
    gain = np.where(cells < 0, 0, steps / np.sqrt(noise * (weight[cells] + empty))).astype(np.float32)
    counts[...] = as_counts(sums[:, cells] * gain, largest).swapaxes(0, 1)
