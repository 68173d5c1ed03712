"""The time curves of a voxel, a drawn region, a vessel or a class, as one kind of table."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.path import Path

from dcedenoise.core.errors import InputError
from dcedenoise.core.limits import MAX_SIDE
from dcedenoise.core.series import Invalid
from dcedenoise.inspection.comparison import Comparison, Voxel
from dcedenoise.io import csv_files
from dcedenoise.median.neighbourhood import Neighbourhood

UNCORRECTED = "uncorrected"
MOST_POINTS = 500  # of an outline; the page thins a longer stroke
_SHAPES = ("ellipse", "box", "polygon")
_FARTHEST = 100 * MAX_SIDE  # an outline may leave the image, but no screen reaches so far


class CurveTable(NamedTuple):
    times: np.ndarray | None  # seconds
    values: Mapping[str, np.ndarray]  # by name
    unit: str
    counts: np.ndarray | None = None  # of the voxels behind each row
    by_frame: bool = True  # an AIF that was given as a curve has times of its own

    def as_csv(self) -> bytes:
        """Each heading ends in its unit. What is unknown is empty."""
        rows = len(next(iter(self.values.values())))
        columns = {"frame": np.arange(rows)} if self.by_frame else {}
        columns["time_s"] = np.full(rows, np.nan) if self.times is None else self.times
        columns |= {"_".join(filter(None, [name, self.unit])): values for name, values in self.values.items()}
        if self.counts is not None:
            columns["voxels"] = self.counts
        text = io.StringIO()
        table = csv.writer(text)
        table.writerow(map(csv_files.as_text, columns))
        table.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
        return text.getvalue().encode(csv_files.ENCODING)


def voxel_curves(comparison: Comparison, voxel: Voxel, found: Neighbourhood | None) -> CurveTable:
    z, row, column = voxel
    plane = comparison.plane(z)
    values = {UNCORRECTED: comparison.uncorrected(z)[:, row, column]} if comparison.has_uncorrected else {}
    values |= {
        comparison.input_name: plane.original[:, row, column],
        comparison.result_name: plane.denoised[:, row, column],
    }
    if found and comparison.refined and not comparison.verdict(found).differs:
        values["pilot"] = found.estimate
    return CurveTable(comparison.times(z), values, comparison.unit)


def region_curves(comparison: Comparison, z: int, inside: np.ndarray) -> CurveTable:
    """The mean and standard deviation in each frame, without padding and samples that were filled in."""
    plane = comparison.plane(z)
    before, after = plane.original[:, inside], plane.denoised[:, inside]
    measured = np.isfinite(before) & np.isfinite(after) & ~plane.having(Invalid.PADDING | Invalid.FILLED, ..., inside)
    samples = {UNCORRECTED: comparison.uncorrected(z)[:, inside]} if comparison.has_uncorrected else {}
    samples |= {comparison.input_name: np.where(measured, before, np.nan)}
    samples |= {comparison.result_name: np.where(measured, after, np.nan)}
    values = {}
    for name, curves in samples.items():
        values[f"{name}_mean"], values[f"{name}_sd"] = mean_and_sd(curves)
    return CurveTable(comparison.times(z), values, comparison.unit, measured.sum(axis=1))


def mean_and_sd(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the finite values along the last axis, with n − 1 in the variance. NaN where there are too few."""
    finite = np.isfinite(samples)
    count = finite.sum(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = samples.sum(axis=-1, where=finite, dtype=float) / count
        squares = np.square(samples - mean[..., None]).sum(axis=-1, where=finite)
        return mean, np.sqrt(squares / np.maximum(count - 1, 0))


def voxels_inside(shape: str, points: str, size: tuple[int, ...]) -> np.ndarray:
    """The (H, W) mask of the voxels whose centres, at (row + 0.5, column + 0.5), lie inside an outline.

    `points` are rows and columns in turn, between commas: a polygon's corners, or two of a box's.
    """
    if shape not in _SHAPES:
        raise InputError(f"Give the shape as one of {', '.join(_SHAPES)}.")
    corners = _corners(points, *((3, MOST_POINTS) if shape == "polygon" else (2, 2)))
    low, high = corners.min(axis=0), corners.max(axis=0)
    first, last = np.clip(np.ceil(low - 0.5), 0, size).astype(int), np.clip(np.floor(high + 0.5), 0, size).astype(int)
    inside = np.zeros(size, bool)
    box = inside[first[0] : last[0], first[1] : last[1]]
    if not (box.size and (high > low).all()):
        return inside
    centres = np.moveaxis(np.indices(box.shape), 0, -1) + first + 0.5
    if shape == "ellipse":
        box[...] = np.square((2 * centres - low - high) / (high - low)).sum(axis=-1) <= 1
    elif shape == "polygon":
        box[...] = Path(corners).contains_points(centres.reshape(-1, 2)).reshape(box.shape)
    else:
        box[...] = True
    return inside


def _cell(value: float) -> str:
    """With all the digits that float32 has."""
    return f"{value:z.9g}" if math.isfinite(value) else ""


def _corners(points: str, fewest: int, most: int) -> np.ndarray:
    try:
        corners = np.array(points.split(","), float).reshape(-1, 2)
    except ValueError:
        corners = np.empty((0, 2))
    if not (fewest <= len(corners) <= most and (np.abs(corners) < _FARTHEST).all()):
        count = f"{fewest} to {most}" if most > fewest else str(most)
        raise InputError(f"Give the outline as {count} points, each as row,column.")
    return corners
