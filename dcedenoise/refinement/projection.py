"""Projects a slice's curves on a few principal components, and by those tells tissue from vessels, bone and edges.

Tissue is what differs from its surroundings by no more than noise would hide in a single voxel.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcedenoise.devices.filters import combined, square_means
from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.refinement.grid import Grid
from dcedenoise.refinement.normalisation import WIDEST_RANGE, Curves, Run
from dcedenoise.refinement.pca import principal_components, robust_scatter

# Of enhancement: arteries, veins and a few tissues. Further ones would add more noise than signal.
_SHAPES = 5  # kernels/refinement/projection.h has room for these and the level
_SAMPLED_VOXELS = 30_000  # enough to find them

_SURROUNDINGS_MM = 5.0  # wider than a vessel
_LEVEL_TOLERANCE = 3.0  # noise deviations of one frame: grey matter, white matter and fluid lie within it
_CURVE_TOLERANCE = 2.5  # noise deviations, for the root of the squares summed over the frames
_ROUNDS = 3  # vessels spoil the first mean of the surroundings, and each round leaves out those found
_NO_TISSUE = 100.0  # the misfit at which membership is 0
RIM = 3  # pixels: a mean over this square takes in a vessel's rim, and the middle of an edge, which fits by chance
MOST_MISFIT = _NO_TISSUE * RIM**2  # of one voxel; more says nothing new
_EMPTY = 1e-12  # the weight of surroundings without tissue, so that nothing is divided by 0


class Projection(NamedTuple):
    """Curves along a few directions in time: first the level, then the slice's main shapes of enhancement."""

    directions: np.ndarray  # (directions, frames), orthonormal
    noisy: Array  # (directions, H, W)
    estimate: Array  # (directions, H, W)
    usable: Array  # (H, W): 1 or 0
    unprojected: Array  # (H, W): the energy of each estimated curve outside the directions

    @classmethod
    def of(cls, device: Device, curves: Curves, usable: np.ndarray, run: Run) -> Projection:
        voxels = np.flatnonzero(usable)
        some = voxels[:: len(voxels) // _SAMPLED_VOXELS + 1]
        energy = robust_scatter(device, curves.estimate, some, np.zeros(len(run.frames)), run.level_curve)
        directions = np.vstack([run.level_curve, principal_components(energy, run, _SHAPES)])
        noisy, estimate = (device.empty((len(directions), *usable.shape)) for _ in range(2))
        kept, unprojected = (device.empty(usable.shape) for _ in range(2))
        project_curves(device, kept, noisy, estimate, unprojected, *curves, usable, directions)
        return cls(directions, noisy, estimate, kept, unprojected)

    def along(self, device: Device, directions: np.ndarray) -> Projection:
        """As seen along another slice's directions."""
        turn = directions @ self.directions.T
        noisy, estimate = (combined(device, turn, images) for images in (self.noisy, self.estimate))
        return self._replace(directions=directions, noisy=noisy, estimate=estimate)


@device_pass("refinement/projection.h", over=(0, 1))
def project_curves(
    usable: Array,
    noisy_along: Array,
    estimate_along: Array,
    unprojected: Array,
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
    unprojected[...] = in_order(rest**2 for rest in rests) * usable


def tissue_share(projection: Projection, allowed: Array, variance: Array, grid: Grid) -> Array:
    """From 0 to 1 for each voxel, and 0 where `allowed` is."""
    device, (count, frames) = grid.device, projection.directions.shape
    tolerances = np.full(count, _CURVE_TOLERANCE, np.float32)
    tolerances[0] = _LEVEL_TOLERANCE * np.sqrt(frames)
    share, cells, misfit = allowed, device.empty((1 + count, *grid.shape)), device.empty(variance.shape)
    for _ in range(_ROUNDS):
        grid.pool(cells[:1], projection.usable[None], share)
        grid.pool(cells[1:], projection.estimate, share)
        around = grid.expand(grid.blur(cells, grid.width(_SURROUNDINGS_MM)))
        measure_misfit(
            device, misfit, projection.estimate, around, projection.unprojected, projection.usable, variance, tolerances
        )
        share = device.empty(variance.shape)
        share_by_misfit(device, share, square_means(device, misfit, RIM), allowed, 1.0)
    return share


@device_pass("refinement/projection.h", over=(0, 1))
def measure_misfit(
    misfit: Array,
    estimate: Array,
    around: Array,
    unprojected: Array,
    usable: Array,
    variance: Array,
    tolerances: Array,
    curve_tolerance: float = _CURVE_TOLERANCE,
    most: float = MOST_MISFIT,
    empty: float = _EMPTY,
) -> None:
    """`around` has the tissue's weight around each voxel, and then its weighted projection."""
    differences = (estimate - around[1:] / np.maximum(around[0], empty)) / tolerances[:, None, None]
    energy = in_order(differences**2) + unprojected / curve_tolerance**2
    misfit[...] = np.minimum(energy / variance, most) * usable


@device_pass("refinement/projection.h", over=(0, 1))
def share_by_misfit(
    share: Array, misfit: Array, usable: Array, tolerated: float, no_tissue: float = _NO_TISSUE
) -> None:
    """A half at the `tolerated` misfit, and falling with its fourth power."""
    ratio = misfit / tolerated
    share[...] = np.where(ratio < no_tissue, usable / (1 + (ratio**2) ** 2), 0)
