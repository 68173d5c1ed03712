"""What the classes are found from, one slice at a time.

For each voxel, that is its denoised curve, the noise that is left in it, the roughness of its tissue, and whether it
is a *blend*: a partial-volume mixture of its neighbours.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcedenoise.core.body import find_body
from dcedenoise.core.gaps import interpolate_in_time
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series
from dcedenoise.core.stages import stream
from dcedenoise.core.volume import FEWEST_PRESENT
from dcedenoise.pipeline import Pipeline

_VARIANCE_OF_MEDIAN = math.pi / 2  # over that of a mean, in Gaussian noise
_TIME_BLOCKS = 8  # enough for baseline, rise, peak and wash-out, and few enough to average noise away
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
NEIGHBOURS = (*_DIRECTIONS, *((-rows, -columns) for rows, columns in _DIRECTIONS))
_SMALLEST_STEP = 0.3  # of the tolerance: a blurred edge between two classes climbs by more from voxel to voxel
_IN_LINE = 0.5  # the cosine above which two steps lead the same way
_ROUGHNESS_RANK = 2  # of the steps to the eight neighbours, from 0: on an edge, three are still in the voxel's tissue


@dataclass(frozen=True, eq=False)
class Plane:
    """One slice. Frames that the whole series lacks are left out."""

    z: int
    curves: np.ndarray  # (T, H, W), interpolated linearly across the samples that were not observed
    observed: np.ndarray  # (T, H, W)
    present: np.ndarray  # (H, W): the voxels that get a class
    sigma: np.ndarray  # (H, W): the noise before denoising
    variance: np.ndarray  # (H, W): of the noise that is left in one sample of `curves`

    @cached_property
    def block_means(self) -> np.ndarray:
        """The means of a few blocks of frames, (blocks, H, W), NaN where a voxel is absent.

        They are scaled so that the distance of two voxels is a root mean square over time.
        """
        means = np.array([block.mean(axis=0, dtype=float) for block in self._blocks])
        return np.where(self.present, means * self.block_scales[:, None, None], np.nan)

    @cached_property
    def block_scales(self) -> np.ndarray:
        """The block means of a curve that is 1 in every frame."""
        return np.sqrt([len(block) / len(self.curves) for block in self._blocks])

    @property
    def _blocks(self) -> list[np.ndarray]:
        return np.array_split(self.curves, min(len(self.curves), _TIME_BLOCKS))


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


def planes_with_blends(evidence: Evidence, tolerance: float) -> Iterator[tuple[Plane, np.ndarray]]:
    """Each slice, and its voxels whose curve lies between those of two opposite neighbours.

    That is what partial volume does. The inside of a tissue is level, and the middle of a thin vessel is a peak.
    """
    return stream(_BlendStage(evidence, tolerance), map(evidence.plane, range(evidence.shape[1])))


def roughness(plane: Plane, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The step from each of n voxels to a neighbour in its own tissue, (n, 2): in level, and in the curve's shape.

    It is 0 for a voxel with too few neighbours.
    """
    padded = np.pad(plane.block_means, ((0, 0), (1, 1), (1, 1)), constant_values=np.nan)
    steps = np.stack([padded[:, rows + 1 + down, columns + 1 + right] for down, right in NEIGHBOURS], axis=1)
    steps -= plane.block_means[:, None, rows, columns]
    level = np.tensordot(plane.block_scales, steps, 1)
    shape = _length(steps - plane.block_scales[:, None, None] * level)
    return np.nan_to_num(np.sort([np.abs(level), shape], axis=1)[:, _ROUGHNESS_RANK].T)


def shifted(image: np.ndarray, rows: int, columns: int, outside: float = np.nan) -> np.ndarray:
    """What lies so many rows and columns from each pixel of (..., H, W)."""
    height, width = image.shape[-2:]
    moved = np.full_like(image, outside)
    if abs(rows) < height and abs(columns) < width:
        to = np.s_[..., max(-rows, 0) : height - max(rows, 0), max(-columns, 0) : width - max(columns, 0)]
        moved[to] = image[..., max(rows, 0) : height + min(rows, 0), max(columns, 0) : width + min(columns, 0)]
    return moved


class _BlendStage:
    reach = 1

    def __init__(self, evidence: Evidence, tolerance: float) -> None:
        self._evidence, self._smallest = evidence, _SMALLEST_STEP * tolerance

    def prepare(self, given: Plane) -> tuple[Plane, np.ndarray]:
        return given, given.block_means

    def finish(self, own: Plane, near: Mapping[int, np.ndarray]) -> tuple[Plane, np.ndarray]:
        here = own.block_means
        blend = np.zeros(own.present.shape, bool)
        for rows, columns in _DIRECTIONS:
            step = shifted(here, rows, columns) - here
            blend |= self._in_line(shifted(step, -rows, -columns), step)
        if len(self._evidence.neighbours_of(own.z)) == 3:
            blend |= self._in_line(here - near[own.z - 1], near[own.z + 1] - here)
        return own, blend

    def _in_line(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Whether two steps lead the same way, and the shorter one goes far enough along the longer."""
        product, lengths = np.einsum("b...,b...->...", first, second), (_length(first), _length(second))
        return product > np.maximum(*lengths) * np.maximum(self._smallest, _IN_LINE * np.minimum(*lengths))


def _length(steps: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("b...,b...->...", steps, steps))
