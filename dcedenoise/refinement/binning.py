"""Refines an oversampled scan on pixels as large as its resolution allows, and then restores its fine detail.

Scanners store 512×512 pixels whatever their kernel resolves. Squares of the noise's *grain* lose no tissue signal, and
on them every block and window holds as many independent samples as on a scan that was stored coarsely.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dcedenoise.core.stages import DenoisedSlice
from dcedenoise.core.volume import Slice
from dcedenoise.devices.filters import binned, cell_means
from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.noise.model import Noise
from dcedenoise.refinement.grid import Grid

# Noise deviations, over a whole curve, of the enhancement that gets half of its fine detail back: a faint vessel's.
_VESSEL = 4.0
_SIGNIFICANT = 2.0  # standard errors, at which a voxel's fine detail of the anatomy is kept by half
_BEYOND_NOISE = 2.0  # noise variances; fine detail that varies so much in time is all kept, as at moving bone


class BinningStage:
    """Hands on a binned slice, and keeps the fine one for `UnbinningStage`."""

    reach = 0

    def __init__(self, noise: Noise, device: Device) -> None:
        self._texture, self._device = noise.texture, device
        self.waiting: dict[int, DenoisedSlice] = {}

    def prepare(self, given: DenoisedSlice) -> tuple[DenoisedSlice, None]:
        return given, None

    def finish(self, own: DenoisedSlice, near: Mapping[int, None]) -> DenoisedSlice:
        self.waiting[own.z], usable, side = own, own.sigma > 0, self._texture.grain
        values, pilot = (binned(self._device, images, usable, side) for images in (own.source.values, own.image))
        share, sigma = cell_means(np.array([usable, own.sigma], np.float32), side, side)
        present = share > 0
        sigma = np.divide(
            sigma * np.float32(self._texture.binned_noise), share, out=np.zeros_like(sigma), where=present
        )
        source = Slice(own.z, values, values, values, None, None, present, present, own.source.typical)
        return own._replace(source=source, image=pilot, sigma=sigma)


class UnbinningStage:
    reach = 0

    def __init__(self, binning: BinningStage, shape: tuple[int, ...], noise: Noise, device: Device) -> None:
        self._waiting, self._device = binning.waiting, device
        self._grid = Grid(device, shape, (1.0, 1.0), noise.texture.grain)
        self._frames = np.flatnonzero(noise.factors).astype(np.int32)

    def prepare(self, given: DenoisedSlice) -> tuple[DenoisedSlice, None]:
        return given, None

    def finish(self, own: DenoisedSlice, near: Mapping[int, None]) -> DenoisedSlice:
        device, fine = self._device, self._waiting.pop(own.z)
        present = device.put(own.source.usable[None], np.float32)
        noisy, refined, weight = map(self._grid.expand, (own.source.values, own.image, present))
        sigma = device.put(fine.sigma)
        restore_detail(device, fine.image, fine.source.values, noisy, refined, weight[0], sigma, self._frames)
        return fine


@device_pass("refinement/binning.h", over=(1, 2))
def restore_detail(
    image: Array,
    values: Array,
    noisy: Array,
    refined: Array,
    weight: Array,
    sigma: Array,
    frames: Array,
    vessel: float = _VESSEL,
    significant: float = _SIGNIFICANT,
    beyond_noise: float = _BEYOND_NOISE,
) -> None:
    """The refined curve, plus that part of the samples' fine detail which is signal.

    `noisy` and `refined` are interpolated from the cells, and still to be divided by `weight`. The detail that `noisy`
    lacks is regressed on a constant and on the voxel's own enhancement. So anatomy and vessels stay sharp.
    """
    samples, count, smooth = values[frames].astype(np.float32), np.float32(len(frames)), refined[frames] / weight
    detail, curve = (samples - noisy[frames] / weight) / sigma, (smooth - smooth[0]) / sigma
    mean, level = in_order(detail) / count, in_order(curve) / count
    varying, curve = detail - mean, curve - level
    energy, threshold = in_order(curve * curve), vessel * vessel
    slope = in_order(varying * curve) / (energy + threshold * threshold / energy)
    rest = varying - slope * curve
    variance = in_order(rest * rest) / count
    chance = significant * significant * variance / count
    doubted = np.where(chance > 0, mean * chance / (mean * mean + chance), 0)
    share = variance / beyond_noise
    dropped = np.where(share < 1, (1 - share * share) * (rest + doubted), 0)
    image[frames] = np.where(sigma > 0, smooth + (detail - dropped) * sigma, image[frames])
