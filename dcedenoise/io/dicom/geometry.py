"""The slices' positions, spacing and affine, from the Image Plane module (PS3.3 C.7.6.2)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcedenoise.io.dicom.records import Frame, ImagePlane
from dcedenoise.io.messages import refusal

# DICOM's axes point left, back and up (PS3.3 C.7.6.2.1.1); NIfTI's point right, forward and up.
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
# Headers round their decimal strings, so numbers within these margins count as equal.
_COSINE_MARGIN = 2e-3  # about 0.1°
_SPACING_MARGIN = 2e-3  # relative
_THICKNESS_MARGIN = 0.02  # relative
_STEP_MARGIN = 0.02  # of the step between slices
_POSITION_MARGIN = 0.11  # mm: positions rounded to one decimal differ by up to 0.1
_POSITION_MARGIN_WITHOUT_THICKNESS = 0.05  # mm: narrower, since the slices may be thin
_UNIT_LENGTH_MARGIN = 0.1  # a normal further from length 1 comes from cosines that are wrong, not rounded
_LEAST_TILT = 0.5  # degrees; a smaller tilt may come from rounded positions alone


class Geometry(NamedTuple):
    """As the fields of Series with these names."""

    spacing: tuple[float, float, float] | None
    positions: np.ndarray | None
    affine: np.ndarray | None
    notes: list[str]


def same_plane(a: ImagePlane, b: ImagePlane) -> bool:
    """Whether orientation, pixel spacing and thickness agree, but for rounding."""
    return (
        _close(a.orientation, b.orientation, 0, _COSINE_MARGIN)
        and _close(a.spacing, b.spacing, _SPACING_MARGIN, 0)
        and _close((a.thickness,), (b.thickness,), _THICKNESS_MARGIN, 0)
    )


def _close(a: tuple[float, ...] | None, b: tuple[float, ...] | None, relative: float, absolute: float) -> bool:
    if a is None or b is None:
        return a is b
    return all(abs(x - y) <= absolute + relative * abs(x) for x, y in zip(a, b, strict=True))


def normal(plane: ImagePlane) -> np.ndarray | None:
    """The unit vector across the slice, from its row and column cosines (PS3.3 C.7.6.2.1.1); None if they are bad."""
    if plane.orientation is None:
        return None
    vector = np.cross(plane.orientation[:3], plane.orientation[3:])
    length = np.linalg.norm(vector)
    return vector / length if 1 - _UNIT_LENGTH_MARGIN < length < 1 + _UNIT_LENGTH_MARGIN else None


def tolerance(plane: ImagePlane) -> float:
    """Millimetres within which two positions are one: above their rounding, below any overlap of slices."""
    return min(_POSITION_MARGIN, plane.thickness / 4) if plane.thickness > 0 else _POSITION_MARGIN_WITHOUT_THICKNESS


def corners(frames: list[Frame]) -> np.ndarray:
    """(frames, 3) millimetres of each first pixel's centre (PS3.3 C.7.6.2.1.1); 0 where it is unknown."""
    return np.array([frame.position or (0.0, 0.0, 0.0) for frame in frames])


def depths(frames: list[Frame]) -> np.ndarray:
    """Each frame's millimetres along the normal."""
    direction = normal(frames[0].plane)
    return corners(frames) @ (np.array([0.0, 0.0, 1.0]) if direction is None else direction)


def slice_numbers(frames: list[Frame]) -> np.ndarray:
    """Each frame's slice, counted along the normal."""
    along = depths(frames)
    order = np.argsort(along, kind="stable")
    numbers = np.zeros(len(frames), int)
    numbers[order[1:]] = np.cumsum(np.diff(along[order]) > tolerance(frames[0].plane))
    return numbers


def measure(where: object, table: np.ndarray) -> Geometry:
    """The geometry of a (T, Z) table of frames."""
    first: Frame = table[0, 0]
    plane, direction = first.plane, normal(first.plane)
    points = corners(list(table.flat)).reshape(*table.shape, 3)
    drift = np.linalg.norm(points - points[0], axis=2).max()
    if drift > max(2 * tolerance(plane), min(plane.spacing or (1.0,)) / 2):
        advice = "Reconstruct all time points with one field of view and the same slices."
        raise refusal(where, f"the images of one slice lie up to {drift:.3g} mm apart. {advice}")
    if plane.spacing is None:
        return Geometry(None, None, None, ["The files give no pixel spacing."])
    thickness = plane.thickness if plane.thickness > 0 else 1.0
    if direction is None or plane.orientation is None or first.position is None:
        return Geometry((thickness, plane.spacing[0], plane.spacing[1]), None, None, ["The orientation is unknown."])
    notes = []
    depths = points[0] @ direction
    through = (points[0, -1] - points[0, 0]) / (len(depths) - 1) if len(depths) > 1 else direction * thickness
    step = float(through @ direction)
    departure = np.abs(depths - depths[0] - step * np.arange(len(depths))).max()
    even = departure <= max(_STEP_MARGIN * step, tolerance(plane))
    if not even:
        gaps = np.diff(depths)
        step = float(np.median(gaps))
        notes.append(
            f"The slices are {gaps.min():.3g} to {gaps.max():.3g} mm apart; check that none is missing. "
            "DICOM output keeps each position, while NIfTI and TIFF viewers show even steps."
        )
    tilt = np.degrees(np.arccos(min(1.0, through @ direction / np.linalg.norm(through))))
    if tilt > _LEAST_TILT:
        notes.append(f"The stack is tilted by {tilt:.1f}°. Nothing is resampled.")
    # PS3.3 Equation C.7.6.2.1-1. PixelSpacing gives the step between rows first (PS3.3 10.7.1.3).
    affine = np.eye(4)
    across, down = np.reshape(plane.orientation, (2, 3))
    affine[:3] = np.stack([across * plane.spacing[1], down * plane.spacing[0], through, points[0, 0]], axis=1)
    return Geometry((step, plane.spacing[0], plane.spacing[1]), None if even else depths, _LPS_TO_RAS @ affine, notes)
