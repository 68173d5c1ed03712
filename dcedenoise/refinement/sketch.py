"""A slice's curves in a few numbers each, which is enough to tell voxels apart."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcedenoise.devices.filters import combined
from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.refinement.energy import main_shapes, muted_energy
from dcedenoise.refinement.normalisation import WIDEST_RANGE, Curves, Run

# Of enhancement: arteries, veins and a few tissues. Further ones would add more noise than signal.
_SHAPES = 5  # kernels/refinement/sketch.h has room for these and the level
_SAMPLED_VOXELS = 30_000  # enough to find them


class Sketch(NamedTuple):
    """Curves along a few directions in time: first the level, then the slice's main shapes of enhancement."""

    directions: np.ndarray  # (directions, frames), orthonormal
    noisy: Array  # (directions, H, W)
    estimate: Array  # (directions, H, W)
    usable: Array  # (H, W): 1 or 0
    unsketched: Array  # (H, W): the energy of each estimated curve outside the directions

    @classmethod
    def of(cls, device: Device, curves: Curves, usable: np.ndarray, run: Run) -> Sketch:
        voxels = np.flatnonzero(usable)
        some = voxels[:: len(voxels) // _SAMPLED_VOXELS + 1]
        energy = muted_energy(device, curves.estimate, some, np.zeros(len(run.frames)), run.level_curve)
        directions = np.vstack([run.level_curve, main_shapes(energy, run, _SHAPES)])
        noisy, estimate = (device.empty((len(directions), *usable.shape)) for _ in range(2))
        kept, unsketched = (device.empty(usable.shape) for _ in range(2))
        sketch_curves(device, kept, noisy, estimate, unsketched, *curves, usable, directions)
        return cls(directions, noisy, estimate, kept, unsketched)

    def along(self, device: Device, directions: np.ndarray) -> Sketch:
        """As seen along another slice's directions."""
        turn = directions @ self.directions.T
        noisy, estimate = (combined(device, turn, images) for images in (self.noisy, self.estimate))
        return self._replace(directions=directions, noisy=noisy, estimate=estimate)


@device_pass("refinement/sketch.h", over=(0, 1))
def sketch_curves(
    usable: Array,
    noisy_along: Array,
    estimate_along: Array,
    unsketched: Array,
    noisy: Array,
    estimate: Array,
    allowed: Array,
    directions: Array,
    widest: float = WIDEST_RANGE,
) -> None:
    """All is 0 where a voxel is not allowed, or its values lie too far out."""
    usable[...] = allowed & (np.abs(estimate).max(axis=0) < widest)
    by_frame = directions.T[..., None, None]
    samples, along = (in_order(map(np.multiply, by_frame, frames)) for frames in (noisy, estimate))
    rests = (frame - in_order(weights * along) for frame, weights in zip(estimate, by_frame, strict=True))
    noisy_along[...], estimate_along[...] = samples * usable, along * usable
    unsketched[...] = in_order(rest**2 for rest in rests) * usable
