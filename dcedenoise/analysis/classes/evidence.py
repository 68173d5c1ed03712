"""What the classes are found from, one slice at a time: denoised curves, and the noise that is left in them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcedenoise.core.body import find_body
from dcedenoise.core.gaps import interpolate_in_time
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series
from dcedenoise.core.volume import FEWEST_PRESENT
from dcedenoise.pipeline import Pipeline

_VARIANCE_OF_MEDIAN = math.pi / 2  # over that of a mean, in Gaussian noise
_OUTLINE_BLOCKS = 8  # enough for baseline, rise, peak and wash-out, and few enough to average noise away


@dataclass(frozen=True, eq=False)
class Plane:
    """One slice. Frames that the whole series lacks are left out."""

    z: int
    curves: np.ndarray  # (T, H, W), with straight lines across the samples that were not observed
    observed: np.ndarray  # (T, H, W)
    present: np.ndarray  # (H, W): the voxels that get a class
    sigma: np.ndarray  # (H, W): the noise before denoising
    variance: np.ndarray  # (H, W): of the noise that is left in one sample of `curves`

    @cached_property
    def outlines(self) -> np.ndarray:
        """A few block means of each curve, (blocks, H, W), NaN where a voxel is absent.

        They are scaled so that the distance of two voxels is a root mean square over time.
        """
        means = np.array([block.mean(axis=0, dtype=float) for block in self._blocks])
        return np.where(self.present, means * self.block_scales[:, None, None], np.nan)

    @cached_property
    def block_scales(self) -> np.ndarray:
        """The outline of a curve that is 1 in every frame."""
        return np.sqrt([len(block) / len(self.curves) for block in self._blocks])

    @property
    def _blocks(self) -> list[np.ndarray]:
        return np.array_split(self.curves, min(len(self.curves), _OUTLINE_BLOCKS))


class Evidence:
    """A denoised series, with the pipeline that made it and its maps: the noise and the neighbourhoods' sizes."""

    def __init__(self, denoised: Series, maps: Series, pipeline: Pipeline, mask: np.ndarray | str | None) -> None:
        self.shape = denoised.shape
        self._denoised, self._maps, self._input = denoised, maps, pipeline.volume
        self._masks = [self._input.mask, CheckedInput(self._input.series, Options(mask=mask)).mask]
        self._body_only = isinstance(mask, str) or self._input.body_only
        factors = pipeline.noise.stored_factors
        self._frames = np.flatnonzero(self._frames_with_samples())
        mixing = self._input.mixing
        # Frames that share their noise hold less information than their number suggests.
        self._redundancy = max(1.0, len(self._frames) / len(mixing.unmix)) if mixing else 1.0
        self._alike = float(np.maximum(pipeline.noise.texture.in_plane, 0).sum())  # voxels that count as one
        self.frame_noise = np.maximum(factors[self._frames], 1)
        self._last: Plane | None = None

    def plane(self, z: int) -> Plane:
        """The last one is kept, since a series of one slice is asked for the same in every pass."""
        if self._last is None or self._last.z != z:
            self._last = self._read(z)
        return self._last

    def _read(self, z: int) -> Plane:
        slab = self._denoised.read_slab(z, z + 1)
        curves, observed = slab.values[self._frames, 0], slab.measured()[self._frames, 0]
        present = observed.sum(axis=0) >= FEWEST_PRESENT * len(curves)
        for mask in self._masks:
            if mask is not None:
                present &= mask[z]
        if self._body_only:
            given = self._input.series.read_slab(z, z + 1).values[:, 0]
            present &= find_body(np.fmax.reduce(given), self._input.spacing)
        if not observed.all():
            curves[~observed] = 0
            interpolate_in_time(curves, ~observed & present, ~observed)
        sigma, size = self._maps.read_slab(z, z + 1).values[:, 0].astype(float)
        share = np.minimum(1, _VARIANCE_OF_MEDIAN * self._alike / np.maximum(size, 1))
        return Plane(z, curves, observed, present, sigma, self._redundancy * share * sigma**2)

    def neighbours_of(self, z: int) -> range:
        """Slice z, and those beside it that were acquired with it."""
        return self._input.slices_around(z, 1)

    def _frames_with_samples(self) -> np.ndarray:
        found = np.zeros(self.shape[0], bool)
        for z in range(self.shape[1]):
            found |= self._denoised.read_slab(z, z + 1).measured().any(axis=(1, 2, 3))
            if found.all():
                break
        return found if found.any() else ~found
