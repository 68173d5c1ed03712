"""Find where a map's voxels lie among the series'. Axes are flipped, swapped and cropped, but never interpolated."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dcedenoise.core.errors import InputError
from dcedenoise.core.series import Series
from dcedenoise.io import units
from dcedenoise.io.formats import format_of
from dcedenoise.io.messages import by, refusal, warn
from dcedenoise.io.volumes.header import is_sound, upright

RESAMPLE = "Resample it onto the series' grid, or save it as .npy (slices, rows, columns) to apply it by index."
_TOLERANCE = 0.1  # of a voxel: headers round their geometry
_SPACING_TOLERANCE = 0.01  # relative, for the same reason
_FARTHEST = 2**31  # voxels; no map of the same patient lies so far off, and the indices must not overflow


class Subvolume(NamedTuple):
    """Values for a box of the series' (Z, H, W) voxels."""

    where: tuple[slice, ...]
    values: np.ndarray


class Placement(NamedTuple):
    """The map's voxel v is the series' `steps @ v + start`, both as (slice, row, column)."""

    steps: np.ndarray  # 0, 1 and −1. An axis on which the map has one voxel has none
    start: np.ndarray
    shape: tuple[int, ...]  # of the series' grid, with one slice for a picture that holds for all

    def subvolume(self, values: np.ndarray, corner: Sequence[int] = (0, 0, 0)) -> Subvolume:
        """A box of the map, which begins at its voxel `corner`, without the part that lies outside the series."""
        lone = np.flatnonzero(~self.steps.any(axis=0)).tolist()
        order = [int(np.flatnonzero(row)[0]) if row.any() else lone.pop() for row in self.steps]
        reoriented = np.flip(values.transpose(order), tuple(np.flatnonzero(self.steps.sum(axis=1) < 0).tolist()))
        low, high = self._bounds(values.shape, corner)
        first, last = np.clip(low, 0, self.shape), np.clip(high, 0, self.shape)
        within = tuple(map(slice, np.maximum(first - low, 0), np.maximum(last - low, 0)))
        return Subvolume(tuple(map(slice, first, last)), reoriented[within])

    def covers(self, shape: tuple[int, ...]) -> bool:
        """Whether a map of this shape has a value for every voxel of the series."""
        low, high = self._bounds(shape)
        return bool((low <= 0).all() and (high >= self.shape).all())

    def lies_within(self, shape: tuple[int, ...]) -> bool:
        """Whether every voxel of a map of this shape is one of the series'."""
        low, high = self._bounds(shape)
        return bool((low >= 0).all() and (high <= self.shape).all())

    def is_shifted(self, shape: tuple[int, ...]) -> bool:
        """Whether a map of this shape is as large as the series, and yet does not cover it."""
        low, high = self._bounds(shape)
        return bool((high - low == self.shape).all() and low.any())

    def _bounds(self, shape: tuple[int, ...], corner: Sequence[int] = (0, 0, 0)) -> tuple[np.ndarray, np.ndarray]:
        """The series' first voxel in the box, and the one past its last."""
        ends = np.array([corner, np.add(corner, shape) - 1]) @ self.steps.T + self.start
        return ends.min(axis=0), ends.max(axis=0) + 1


def place(path: Path, given: Series, series: Series) -> Placement:
    """By geometry if both have a position in space, and otherwise by index."""
    if given.affine is None or series.affine is None:
        return _by_index(path, given, series)
    shape = given.shape[1:]
    found = [_on_grid(given.affine, shape, grid, series.shape[1:]) for grid in _grids_of(series)]
    fitting = [one for one in found if one is not None]
    if not fitting:
        raise _off_grid(path)
    # Two of the grids may be whole voxels apart. The map was then drawn on the one that its edges fit best.
    scores = [(one.lies_within(shape), one.covers(shape)) for one in fitting]
    best = [one for one, score in zip(fitting, scores, strict=True) if sum(score) == max(map(sum, scores))]
    if any((one.start != best[0].start).any() or (one.steps != best[0].steps).any() for one in best):
        cure = "If it was drawn in a program that uses the qform, as ITK may, save it uncropped."
        warn(path, f"fits both the series' sform and its qform, which differ. It is placed by the sform. {cure}")
    return best[0]


def place_plane(path: Path, affine: np.ndarray, shape: tuple[int, ...], series: Series) -> Placement | None:
    """For one (H, W) image that has its own position. None if it lies beyond the series' outermost slices."""
    if series.affine is None:
        cure = "Give the DICOM series that it was drawn on, or save it as .npy (slices, rows, columns)."
        raise refusal(path, f"is placed by its position in space, but the series has none. {cure}")
    slices = series.shape[1]
    # The affine has even steps, and passes through the first slice and the last.
    levels = np.arange(slices, dtype=float)
    if series.positions is not None:
        levels = (series.positions - series.positions[0]) / (series.positions[-1] - series.positions[0]) * (slices - 1)
    level = np.linalg.solve(series.affine, affine @ [shape[1] / 2, shape[0] / 2, 0, 1])[2]
    if not -0.5 < level < slices - 0.5:
        return None
    z = int(np.abs(levels - level).argmin())
    grid = series.affine.copy()
    grid[:, 3] += (levels[z] - z) * grid[:, 2]
    if placement := _on_grid(affine, (1, *shape), grid, series.shape[1:]):
        return placement
    raise _off_grid(path)


def _off_grid(path: Path) -> InputError:
    return refusal(path, f"its voxels differ from the series' in position, size or direction. {RESAMPLE}")


def _grids_of(series: Series) -> Iterator[np.ndarray]:
    """The series' affine, and then where ITK, and so a drawing tool, may have put the same voxels."""
    assert series.affine is not None
    yield series.affine
    first = getattr(series.origin, "volumes", [series])[0]
    header = getattr(first.origin, "header", None)  # of NIfTI
    if header is not None and header["qform_code"] and is_sound(qform := header.get_qform()):
        qform[:3] *= units.millimetres(header.get_xyzt_units()[0]) or 1.0
        yield qform
    # ITK has no shear. It stacks tilted slices along their normal, at their distance or at the table's step.
    stacked = upright(series.affine)
    yield stacked
    yield stacked @ np.diag([1, 1, np.linalg.norm(series.affine[:3, 2]) / np.linalg.norm(stacked[:3, 2]), 1])


def _on_grid(affine: np.ndarray, shape: tuple[int, ...], grid: np.ndarray, onto: tuple[int, ...]) -> Placement | None:
    """The placement, if the map's voxels are voxels of the grid, or of its continuation."""
    if onto[0] == 1 and shape[0] > 1:  # a lone slice's thickness does not matter, so it takes the map's
        across = np.abs(np.cross(grid[:3, 0], grid[:3, 1]) @ affine[:3, :3]).argmax()
        grid = np.column_stack([grid[:, :2], affine[:, across], grid[:, 3]])
    extent = np.array(shape[::-1])
    exact = np.linalg.solve(grid, affine)[:3] * [*(extent > 1), 1]
    whole = np.rint(exact)
    corners = np.array(list(product(*((0, length - 1) for length in extent), [1]))).T
    on_grid = np.abs((exact - whole) @ corners).max() <= _TOLERANCE and np.abs(whole).max() < _FARTHEST
    steps = np.abs(whole[:, :3])
    if not (on_grid and (steps.sum(axis=0) == (extent > 1)).all() and (steps.sum(axis=1) <= 1).all()):
        return None
    return Placement(whole[::-1, 2::-1].astype(int), whole[::-1, 3].astype(int), onto)


def _by_index(path: Path, given: Series, series: Series) -> Placement:
    """Take the map voxel for voxel, where it or the series has no place in space."""
    slices = series.shape[1]
    if given.shape[2:] != series.shape[2:] or given.shape[1] not in (1, slices):
        sizes = f"is {by(given.shape[1:])}, but the series is {by(series.shape[1:])} (slices × rows × columns)"
        raise refusal(path, f"{sizes}. Save it on the series' grid, in that order.")
    # Files that know no spacing often claim 1.
    if given.spacing and series.spacing and (1, 1) not in (given.spacing[1:], series.spacing[1:]):
        ours, theirs = series.spacing[1:], given.spacing[1:]
        if not np.allclose(theirs, ours, rtol=_SPACING_TOLERANCE):
            sizes = f"its pixels are {theirs[0]:g}×{theirs[1]:g} mm, but the series' are {ours[0]:g}×{ours[1]:g} mm"
            raise refusal(path, f"{sizes}. Resample it onto the series' grid.")
    row = format_of(path)
    if given.shape[1] < slices:
        warn(path, f"has one slice, which is applied to all {slices}.")
    elif given.affine is not None:
        warn(path, "has a position in space but the series has none, so it is applied by index.")
    elif series.affine is not None and (slices > 1 or (row and row.states_position)):
        warn(path, "has no position in space, so it is applied by index, in the order of dcedenoise.read().data.")
    return Placement(np.eye(3, dtype=int), np.zeros(3, int), given.shape[1:])
