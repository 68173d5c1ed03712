"""The artery that feeds the tissue and the vein that calibrates it: found, or taken from the user."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dcedenoise.analysis.perfusion.candidates import (
    LEAST_PEAK_HU,
    Candidates,
    arrivals,
    have_fallen,
    same_clock,
    stand_out,
)
from dcedenoise.analysis.perfusion.measured import CONCENTRATIONS, MeasuredSeries
from dcedenoise.analysis.perfusion.times import checked_times, numbers
from dcedenoise.core.errors import InputError

_ONSET = 0.05  # of the peak: an artery below it still counts as unenhanced
_LEAST_GIVEN_PEAK_HU = 20.0  # a chosen artery may be thin, but tissue would give maps that mean nothing
_FILLED = 0.85  # of the highest of nine pixels, in their mean
_GIVEN = "given"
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


def find_artery(candidates: Candidates) -> Vessel:
    chosen = candidates.artery()
    if not len(chosen):
        raise InputError(
            f"No plausible artery was found: no voxel starts near the HU of blood, and then rises smoothly by "
            f"{LEAST_PEAK_HU:.0f} HU. Check the order of the frames, correct any motion, or give --artery (artery=). "
            f"If the input is not CT: {CONCENTRATIONS}"
        )
    return _of_candidates(candidates, chosen, "the highest and earliest of the voxels that enhance like blood")


def find_vein(candidates: Candidates, artery: Vessel) -> Vessel | None:
    chosen = candidates.vein(artery.arrival)
    reason = "the largest area under the curve, of the voxels that fill after the artery and empty again"
    return _of_candidates(candidates, chosen, reason) if len(chosen) else None


def given_vessel(given: Any, name: str, source: MeasuredSeries) -> Vessel:
    """From any of the forms that `perfusion` takes."""
    frames, *space = source.shape
    if isinstance(given, tuple | list) and len(given) == 2 and np.ndim(given[0]) == 1:
        return _vessel(checked_times(given[0], f"the {name}'s curve"), numbers(given[1], name), name)
    array = numbers(given, name)
    if array.shape == (frames,):
        return _vessel(source.times.mean(axis=1), array, name)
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
    curves = np.hstack([source.read(z)[0][:, *voxels[voxels[:, 0] == z, 1:].T] for z in np.unique(voxels[:, 0])])
    seen = np.isfinite(curves).sum(axis=0)
    fullest = seen == seen.max()
    return _vessel(clocks[voxels[0, 0]], curves[:, fullest].mean(axis=1), name, voxels[fullest])


def check_first_pass(artery: Vessel) -> None:
    if not have_fallen(artery.curve[None])[0]:
        raise InputError(
            f"The scan ends within the first pass: the artery peaks at {artery.times[artery.curve.argmax()]:.1f} s, "
            f"and is still at {artery.curve[-1] / artery.curve.max():.0%} of that at the end. "
            "Perfusion cannot be measured from it. Check that all frames were exported."
        )


def frames_before(curve: np.ndarray) -> int:
    """The frames before an enhancement's onset. The first counts by definition."""
    rising = curve[: curve.argmax() + 1]
    return int(np.flatnonzero(rising <= rising.min() + _ONSET * np.ptp(rising))[-1]) + 1


def partial_volume(artery: Vessel, vein: Vessel) -> float:
    """The vein's area over the artery's, up to the same point of the bolus. All blood carries the same area."""
    lag = _middle(vein) - _middle(artery)
    end = min(artery.times[-1], vein.times[-1] - lag)
    return _area(vein, end + lag) / _area(artery, end)


def is_filled(vessel: Vessel, source: MeasuredSeries) -> bool:
    """Whether the pixels around one of its voxels enhance as much, so that it holds nothing but blood."""
    z = vessel.voxels[0, 0]
    values = source.read(z)[0]
    rise = np.pad(values[np.abs(source.times[:, z] - _middle(vessel)).argmin()] - values[0], 1)
    squares = (rise[row : row + 3, column : column + 3] for at, row, column in vessel.voxels if at == z)
    return any(square.mean() > _FILLED * square.max() for square in squares)


def _middle(vessel: Vessel) -> float:
    """The centre of the curve's upper half."""
    top = np.maximum(vessel.curve - vessel.curve.max() / 2, 0)
    return float(np.trapezoid(top * vessel.times, vessel.times) / np.trapezoid(top, vessel.times))


def _area(vessel: Vessel, end: float) -> float:
    times = np.append(vessel.times[vessel.times < end], end)
    return float(np.trapezoid(np.interp(times, vessel.times, vessel.curve), times))


def _of_candidates(candidates: Candidates, chosen: np.ndarray, reason: str) -> Vessel:
    curve = candidates.curves[chosen].mean(axis=0)
    return _vessel(candidates.times[chosen[0]], curve, "vessel", candidates.voxels[chosen], reason)


def _vessel(
    times: np.ndarray, values: np.ndarray, name: str, voxels: np.ndarray | None = None, reason: str = _GIVEN
) -> Vessel:
    """The values may hold their baseline, and NaN."""
    if values.shape != times.shape:
        raise InputError(f"The {name} has {values.shape} values and {times.shape} times. Give one for each.")
    known = np.isfinite(values)
    times, values = checked_times(times[known], f"the {name}'s curve"), values[known].astype(float)
    curve = values - np.median(values[: frames_before(values)])
    if curve.max() < _LEAST_GIVEN_PEAK_HU:
        raise InputError(
            f"The {name} enhances by only {curve.max():.3g} HU. Choose a voxel inside it, or give its curve in HU."
        )
    if reason == _GIVEN and not (stand_out(curve[None], curve.max())[0] and np.trapezoid(curve, times) > 0):
        raise InputError(f"The {name}'s curve is mostly noise. Choose a voxel inside it, or give a mask of several.")
    return Vessel(times=times, curve=curve, voxels=np.empty((0, 3), int) if voxels is None else voxels, reason=reason)
