"""Place a group's frames in time and space, or say why that cannot be done safely."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dcedenoise.io.dicom import clock, geometry, time_points
from dcedenoise.io.dicom.grouping import is_dynamic
from dcedenoise.io.dicom.pixels import PixelReader
from dcedenoise.io.dicom.records import Damaged, Frame
from dcedenoise.io.dicom.strays import Strays
from dcedenoise.io.messages import printable, refusal
from dcedenoise.io.source import ReadOptions

_INCOMPLETE_ADVICE = (
    "Export or copy the series again, or go on with the complete volumes: --allow-incomplete (allow_incomplete=True)."
)

_DAMAGED_NAMED = 3  # files; more would bury the message


class Arrangement(NamedTuple):
    """A series' frames in their places."""

    table: np.ndarray  # (T, Z) of Frame
    times: np.ndarray | None
    clock: str
    copies: dict[Frame, list[Frame]]  # frames that were dropped, and whose pixels must equal the kept one's
    notes: list[str]


def is_picture_set(frames: list[Frame]) -> bool:
    """Whether they are computed images whose only order is that in which they were saved, as maps and snapshots."""
    if not frames[0].kind.computed:
        return False
    slices, readings = geometry.slice_numbers(frames), np.array([frame.readings for frame in frames])
    of_the_scan = np.delete(readings, [clock.CONTENT, clock.INSTANCE], axis=1)
    moments = {(z, row.tobytes()) for z, row in zip(slices, of_the_scan, strict=True)}
    return len(moments) == slices.max() + 1 and is_dynamic(frames)


def arrange(where: Path, frames: list[Frame], strays: Strays, options: ReadOptions) -> Arrangement:
    """Drop copies, choose the clock, and sort the frames into complete volumes. `where` is for messages."""
    _check_positions(where, frames, options)
    frames, copies = _drop_copies(frames)
    frames = _drop_renumbered_copies(frames, copies) if not options.clock else frames
    notes = []
    if count := sum(map(len, copies.values())):
        notes.append(f"Dropped {count} image(s) that were exported twice.")
    slices = geometry.slice_numbers(frames)
    readings = clock.continuous(np.array([frame.readings for frame in frames]))
    if len(frames) == slices.max() + 1 and not options.clock:
        present = [name for name, values in zip(clock.CLOCKS, readings.T, strict=False) if not np.isnan(values).any()]
        keys = readings[:, clock.NAMES.index(present[0])] if present else np.zeros(len(frames))
        order = clock.Order(present[0] if present else "", keys, bool(present))
    else:
        order = clock.choose(where, readings, slices, options.clock)
    if not options.clock and is_picture_set(frames):
        cause = "these are computed images, such as maps or snapshots, and no acquisition time tells them apart"
        raise refusal(where, f"{cause}. If they are time points, give --clock {order.name.split()[-1]} (clock=).")
    counted, series_numbers = _counters(frames, readings, strays.neighbours)
    series: dict[object, int] = {}
    owners = np.array([series.setdefault(frame.file.series.key, len(series)) for frame in frames])
    numbers = time_points.complete_volumes(order, counted, slices, owners)
    faults = _faults(frames, strays.lost, order, counted, series_numbers, slices, numbers)
    left_out = "".join(f" {note}" for note in strays.notes)  # which may be the cause
    intact = np.array([not frame.file.truncated for frame in frames])
    numbers = numbers[intact[numbers].all(axis=1)]
    if not len(numbers):
        cause = f"{faults[0]}, and no complete volume can be made out"
        raise refusal(where, f"{cause}.{left_out} Export or copy the series again.")
    if faults and not options.allow_incomplete:
        raise refusal(where, f"{faults[0]}.{left_out} {_INCOMPLETE_ADVICE}")
    if faults:
        notes.append(printable(f"Incomplete: {faults[0]}. Kept {len(numbers)} complete volume(s)."))
    keys = order.keys[numbers]
    if len(numbers) > 1:
        notes += _order_notes(order, readings, slices, keys)
    times = np.round(keys - keys.min(), 6) if order.in_seconds else None
    return Arrangement(np.array(frames, object)[numbers], times, order.name, copies, notes)


def _counters(
    frames: list[Frame], readings: np.ndarray, neighbours: list[list[Frame]]
) -> tuple[np.ndarray, np.ndarray]:
    """The readings and the series numbers, without the gaps that other acquisitions have left in their count."""
    own, *others = (
        np.array([(*frame.readings[len(clock.CLOCKS) :], frame.file.series.number) for frame in members])
        for members in (frames, *neighbours)
    )
    *counters, series_numbers = (
        time_points.without_others(counter, [other[:, column] for other in others])
        for column, counter in enumerate(own.T)
    )
    return np.column_stack([readings[:, : len(clock.CLOCKS)], *counters]), series_numbers


def _check_positions(where: Path, frames: list[Frame], options: ReadOptions) -> None:
    """Without positions, only a cine file or --axes shows that the images are of one slice."""
    lost = [frame for frame in frames if frame.position is None]
    if lost and len(lost) < len(frames):
        raise refusal(lost[0].file.path, "has no position, unlike the rest of its series. Export the series again.")
    cine = not np.isnan(frames[0].readings[clock.NAMES.index("FrameTime")])
    if len(lost) > 1 and not cine and (options.axes or "").lower() != "tyx":
        advice = "If they all show one slice, give --axes tyx (axes=); otherwise export them again."
        raise refusal(where, f"the images have no positions, so slices cannot be told from time points. {advice}")


def _drop_copies(frames: list[Frame]) -> tuple[list[Frame], dict[Frame, list[Frame]]]:
    """One frame for each position and time, and each one's copies. Their pixels are compared when they are read."""
    by_uid: dict[tuple[str, int], tuple[Frame, object]] = {}
    kept: dict[object, Frame] = {}
    copies = defaultdict(list)
    placed = zip(geometry.slice_numbers(frames).tolist(), frames, strict=True)
    for z, frame in sorted(placed, key=lambda pair: pair[1].file.truncated):
        moment = z, frame.readings.tobytes()
        if frame.file.uid:
            other, its_moment = by_uid.setdefault((frame.file.uid, frame.index), (frame, moment))
            if its_moment != moment:
                cause = f"has the SOP Instance UID of {other.file.path}, but is a different image"
                raise refusal(frame.file.path, f"{cause}. Remove the wrong one, or export the series again.")
        first = kept.setdefault(moment, frame)
        if first is not frame and first.file is frame.file:
            kept[frame] = frame  # no export doubles a frame within a file; the clock's refusal will follow
        elif first is not frame and not frame.file.truncated:
            copies[first].append(frame)
    return list(kept.values()), copies


def _drop_renumbered_copies(frames: list[Frame], copies: dict[Frame, list[Frame]]) -> list[Frame]:
    """Drop frames with the same clock readings and pixels as another, whose counters alone differ."""
    slices = geometry.slice_numbers(frames)
    readings = np.array([frame.readings for frame in frames])
    clocks = readings[:, : len(clock.CLOCKS)]
    if clock.coarse_clock(readings, slices) is None or any(clock.is_distinct(c, slices) for c in clocks.T):
        return frames
    kept: dict[object, Frame] = {}
    pixels = PixelReader()
    for z, frame, row in zip(slices, frames, clocks, strict=True):
        first = kept.setdefault((z, row.tobytes()), frame)
        cut = first.file.truncated or frame.file.truncated
        if first is not frame and (cut or not pixels.same(first, frame)):
            return frames
    for z, frame, row in zip(slices, frames, clocks, strict=True):
        if (first := kept[z, row.tobytes()]) is not frame:
            copies.setdefault(first, []).append(frame)
    return list(kept.values())


def _faults(
    frames: list[Frame],
    damaged: list[Damaged],
    order: clock.Order,
    readings: np.ndarray,
    series_numbers: np.ndarray,
    slices: np.ndarray,
    numbers: np.ndarray,
) -> list[str]:
    """What is wrong, most telling first."""

    def when(number: int) -> str:
        key = order.keys[number]
        if order.in_seconds:
            return f"{key - order.keys.min():.6g} s ({order.name})"
        return f"{order.name} {key:g}" if order.name else "the only time point"

    def place(z: int) -> str:
        position = frames[int(np.argmax(slices == z))].position or ()
        return f"slice {z} (position {', '.join(f'{value:g}' for value in position) or 'unknown'} mm)"

    faults = []
    for number, frame in enumerate(frames):
        if frame.file.truncated:
            name = Path(frame.file.path).name
            faults.append(f"{name}, the image of {place(slices[number])} at {when(number)}, is cut short")
            break
    names = "; ".join(f"{Path(file.path).name} {file.reason}" for file in damaged[:_DAMAGED_NAMED])
    suspects = f" ({names})" if names else ""
    left = np.setdiff1d(np.arange(len(frames)), numbers)
    if left.size:
        left = left[np.argsort(order.keys[left], kind="stable")]
        absent = _first_absent(order.keys[left], slices[left], slices, len(numbers) > 0)
        if not names and time_points.counts_from_one(readings[:, clock.INSTANCE]):
            suspects = ". The images' numbers have no gap, so the scan was cut short, or its passes differ in range"
        faults.append(f"the volume at {when(left[0])} has no image of {place(absent)}{suspects}")
    elif (before := time_points.skipped_volume(order, readings, series_numbers, numbers)) is not None:
        between = f"between {when(numbers[before, 0])} and {when(numbers[before + 1, 0])}"
        faults.append(f"an image of {place(0)} is missing {between}{suspects}")
    if names:
        faults.append(names)
    return faults


def _first_absent(keys: np.ndarray, left: np.ndarray, slices: np.ndarray, some_complete: bool) -> int:
    """The first slice that the earliest of the left-over frames' volumes lacks."""
    counts = np.bincount(slices)
    seen: set[int] = set()
    for key, z in zip(keys, left.tolist(), strict=True):
        if z in seen or (len(seen) == len(counts) - 1 and key > keys[0]):
            break
        seen.add(z)
    absent = set(range(len(counts))) - seen
    return min(absent, key=lambda z: (counts[z], z)) if absent and some_complete else int(counts.argmin())


def _order_notes(order: clock.Order, readings: np.ndarray, slices: np.ndarray, keys: np.ndarray) -> list[str]:
    """What a user should know about the order that was chosen."""
    notes = []
    if not order.in_seconds:
        notes.append(f"No clock tells the frames apart: they are ordered by {order.name}, and their times are unknown.")
    instances = readings[:, clock.INSTANCE]
    if clock.is_distinct(instances, slices) and clock.disagree(order.keys, instances, slices):
        notes.append(f"InstanceNumber runs against {order.name}, which was followed. --clock chooses another order.")
    if order.in_seconds and keys[0].max() > keys[-1].min():
        notes.append("Some slices were scanned to the end before others began; each keeps its own times.")
    return notes
