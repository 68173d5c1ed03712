"""Finds the voxels that hold no noise: they would drag the estimate down, and need no denoising.

devices/examiner.py runs the same sweeps on any device.
"""

from __future__ import annotations

from enum import IntFlag
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from dcedenoise.core.limits import LARGEST_VALUE

_FRAMES_THAT_CANNOT_AGREE = 8  # by chance, even in noise of one grey level
_FEWEST_CLIPPED = 16  # voxels at the lowest value, and also one in this many of the slice: fewer may be chance
_CLIPPED_ONE_IN = 1000


class Mark(IntFlag):
    """What a voxel's samples show. kernels/core/examination.h repeats the numbers."""

    VARIES = 1  # over time
    UNLIKE_NEXT = 2  # in some frame, from the voxel in the next column
    UNLIKE_BELOW = 4  # from that in the next row
    AT_FLOOR = 8  # in most frames
    UNSOUND = 16  # a sample is not finite, or beyond float32's range
    FINE = 32  # float32 does not hold a sample exactly

    def among(self, marks: np.ndarray) -> np.ndarray:
        return (marks & self.value) != 0


class Examiner:
    """Works on the host, with NumPy. Only what `place` returns may lie elsewhere."""

    def is_remote(self, array: Any) -> bool:
        """Whether that array lies on a GPU."""
        return False

    def reaches(self, array: Any) -> bool:
        """Whether that array lies where this examiner works."""
        return True

    def place(self, samples: Any, dtype: DTypeLike | None = None) -> Any:
        """(T, H, W) samples as the sweeps take them, or as that type."""
        return np.asarray(samples, dtype)

    def fetch(self, array: Any) -> np.ndarray:
        return array

    def marks(self, values: Any, floor: Any) -> np.ndarray:
        """(H, W), of `Mark`."""
        marks = np.empty(values.shape[1:], np.uint8)
        with np.errstate(all="ignore"):
            mark_voxels(marks, values, np.array([floor], values.dtype))
        return marks

    def highest(self, values: Any) -> np.ndarray:
        """Each voxel's highest sample, passing over NaN."""
        return np.fmax.reduce(values)


def mark_voxels(marks: Any, values: Any, floor: Any, largest: float = LARGEST_VALUE) -> None:
    """Each voxel's `Mark`. `floor` holds one value."""
    unlike_next = np.pad((values[..., 1:] != values[..., :-1]).any(axis=0), ((0, 0), (0, 1)))
    below = np.minimum(np.arange(1, len(marks) + 1), len(marks) - 1)
    found = {
        Mark.VARIES: (values != values[0]).any(axis=0),
        Mark.UNLIKE_NEXT: unlike_next,
        Mark.UNLIKE_BELOW: (values != values[:, below]).any(axis=0),
        Mark.AT_FLOOR: 2 * np.count_nonzero(values == floor[0], axis=0) > len(values),
        Mark.UNSOUND: ~(np.abs(values) <= np.float32(largest)).all(axis=0),
        Mark.FINE: (np.abs(values - values.astype(np.float32)) > 0).any(axis=0),
    }
    marks[...] = sum(mark.value * where for mark, where in found.items())


def holding_noise(examiner: Examiner, values: Any, present: np.ndarray) -> tuple[np.ndarray, Mark]:
    """The `present` voxels of one slice, (T, H, W), that are not flat, constant, or mostly clipped at its lowest value.

    With them come the marks that any voxel has. If one is UNSOUND, they mean nothing.
    """
    middle = examiner.fetch(values[len(values) // 2])[present]
    floor = middle.min() if middle.size else 0
    marks = examiner.marks(values, floor)
    noisy = present & ~_flat(marks)
    if len(values) >= _FRAMES_THAT_CANNOT_AGREE:
        noisy &= Mark.VARIES.among(marks)
    if np.count_nonzero(middle == floor) > max(_FEWEST_CLIPPED, present.size // _CLIPPED_ONE_IN):
        noisy &= ~Mark.AT_FLOOR.among(marks)
    return noisy, Mark(int(np.bitwise_or.reduce(marks, axis=None)))


def _flat(marks: np.ndarray) -> np.ndarray:
    """Voxels in a 3×3 square that is level in every frame."""
    rows, columns = marks.shape
    flat = np.zeros((rows, columns), bool)
    across, down = ~Mark.UNLIKE_NEXT.among(marks[:, :-1]), ~Mark.UNLIKE_BELOW.among(marks[:-1])
    if min(rows, columns) < 3 or not across.any():
        return flat
    level_row = across[:, 1:] & across[:, :-1]
    square = level_row[:-2] & level_row[1:-1] & level_row[2:] & down[:-1, 1:-1] & down[1:, 1:-1]
    for row, column in np.ndindex(3, 3):
        flat[row : rows - 2 + row, column : columns - 2 + column] |= square
    return flat
