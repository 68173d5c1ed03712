"""The frames' times in the JSON file beside a NIfTI file, as BIDS defines it and dcm2niix writes it."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from dcedenoise.core.limits import LARGEST_VALUE, MAX_HEADER_BYTES
from dcedenoise.core.series import Series
from dcedenoise.io import arrays
from dcedenoise.io.formats import stem_of

_LISTS, _STEP = ("FrameTimesStart", "VolumeTiming", "FrameReferenceTime"), "RepetitionTime"  # all in seconds
_SHORTEST_STEP = 0.1  # seconds. A shorter RepetitionTime is that of MR's pulses, not of its volumes
_SAME_TIME = 0.1  # of the shortest interval: a scanner's jitter


def file_beside(path: str) -> Path:
    return Path(path).with_name(f"{stem_of(path)}.json")


def time_fields(path: str) -> dict[str, Any] | None:
    """What the image's sidecar says of time, the most telling first. None if it has one that cannot be read."""
    file = file_beside(path)
    if not os.path.isfile(file):  # noqa: PTH113 (unlike Path's, it never raises)
        return {}
    try:
        if file.stat().st_size > MAX_HEADER_BYTES:
            return None
        fields = json.loads(file.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    return {key: fields[key] for key in (*_LISTS, _STEP) if key in fields} if isinstance(fields, dict) else {}


def take_times(path: str, series: Series) -> bool:
    """Give the series its sidecar's times if they are better than its header's, and say whether they were.

    A list beats a step, but not our own table. RepetitionTime only stands in for a step that is absent or a default.
    """
    fields, frames = time_fields(path), series.shape[0]
    if fields is None:
        series.notes.append("The JSON sidecar cannot be read, so any times in it are not used.")
    for key, value in (fields or {}).items():
        times, clock = _times(key, value, frames), f"the JSON sidecar's {key}"
        if times is None:
            series.notes.append(f"The times are not taken from {clock}, which does not fit {frames} frames in a row.")
            continue
        is_default = arrays.DEFAULT_STEP in series.notes
        stated = None if series.times is None or is_default else series.times.mean(axis=1) - series.times[0].mean()
        if stated is not None:
            if np.abs(stated - times).max() <= _SAME_TIME * np.diff(times).min():
                return False
            keep = key == _STEP or series.clock == arrays.OUR_TABLE
            series.notes.append(
                f"The times clash: the last frame is at {stated[-1]:g} s by {series.clock}, and at {times[-1]:g} s by "
                f"{clock}. Those of the {'header' if keep else 'sidecar'} are taken."
            )
            if keep:
                return False
        else:
            series.notes[:] = [note for note in series.notes if note != arrays.DEFAULT_STEP]
            series.notes.append(f"The frames' times are taken from {clock}.")
        arrays.set_times(series, times[:, None], clock)
        return True
    return False


def _times(key: str, value: Any, frames: int) -> np.ndarray | None:
    """(T,) seconds since the first frame, if the value can give them."""
    try:
        given = np.array(value, float)
    except (ValueError, TypeError, OverflowError):
        return None
    if not (np.abs(given) < LARGEST_VALUE / 2 / frames).all():
        return None
    if key == _STEP:
        return given * np.arange(frames) if given.ndim == 0 and given >= _SHORTEST_STEP else None
    return given - given[0] if given.shape == (frames,) and (np.diff(given) > 0).all() else None
