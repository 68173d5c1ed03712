"""Keeps a deformation from folding."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from dcedenoise.core.progress import ProgressSpan
from dcedenoise.devices.filters import combined
from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.motion.cells import as_images, batches
from dcedenoise.motion.modes import Modes

_LEAST_VOLUME = 0.3  # of its own, to which a cell may be squeezed: even a lung keeps more
_MOST_UNFOLDINGS = 200  # each smooths over a cell or two; a few dozen undo the worst


def unfold(device: Device, modes: Modes, progress: ProgressSpan) -> None:
    """Smooths the patterns wherever some frame would squeeze a cell too far."""
    shape, spacing = modes.patterns.shape[1:], modes.spacing.astype(np.float32)
    for _ in progress.split(range(_MOST_UNFOLDINGS if len(modes.patterns) else 0)):
        patterns, marks = as_images(device.put(modes.patterns)), device.zeros(shape[1:], bool)
        for some in batches(device, (len(modes.courses), *shape)):
            mark_squeezed(device, marks, combined(device, modes.courses[some], patterns).reshape(-1, *shape), spacing)
        squeezed = device.get(marks)
        if not squeezed.any():
            return
        smooth = ndimage.uniform_filter(modes.patterns, (1, 1, 3, 3, 3), mode="nearest")
        np.copyto(modes.patterns, smooth, where=ndimage.maximum_filter(squeezed, 5))


@device_pass("motion/folding.h", over=(0, 1, 2))
def mark_squeezed(squeezed: Array, fields: Array, spacing: Array, least: float = _LEAST_VOLUME) -> None:
    """Adds the cells that one of these fields squeezes."""
    for field in fields:
        squeezed |= volume_change(field, spacing) < least


def volume_change(displacement: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The Jacobian determinant in each cell of a (3, Z, H, W) field."""
    rows = []
    for axis, step in enumerate(spacing.tolist()):
        row = np.diff(displacement, axis=axis + 1, append=displacement.take([-1], axis + 1)) / step
        row[axis] += 1
        rows.append(row)
    return in_order(rows[0] * np.cross(rows[1], rows[2], axis=0))
