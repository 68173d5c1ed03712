"""Recovers enhancement that is fainter than the noise, from windows in three dimensions and in millimetres.

The TIPS filter comes first. Then each voxel takes the guided filter's fit, as far as that agrees with its estimate.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dcedenoise.core.body import outside_air
from dcedenoise.core.mixing import Mixing
from dcedenoise.core.motion import Motion
from dcedenoise.core.stages import DenoisedSlice
from dcedenoise.core.volume import Volume
from dcedenoise.devices.filters import square_means
from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.refinement import tips
from dcedenoise.refinement.detail import ScaledSlice
from dcedenoise.refinement.grid import Grid
from dcedenoise.refinement.guided_filter import FEWEST_FRAMES, GuidedFilter, Sums
from dcedenoise.refinement.normalisation import FARTHEST, Conversion, Geometry, Run, Units, in_units, take_estimate
from dcedenoise.refinement.pca import principal_components
from dcedenoise.refinement.projection import MOST_MISFIT, RIM, Projection, share_by_misfit, tissue_share

_MEMORY_BYTES = 800e6  # for the slices that wait for their neighbours; large ones reach fewer
_BYTES_PER_SAMPLE = 12  # of a waiting slice: its samples, its image, and its sums on either side
_BYTES_PER_VOXEL = 100  # beside those: its projection, its share and its sums of levels and shapes
_MOTION_REGRESSORS = 3  # a drift and two jerks. kernels/refinement/tissue.h repeats it
_LEAST_VARIANCE = 1e-6  # of the typical one: bounds a voxel's weight

# The fit may differ from the detail stage's estimate by that one's own error, which their median difference
# measures. Well beyond it, the fit has missed something small.
_AGREEMENT = 3.0  # times that energy
_TOLERATED = (0.01, 1.5)  # least and most, in noise variances
_LENIENCE = 20.0  # how much more is tolerated beside bone that has moved
_BESIDE_BONE_MM = 15.0  # the side of the square within which a slanting skull reaches into a thick slice
_BONE = 10.0  # noise deviations by which the level scatters in such a square; soft tissue's scatters by about one


@dataclass
class _Shared:
    """What neighbouring slices need of a slice, for each run of frames. Only the TIPS filter needs the projections."""

    sums: list[Sums]
    projections: list[Projection]


class _Waiting(NamedTuple):
    done: DenoisedSlice
    variance: Array
    allowed: list[Array]  # for each run, 1 where a voxel may be tissue


class TissueStage:
    def __init__(self, geometry: Geometry, units: Units, motion: Motion | None, device: Device) -> None:
        self._volume, self._units, self._device = geometry.volume, units, device
        self._grid = Grid(device, geometry.shape[2:], geometry.spacing[1:])
        self._fit = GuidedFilter(self._grid, geometry.spacing[0])
        self.reach = min(self._fit.slices_wanted, _affordable_reach(self._volume))
        self._offsets = tips.nearest_offsets(geometry.spacing, self.reach)
        self._nearby_reach = int(self._offsets[:, 0].max())
        self._motion = [_motion_regressors(motion, self._volume.mixing, run) for run in units.runs]

    def prepare(self, given: tuple[DenoisedSlice, ScaledSlice | None]) -> tuple[_Waiting, _Shared | None]:
        device, (done, scaled) = self._device, given
        if scaled is None:
            return _Waiting(done, None, []), None
        variance = device.put(np.maximum(self._units.sigma(done) ** 2, _LEAST_VARIANCE))
        shared, allowed = _Shared([], []), []
        for run, curves in zip(self._units.runs, scaled.runs, strict=True):
            take_estimate(device, curves.estimate, done.image, scaled.usable, *self._units.conversion(done, run))
            projection = Projection.of(device, curves, scaled.usable, run)
            # Air is as even as any tissue, but its level would decide the slope of every window that reaches it.
            solid = outside_air(device.get(done.image[int(run.frames[len(run.frames) // 2])]), scaled.usable)
            allowed.append(device.put(device.get(projection.usable) * solid))
            share = tissue_share(projection, allowed[-1], variance, self._grid)
            shared.sums.append(Sums.of(curves.noisy, projection, share, variance, run, self._grid))
            shared.projections.append(projection)
        return _Waiting(done, variance, allowed), shared

    def finish(self, own: _Waiting, near: Mapping[int, _Shared | None]) -> DenoisedSlice:
        z = own.done.z
        around = {other - z: shared for other in self._volume.slices_around(z, self.reach) if (shared := near[other])}
        for number in range(len(own.allowed)):
            self._refine_run(own, around, number)
        if passed := near.get(z - self._nearby_reach):
            passed.projections.clear()
        return own.done

    def _refine_run(self, own: _Waiting, around: Mapping[int, _Shared], number: int) -> None:
        """First the narrow windows, then the wide ones."""
        device, run, image = self._device, self._units.runs[number], own.done.image
        units = self._units.conversion(own.done, run)
        projections = {z: shared.projections[number] for z, shared in around.items() if abs(z) <= self._nearby_reach}
        step, estimate = tips.tips_step(device, projections, own.variance, self._offsets)
        add_shapes(device, step, projections[0].directions, image, units.frames, units.units)
        if len(run.frames) >= FEWEST_FRAMES:
            shapes, line = self._fit.enhancement({z: shared.sums[number] for z, shared in around.items()}, run)
            amounts = device.empty((1 + len(shapes), *image.shape[1:]))
            follow_lines(device, amounts, line, estimate[0], run.level_length)
            shapes = np.vstack([run.level_curve, shapes])
            motion = self._motion[number]
            move_to_fit(self._grid, image, amounts, shapes, own.allowed[number], own.variance, motion, units)


def working_bytes(geometry: Geometry) -> int:
    """At most what the stage holds at once."""
    frames, _, rows, columns = geometry.shape
    return (_affordable_reach(geometry.volume) + 1) * rows * columns * (frames * _BYTES_PER_SAMPLE + _BYTES_PER_VOXEL)


def _motion_regressors(motion: Motion | None, mixing: Mixing | None, run: Run) -> np.ndarray:
    """The leading principal components in time of a rigid motion, (regressors, frames); none without one."""
    if motion is None or motion.shifts is None or motion.turns is None:
        return np.zeros((0, len(run.frames)), np.float32)
    poses = np.hstack([motion.shifts, motion.turns])  # a degree moves the skull by about a millimetre
    curves = (mixing.unmix @ poses if mixing else poses)[run.frames] / run.scale[:, None]
    return principal_components(curves @ curves.T, run, min(_MOTION_REGRESSORS, len(run.frames) // 4))


def _affordable_reach(volume: Volume) -> int:
    frames, _, rows, columns = volume.shape
    return min(max(1, int(_MEMORY_BYTES / (_BYTES_PER_SAMPLE * frames * rows * columns))), volume.deepest)


def move_to_fit(
    grid: Grid,
    image: Array,
    amounts: Array,
    shapes: np.ndarray,
    allowed: Array,
    variance: Array,
    motion: np.ndarray,
    units: Conversion,
) -> None:
    """Where the image and the fit agree.

    Motion through a thick slice changes how much bone a voxel holds, and no resampling undoes that. So beside bone, a
    difference along the `motion` regressors, (regressors, frames), does not count (Friston et al. 1996).
    """
    device, (misfit, share) = grid.device, (grid.device.empty(variance.shape) for _ in range(2))
    powers = device.empty((2, *variance.shape))
    level_powers(device, powers, amounts[0], len(units.frames) ** 0.5)
    around = (
        square_means(device, powers, int(grid.width(_BESIDE_BONE_MM) / grid.pixel_mm.max()) | 1)
        if len(motion)
        else powers
    )
    measure_gap(device, misfit, amounts, shapes, image, around, motion, variance, *units)
    misfit = square_means(device, misfit, RIM)
    usual = device.get(misfit)[::RIM, ::RIM][device.get(allowed)[::RIM, ::RIM] > 0]
    tolerated = np.clip(_AGREEMENT * np.median(usual) if usual.size else 0, *_TOLERATED)
    share_by_misfit(device, share, misfit, allowed, float(tolerated))
    close_gap(device, share, amounts, shapes, image, *units)


@device_pass("refinement/tissue.h", over=(1, 2))
def add_shapes(amounts: Array, shapes: Array, image: Array, frames: Array, units: Array) -> None:
    for change, frame, unit in zip(_frames_of(amounts, shapes), frames, units, strict=True):
        image[frame] += change * unit


@device_pass("refinement/tissue.h", over=(1, 2))
def follow_lines(amounts: Array, line: Array, along: Array, level_length: float) -> None:
    """Each voxel's amount of the level curve, which is given, and then of each shape at that level."""
    amounts[0], amounts[1:] = along, (line[0] + line[1] * (along / level_length))[: len(amounts) - 1]


@device_pass("refinement/tissue.h", over=(1, 2))
def level_powers(powers: Array, along: Array, level_length: float) -> None:
    powers[0] = along / level_length
    powers[1] = powers[0] ** 2


@device_pass("refinement/tissue.h", over=(0, 1))
def measure_gap(
    misfit: Array,
    amounts: Array,
    shapes: Array,
    image: Array,
    around: Array,
    motion: Array,
    variance: Array,
    frames: Array,
    units: Array,
    origin: np.float64,
    bone: float = _BONE,
    lenience: float = _LENIENCE,
    most: float = MOST_MISFIT,
    farthest: float = FARTHEST,
) -> None:
    """The energy between the fit and the image, in noise variances. `around` has the local means of `level_powers`."""
    fits = zip(_frames_of(amounts, shapes), frames, units, strict=True)
    gaps = np.array([fit - in_units(image[frame], origin, unit, farthest) for fit, frame, unit in fits])
    energy, beside_bone = in_order(gaps**2), around[1] - around[0] ** 2 > bone * bone * variance
    for regressor in motion:
        energy -= np.where(beside_bone, in_order(regressor[:, None, None] * gaps) ** 2, 0)
    misfit[...] = np.minimum(energy / np.where(beside_bone & (len(motion) > 0), lenience * variance, variance), most)


@device_pass("refinement/tissue.h", over=(0, 1))
def close_gap(
    share: Array,
    amounts: Array,
    shapes: Array,
    image: Array,
    frames: Array,
    units: Array,
    origin: np.float64,
    farthest: float = FARTHEST,
) -> None:
    for fit, frame, unit in zip(_frames_of(amounts, shapes), frames, units, strict=True):
        image[frame] += (fit - in_units(image[frame], origin, unit, farthest)) * share * unit


def _frames_of(amounts: np.ndarray, shapes: np.ndarray) -> Iterator[np.ndarray]:
    return (in_order(weights[:, None, None] * amounts) for weights in shapes.T)
