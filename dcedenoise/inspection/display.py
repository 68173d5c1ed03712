"""Choose the view: the frame, the grey window, the range of the residual, and the box of the zoom."""

from __future__ import annotations

import math
from collections.abc import Container
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from dcedenoise.core.errors import InputError
from dcedenoise.inspection.comparison import ShownSlice
from dcedenoise.median.neighbourhood import Neighbourhood

_SOFT_TISSUE = (-150, 350)  # HU: fat to enhanced blood, without air and bone
_CT_PERCENTILES = (4, 96)  # of soft tissue: vessels may clip, so that the grey scale covers the tissues
_CT_NOISE_MARGIN = 1.5  # standard deviations on each side, since the window is fitted to the denoised image
_OTHER_PERCENTILES = (0.5, 99.5)  # with no known scale, only outliers clip
_RESIDUAL_SIGMAS = 3  # holds nearly all of pure noise
_LARGEST_SIDE = 256  # pixels; larger images are subsampled to find the peak frame
_MOTION_MARGIN = 0.05  # of the image's side: how far anatomy may lie from its place after a frame is shifted back
_ENHANCING_PERCENTILE = 99.5  # vessels fill only a small part of a slice
_NEAR_PEAK = 0.9  # of the greatest enhancement: on a plateau, its start is shown
_SMALLEST_REACH = 7  # pixels: even a lone voxel is shown among its anatomy
_ROUNDING = 0.01  # of a pixel: a reach of whole pixels must not round up to one more


class GreyWindow(NamedTuple):
    """The value shown as middle grey, and the range from black to white."""

    level: float
    width: float

    @property
    def limits(self) -> tuple[float, float]:
        return self.level - self.width / 2, self.level + self.width / 2


PRESETS = {
    "brain": GreyWindow(40, 80),
    "soft-tissue": GreyWindow(40, 400),
    "liver": GreyWindow(70, 170),
    "angio": GreyWindow(200, 700),
    "lung": GreyWindow(-600, 1500),
    "bone": GreyWindow(400, 1800),
}


def parse_window(window: Any) -> GreyWindow:
    """A preset's name, (level, width), or "level,width"."""
    if isinstance(window, str) and window in PRESETS:
        return PRESETS[window]
    try:
        level, width = map(float, window.split(",") if isinstance(window, str) else window)
    except (TypeError, ValueError):
        level = width = math.nan
    if not (math.isfinite(level) and 0 < width < math.inf):
        raise InputError(f"The window is {window!r}. Give a level and a width above 0, or one of {', '.join(PRESETS)}.")
    return GreyWindow(level, width)


def check_frame(frame: Any, frames: int) -> int:
    if not isinstance(frame, Integral) or not 0 <= int(frame) < frames:
        raise InputError(f"The frame is {frame!r}. Give a whole number from 0 to {frames - 1}.")
    return int(frame)


def fitted_window(plane: ShownSlice, frame: int, is_ct: bool) -> GreyWindow:
    """A window over the slice's tissues, wide enough that the original's noise is not clipped."""
    values = plane.images(frame)[1]
    values = values[np.isfinite(values)].astype(float)
    if is_ct:
        values = values[(_SOFT_TISSUE[0] < values) & (values < _SOFT_TISSUE[1])]
    if not values.size:
        return PRESETS["soft-tissue"] if is_ct else GreyWindow(0.5, 1)
    if is_ct:
        margin = _CT_NOISE_MARGIN * _typical_sigma(plane)
        low, high = np.percentile(values, _CT_PERCENTILES) + margin * np.array([-1, 1])
    else:
        low, high = np.percentile(values, _OTHER_PERCENTILES)
    width = _two_digits(high - low) if high > low else max(abs(high), 1)
    decimals = 1 - math.floor(math.log10(width))  # as many as the width has
    return GreyWindow(round(float(low + high) / 2, decimals), float(width))


def residual_limit(plane: ShownSlice) -> float:
    """The residual that is shown as white; its negative is black."""
    return _two_digits(_RESIDUAL_SIGMAS * _typical_sigma(plane)) or 1.0


def peak_frame(plane: ShownSlice, unaligned: Container[int] = ()) -> int:
    """The first frame near the peak of the most enhancing voxels. A slice's mean may peak long after the bolus.

    Enhancement is measured against the first frame's local maximum, so that a moved edge does not count.
    Frames that a correction left `unaligned` may have moved farther than that, and are passed over.
    """
    from scipy.ndimage import maximum_filter, shift

    step = math.ceil(max(plane.size.shape) / _LARGEST_SIDE)
    used, frames = plane.size[::step, ::step] > 0, plane.denoised[:, ::step, ::step]
    present = [t for t, frame in enumerate(frames) if t not in unaligned and np.isfinite(frame[used]).all()]
    if not used.any() or not present:
        return 0
    first = frames[present[0]]
    floor = first[used].min()
    baseline = np.where(used, first, floor).astype(float)
    ceiling = maximum_filter(baseline, 2 * int(_MOTION_MARGIN * max(used.shape)) + 1)[used]
    spectrum = np.fft.rfft2(baseline - floor)
    enhancement = np.empty(len(present))
    for number, t in enumerate(present):
        image = np.where(used, frames[t], floor).astype(float)
        image = shift(image, _translation(image, spectrum), order=0, cval=floor)
        enhancement[number] = np.percentile(image[used] - ceiling, _ENHANCING_PERCENTILE)
    return present[int(np.argmax(enhancement >= _NEAR_PEAK * enhancement.max()))]


class Closeup(NamedTuple):
    """Centred on the voxel and about square in millimetres, so it may reach beyond the image."""

    slices: range
    rows: range
    columns: range


def closeup(voxel: tuple[int, int, int], found: Neighbourhood | None, spacing: tuple[float, ...]) -> Closeup:
    """The box around the members and the voxels that were rejected. `spacing` is that of rows and columns."""
    places = np.vstack([voxel, found.members, found.failed_ring, found.rejected] if found else [voxel])
    furthest = (np.abs(places - voxel)[:, 1:] * spacing).max()
    reach = max(_SMALLEST_REACH * min(spacing), furthest + min(spacing))
    halves = (math.ceil(reach / step - _ROUNDING) for step in spacing)
    rows, columns = (range(at - half, at + half + 1) for at, half in zip(voxel[1:], halves, strict=True))
    return Closeup(range(places[:, 0].min(), places[:, 0].max() + 1), rows, columns)


def _typical_sigma(plane: ShownSlice) -> float:
    """The median noise of the voxels that were denoised, or 0 if none was."""
    used = plane.sigma[plane.sigma > 0]
    return float(np.median(used)) if used.size else 0.0


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _translation(image: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """To the baseline in whole pixels, by cross-correlation. Partial whitening favours edges over bright vessels."""
    cross = spectrum * np.fft.rfft2(image).conj()
    match = np.fft.irfft2(cross / np.sqrt(np.abs(cross) + np.finfo(float).tiny), image.shape)
    half = np.array(image.shape) // 2
    return (np.unravel_index(match.argmax(), match.shape) + half) % image.shape - half
