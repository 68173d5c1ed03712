"""A series or a caller's array, checked together with the options that have its shape: mask, sigma and spacing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from dcedenoise.core.body import shows_air
from dcedenoise.core.errors import InputError
from dcedenoise.core.examination import Examiner
from dcedenoise.core.fills import Fills
from dcedenoise.core.limits import check_shape
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series, Slab

_DEEPEST = 16  # slices to either side that may be pooled; it bounds the slices in memory
_SIMULTANEOUS = 0.1  # of the time between frames: a bolus changes little in that
_EVENLY_SPACED = 0.25  # of the distance between slices: above rounding in headers, below a missing slice
_CUBIC_MM_IN_ML = 1000


class CheckedInput:
    """Four-dimensional, whatever was given. Only `mask="body"` on data without a unit makes it read a slice."""

    series: Series  # its slabs are on the host, and have their fills marked
    remote: Series | None  # the same with their samples on a GPU, if they lie there

    def __init__(self, data: Any, options: Options, examiner: Examiner | None = None) -> None:
        """`examiner` works on the host."""
        self._host = examiner or Examiner()
        series, remote = as_series(data, self._host)
        self.fills = Fills(series)
        self.replace_series(series if remote else self.fills.marked(), remote)  # a search would download the samples
        self.given_shape = tuple(np.shape(data))
        self.shape = self.series.shape
        check_shape(self.shape, "The input")
        self.spatial_shape = self.given_shape[1:] if len(self.given_shape) > 2 else self.given_shape
        self.body_only = isinstance(options.mask, str)
        self.mask = None if options.mask is None or self.body_only else self._spatial(options.mask, "mask") != 0
        self.sigma = None if options.sigma is None else self._spatial(options.sigma, "sigma")
        if self.sigma is not None and np.any(self.sigma < 0):
            raise InputError("sigma has negative values. Give standard deviations, or 0 where there is no noise.")

        spacing = tuple(self.series.spacing or (1.0, 1.0, 1.0) if options.spacing is None else options.spacing)
        if len(spacing) == 2 and self.shape[1] > 1:
            raise InputError("spacing has two numbers, but the input has slices. Give (slice, row, column) in mm.")
        self.spacing = (
            float(spacing[0] if self.shape[1] > 1 else max(spacing[-2:])),
            float(spacing[-2]),
            float(spacing[-1]),
        )
        self.positions = self.series.positions if options.spacing is None else None
        if self.body_only and self.series.unit != "HU" and not self._shows_air():
            raise InputError('mask "body" is for CT in HU, and the input shows no air near −1000. Draw a mask.')

    def replace_series(self, series: Series, remote: bool = False) -> None:
        """Go on with other samples of the same shape."""
        self.series, self.remote = (_fetched(series, self._host), series) if remote else (series, None)

    @cached_property
    def poolable(self) -> np.ndarray:
        return poolable_slices(self.shape[1], self.spacing[0], self.positions, self.series.times)

    @cached_property
    def deepest(self) -> int:
        """The largest offset between two slices that may be pooled."""
        return int(np.abs(self.poolable - np.arange(self.shape[1])[:, None]).max())

    def slices_around(self, z: int, reach: int) -> range:
        """Slice z, and those within `reach` of it that may be pooled with it."""
        return range(max(self.poolable[z, 0], z - reach), min(self.poolable[z, 1], z + reach) + 1)

    def _read(self, z: int) -> Slab:
        """It lies where the input does."""
        return (self.remote or self.series).read_slab(z, z + 1)

    def _shows_air(self) -> bool:
        values = self._read(self.shape[1] // 2).values
        return shows_air(self._host.fetch(values[len(values) // 2])) or shows_air(self._host.fetch(values))

    def _spatial(self, given: Any, name: str) -> np.ndarray:
        array = np.asarray(given)
        shapes = (self.shape[1:], self.shape[2:], (1, *self.shape[2:]), (1, *self.shape[1:]))
        if array.dtype.kind not in "biuf" or not (array.shape in shapes or (name == "sigma" and array.ndim == 0)):
            raise InputError(
                f"{name} has shape {array.shape} and type {array.dtype}. "
                f"Give numbers in the input's spatial shape, {self.spatial_shape}."
            )
        return np.broadcast_to(array[0] if array.ndim == 4 else array, self.shape[1:])


def as_series(data: Any, examiner: Examiner) -> tuple[Series, bool]:
    """The series, whose slabs are views of any array, and whether that lies on a GPU."""
    if isinstance(data, Series):
        return data, False
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise InputError(f"{data} is a path. Read it first: dcedenoise.denoise(dcedenoise.read(path)).")
    remote = examiner.is_remote(data)
    array = data if remote else np.asarray(data)
    if array.dtype.kind not in "iuf":
        raise InputError(f"The input has type {array.dtype}. Give integers or real numbers.")
    if not 2 <= array.ndim <= 4:
        raise InputError(f"The input has shape {array.shape}. Give (H, W), (T, H, W) or (T, Z, H, W).")
    array = array[(np.s_[None, None], np.s_[:, None], np.s_[:])[array.ndim - 2]]
    whole = Slab(array)
    if np.ma.is_masked(data):
        whole = Slab.padded(array, np.ma.getmaskarray(data).reshape(array.shape))
    return Series(shape=array.shape, load=whole.cut), remote


def voxel_ml(series: Series, spacing: Sequence[float] | None) -> np.ndarray:
    """The volume of a voxel in each slice, (Z,), or NaN if it is unknown. `spacing` overrules the series' own.

    An unevenly spaced slice reaches halfway to its neighbours.
    """
    given = () if spacing is None else tuple(spacing)
    step, height, width = (*(series.spacing or (np.nan,) * 3)[: 3 - len(given)], *given)
    is_uneven = series.positions is not None and not given
    steps = np.abs(np.gradient(np.asarray(series.positions))) if is_uneven else np.full(series.shape[1], step)
    return steps * height * width / _CUBIC_MM_IN_ML


def poolable_slices(slices: int, step: float, positions: np.ndarray | None, times: np.ndarray | None) -> np.ndarray:
    """For each slice, the first and last of the run around it that is evenly spaced and acquired with it: (Z, 2)."""
    interval = np.median(np.abs(np.diff(times, axis=0))) if times is not None and len(times) > 1 else np.inf

    def poolable(z: int, other: int) -> bool:
        if positions is not None:
            error = abs(positions[other] - positions[z]) - abs(other - z) * step
            if abs(error) > _EVENLY_SPACED * step * abs(other - z):
                return False
        return times is None or bool(np.abs(times[:, other] - times[:, z]).max() <= _SIMULTANEOUS * interval)

    runs = np.repeat(np.arange(slices)[:, None], 2, axis=1)
    for z in range(slices):
        for end, direction in ((0, -1), (1, 1)):
            for other in range(z + direction, z + direction * (_DEEPEST + 1), direction):
                if not (0 <= other < slices and poolable(z, other)):
                    break
                runs[z, end] = other
    return runs


def _fetched(series: Series, examiner: Examiner) -> Series:
    """The same, with its slabs brought to the host."""
    return replace(series, load=partial(_fetch_slab, examiner, series))


def _fetch_slab(examiner: Examiner, series: Series, start: int, stop: int) -> Slab:
    slab = series.read_slab(start, stop)
    return slab.with_values(examiner.fetch(slab.values))
