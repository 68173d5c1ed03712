"""Read the clocks that scanners keep time in, and choose the one that orders a series."""

from __future__ import annotations

import math
import re
from array import array
from datetime import date
from typing import NamedTuple

import numpy as np
from pydicom.dataset import Dataset

from dcedenoise.io.dicom.elements import number, private_numbers, text, word
from dcedenoise.io.messages import refusal

# Both lists are in order of trust. Clocks give seconds; counters give only an order.
CLOCKS = (
    "FrameAcquisitionDateTime",
    "AcquisitionDateTime",
    "AcquisitionTime",
    "MidScanTime",
    "SwappedMidScanTime",  # its reading in the other byte order, until `continuous` has chosen one
    "TriggerTime",
    "FrameTime",
    "ContentTime",
)
COUNTERS = ("TemporalPositionIdentifier", "TemporalPositionIndex", "AcquisitionNumber", "InstanceNumber")
NAMES = CLOCKS + COUNTERS
CONTENT, INSTANCE = NAMES.index("ContentTime"), NAMES.index("InstanceNumber")
TIMES_OF_DAY = NAMES.index("MidScanTime")  # the clocks before this one give the hour of the acquisition

_DAY = 86400  # seconds
_TICK = 1e-3  # seconds; bytes that are read in the wrong way mostly give far less, or far more than a day
_LONGEST_STEP = 120  # seconds between frames, as a rule; swapping an integer's bytes makes 256 of 1
_MIDNIGHT_GAP = 0.75 * _DAY  # no scan pauses so long, so such a gap in the times of day is midnight
_EPOCH = date(2000, 1, 1).toordinal()  # near enough for a float to keep microseconds
# HHMMSS.FFFFFF, whose later parts may be left out (PS3.5 6.2). Old files put colons between them.
_TIME = re.compile(r"(\d\d)(?::?(\d\d)(?::?(\d\d(?:\.\d*)?))?)?")


class Order(NamedTuple):
    """The clock or counter that orders a series."""

    name: str
    keys: np.ndarray  # one for each frame; rising in time, and distinct within each position
    in_seconds: bool


def file_readings(dataset: Dataset) -> array[float]:
    """A value for each of NAMES, with clocks in seconds, and NaN where the file has none."""
    found = {
        "AcquisitionDateTime": _date_time(text(dataset, "AcquisitionDateTime")),
        "AcquisitionTime": _seconds(text(dataset, "AcquisitionDate"), text(dataset, "AcquisitionTime")),
        **_mid_scan_times(dataset),
        "TriggerTime": number(dataset, "TriggerTime") / 1000,
        "ContentTime": _seconds(text(dataset, "ContentDate"), text(dataset, "ContentTime")),
    }
    found |= {name: number(dataset, name) for name in COUNTERS if name != "TemporalPositionIndex"}
    return array("d", [found.get(name, math.nan) for name in NAMES])


def frame_readings(of_file: array[float], content: Dataset | None, frame_time: float) -> array[float]:
    """The file's readings, with those of one frame's Frame Content item (PS3.3 C.7.6.16.2.2)."""
    found: dict[str, float | None] = {"FrameTime": frame_time}
    if content is not None:
        found["FrameAcquisitionDateTime"] = _date_time(text(content, "FrameAcquisitionDateTime"))
        found["TemporalPositionIndex"] = word(content, "TemporalPositionIndex")
        found["AcquisitionNumber"] = word(content, "FrameAcquisitionNumber")
    readings = array("d", of_file)
    for name, value in found.items():
        if value is not None:
            readings[NAMES.index(name)] = value
    return readings


def _date_time(value: str) -> float:
    """Seconds from YYYYMMDDHHMMSS.FFFFFF (PS3.5 6.2). An offset from UTC is ignored."""
    return _seconds(value[:8], re.split("[+-]", value[8:])[0])


def _seconds(day: str, time: str) -> float:
    """Since the epoch; since midnight if the date cannot be read; NaN if the time cannot."""
    match = _TIME.fullmatch(time)
    if not match:
        return math.nan
    hours, minutes, seconds = (float(part or 0) for part in match.groups())
    try:
        days = date.fromisoformat(day.replace(".", "")).toordinal() - _EPOCH
    except ValueError:
        days = 0
    return days * _DAY + hours * 3600 + minutes * 60 + seconds


def _mid_scan_times(dataset: Dataset) -> dict[str, float]:
    """GE's private (0019,xx24), in whichever block its creator has reserved (PS3.5 7.8.1)."""
    for block in range(0x10, 0x20):
        creator, element = 0x00190000 + block, 0x00190024 + (block << 8)
        if text(dataset, creator) == "GEMS_ACQU_01":
            found = private_numbers(dataset, element)
            if len(found) > 1:
                found = [value for value in found if value == 0 or _TICK <= value <= 2 * _DAY]
            if found:
                return {"MidScanTime": found[0], "SwappedMidScanTime": found[-1]}
    return {}


def _unevenness(times: np.ndarray) -> float:
    """Of the steps between the times. Bytes in the wrong order scatter them, or all but freeze them."""
    steps = np.diff(np.unique(times))
    if not steps.size or np.isnan(steps).any() or not _TICK <= np.median(steps) <= _LONGEST_STEP:
        return math.inf
    return float(np.log(steps).std())


def continuous(readings: np.ndarray) -> np.ndarray:
    """A (frames, NAMES) table with midnight taken out of the clocks, whether or not the date changed with it."""
    table = readings.copy()
    usual, swapped = table.T[TIMES_OF_DAY : TIMES_OF_DAY + 2]
    # One file may make sense in both byte orders, but a series does not.
    if _unevenness(swapped) < _unevenness(usual):
        usual[:] = swapped
    swapped[:] = np.nan
    for name, values in zip(CLOCKS, table.T, strict=False):
        if name in ("TriggerTime", "FrameTime") or np.isnan(values).any():
            continue
        days = values // _DAY
        if np.ptp(days) == 0 or (days == 0).any():  # one date, or files without
            values %= _DAY
            ordered = np.unique(values)
            gaps = np.diff(ordered)
            if gaps.size and gaps.max() > _MIDNIGHT_GAP:
                values[values <= ordered[gaps.argmax()]] += _DAY
    return table


def time_of_day(seconds: float) -> str:
    """Such as 10:04:30."""
    minutes, second = divmod(int(seconds % _DAY), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"


def acquisition_times(table: np.ndarray) -> np.ndarray | None:
    """The first clock that varies, of those that run through the examination and time the acquisition itself."""
    clocks = table[:, : NAMES.index("TriggerTime")]
    # ContentTime is often that of the reconstruction, so it serves only where there is no other.
    return _first_varying(table[:, [CONTENT]] if np.isnan(clocks).all() else clocks)


def volume_counter(table: np.ndarray) -> np.ndarray | None:
    """The first counter that varies, of those that count volumes and not images."""
    return _first_varying(table[:, len(CLOCKS) : INSTANCE])


def _first_varying(columns: np.ndarray) -> np.ndarray | None:
    return next((values for values in columns.T if np.ptp(values) > 0), None)  # one NaN makes the range NaN


def choose(where: object, table: np.ndarray, slices: np.ndarray, asked: str | None) -> Order:
    """The first clock, or else counter, that is distinct within every position; `slices` gives each frame's."""
    usable = [name for name, values in zip(NAMES, table.T, strict=True) if is_distinct(values, slices)]
    if asked:
        name = next((name for name in usable if name.lower() == asked.lower()), None)
        if name is None:
            known = asked.lower() in map(str.lower, NAMES)
            cause = "is absent or repeats within a slice" if known else "is not a known clock"
            raise refusal(where, f"{asked} {cause}. Give --clock (clock=) one of: {', '.join(usable) or 'none fits'}.")
        return Order(name, table[:, NAMES.index(name)], name in CLOCKS)
    coarse = coarse_clock(table, slices)
    for name in usable:
        values = table[:, NAMES.index(name)]
        # A trigger delay, for one, can be distinct by chance and yet contradict a clock that is only too coarse.
        against = coarse is not None and coarse < NAMES.index(name) and disagree(values, table[:, coarse], slices)
        if not against:
            return Order(name, values, name in CLOCKS)
        if name in COUNTERS and coarse is not None:
            ranks = np.unique(np.stack([table[:, coarse], values], axis=1), axis=0, return_inverse=True)[1]
            return Order(f"{NAMES[coarse]}, then {name}", ranks.ravel().astype(float), False)
    advice = "Export the series again with its acquisition times, or keep different reconstructions apart."
    raise refusal(where, f"no time or number tells apart the images at one position. {advice}")


def coarse_clock(table: np.ndarray, slices: np.ndarray) -> int | None:
    """The column of the first clock that varies within a position at all."""
    for column, values in enumerate(table.T[: len(CLOCKS)]):
        if not np.isnan(values).any() and _steps(values, values, slices).any():
            return column
    return None


def is_distinct(values: np.ndarray, slices: np.ndarray) -> bool:
    """Whether every frame has a value, and none repeats at one position."""
    return not np.isnan(values).any() and bool(_steps(values, values, slices).all())


def disagree(keys: np.ndarray, values: np.ndarray, slices: np.ndarray) -> bool:
    """Whether `values` ever fall while `keys` rise at one position."""
    return bool((_steps(keys, values, slices) < 0).any())


def _steps(keys: np.ndarray, values: np.ndarray, slices: np.ndarray) -> np.ndarray:
    """The changes in `values` from one frame to the next at the same position, in the order of `keys`."""
    order = np.lexsort((keys, slices))
    return np.diff(values[order])[np.diff(slices[order]) == 0]
