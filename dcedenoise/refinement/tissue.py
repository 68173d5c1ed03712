"""Recovers enhancement that is fainter than the noise, from windows in three dimensions and in millimetres."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dcedenoise.core.stages import DenoisedSlice
from dcedenoise.core.volume import Volume
from dcedenoise.devices.passes import Array, Device
from dcedenoise.noise.model import Noise
from dcedenoise.refinement import changes, nearby
from dcedenoise.refinement.depth import Scaled
from dcedenoise.refinement.grid import Grid
from dcedenoise.refinement.heights import add_own_height
from dcedenoise.refinement.membership import tissue_share
from dcedenoise.refinement.normalisation import Units, take_estimate
from dcedenoise.refinement.sketch import Sketch
from dcedenoise.refinement.sums import Sums
from dcedenoise.refinement.widefit import WideFit

_MEMORY_BYTES = 800e6  # for the slices that wait for their neighbours; large ones reach fewer
_BYTES_PER_SAMPLE = 12  # of a waiting slice: its samples, its image, and its sums on either side
_BYTES_PER_VOXEL = 100  # beside those: its sketch, its share and its sums of levels and shapes
_LEAST_VARIANCE = 1e-6  # of the typical one: bounds a voxel's weight


@dataclass
class _Lent:
    """What a slice lends its neighbours, for each run. Only the nearest need the sketches."""

    sums: list[Sums]
    sketches: list[Sketch]


class _Waiting(NamedTuple):
    done: DenoisedSlice
    variance: Array
    shares: list[Array]  # of tissue, for each run


class TissueStage:
    def __init__(self, volume: Volume, noise: Noise, units: Units, device: Device) -> None:
        self._volume, self._units, self._device = volume, units, device
        self._grid = Grid(device, volume.shape[2:], volume.spacing[1:])
        self._fit = WideFit(self._grid, volume.spacing[0], noise.texture)
        self.reach = min(self._fit.slices_wanted, _affordable_reach(volume))
        self._offsets = nearby.nearest_offsets(volume.spacing, self.reach)
        self._nearby_reach = int(self._offsets[:, 0].max())

    def prepare(self, given: tuple[DenoisedSlice, Scaled | None]) -> tuple[_Waiting, _Lent | None]:
        device, (done, scaled) = self._device, given
        if scaled is None:
            return _Waiting(done, None, []), None
        variance = device.put(np.maximum(self._units.sigma(done) ** 2, _LEAST_VARIANCE))
        lent, shares = _Lent([], []), []
        for run, curves in zip(self._units.runs, scaled.runs, strict=True):
            take_estimate(device, curves.estimate, done.image, scaled.usable, *self._units.conversion(done, run))
            sketch = Sketch.of(device, curves, scaled.usable, run)
            shares.append(tissue_share(sketch, variance, self._grid))
            lent.sums.append(Sums.of(curves.noisy, sketch, shares[-1], variance, run, self._grid))
            lent.sketches.append(sketch)
        return _Waiting(done, variance, shares), lent

    def finish(self, own: _Waiting, near: Mapping[int, _Lent | None]) -> DenoisedSlice:
        z = own.done.z
        around = {other - z: lent for other in self._volume.slices_around(z, self.reach) if (lent := near[other])}
        for number in range(len(own.shares)):
            self._refine_run(own, around, number)
        if passed := near.get(z - self._nearby_reach):
            passed.sketches.clear()
        return own.done

    def _refine_run(self, own: _Waiting, around: Mapping[int, _Lent], number: int) -> None:
        """First the narrow windows, then the wide ones."""
        device, run, image = self._device, self._units.runs[number], own.done.image
        units = self._units.conversion(own.done, run)
        sketches = {z: lent.sketches[number] for z, lent in around.items() if abs(z) <= self._nearby_reach}
        sketch, enhances = sketches[0], len(run.frames) > 1
        step, estimate = nearby.towards_alike(device, sketches, own.variance, self._offsets)
        if enhances:
            add_own_height(device, step[1:], sketch.noisy[1:], estimate[1:], sketch.usable, own.variance)
        changes.add_shapes(device, step, sketch.directions, image, units.frames, units.units)
        if enhances:
            shapes, line = self._fit.enhancement({z: lent.sums[number] for z, lent in around.items()}, run)
            amounts = device.empty((1 + len(shapes), *image.shape[1:]))
            changes.follow_lines(device, amounts, line, estimate[0], run.level_length)
            shapes = np.vstack([run.level_curve, shapes])
            changes.move_to_fit(device, image, amounts, shapes, own.shares[number], own.variance, units)


def working_bytes(volume: Volume) -> int:
    """At most what the stage holds at once."""
    frames, _, rows, columns = volume.shape
    return (_affordable_reach(volume) + 1) * rows * columns * (frames * _BYTES_PER_SAMPLE + _BYTES_PER_VOXEL)


def _affordable_reach(volume: Volume) -> int:
    frames, _, rows, columns = volume.shape
    return min(max(1, int(_MEMORY_BYTES / (_BYTES_PER_SAMPLE * frames * rows * columns))), volume.deepest)
