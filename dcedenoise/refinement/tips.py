"""The narrowest window: the nearest voxels, each weighted by how alike its estimated curve is.

It is the only one that fits inside a small lesion or along a vessel's rim, where blocks leave ripples. The weights
are those of the TIPS filter (Mendrik et al. 2011), but from estimated curves, which have far less noise.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.refinement.projection import Projection

_RADIUS = 3.2  # pixel widths; wider windows are the wide fit's work
_MOST_VOXELS = 80  # bounds the time where slices are thin
_WEIGHT_OF_ESTIMATE = 12.0  # in samples: where few neighbours are alike, the estimate stays
_UNLIKE = 30.0  # the exponent at which a weight is as good as 0


def nearest_offsets(spacing: tuple[float, float, float], depth: int) -> np.ndarray:
    """(slice, row, column) offsets of the window, by distance in millimetres, in opposite pairs."""
    pixel = min(spacing[1:])
    half = np.array([min(depth, int(_RADIUS)), int(_RADIUS), int(_RADIUS)])
    offsets = np.indices((2 * half + 1).tolist()).reshape(3, -1).T - half
    distance = np.round(np.linalg.norm(offsets * spacing, axis=1) / pixel, 3)
    beyond = np.sort(distance)[_MOST_VOXELS + 1] if len(distance) > _MOST_VOXELS + 1 else np.inf
    return offsets[(distance <= _RADIUS) & (distance < beyond)]


def tips_step(
    device: Device, around: Mapping[int, Projection], variance: Array, offsets: np.ndarray
) -> tuple[Array, Array]:
    """The step for slice 0 among `around`, and its estimate after that. Both are along its own directions."""
    own = around[0]
    sums = device.zeros((1 + len(own.estimate), *variance.shape))
    for offset, projection in around.items():
        within = offsets[offsets[:, 0] == offset, 1:].astype(np.int32)
        other = projection.along(device, own.directions) if offset else projection
        add_similar(device, sums, own.estimate, other.noisy, other.estimate, other.usable, variance, within)
    step, stepped = (device.empty(own.estimate.shape) for _ in range(2))
    step_to_similar(device, step, stepped, sums, own.estimate, own.usable)
    return step, stepped


@device_pass("refinement/tips.h", over=(1, 2))
def add_similar(
    sums: Array,
    own: Array,
    noisy: Array,
    estimate: Array,
    usable: Array,
    variance: Array,
    offsets: Array,
    unlike: float = _UNLIKE,
) -> None:
    """Adds one slice's voxels at these (row, column) offsets: their weights first, then their weighted samples."""
    margin, (rows, columns) = int(_RADIUS), variance.shape
    padded = [
        np.pad(images, ((0, 0), (margin, margin), (margin, margin))) for images in (noisy, estimate, usable[None])
    ]
    for top, left in offsets + margin:
        samples, theirs, (counted,) = (images[:, top : top + rows, left : left + columns] for images in padded)
        weight = _decay(np.maximum(in_order((theirs - own) ** 2) * (-0.5 / variance), -unlike)) * counted
        sums[0] += weight
        sums[1:] += weight * samples


@device_pass("refinement/tips.h", over=(0, 1, 2))
def step_to_similar(
    step: Array, stepped: Array, sums: Array, estimate: Array, usable: Array, worth: float = _WEIGHT_OF_ESTIMATE
) -> None:
    step[...] = (sums[1:] - sums[0] * estimate) / (sums[0] + worth) * usable
    stepped[...] = estimate + step


def _decay(exponent: np.ndarray) -> np.ndarray:
    """exp, to 0.5% down to a weight of 0.01. It is the 64th power of a series, as no two machines' exp round alike."""
    small = exponent / 64
    power = 1 + small * (1 + small / 2)
    for _ in range(6):
        power *= power
    return power
