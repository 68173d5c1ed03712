"""A series as the perfusion fit sees it: with its times, its tissue, and NaN for every sample that was not measured."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dcedenoise.analysis.perfusion.bolus import median_of_three
from dcedenoise.analysis.perfusion.settings import FEWEST_FRAMES
from dcedenoise.core import body
from dcedenoise.core.errors import InputError
from dcedenoise.core.gaps import interpolate_in_time
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.limits import MAX_FRAMES
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series

CONCENTRATIONS = "Convert the signal to concentrations, and give those to dcedenoise.fit_curves."
_SHORTEST_SECONDS = 10.0  # no bolus passes faster, so such times are in minutes
_LONGEST_SECONDS = 4 * 3600.0  # and no scan lasts longer, so such times are in milliseconds
_AIR_HU = -900  # a lung is denser
_FAT_HU = -200  # what is less dense holds air
_LEAN_HU = -30  # and what is less dense than this is mostly fat
_CLEAR_MM = 2.0  # from bone and air, whose slightest motion mimics a bolus: the reach of a soft kernel's blur
_LOST_INTERCEPT = 1024
_DARK = 0.25  # of the middle's level: the background of an MR image is darker


class MeasuredSlice(NamedTuple):
    values: np.ndarray  # (T, H, W), which may be the caller's
    level: np.ndarray  # (H, W) HU without contrast, or nearly
    fitted: np.ndarray  # the voxels that get a value
    soft: np.ndarray  # the patient's lean tissue and blood, clear of bone and air, whatever the mask


class MeasuredSeries:
    def __init__(self, data: Any, times: Any, options: Options) -> None:
        """Of the options, the mask and the spacing count."""
        self.volume = CheckedInput(data, options)
        self.shape = self.volume.shape
        self.times = times_of(self.volume.series, times)
        self.left_out = np.zeros(self.shape[:2], bool)  # the images that are read as missing
        middle = self.values(self.shape[1] // 2)
        self._offset, self.unit_warning = _check_hounsfield(middle)
        held = np.isfinite(middle).any(axis=(1, 2))
        self.held = held if held.sum() >= FEWEST_FRAMES else np.ones_like(held)  # the frames that are not blank there

    def values(self, z: int) -> np.ndarray:
        """A slice's (T, H, W) values, which may be the caller's."""
        slab = self.volume.series.read_slab(z, z + 1)
        values = slab.values[:, 0].astype(np.float32, copy=False)
        measured = slab.measured()[:, 0]
        measured[self.left_out[:, z]] = False
        return values if measured.all() else np.where(measured, values, np.float32(np.nan))

    def read(self, z: int) -> MeasuredSlice:
        values, spacing, mask = self.values(z), self.volume.spacing, self.volume.mask
        level = _unenhanced(values) - (self._offset or 0)
        patient = soft = tissue = np.isfinite(level)
        if self._offset is not None:
            patient = patient & (level > _AIR_HU)
            tissue = patient & (level < body.BONE_HU)
            # Air that was clipped to one value may have been taken for padding.
            has_outside = body.shows_air(np.nan_to_num(level, nan=-1000))
            if has_outside and (inside := body.find_body(level, spacing, margin=False)).any():
                tissue &= inside
            edges = body.near((level < _FAT_HU) | (level >= body.BONE_HU), _CLEAR_MM, spacing)
            soft = tissue & (level > _LEAN_HU) & ~edges
        # Marrow is perfused too, so a drawn mask may ask for bone.
        return MeasuredSlice(values, level, tissue if mask is None else patient & mask[z], soft)


def _unenhanced(values: np.ndarray) -> np.ndarray:
    """The lower of each voxel's start and end, each a median of three frames, so that no bad frame decides."""
    ends = values[[0, 1, 2, -3, -2, -1]]
    if (absent := np.isnan(ends).any(axis=0)).any():
        absent &= np.isfinite(values).any(axis=0)
        curves = values[:, absent]
        interpolate_in_time(curves, np.isnan(curves), np.isnan(curves))
        ends[:, absent] = curves[[0, 1, 2, -3, -2, -1]]
    return np.minimum(median_of_three(*ends[:3]), median_of_three(*ends[3:]))


def _check_hounsfield(values: np.ndarray) -> tuple[int | None, str]:
    """What to subtract for HU, or None if the values are no CT numbers; and a warning unless that is 0."""
    level = _unenhanced(values)
    middle = level[tuple(slice(length // 4, length - length // 4) for length in level.shape)]
    if body.shows_air(level) or not np.isfinite(middle).any():
        return 0, ""
    usual, darkest = float(np.nanmedian(middle)), np.nanquantile(level, 0.1)
    if _FAT_HU < usual - _LOST_INTERCEPT < body.BONE_HU and body.shows_air(level - _LOST_INTERCEPT):
        return _LOST_INTERCEPT, (
            f"The values are not HU: air is near 0, and tissue near {usual:.0f}. They were taken for CT with an offset "
            f"of {_LOST_INTERCEPT}, as when the rescale intercept is lost. If the scan is MR, the maps are wrong."
        )
    # A stripped or clipped CT has a dark background too, but that is constant.
    is_magnitude = 0 < darkest < _DARK * usual and np.nanmin(values) >= 0
    if _FAT_HU < usual < body.BONE_HU and not is_magnitude:
        return 0, ""
    return None, (
        f"The values cannot be HU: there is no air near −1000, and the middle of the image is near {usual:.0f}. "
        f"If the scan is MR, the maps are wrong. {CONCENTRATIONS}"
    )


def times_of(series: Series, given: Any) -> np.ndarray:
    """(T, Z) seconds, if the series can be fitted at all. It reads no pixel."""
    if series.modality not in ("", "CT") or series.unit not in ("", "HU"):
        kind = " in ".join(filter(None, (series.modality or "a series", series.unit)))
        raise InputError(f"The perfusion maps are for CT in HU, and the input is {kind}. {CONCENTRATIONS}")
    if given is None and series.times is None:
        raise InputError("The input has no times, which perfusion needs. Give them in seconds with --times (times=).")
    frames, slices = series.shape[:2]
    if np.ndim(given) == 0 and given is not None:
        given = np.arange(frames) * given if isinstance(given, int | float | np.number) else given
    times = checked_times(series.times if given is None else given, "the series" if given is None else "times")
    if times.shape not in ((frames,), (frames, 1), (frames, slices)):
        raise InputError(f"times has shape {times.shape}. Give one for each of the {frames} frames, or one interval.")
    return np.broadcast_to(times.reshape(frames, -1), (frames, slices))


def numbers(values: Any, name: str) -> np.ndarray:
    """As an array of real numbers, with NaN where it was masked."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} is no array of real numbers. Give one.")
    return np.where(np.ma.getmaskarray(values), np.nan, array) if np.ma.is_masked(values) else array


def checked_times(given: Any, name: str = "times") -> np.ndarray:
    """Seconds along the first axis, as floats."""
    times = numbers(given, name).astype(float)
    if times.ndim == 0 or not FEWEST_FRAMES <= len(times) <= MAX_FRAMES:
        count = len(times) if times.ndim else 1
        raise InputError(f"A perfusion fit needs {FEWEST_FRAMES} to {MAX_FRAMES} frames, and {name} has {count}.")
    if not (np.isfinite(times).all() and np.all(np.diff(times, axis=0) > 0)):
        raise InputError(f"{name} must rise from each frame to the next. Give the frames' times in seconds.")
    if not _SHORTEST_SECONDS <= (span := np.ptp(times)) <= _LONGEST_SECONDS:
        raise InputError(f"{name} spans {span:g} s, which no perfusion scan does. Give the frames' times in seconds.")
    return times
