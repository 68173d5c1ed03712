"""The procedure as set up for one volume: its candidate voxels, its plan, its coding and its back end."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dcedenoise.core import threads
from dcedenoise.core.errors import InputError
from dcedenoise.core.estimators import Estimator
from dcedenoise.core.options import Options
from dcedenoise.core.volume import Slice, Volume
from dcedenoise.devices.passes import Device, sample_type
from dcedenoise.median.backends.base import Backend
from dcedenoise.median.calibration import calibrate
from dcedenoise.median.coding import Coding, choose_step
from dcedenoise.median.spikes import without_spikes
from dcedenoise.median.streaks import without_streaks
from dcedenoise.noise.model import Noise

MAX_CANDIDATES = 20_000  # a voxel that finds no neighbours tests them all, so this bounds its time
_CANDIDATES_PER_MEMBER = 2.1  # leaves a full neighbourhood to a voxel beside a straight edge
_DISCS = (1, 5, 21, 57, 149, 377)  # whole discs of square pixels, so that a gradient adds no bias
_LEAST_GROWTH = 1.3  # a last ring much thinner than this would cost a test and gain nothing
_WIDENING = 1.25  # of the radius, while the search holds too few candidates


class Procedure:
    def __init__(self, volume: Volume, noise: Noise, options: Options, backend: Backend) -> None:
        self.volume, self.noise, self.backend, self.workers = volume, noise, backend, options.workers
        # One candidate for each grain: the pixels between them would add few independent samples.
        strides = np.array([1, noise.texture.grain, noise.texture.grain], np.int32)
        extent = tuple((np.array([volume.deepest, volume.shape[2] - 1, volume.shape[3] - 1]) // strides).tolist())
        offsets = strides * candidate_offsets(tuple(volume.spacing * strides), extent, options.radius, options.max_size)
        sizes = neighbourhood_sizes(min(options.max_size, len(offsets) + 1))
        frames = np.flatnonzero(noise.factors)
        estimator = Estimator.parse(options.estimator)
        with threads.serial_blas():
            self.plan = calibrate(
                noise.weights[frames], offsets, sizes, noise.texture, estimator, options.alpha, self.workers
            )
        step = choose_step(noise.sample_of_levels())
        self.coding = Coding(frames, (noise.factors / noise.weights)[frames], step, self.plan.blocks)

    def pooled(self, z: int) -> range:
        """The slices that neighbourhoods in slice z may reach."""
        return self.volume.slices_around(z, self.plan.margin[0])

    def prepare(self, device: Device, part: Slice) -> tuple[Slice, np.ndarray]:
        """A slice with its values on the device, as they will be encoded, and its noise map: 0 where left out."""
        sigma = self.noise.map_of(part)
        values = device.put(part.values, sample_type(part.values.dtype))
        part = without_streaks(device, replace(part, values=values), sigma, self.noise, self.volume)
        return replace(part, values=without_spikes(device, part.values, device.put(sigma), self.noise.factors)), sigma


def neighbourhood_sizes(largest: int) -> np.ndarray:
    """N_0 < N_1 < … < N_K = largest, growing geometrically."""
    return np.array([*(size for size in _DISCS if _LEAST_GROWTH * size < largest), largest], np.int32)


def candidate_offsets(
    spacing: tuple[float, ...], extent: tuple[int, ...], radius: float | None, largest: int
) -> np.ndarray:
    """The voxels that may join a neighbourhood, as (slice, row, column) offsets by rising distance.

    None lies beyond `extent`. Opposite offsets come in pairs.
    """
    steps, limit = np.array(spacing, float), np.array(extent)
    wanted = round(_CANDIDATES_PER_MEMBER * largest)
    reach = radius or steps.min()
    while True:
        half = np.minimum(reach * (1 + 1e-6) / steps, limit).astype(int)
        if radius and np.prod(2 * half + 1.0) > 4 * MAX_CANDIDATES:
            raise _too_wide(radius)
        offsets = np.indices(2 * half + 1).reshape(3, -1).T - half
        offsets = offsets[len(offsets) // 2 + 1 :]
        # Rounding keeps ties as ties, whatever the last digits of the spacing.
        distance = np.round(np.linalg.norm(offsets * (steps / steps.min()), axis=1), 4)
        within = distance <= reach / steps.min() + 1e-4
        if radius or 2 * within.sum() >= wanted or ((half == limit).all() and within.all()):
            break
        reach *= _WIDENING
    offsets = offsets[within][np.argsort(distance[within], kind="stable")]
    if radius and 2 * len(offsets) > MAX_CANDIDATES:
        raise _too_wide(radius)
    paired = np.stack([offsets, -offsets], axis=1).reshape(-1, 3).astype(np.int32)
    return paired if radius else paired[: wanted + wanted % 2]


def _too_wide(radius: float) -> InputError:
    return InputError(f"radius {radius:g} takes in more than {MAX_CANDIDATES} voxels. Give a smaller one.")
