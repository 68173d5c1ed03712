"""The deformable model's field: a low-rank sum of *modes*, each a spatial pattern times a coefficient for each frame.

`unfold` keeps the field's Jacobian determinant positive, so that the deformation does not fold.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from dcedenoise.core.progress import ProgressSpan
from dcedenoise.devices.filters import combined
from dcedenoise.devices.passes import Array, Device, device_pass, in_order
from dcedenoise.motion.cells import as_images, batches
from dcedenoise.motion.pyramid import Level
from dcedenoise.motion.warp import Warp

_LEAST_VOLUME = 0.3  # the least Jacobian determinant allowed: even a lung keeps more of its volume
_MOST_UNFOLDINGS = 200  # each smooths over a cell or two; a few dozen undo the worst


@dataclass
class Modes:
    """A pickled `Motion` holds this class, so it keeps its module, name and fields."""

    courses: np.ndarray  # (T, modes): the coefficients, or time courses; 0 in the reference frame
    patterns: np.ndarray  # (modes, 3, Z, H, W) in millimetres, on a regular grid
    origin: np.ndarray  # (3,): the place of its first cell
    spacing: np.ndarray  # (3,)

    def displacement(self, t: int) -> np.ndarray:
        return np.tensordot(self.courses[t].astype(np.float32), self.patterns, 1)

    def at(self, frame: int, places: np.ndarray) -> np.ndarray:
        """The displacement in this frame, at the (3, Z, H, W) places of a regular grid."""
        if places.shape[1:] == self.patterns.shape[2:] and np.allclose(places[:, 0, 0, 0], self.origin):
            return self.displacement(frame)
        lines = self._lines(places)
        # Only the slices that are needed, as a large volume asks for one at a time.
        first = int(np.clip(lines[0][0], 0, self.patterns.shape[2] - 1))
        some = self.patterns[:, :, first : max(first, int(lines[0][-1])) + 2]
        return _interpolated(
            np.tensordot(self.courses[frame].astype(np.float32), some, 1), [lines[0] - first, *lines[1:]]
        )

    def warp(self, device: Device) -> Warp:
        coefficients = device.put(self.courses, np.float32)
        return Warp(device.zeros((len(coefficients), 3, 4)), coefficients, device.put(self.patterns))

    def on(self, level: Level) -> Modes:
        """The same modes, interpolated to this level's grid."""
        return Modes(
            self.courses, _interpolated(self.patterns, self._lines(level.places())), level.origin, level.spacing
        )

    def _lines(self, places: np.ndarray) -> list[np.ndarray]:
        """The indices along each axis of another regular grid's places."""
        lines = places[0, :, 0, 0], places[1, 0, :, 0], places[2, 0, 0]
        return [(line - start) / step for line, start, step in zip(lines, self.origin, self.spacing, strict=True)]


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


def volume_change(displacement: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The Jacobian determinant in each cell of a (3, Z, H, W) field."""
    rows = []
    for axis, step in enumerate(spacing.tolist()):
        row = np.diff(displacement, axis=axis + 1, append=displacement.take([-1], axis + 1)) / step
        row[axis] += 1
        rows.append(row)
    return in_order(rows[0] * np.cross(rows[1], rows[2], axis=0))


def _interpolated(fields: np.ndarray, lines: list[np.ndarray]) -> np.ndarray:
    """(..., Z, H, W) fields at these indices along each axis."""
    for axis, line in zip((-3, -2, -1), lines, strict=True):
        before = np.maximum(line, 0).astype(int)
        share = np.clip(line - before, 0, 1).astype(np.float32).reshape(-1, *[1] * (-1 - axis))
        start = fields.take(before, axis, mode="clip")
        fields = start + share * (fields.take(before + 1, axis, mode="clip") - start)
    return fields


@device_pass("motion/modes.h", over=(0, 1, 2))
def mark_squeezed(squeezed: Array, fields: Array, spacing: Array, least: float = _LEAST_VOLUME) -> None:
    """Adds the cells that one of these fields squeezes."""
    for field in fields:
        squeezed |= volume_change(field, spacing) < least
