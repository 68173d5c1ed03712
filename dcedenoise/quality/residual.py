"""Judges what was removed from a slice: too little, or more than noise.

Noise is independent from frame to frame, whatever its level and its grain within a frame, while lost enhancement
lasts for several frames. So the residual's correlation between successive frames is the share of it that is signal.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcedenoise.core.limits import LARGEST_VALUE
from dcedenoise.core.stages import DenoisedSlice
from dcedenoise.devices.filters import window_sums
from dcedenoise.devices.passes import Array, Device, device_pass, in_order

FEWEST_FRAMES = 8  # for a correlation between frames to mean anything
HARDLY_REMOVED = 0.35  # of the noise's variance; the median of only five voxels removes about twice that
_PATCH = 4  # grains of the noise to a side
_INDEPENDENT_PIXELS = 3  # in a patch of CT's correlated noise
_LEAST_SIGNAL = 0.25  # the correlation from which a loss is worth a warning
_DEVIATIONS = 4  # by which it must also exceed chance
_ORGAN_SHARE = 1 / 24  # of the image's side: wider than vessels and edges, which are rightly left alone
_ORGAN_PATCHES = 3  # the least to a side
_CHANGING = 4.0  # noise variances over time; a steadier voxel, such as bone, may stay noisy without a warning


class Residual(NamedTuple):
    """Means over the frames, in noise variances; 0 where a voxel is left out. All but `voxel_power` are of patches."""

    side: int  # of a patch, in pixels
    voxel_power: np.ndarray
    smoothed: np.ndarray  # the share of the voxels that have neighbours; the next two count only those
    power: np.ndarray
    persistence: np.ndarray  # the autocovariance at lag 1
    removed: np.ndarray  # the power, or 1 where the denoised curve is constant
    changing: np.ndarray  # the share of the voxels that are the patient's, and change over time

    @classmethod
    def of(cls, device: Device, done: DenoisedSlice, frames: np.ndarray, patient: Array, grain: int) -> Residual:
        """`frames` are those that hold noise."""
        means, side = device.empty((3, *done.sigma.shape)), _PATCH * grain
        sum_residual(device, means, done.image, done.source.values, device.put(done.sigma), frames.astype(np.int32))
        patches = device.empty((5, *(length // side for length in done.sigma.shape)), np.float64)
        average_patches(device, patches, means, device.put(done.size, np.int16), patient, side)
        return cls(side, device.get(means[0]), *device.get(patches))

    def structured_patches(self, frames: int) -> tuple[int, int]:
        """Among the smoothed voxels: the patches whose residual holds signal, and all that were tested."""
        if frames < FEWEST_FRAMES:
            return 0, 0
        threshold = max(_LEAST_SIGNAL, _DEVIATIONS / np.sqrt((frames - 1) * _INDEPENDENT_PIXELS))
        tested, lasting = self.smoothed >= 0.5, self.persistence > threshold * self.power
        return int(np.count_nonzero(tested & lasting)), int(np.count_nonzero(tested))

    def noisy_region(self) -> tuple[float, int, int] | None:
        """Of the organ-sized square that changes over time and lost the least noise: that share, its row and column."""
        side = max(_ORGAN_PATCHES, round(_ORGAN_SHARE * max(self.voxel_power.shape) / self.side))
        if min(self.power.shape) < side:
            return None
        removed, changing = (window_sums(image, side) / side**2 for image in (self.removed, self.changing))
        removed[changing < 0.5] = np.inf
        place = np.array(np.unravel_index(removed.argmin(), removed.shape))
        row, column = (place * self.side + side * self.side // 2).tolist()
        return (float(removed.min()), row, column) if removed.min() < HARDLY_REMOVED else None


@device_pass("quality/residual.h", over=(1, 2))
def sum_residual(
    means: Array, image: Array, values: Array, sigma: Array, frames: Array, largest: float = LARGEST_VALUE
) -> None:
    """For each voxel: the residual's power and persistence, and the denoised curve's variance. 0 if not finite."""
    removed, change = values[frames].astype(np.float32) - image[frames], image[frames] - image[frames[0]]
    before = np.concatenate([np.zeros_like(removed[:1]), removed[:-1]])
    spread = in_order(change * change) - in_order(change).astype(float) ** 2 / len(frames)
    totals = np.array([in_order(removed * removed), in_order(removed * before), spread])
    ratios = totals / (sigma.astype(float) ** 2 * len(frames))
    means[...] = np.where(np.abs(ratios) <= largest, ratios, 0)


@device_pass("quality/residual.h", over=(1, 2))
def average_patches(
    patches: Array, means: Array, size: Array, patient: Array, side: int, changing: float = _CHANGING
) -> None:
    """The last five fields of a `Residual`, from what `sum_residual` gives."""
    (power, persistence, change), smoothed, (_, rows, columns) = means, size > 1, patches.shape
    removed, changes = np.where(change > 0, power, 1), (change > changing) & (patient != 0)
    images = np.array([smoothed, smoothed * power, smoothed * persistence, removed, changes], float)
    pixels = (images[:, i::side, j::side][:, :rows, :columns] for i, j in np.ndindex(side, side))
    patches[...] = in_order(pixels) / side**2
