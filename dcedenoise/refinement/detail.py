"""Filters what stands out from the noise, in three dimensions.

A slice is split into its mean with the slices around it, which has less noise, and the rest, which has little signal.
Each part goes through the Wiener filter, and the two are added.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dcedenoise.core.stages import DenoisedSlice
from dcedenoise.core.volume import Volume
from dcedenoise.devices.filters import nearest_valid
from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.noise.model import Noise, Texture
from dcedenoise.refinement.dct import SIDE
from dcedenoise.refinement.normalisation import Curves, Geometry, Units, converted
from dcedenoise.refinement.outliers import remove_spikes, restore_peaks, restore_transients
from dcedenoise.refinement.wiener import Round, TileFilter

# The first is strict, as the median pilot is noisy. The second trusts the first, and gives peaks their height.
_ROUNDS = (Round(shift=0, data_in_guide=0.3, threshold=5.0), Round(shift=2, data_in_guide=0.0, threshold=0.7))
_BYTES_OF_A_HELD_SAMPLE = 16  # as it is and as its pilot, both in the input's units and in ours
_BYTES_OF_A_WORKED_SAMPLE = 32  # the same of its two parts, two estimates, and the tiles' curves and the residual
_BYTES_OF_A_VOXEL = 1500  # the blocks of 20 components, with their noise

_SLICE_WIDTH_MM = 2.5  # of the Gaussian that weights the slices: about the size of fine anatomy
_FARTHEST_SLICE_MM = 4.5  # where that weight falls to a fifth
_MOST_SLICES = 2  # to either side; more would cost memory, and lower the noise little. `split_slices` takes five


class DetailStage:
    """Hands on each slice with its new estimate beside it; None if it has no voxel to refine."""

    def __init__(self, geometry: Geometry, noise: Noise, units: Units, device: Device, workers: int) -> None:
        self._volume, self._noise, self._units, self._device = geometry.volume, noise, units, device
        self._tiles, self._nearest_usable = TileFilter(device, noise.texture, workers), NearestUsable()
        self.reach = _reach(self._volume)

    def prepare(self, given: DenoisedSlice) -> tuple[DenoisedSlice, ScaledSlice | None]:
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
                copy_nearest(device, noisy, pilot, nearest)
            disturbance = self._noise.disturbance[run.frames].astype(np.float32)
            remove_spikes(device, noisy, pilot, noise, run.scale, disturbance)
            runs.append(Curves(noisy, pilot))
        return given, ScaledSlice(runs, sigma, usable)

    def finish(
        self, own: DenoisedSlice, near: Mapping[int, ScaledSlice | None]
    ) -> tuple[DenoisedSlice, ScaledSlice | None]:
        centre, device, texture = near[own.z], self._device, self._noise.texture
        if centre is None:
            return own, None
        around = {z - own.z: one for z in self._volume.slices_around(own.z, self.reach) if (one := near[z])}
        split = Split(device, around, self._volume.spacing[0], texture) if len(around) > 1 else None
        runs = []
        for number, curves in enumerate(centre.runs):
            estimate = self._filter_parts(split, number) if split else self._filter(curves, device.put(centre.sigma**2))
            restore_transients(device, curves.noisy, estimate, texture.tails)
            restore_peaks(
                device, curves.noisy, estimate, device.put(centre.sigma), self._units.runs[number].level_curve
            )
            runs.append(Curves(curves.noisy, estimate))
        return own, centre._replace(runs=runs)

    def _filter_parts(self, split: Split, run: int) -> Array:
        mean, rest = split.parts(run)
        return self._tiles.apply(rest, split.variances[1], _ROUNDS[0], onto=self._filter(mean, split.variances[0]))

    def _filter(self, curves: Curves, variance: Array) -> Array:
        for how in _ROUNDS:
            curves = curves._replace(estimate=self._tiles.apply(curves, variance, how))
        return curves.estimate


def working_bytes(geometry: Geometry) -> int:
    """At most what the stage holds at once."""
    frames, slices, rows, columns = geometry.shape
    held = min(slices, 2 * _reach(geometry.volume) + 1)
    return rows * columns * (frames * (held * _BYTES_OF_A_HELD_SAMPLE + _BYTES_OF_A_WORKED_SAMPLE) + _BYTES_OF_A_VOXEL)


def _reach(volume: Volume) -> int:
    return min(slices_wanted(volume.spacing[0]), volume.deepest)


class ScaledSlice(NamedTuple):
    """A slice in the refinement's units. Voxels that are left out hold copies of the nearest estimate."""

    runs: list[Curves]
    sigma: np.ndarray  # (H, W)
    usable: np.ndarray  # (H, W)


def slices_wanted(slice_mm: float) -> int:
    """To either side."""
    return min(int(_FARTHEST_SLICE_MM / slice_mm), _MOST_SLICES)


class Split:
    """`variances` has the noise of the mean, and that of the rest."""

    def __init__(self, device: Device, around: Mapping[int, ScaledSlice], slice_mm: float, texture: Texture) -> None:
        """`around` has the slices by their offset; 0 is the one to split."""
        offsets = np.array(sorted(around, key=abs))
        self._device, self._slices = device, [around[offset] for offset in offsets.tolist()]
        closeness = np.exp(-0.5 * (offsets * slice_mm / _SLICE_WIDTH_MM) ** 2).astype(np.float32)[:, None, None]
        is_own = (offsets == 0)[:, None, None]
        shares = closeness * (is_own | [one.usable for one in self._slices])
        shares /= shares.sum(axis=0)
        correlation = texture.correlation_of_slices(offsets).astype(np.float32)
        sigmas = np.array([one.sigma for one in self._slices])
        weighted = (part * sigmas for part in (shares, is_own - shares))
        self.variances = [device.put(np.sum(one * np.tensordot(correlation, one, 1), axis=0)) for one in weighted]
        self._shares = device.put(shares)

    def parts(self, run: int) -> tuple[Curves, Curves]:
        """The mean, and the rest."""
        curves = [one.runs[run] for one in self._slices]
        curves += curves[:1] * (2 * _MOST_SLICES + 1 - len(curves))
        mean, rest = (Curves(*(self._device.empty(values.shape) for values in curves[0])) for _ in range(2))
        for of_mean, of_rest, *slices in zip(mean, rest, *curves, strict=True):
            split_slices(self._device, of_mean, of_rest, self._shares, *slices)
        return mean, rest


@device_pass("refinement/detail.h", over=(0, 1, 2))
def split_slices(
    mean: Array, rest: Array, shares: Array, own: Array, second: Array, third: Array, fourth: Array, fifth: Array
) -> None:
    """Only as many slices count as there are shares."""
    mean[...] = in_order(map(np.multiply, shares, (own, second, third, fourth, fifth)))
    rest[...] = own - mean


class NearestUsable:
    """Finds stand-ins for the voxels that are left out: copies of the nearest pilot add no edge, and leak no value.

    It remembers its last answer, since padding and many masks are the same in every slice.
    """

    def __init__(self) -> None:
        self._usable = self._nearest = np.empty(0)

    def __call__(self, usable: np.ndarray) -> np.ndarray:
        """The row and the column of the usable voxel nearest to each voxel: int32 (2, H, W)."""
        if not np.array_equal(usable, self._usable):
            self._usable, self._nearest = usable, nearest_valid(usable)
        return self._nearest


@device_pass("refinement/detail.h", over=(0, 1, 2))
def copy_nearest(noisy: Array, pilot: Array, nearest: Array) -> None:
    holes = (nearest != np.indices(nearest.shape[1:])).any(axis=0)
    noisy[:, holes] = pilot[:, holes] = pilot[:, *nearest[:, holes]]
