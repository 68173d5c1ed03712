"""Principal component analysis (PCA) in time: the few curves of which nearly all curves of a tile or a slice are sums.

They are the eigenvectors of a scatter matrix, the sum over voxels of the products of frames. Curves are first rounded
to fine steps. Sums of integers are exact in any order, even beside bright bone, so all devices agree.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcedenoise.core import threads
from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.refinement.dct import Tiles, cut
from dcedenoise.refinement.normalisation import WIDEST_RANGE, Run

_RANK = (5, 20)  # fewest and most components: still anatomy needs few, and motion many. kernels/ repeats the most
_ABOVE_BULK = (1.3, 2.0)  # least and most times the median eigenvalue, for a component to count
_DATA_IN_BASIS = 0.2  # spreads the pilot's leftover noise evenly, so that it makes no components
_WEIGHT_OF_SLICE = 1.0  # beside a tile's own curves: a faint lesion's is plainer in other tissue than in its tile
_STRIDE_IN_SLICE = 3  # pixels between those curves
_LEAST_NOISE = 1e-3  # of the typical deviation; a part of a slice may have none
_HEADROOM = 2.0  # times the reach of the samples, since the pilot may lie beyond them
_TILES_FOR_A_THREAD = 16  # NumPy lets other threads run only during large enough calls

# To a noise deviation. Components of nearly equal strength turn easily, and coarser steps would let a sample's last bit
# move the result by a hundredth of the noise.
STEPS = 1024.0
_STEPS_OF_MEANS = 64.0  # a wide window's noise is so small that finer steps would leave too little range
LARGEST_COUNT = 2.0**24  # the products of 2^14 voxels then fit in 64 bits
WIDEST_COUNTED = LARGEST_COUNT / STEPS  # noise deviations
_GROUP = 4096  # voxels that are summed in one piece
_LARGEST_CHANGE = 15.0  # noise deviations over a whole curve: enough to show its shape plainly


class Components(NamedTuple):
    """Of some tiles. A tile of rank 0 has values too far apart to be filtered."""

    means: np.ndarray  # float32 (tiles, frames): of the samples
    bases: np.ndarray  # float32 (tiles, frames, the largest rank): the weakest first, and zeros after the last
    ranks: np.ndarray  # int32
    noise: np.ndarray  # float32: each one's typical deviation

    def some(self, batch: slice) -> Components:
        return Components(*(table[batch] for table in self))


def find_components(
    device: Device, noisy: Array, pilot: Array, variance: Array, tiles: Tiles, batches: list[slice], workers: int
) -> Components:
    """The device sums each tile's products, and the host takes the eigenvectors of those small matrices."""
    frames, rows, columns = noisy.shape
    means, reaches = _summaries(device, noisy, tiles)
    noise = np.maximum(np.sqrt(_summaries(device, variance[None], tiles)[0][:, 0]), np.float32(_LEAST_NOISE))

    some = np.add.outer(np.arange(0, rows, _STRIDE_IN_SLICE) * columns, np.arange(0, columns, _STRIDE_IN_SLICE)).ravel()
    common = robust_scatter(device, pilot, some, means.mean(axis=0), np.full(frames, frames**-0.5))
    shared = _WEIGHT_OF_SLICE * common / len(some) / noise[:, None, None] ** 2
    reach = reaches.max(axis=1)
    coarser = np.maximum(1, _HEADROOM * reach / (WIDEST_COUNTED * noise))  # steps, so that the counts fit
    steps = (STEPS / (coarser * noise)).astype(np.float32)
    for batch in batches:
        curves = device.empty((batch.stop - batch.start, frames, *tiles.shape), np.int32)
        blend_tiles(device, curves, noisy, pilot, tiles.corners[batch], means[batch], steps[batch])
        own = scatter_matrices(device, curves.reshape(len(curves), frames, -1))
        shared[batch] += own * coarser[batch, None, None] ** 2 / np.prod(tiles.shape)

    solved = threads.run(
        lambda few: np.linalg.eigh(shared[few]), threads.spans(len(shared), _TILES_FOR_A_THREAD), workers
    )
    strengths, vectors = (np.concatenate(parts) for parts in zip(*solved, strict=True))
    ranks = np.where(reach < WIDEST_RANGE * noise, _ranks(strengths), 0).astype(np.int32)
    bases = np.zeros((len(ranks), frames, max(1, ranks.max())), np.float32)
    for basis, rank, found in zip(bases, ranks, vectors, strict=True):
        basis[:, :rank] = found[:, frames - rank :]
    return Components(means, bases, ranks, noise)


def _summaries(device: Device, images: Array, tiles: Tiles) -> np.ndarray:
    summary = device.empty((2, len(tiles.corners), len(images)))
    summarise_tiles(device, summary, images, tiles.corners, *tiles.shape)
    return device.get(summary)


def _ranks(strengths: np.ndarray) -> np.ndarray:
    # Correlated noise spreads the eigenvalues of pure noise; the lower half shows by how much.
    quartile, median = np.maximum(np.quantile(strengths, (0.25, 0.5), axis=1), 1e-9)
    edge = median * np.clip((median / quartile) ** 2, *_ABOVE_BULK)
    return np.minimum(np.clip(np.count_nonzero(strengths > edge[:, None], axis=1), *_RANK), strengths.shape[1])


@device_pass("refinement/pca.h", over=(1, 2))
def summarise_tiles(summary: Array, images: Array, corners: Array, height: int, width: int) -> None:
    """For each tile and image, the mean, and how far the farthest value lies from it."""
    tiles = cut(images, corners, (height, width)).transpose(2, 3, 0, 1)
    mean = in_order(in_order(tiles)) / np.float32(height * width)
    summary[...] = mean, np.maximum(np.maximum(tiles.max(axis=(0, 1)) - mean, mean - tiles.min(axis=(0, 1))), 0)


@device_pass("refinement/pca.h", over=(1, 2, 3))
def blend_tiles(
    counts: Array,
    noisy: Array,
    pilot: Array,
    corners: Array,
    means: Array,
    steps: Array,
    data_share: float = _DATA_IN_BASIS,
    largest: float = LARGEST_COUNT,
) -> None:
    """The curves whose products are summed: the pilot with a little of the samples, less the tile's mean."""
    data, guide = (cut(images, corners, counts.shape[2:]) for images in (noisy, pilot))
    centred = guide + data_share * (data - guide) - means[..., None, None]
    counts[...] = as_counts(centred * steps[:, None, None, None], largest)


@device_pass("refinement/pca.h", over=(0, 2, 3))
def project_tiles(along: Array, images: Array, corners: Array, means: Array, bases: Array, ranks: Array) -> None:
    """Each curve's amount of each component."""
    centred = (cut(images, corners, along.shape[2:]) - means[..., None, None]).swapaxes(0, 1)
    weights = bases[..., : along.shape[1], None, None].swapaxes(0, 1)
    along[...] = in_order(weight * frame[:, None] for weight, frame in zip(weights, centred, strict=True))


@device_pass("refinement/pca.h", over=(1, 2))
def rebuild(
    estimate: Array,
    pilot: Array,
    parts: Array,
    weights: Array,
    means: Array,
    bases: Array,
    ranks: Array,
    tops: Array,
    lefts: Array,
    onto: bool,
) -> None:
    """The weighted mean of all tiles' curves; with `onto`, it is added to the estimate.

    `weights` has two images for each tile: the weight of its filtered curves, and for a tile of rank 0 that of the
    pilot instead. `parts` has the amounts of its components, which are weighted already.
    """
    height, width = parts.shape[2:]
    places = [np.s_[:, top : top + height, left : left + width] for top in tops for left in lefts]
    sums = np.zeros((2, *pilot.shape[1:]), np.float32)
    for place, pair in zip(places, weights, strict=True):
        sums[place] += pair
    total = sums[1] * pilot
    for tile, place in enumerate(places):
        total[place] += means[tile, :, None, None] * weights[tile, 0]
        for k in range(ranks[tile]):
            total[place] += bases[tile, :, k, None, None] * parts[tile, k]
    total /= sums[0] + sums[1]
    estimate[...] = total + estimate if onto else total


def scatter_matrices(device: Device, curves: Array) -> np.ndarray:
    """From (groups, frames, voxels) counts, each group's (frames, frames) sums, in noise variances."""
    groups, frames, _ = curves.shape
    products = device.empty((groups, frames, frames), np.int64)
    sum_products(device, products, curves)
    lower = device.get(products) / STEPS**2
    return lower + np.tril(lower, -1).swapaxes(1, 2)


def robust_scatter(
    device: Device, images: Array, voxels: np.ndarray, centre: np.ndarray, level: np.ndarray
) -> np.ndarray:
    """Of the curves at these flat indices, less `centre`. `level` is the curve of a voxel that does not change."""
    groups = _grouped(voxels)
    curves = device.empty((len(groups), len(images), groups.shape[1]), np.int32)
    flat = images.reshape(len(images), -1)
    sample_bounded(device, curves, flat, groups, centre.astype(np.float32), level.astype(np.float32))
    return scatter_matrices(device, curves).sum(axis=0)


def standardised_scatter(
    device: Device, sums: Array, cells: np.ndarray, weight: Array, noise: float, empty: np.float64
) -> np.ndarray:
    """Of weighted sums of curves at these flat indices, each in its own noise. That is noise × (weight + empty)."""
    groups = _grouped(cells)
    curves = device.empty((len(groups), len(sums), groups.shape[1]), np.int32)
    flat = sums.reshape(len(sums), -1), groups, weight.reshape(-1)
    sample_standardised(device, curves, *flat, np.float64(noise), empty)
    return scatter_matrices(device, curves).sum(axis=0) * (STEPS / _STEPS_OF_MEANS) ** 2


def principal_components(energy: np.ndarray, run: Run, count: int) -> np.ndarray:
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


@device_pass("refinement/pca.h", over=(0, 1, 2))
def sum_products(products: Array, curves: Array) -> None:
    """Only the lower triangle."""
    wide = curves.astype(np.int64)
    products[...] = np.tril(wide @ wide.swapaxes(1, 2))


@device_pass("refinement/pca.h", over=(0, 2))
def sample_bounded(
    counts: Array,
    images: Array,
    voxels: Array,
    centre: Array,
    level_curve: Array,
    largest_change: float = _LARGEST_CHANGE,
    widest: float = WIDEST_COUNTED,
    steps: float = STEPS,
    largest: float = LARGEST_COUNT,
) -> None:
    """The curves that change most are scaled down. Else moving bone would own every main shape.

    Those too wide to be counted are left out.
    """
    curves, still = images[:, voxels] - centre[:, None, None], level_curve[:, None, None]
    change = in_order((curves - still * in_order(still * curves)) ** 2)
    gain = np.where(
        (voxels >= 0) & (np.abs(curves).max(axis=0) < widest), steps / np.sqrt(1 + change / largest_change**2), 0
    )
    counts[...] = as_counts(curves * gain, largest).swapaxes(0, 1)


@device_pass("refinement/pca.h", over=(0, 2))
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
