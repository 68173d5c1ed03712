"""Changes a slice's image, in the input's units, by curves that are given as amounts of a few shapes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dcedenoise.devices.filters import filtered, gaussian_taps
from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.refinement.normalisation import FARTHEST, Conversion, in_units

# The wide fit must stay as near to the narrow estimate as that one's own error, which is mostly below this energy,
# in noise variances. Beyond it, the fit has missed something small.
_AGREEMENT = 0.6
_AGREEMENT_TAPS = gaussian_taps(1.5, truncation=4)  # the pixels over which that is judged
_PLAIN_DISAGREEMENT = 10.0  # more says nothing new, and must not spread to the voxels around
_EMPTY = 1e-9  # the weight of pixels without tissue, so that nothing is divided by 0


def move_to_fit(
    device: Device, image: Array, amounts: Array, shapes: np.ndarray, share: Array, variance: Array, units: Conversion
) -> None:
    """Where a voxel is tissue, by its `share`, and the image and the fit agree."""
    weighted = device.empty((2, *share.shape))
    measure_gap(device, weighted, amounts, shapes, image, share, variance, *units)
    around = filtered(device, weighted, _AGREEMENT_TAPS, _AGREEMENT_TAPS, mirror=True)
    close_gap(device, around, amounts, shapes, image, share, *units)


@device_pass("refinement/tissue.h", over=(1, 2))
def add_shapes(amounts: Array, shapes: Array, image: Array, frames: Array, units: Array) -> None:
    for change, frame, unit in zip(_frames_of(amounts, shapes), frames, units, strict=True):
        image[frame] += change * unit


@device_pass("refinement/tissue.h", over=(1, 2))
def follow_lines(amounts: Array, line: Array, along: Array, level_length: float) -> None:
    """Each voxel's amount of the level curve, which is given, and then of each shape at that level."""
    amounts[0], amounts[1:] = along, line[0] + line[1] * (along / level_length)


@device_pass("refinement/tissue.h", over=(1, 2))
def measure_gap(
    weighted: Array,
    amounts: Array,
    shapes: Array,
    image: Array,
    share: Array,
    variance: Array,
    frames: Array,
    units: Array,
    origin: np.float64,
    plain: float = _PLAIN_DISAGREEMENT,
    farthest: float = FARTHEST,
) -> None:
    """The share, alone and times the energy between the fit and the image."""
    fits = zip(_frames_of(amounts, shapes), frames, units, strict=True)
    energy = in_order((fit - in_units(image[frame], origin, unit, farthest)) ** 2 for fit, frame, unit in fits)
    weighted[...] = share, share * np.minimum(energy / variance, plain)


@device_pass("refinement/tissue.h", over=(1, 2))
def close_gap(
    around: Array,
    amounts: Array,
    shapes: Array,
    image: Array,
    share: Array,
    frames: Array,
    units: Array,
    origin: np.float64,
    agreement: float = _AGREEMENT,
    empty: float = _EMPTY,
    farthest: float = FARTHEST,
) -> None:
    gain = share / (1 + (around[1] / np.maximum(around[0], empty) / agreement) ** 2)
    for fit, frame, unit in zip(_frames_of(amounts, shapes), frames, units, strict=True):
        image[frame] += (fit - in_units(image[frame], origin, unit, farthest)) * gain * unit


def _frames_of(amounts: np.ndarray, shapes: np.ndarray) -> Iterator[np.ndarray]:
    return (in_order(weights[:, None, None] * amounts) for weights in shapes.T)
