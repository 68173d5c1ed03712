"""Splits a slice into its mean with the slices around it, which has less noise, and the rest, with little signal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.noise.model import Texture
from dcedenoise.refinement.normalisation import Curves

_SLICE_WIDTH_MM = 2.5  # of the Gaussian that weights the slices: about the size of fine anatomy
_FARTHEST_SLICE_MM = 4.5  # where that weight falls to a fifth
_MOST_SLICES = 2  # to either side; more would cost memory, and lower the noise little. `split_slices` takes five


class Scaled(NamedTuple):
    """A slice in the refinement's units. Voxels that are left out hold copies of the nearest estimate."""

    runs: list[Curves]
    sigma: np.ndarray  # (H, W)
    usable: np.ndarray  # (H, W)


def slices_wanted(slice_mm: float) -> int:
    """To either side."""
    return min(int(_FARTHEST_SLICE_MM / slice_mm), _MOST_SLICES)


class Split:
    """`variances` has the noise of the mean, and that of the rest."""

    def __init__(self, device: Device, around: Mapping[int, Scaled], slice_mm: float, texture: Texture) -> None:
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
