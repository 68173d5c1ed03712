"""Checks the times that a fit is given."""

from __future__ import annotations

from typing import Any

import numpy as np

from dcedenoise.analysis.perfusion.models import FEWEST_FRAMES
from dcedenoise.core.errors import InputError
from dcedenoise.core.limits import MAX_FRAMES

_SHORTEST_SECONDS = 10.0  # no bolus passes faster, so such times are in minutes
_LONGEST_SECONDS = 4 * 3600.0  # and no scan lasts longer, so such times are in milliseconds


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
