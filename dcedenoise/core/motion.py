"""What a motion correction found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np


class Field(Protocol):
    def at(self, frame: int, places: np.ndarray) -> np.ndarray:
        """The displacement in millimetres at the (3, Z, H, W) places of a regular grid."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Motion:
    """How far the patient had moved from the reference frame. Vectors run along (slices, rows, columns).

    Attributes:
        model: "rigid" or "deformable".
        reference: The frame, counted from 0, to which all others were aligned.
        shifts: For a rigid model, the translation of the volume's centre in each frame, (T, 3) in mm; else None.
        turns: For a rigid model, the rotation vector about that centre, (T, 3) in degrees; else None.
        mean_displacement: Over the patient in each frame, (T,) in millimetres.
        largest_displacement: The same, at its largest.
        failed: The frames that could not be aligned.
        shape: Slices, rows and columns.
        spacing: The millimetres between them that were assumed.
    """

    model: str
    reference: int
    shifts: np.ndarray | None
    turns: np.ndarray | None
    mean_displacement: np.ndarray
    largest_displacement: np.ndarray
    failed: tuple[int, ...]
    shape: tuple[int, ...]
    spacing: tuple[float, float, float]
    _field: Field

    def displacement(self, frame: int, slices: slice = slice(None)) -> np.ndarray:
        """(3, Z, H, W) millimetres: the corrected frame shows at each voxel what the stored one shows that far on.

        Example:
            >>> import dcedenoise
            >>> motion = dcedenoise.register(dcedenoise.read("data_samples/head"), motion="rigid").motion
            >>> motion.displacement(frame=5).shape
            (3, 1, 160, 160)
        """
        return self._field.at(frame, grid_places(self.shape, self.spacing, slices))

    @property
    def warning(self) -> str:
        """Of the frames that failed; "" if none did."""
        if not self.failed:
            return ""
        cure = "Try --motion deformable" if self.model == "rigid" else "Try another --reference"
        return (
            f"These frames could not be aligned (counted from 0): {', '.join(map(str, self.failed))}. "
            f"They count less in the denoising. {cure}, or leave them out of any measurement."
        )

    def __repr__(self) -> str:
        largest = self.largest_displacement.max()
        return f"Motion(model={self.model!r}, reference={self.reference}, largest={largest:.1f} mm)"


def grid_places(shape: tuple[int, ...], spacing: tuple[float, ...], slices: slice = slice(None)) -> np.ndarray:
    """Millimetres from the first voxel's centre, (3, Z, H, W)."""
    lines = [
        np.arange(length, dtype=np.float32) * np.float32(step) for length, step in zip(shape, spacing, strict=True)
    ]
    return np.array(np.meshgrid(lines[0][slices], *lines[1:], indexing="ij", copy=False))


def make_motion(field: Field, **found: object) -> Motion:
    """Builds a `Motion` around its private displacement field."""
    return Motion(_field=field, **found)  # type: ignore[arg-type]
