"""One round over a slice: each tile is filtered along its own leading components in time."""

from __future__ import annotations

import numpy as np

from dcedenoise.devices.filters import square_means
from dcedenoise.devices.passes import Array, Device, device_pass
from dcedenoise.noise.model import Texture
from dcedenoise.refinement import cosines, wiener
from dcedenoise.refinement.components import Components, find_components, project_tiles, rebuild
from dcedenoise.refinement.normalisation import Curves
from dcedenoise.refinement.tiling import Cuts, Tiles, cut
from dcedenoise.refinement.wiener import Round

_SIGNIFICANT = 4.0  # standard errors, by which the energy outside the components must exceed the noise's
_INDEPENDENT_OF_NINE = 4  # pixels of a 3×3 square, in CT's correlated noise
_LEAST_VARIANCE = 1e-4  # of the tile's typical one


class TileFilter:
    def __init__(self, device: Device, texture: Texture, workers: int) -> None:
        self._device, self._workers, self._spectrum = device, workers, wiener.noise_spectrum(texture)

    def apply(self, curves: Curves, variance: Array, how: Round, onto: Array | None = None) -> Array:
        """The next estimate, from curves in which every frame has the noise `variance`, (H, W); or `onto` plus that."""
        device, (noisy, pilot) = self._device, curves
        down, across = (Cuts.of(length, how.shift) for length in variance.shape)
        tiles = Tiles.of(down, across)
        count, batches = len(tiles.corners), tiles.batches(device.batch_samples)
        found = find_components(device, noisy, pilot, variance, tiles, batches, self._workers)
        parts, weights = (device.empty((count, images, *tiles.shape)) for images in (found.bases.shape[2], 2))
        for batch in batches:
            some = found.some(batch)
            into = parts[batch, : max(1, some.ranks.max())], weights[batch]
            self._filter(curves, variance, tiles.some(batch), some, how, *into)
        estimate = device.empty(noisy.shape) if onto is None else onto
        tables = found.means, found.bases, found.ranks, down.starts, across.starts
        rebuild(device, estimate, pilot, parts, weights, *tables, onto is not None)
        return estimate

    def _filter(
        self, curves: Curves, variance: Array, tiles: Tiles, found: Components, how: Round, parts: Array, weights: Array
    ) -> None:
        """Fills `parts` and `weights` for these tiles."""
        device, shape, across = self._device, (len(parts), *tiles.shape), tiles.blocks[1]
        corners, *_, ranks = tables = [device.put(table) for table in (tiles.corners, *found[:3])]
        data, guide, left_over, variances = (device.empty(size) for size in (parts.shape, parts.shape, shape, shape))
        project_tiles(device, data, left_over, curves.noisy, *tables)
        project_tiles(device, guide, left_over[:0], curves.estimate, *tables)
        cut_variance(device, variances, left_over, variance, corners, _LEAST_VARIANCE * found.noise**2)

        blocks, guide_blocks = (cosines.cosines_of(device, images, tiles, ranks) for images in (data, guide))
        noise = cosines.cosines_of(device, variances[:, None], tiles, np.ones_like(found.ranks))[:, 0, 0]
        weight = wiener.filter_blocks(device, blocks, guide_blocks, noise, self._spectrum, ranks, across, how)
        cosines.from_cosines(device, blocks, weight, ranks, cosines.INVERSE, cosines.TAPER)
        missed = square_means(device, left_over, 3), _by_chance(len(curves.noisy) - found.ranks)
        cosines.join_blocks(
            device, parts, weights, blocks, weight, guide, *missed, tiles.offsets, ranks, cosines.TAPER, across
        )


def _by_chance(freedom: np.ndarray) -> np.ndarray:
    """The energy that noise alone may leave in so many directions, as a mean over 3×3 pixels."""
    chance = freedom + _SIGNIFICANT * np.sqrt(2 * freedom / _INDEPENDENT_OF_NINE)
    return np.where(freedom > 0, chance, np.inf).astype(np.float32)


@device_pass("refinement/components.h", over=(0, 1, 2))
def cut_variance(variances: Array, left_over: Array, variance: Array, corners: Array, least: Array) -> None:
    """Each tile's part of the noise's variance, in which `left_over` is then counted."""
    variances[...] = np.maximum(cut(variance, corners, variances.shape[1:]), least[:, None, None])
    left_over /= variances
