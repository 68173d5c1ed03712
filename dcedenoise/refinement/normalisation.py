"""The grid and the units that the refinement works in: every frame has the same noise, and that is near 1."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcedenoise.core.stages import DenoisedSlice
from dcedenoise.core.volume import Volume
from dcedenoise.devices.passes import Array, Device, device_pass
from dcedenoise.noise.model import Noise

WIDEST_RANGE = 1e5  # noise deviations; past it, float32 rounding would outweigh the gain
FARTHEST = 1e12  # noise deviations at which samples are clipped, so that no square overflows
# Frames refined together, so that time and memory grow only in proportion to their number. kernels/ repeats it.
_LONGEST_RUN = 96


class Geometry(NamedTuple):
    """The grid that the refinement works on."""

    shape: tuple[int, ...]  # (T, Z, H, W)
    spacing: tuple[float, float, float]
    volume: Volume  # on the scan's own pixels

    @classmethod
    def of(cls, volume: Volume, side: int) -> Geometry:
        """With squares of so many pixels binned."""
        (frames, slices, rows, columns), (step, height, width) = volume.shape, volume.spacing
        return cls((frames, slices, -(-rows // side), -(-columns // side)), (step, side * height, side * width), volume)


class Run(NamedTuple):
    """Consecutive frames that are refined together."""

    frames: np.ndarray  # int32
    scale: np.ndarray  # float32: each one's noise factor, raised for a frame with streaks

    @property
    def level_curve(self) -> np.ndarray:
        """The curve of a voxel that does not change, with length 1."""
        return 1 / self.scale / np.linalg.norm(1 / self.scale)

    @property
    def level_length(self) -> float:
        """A curve's amount of `level_curve`, over its level in noise deviations of one frame."""
        return len(self.frames) ** 0.5


class Curves(NamedTuple):
    """One run of one slice, (frames, H, W) each."""

    noisy: Array  # without spikes and streaks
    estimate: Array


class Conversion(NamedTuple):
    """Between a run and the input's units, as passes take it."""

    frames: np.ndarray
    units: np.ndarray  # of each frame
    origin: np.float64


class Units:
    """All slices share one unit and one origin, so that they can be pooled."""

    def __init__(self, noise: Noise) -> None:
        levels = noise.sample_of_levels()
        levels = levels[np.isfinite(levels) & (levels > 0)]
        self._unit = np.float32(np.median(levels) if levels.size else 1)
        frames = np.flatnonzero(noise.factors).astype(np.int32)
        scale = (noise.factors * noise.disturbance).astype(np.float32)
        self.runs = [Run(some, scale[some]) for some in np.array_split(frames, -(-len(frames) // _LONGEST_RUN))]

    def sigma(self, done: DenoisedSlice) -> np.ndarray:
        return done.sigma / self._unit

    def conversion(self, done: DenoisedSlice, run: Run) -> Conversion:
        return Conversion(run.frames, self._unit * run.scale, np.float64(done.source.typical))


def converted(device: Device, values: Array, conversion: Conversion) -> Array:
    """A run's part of (T, H, W) values in the input's units, as a new array."""
    result = device.empty((len(conversion.frames), *values.shape[1:]))
    to_units(device, result, values, *conversion)
    return result


def in_units(frame: np.ndarray, origin: np.float64, unit: np.float32, farthest: float) -> np.ndarray:
    return np.clip((frame - origin).astype(np.float32) / unit, -farthest, farthest)


@device_pass("refinement/normalisation.h", over=(0, 1, 2))
def to_units(
    result: Array, values: Array, frames: Array, units: Array, origin: np.float64, farthest: float = FARTHEST
) -> None:
    for image, frame, unit in zip(result, frames, units, strict=True):
        image[...] = in_units(values[frame], origin, unit, farthest)


@device_pass("refinement/normalisation.h", over=(0, 1, 2))
def take_estimate(
    estimate: Array,
    image: Array,
    usable: Array,
    frames: Array,
    units: Array,
    origin: np.float64,
    farthest: float = FARTHEST,
) -> None:
    """Moves the image's usable voxels to the estimate. As a change, so that what was clipped or rounded stays."""
    for values, frame, unit in zip(estimate, frames, units, strict=True):
        change = values - in_units(image[frame], origin, unit, farthest)
        np.add(image[frame], change * unit, out=image[frame], where=usable)
