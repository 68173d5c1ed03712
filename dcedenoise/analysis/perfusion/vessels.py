"""A vessel's curve, from voxels or from the user, and how much of an artery's bolus another curve holds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dcedenoise.analysis.perfusion.bolus import Bolus, arrivals, bad_frames, beyond_noise, frames_before, have_fallen
from dcedenoise.analysis.perfusion.measured import MeasuredSeries, checked_times, numbers
from dcedenoise.analysis.perfusion.residues import Residues
from dcedenoise.analysis.perfusion.samples import centred
from dcedenoise.core.errors import InputError

GIVEN = "given"
_LEAST_CURVE_HU = 10.0  # a given curve that is lower is in other units, such as mmol/l
_SAME_SECONDS = 0.05
_VEIN_SHAPES = ((1.0, 0.0), (4.0, 0.0))  # of the residues between an artery and a vein: wide and narrow
_TISSUE_SHAPES = (*_VEIN_SHAPES, (1.0, 0.03), (1.0, 0.1), (1.0, 0.35))  # a tissue may also leak
_LATEST_VEIN_SECONDS = 15.0  # of delay and transit together
_FORMS = "Give a voxel, a mask of the spatial shape, a value for each frame, or (times, values)."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Vessel:
    """An artery or a vein, as it was measured.

    Attributes:
        times: Seconds, (T,).
        curve: The enhancement in HU, (T,), before any correction.
        voxels: Rows of (slice, row, column), whose mean it is. Empty if a curve was given.
        reason: Why it was chosen.
    """

    times: np.ndarray
    curve: np.ndarray
    voxels: np.ndarray
    reason: str

    @property
    def arrival(self) -> float:
        """When it reaches half its peak, in seconds."""
        return float(arrivals(self.curve[None], self.times)[0])

    def __repr__(self) -> str:
        return f"Vessel(voxels={len(self.voxels)}, peak={self.curve.max():.0f} HU, arrival={self.arrival:.1f} s)"


class Passage(NamedTuple):
    """Curves fitted as an artery's bolus, delayed and spread. A curve that the scan cuts short fits as well."""

    area: np.ndarray  # of the whole passage, over the artery's: a tissue's blood volume, or a vein's calibration
    delay: np.ndarray
    unexplained: np.ndarray  # the share of the curve's variance

    @classmethod
    def of(cls, artery: Vessel, times: np.ndarray, curves: np.ndarray, *, venous: bool) -> Passage:
        """For (count, T) curves."""
        unit = artery.curve.max()  # so that the rounding does not depend on the artery's scale
        residues = Residues(
            Bolus(artery.times, artery.curve / unit, times[-1]), _VEIN_SHAPES if venous else _TISSUE_SHAPES
        )
        allowed = residues.delay + residues.transit <= (_LATEST_VEIN_SECONDS if venous else np.inf)
        entries, curves = centred(residues.at(times)[allowed]), centred(curves)
        lengths = np.maximum(np.linalg.norm(entries, axis=1), 1e-30)
        sizes = curves @ (entries / lengths[:, None]).T
        best, size = sizes.argmax(axis=1), sizes.max(axis=1)
        unexplained = 1 - size**2 / np.maximum(np.sum(curves**2, axis=1), 1e-30)
        return cls(size / lengths[best] / unit, residues.delay[allowed][best], np.maximum(unexplained, 0))


def partial_volume(artery: Vessel, vein: Vessel) -> float:
    """The vein's area over the artery's. All blood carries the same area."""
    return float(Passage.of(artery, vein.times, vein.curve[None], venous=True).area[0])


def given_vessel(given: Any, name: str, source: MeasuredSeries) -> Vessel:
    """From any of the forms that `perfusion` takes."""
    frames, *space = source.shape
    if isinstance(given, tuple | list) and len(given) == 2 and np.ndim(given[0]) == 1:
        return _given(checked_times(given[0], f"the {name}'s curve"), numbers(given[1], name), name)
    array = numbers(given, name)
    if array.shape == (frames,):
        return _given(source.times.mean(axis=1), array, name)
    if array.shape in (tuple(space), source.volume.spatial_shape, *[tuple(space[1:])] * (space[0] == 1)):
        voxels = np.argwhere(np.nan_to_num(array).reshape(space))
    elif array.dtype.kind in "iu" and array.shape in ((3,), *[(2,)] * (space[0] == 1)):
        voxels = np.array([[0, *array][-3:]], int)
        if np.any(voxels < 0) or np.any(voxels >= space):
            raise InputError(f"{name} is {array.tolist()}, outside {space}. Count slice, row and column from 0.")
    else:
        raise InputError(f"{name} has shape {array.shape} and type {array.dtype}. {_FORMS}")
    if not len(voxels):
        raise InputError(f"The mask of the {name} is empty. Mark some voxels in it.")
    # Slices that were scanned at other moments would smear the curve.
    clocks = source.times.T
    voxels = voxels[same_clock(clocks, clocks[np.bincount(voxels[:, 0]).argmax()])[voxels[:, 0]]]
    curves = np.hstack([source.values(z)[:, *voxels[voxels[:, 0] == z, 1:].T] for z in np.unique(voxels[:, 0])])
    values, fullest = mean_of_fullest(curves.T)
    return _given(clocks[voxels[0, 0]], values, name, voxels[fullest])


def check_first_pass(artery: Vessel) -> None:
    if not have_fallen(artery.curve[None])[0]:
        raise InputError(
            f"The scan ends within the first pass: the artery peaks at {artery.times[artery.curve.argmax()]:.1f} s, "
            f"and is still at {artery.curve[-1] / artery.curve.max():.0%} of that at the end. "
            "Perfusion cannot be measured from it. Check that all frames were exported."
        )


def same_clock(times: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.abs(times - other).max(axis=-1) < _SAME_SECONDS


def mean_of_fullest(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of those of (count, T) curves that lack the fewest samples, and which they are."""
    seen = np.isfinite(curves).sum(axis=1)
    return curves[seen == seen.max()].mean(axis=0), seen == seen.max()


def make_vessel(times: np.ndarray, values: np.ndarray, voxels: np.ndarray, reason: str) -> Vessel:
    """From values that may hold their baseline, NaN and a bad frame."""
    good = ~bad_frames(times, values.astype(float))
    times, values = times[good], values[good].astype(float)
    return Vessel(times=times, curve=values - np.median(values[: frames_before(values)]), voxels=voxels, reason=reason)


def _given(times: np.ndarray, values: np.ndarray, name: str, voxels: np.ndarray | None = None) -> Vessel:
    if values.shape != times.shape:
        raise InputError(f"The {name} has {values.shape} values and {times.shape} times. Give one for each.")
    known = np.isfinite(values)
    times = checked_times(times[known], f"the {name}'s curve")
    vessel = make_vessel(times, values[known], np.empty((0, 3), int) if voxels is None else voxels, GIVEN)
    if voxels is None and vessel.curve.max() < _LEAST_CURVE_HU:
        raise InputError(f"The {name} enhances by only {vessel.curve.max():.3g} HU. Give its curve in HU.")
    if vessel.curve.max() <= beyond_noise(vessel.curve[None])[0] or np.trapezoid(vessel.curve, vessel.times) <= 0:
        raise InputError(f"The {name}'s curve is mostly noise. Choose a voxel inside it, or give a mask of several.")
    return vessel
