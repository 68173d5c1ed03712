"""Each tile's leading components in time: a few curves, of which nearly all of its curves are sums."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcedenoise.core import threads
from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.refinement import energy
from dcedenoise.refinement.normalisation import WIDEST_RANGE
from dcedenoise.refinement.tiling import Tiles, cut

_RANK = (5, 20)  # fewest and most components: still anatomy needs few, and motion many. kernels/ repeats the most
_ABOVE_BULK = (1.3, 2.0)  # least and most times the median eigenvalue, for a component to count
_DATA_IN_BASIS = 0.2  # spreads the pilot's leftover noise evenly, so that it makes no components
_BORROWED = 2.0  # weight of the whole slice's curves: a faint lesion's is plainer in other tissue than in its tile
_BORROWED_STRIDE = 3  # pixels between those curves
_LEAST_NOISE = 1e-3  # of the typical deviation; a part of a slice may have none
_HEADROOM = 2.0  # times the reach of the samples, since the pilot may lie beyond them
_TILES_FOR_A_THREAD = 16  # NumPy lets other threads run only during large enough calls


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

    some = np.add.outer(np.arange(0, rows, _BORROWED_STRIDE) * columns, np.arange(0, columns, _BORROWED_STRIDE)).ravel()
    common = energy.muted_energy(device, pilot, some, means.mean(axis=0), np.full(frames, frames**-0.5))
    shared = _BORROWED * common / len(some) / noise[:, None, None] ** 2
    reach = reaches.max(axis=1)
    coarser = np.maximum(1, _HEADROOM * reach / (energy.WIDEST_COUNTED * noise))  # steps, so that the counts fit
    steps = (energy.STEPS / (coarser * noise)).astype(np.float32)
    for batch in batches:
        curves = device.empty((batch.stop - batch.start, frames, *tiles.shape), np.int32)
        blend_tiles(device, curves, noisy, pilot, tiles.corners[batch], means[batch], steps[batch])
        own = energy.energies(device, curves.reshape(len(curves), frames, -1))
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


@device_pass("refinement/components.h", over=(1, 2))
def summarise_tiles(summary: Array, images: Array, corners: Array, height: int, width: int) -> None:
    """For each tile and image, the mean, and how far the farthest value lies from it."""
    tiles = cut(images, corners, (height, width)).transpose(2, 3, 0, 1)
    mean = in_order(in_order(tiles)) / np.float32(height * width)
    summary[...] = mean, np.maximum(np.maximum(tiles.max(axis=(0, 1)) - mean, mean - tiles.min(axis=(0, 1))), 0)


@device_pass("refinement/components.h", over=(1, 2, 3))
def blend_tiles(
    counts: Array,
    noisy: Array,
    pilot: Array,
    corners: Array,
    means: Array,
    steps: Array,
    data_share: float = _DATA_IN_BASIS,
    largest: float = energy.LARGEST_COUNT,
) -> None:
    """The curves whose products are summed: the pilot with a little of the samples, less the tile's mean."""
    data, guide = (cut(images, corners, counts.shape[2:]) for images in (noisy, pilot))
    centred = guide + data_share * (data - guide) - means[..., None, None]
    counts[...] = energy.as_counts(centred * steps[:, None, None, None], largest)


@device_pass("refinement/components.h", over=(0, 2, 3))
def project_tiles(
    along: Array, left_over: Array, images: Array, corners: Array, means: Array, bases: Array, ranks: Array
) -> None:
    """Each curve's amount of each component; and the energy outside them, unless `left_over` is empty."""
    centred = (cut(images, corners, along.shape[2:]) - means[..., None, None]).swapaxes(0, 1)
    weights = bases[..., : along.shape[1], None, None].swapaxes(0, 1)
    along[...] = in_order(weight * frame[:, None] for weight, frame in zip(weights, centred, strict=True))
    if len(left_over):
        fits = (in_order((weight * along).swapaxes(0, 1)) for weight in weights)
        left_over[...] = in_order((frame - fit) ** 2 for frame, fit in zip(centred, fits, strict=True))


@device_pass("refinement/components.h", over=(1, 2))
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

    `weights` has two images for each tile: the weight of its filtered curves, and that of the pilot. `parts` has the
    amounts of its components, which are weighted already.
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
