"""What a table's column of times counts: seconds, minutes, milliseconds or frames. A guess is always warned of."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from dcedenoise.io.messages import warn

_OTHER_UNITS = {"minutes": 60.0, "milliseconds": 1e-3}
_SPANS = (10.0, 4 * 3600.0)  # seconds: no bolus passes faster, and no scan lasts longer
_INTERVALS = (0.2, 120.0)  # seconds: no gantry turns faster, and no bolus can be followed more slowly
_SAME_SPAN = 1.1  # a ratio: times are rounded, or counted from the middle of a frame
_LIKE_SPAN = 1.33  # a curve may lack some baseline or tail. Frame numbers at the usual 1.5 s are further off
_SAME_SECONDS = 0.05
_STATE_UNIT = "head the column 'time (s)', 'time (min)' or 'time (ms)'"


def is_counter(values: np.ndarray) -> bool:
    """Whether the values are consecutive whole numbers."""
    return len(values) > 1 and values[0] % 1 == 0 and bool(np.all(np.diff(values) == 1))


def curve_seconds(path: Path, times: np.ndarray, unit: float | None, scan: np.ndarray, *, counts: bool) -> np.ndarray:
    """A curve's rising `times` as seconds on the clock of the `scan`'s frames.

    `unit` is the heading's, in seconds, and `counts` says whether the heading speaks of frames.
    """
    if unit is None and (frames := _frames(times, len(scan), is_headed=counts)) is not None:
        if not np.allclose(scan[frames], times, rtol=0, atol=_SAME_SECONDS):
            reading = f"{_range(times)} is taken for frame numbers, and so for {_range(scan[frames])} s"
            warn(path, f"{reading}. If they are times, {_STATE_UNIT}.")
        return scan[frames]
    seconds = times * (unit or _guess_unit(path, times, scan, may_be_seconds=_is_span(np.ptp(times))))
    ratio = np.ptp(seconds) / np.ptp(scan)
    if len(times) == len(scan):
        is_doubtful = not _is_near(ratio, _SAME_SPAN)
    else:  # a curve from another scan or from a model may well be longer
        is_doubtful = ratio < 1 / _LIKE_SPAN or (ratio > _LIKE_SPAN and unit is None)
    if is_doubtful:
        cause = f"the curve runs from {_range(seconds)} s, but the scan from {_range(scan)} s"
        cure = f"If the curve counts frames, head that column 'frame'; if not, {_STATE_UNIT}"
        warn(path, f"{cause}. On different clocks, every map is wrong. {cure}, and check the scan's times.")
    return seconds


def frame_seconds(path: Path, times: np.ndarray, unit: float | None, scan: np.ndarray | None) -> np.ndarray:
    """The frames' rising `times` as seconds. They are to replace the `scan`'s, which may be wrong or absent."""
    if unit is not None or len(times) < 2:
        return times * (unit or 1.0)
    if not (times % 1).any() and np.median(np.diff(times)) == 1 and times[-1] <= _SAME_SPAN * len(times):
        cause = f"{_range(times)} is taken for seconds, but may be frame numbers"
        warn(path, f"{cause}. Give the frames' times, or if they are 1 s apart, head the column 'time (s)'.")
        return times
    may_be_seconds = _is_span(np.ptp(times)) or _has_usual_interval(times)
    seconds = times * _guess_unit(path, times, scan, may_be_seconds=may_be_seconds)
    if not _has_usual_interval(seconds):
        cause = f"puts the frames {np.median(np.diff(seconds)):.3g} s apart, which is unlikely for CT"
        warn(path, f"{cause}. If these are minutes or milliseconds, {_STATE_UNIT}.")
    return seconds


def _frames(numbers: np.ndarray, count: int, *, is_headed: bool) -> np.ndarray | None:
    """The frames, from 0, if these are their numbers. Without a heading, they must run from the first to the last."""
    frames = numbers - (numbers[0] != 0)
    if (frames % 1).any() or frames[0] < 0 or frames[-1] >= count:
        return None
    return frames.astype(int) if is_headed or (frames[0], frames[-1]) == (0, count - 1) else None


def _guess_unit(path: Path, times: np.ndarray, scan: np.ndarray | None, *, may_be_seconds: bool) -> float:
    """Seconds, unless another unit gives the scan's span, or is the only one to give that of any scan."""
    span = np.ptp(times)
    for name, unit in _OTHER_UNITS.items():
        fits = scan is not None and np.ptp(scan) > 0 and _is_near(span * unit / np.ptp(scan), _LIKE_SPAN)
        if _is_span(span * unit) and (fits or not may_be_seconds):
            reading = f"{_range(times)} has no unit, and by its span is taken for {name}: {_range(times * unit)} s"
            warn(path, f"{reading}. To be sure, {_STATE_UNIT}.")
            return unit
    return 1.0


def _has_usual_interval(seconds: np.ndarray) -> bool:
    return bool(_INTERVALS[0] <= np.median(np.diff(seconds)) <= _INTERVALS[1])


def _is_span(span: float) -> bool:
    return _SPANS[0] <= span <= _SPANS[1]


def _is_near(ratio: float, most: float) -> bool:
    return 1 / most <= ratio <= most


def _range(times: np.ndarray) -> str:
    return f"{times[0]:.6g} to {times[-1]:.6g}"
