"""Filters what stands out from the noise, in three dimensions.

A slice is split into its mean with the slices around it and the rest. Each part is filtered in blocks, and the two
are added.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dcedenoise.core.stages import DenoisedSlice
from dcedenoise.core.volume import Volume
from dcedenoise.devices.passes import Array, Device
from dcedenoise.noise.model import Noise
from dcedenoise.refinement import depth, holes
from dcedenoise.refinement.depth import Scaled
from dcedenoise.refinement.normalisation import Curves, Units, converted
from dcedenoise.refinement.outliers import remove_spikes
from dcedenoise.refinement.streaks import remove_streaks
from dcedenoise.refinement.tiles import TileFilter
from dcedenoise.refinement.tiling import SIDE
from dcedenoise.refinement.transients import restore_transients
from dcedenoise.refinement.wiener import Round

# The first is strict, as the median pilot is noisy. The second trusts the first, and gives peaks their height.
_ROUNDS = (Round(shift=0, data_in_guide=0.3, threshold=5.0), Round(shift=2, data_in_guide=0.0, threshold=0.7))
_BYTES_OF_A_HELD_SAMPLE = 16  # as it is and as its pilot, both in the input's units and in ours
_BYTES_OF_A_WORKED_SAMPLE = 32  # the same of its two parts, two estimates, and the tiles' curves and the residual
_BYTES_OF_A_VOXEL = 1500  # the blocks of 20 components, with their noise


class DetailStage:
    """Hands on each slice with its new estimate beside it; None if it has no voxel to refine."""

    def __init__(self, volume: Volume, noise: Noise, units: Units, device: Device, workers: int) -> None:
        self._volume, self._noise, self._units, self._device = volume, noise, units, device
        self._tiles, self._nearest_usable = TileFilter(device, noise.texture, workers), holes.NearestUsable()
        self.reach = _reach(volume)

    def prepare(self, given: DenoisedSlice) -> tuple[DenoisedSlice, Scaled | None]:
        device, usable = self._device, given.sigma > 0
        if not usable.any() or min(usable.shape) < SIDE:
            return given, None
        sigma, nearest = self._units.sigma(given), None
        if not usable.all():
            nearest = self._nearest_usable(usable)
            sigma[~usable] = sigma[*nearest[:, ~usable]]
        runs, noise = [], device.put(sigma)
        for run in self._units.runs:
            conversion = self._units.conversion(given, run)
            noisy, pilot = (converted(device, values, conversion) for values in (given.source.values, given.image))
            if nearest is not None:
                holes.copy_nearest(device, noisy, pilot, nearest)
            disturbance = self._noise.disturbance[run.frames].astype(np.float32)
            remove_streaks(device, noisy, pilot, noise, disturbance)
            remove_spikes(device, noisy, pilot, noise, run.scale, disturbance)
            runs.append(Curves(noisy, pilot))
        return given, Scaled(runs, sigma, usable)

    def finish(self, own: DenoisedSlice, near: Mapping[int, Scaled | None]) -> tuple[DenoisedSlice, Scaled | None]:
        centre, device, texture = near[own.z], self._device, self._noise.texture
        if centre is None:
            return own, None
        around = {z - own.z: one for z in self._volume.slices_around(own.z, self.reach) if (one := near[z])}
        split = depth.Split(device, around, self._volume.spacing[0], texture) if len(around) > 1 else None
        runs = []
        for number, curves in enumerate(centre.runs):
            estimate = self._filter_parts(split, number) if split else self._filter(curves, device.put(centre.sigma**2))
            restore_transients(device, curves.noisy, estimate, texture.tails)
            runs.append(Curves(curves.noisy, estimate))
        return own, centre._replace(runs=runs)

    def _filter_parts(self, split: depth.Split, run: int) -> Array:
        mean, rest = split.parts(run)
        return self._tiles.apply(rest, split.variances[1], _ROUNDS[0], onto=self._filter(mean, split.variances[0]))

    def _filter(self, curves: Curves, variance: Array) -> Array:
        for how in _ROUNDS:
            curves = curves._replace(estimate=self._tiles.apply(curves, variance, how))
        return curves.estimate


def working_bytes(volume: Volume) -> int:
    """At most what the stage holds at once."""
    frames, slices, rows, columns = volume.shape
    held = min(slices, 2 * _reach(volume) + 1)
    return rows * columns * (frames * (held * _BYTES_OF_A_HELD_SAMPLE + _BYTES_OF_A_WORKED_SAMPLE) + _BYTES_OF_A_VOXEL)


def _reach(volume: Volume) -> int:
    return min(depth.slices_wanted(volume.spacing[0]), volume.deepest)
