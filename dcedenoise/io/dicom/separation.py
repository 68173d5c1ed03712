"""Separate acquisitions whose headers agree in kind and plane, and that would otherwise be read as one sequence.

A pass is one movement of the table, or one sweep, over a range of slices.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from dcedenoise.io.dicom import clock, geometry, time_points
from dcedenoise.io.dicom.records import Frame, MRSettings

# A setting this many times the next lower one is another setting. Scanners trim the flip angle to limit heating, and
# triggering stretches the times.
_SETTING_RATIOS = MRSettings(flip_angle=1.1, b_value=1.1, repetition_time=1.5, inversion_time=1.2)
_SHORTEST_HEARTBEAT = 250  # ms, at 240 beats a minute: a shorter repetition time is set by the sequence
_LEAST_PAUSE = 1.0  # seconds between two passes: the table must reverse
_PAUSE_RATIO = 3  # and so many times the usual step from slice to slice
_LEAST_INTERLEAVED = 2  # slices; neighbouring slabs of one scan may overlap by one
_WIDEST_STEP = 1.5  # thicknesses; an MR pass with wider steps has left room for the slices of another
_LEAST_REST = 300  # seconds between two injections, as in a rest and a stress scan
_LEAST_RUN = 3  # volumes; fewer after a long pause are the late phases of the same injection
_MOST_COVERAGES = 16  # no protocol has more ranges in one series, and each is compared with all others


def split_passes(frames: list[Frame]) -> list[list[Frame]]:
    """Split by MR settings, and then into the passes that cover different slices."""
    ignore_heartbeat(frames)
    parts = [frames]
    for split in (_by_settings, _by_offset, _by_coverage):
        parts = [piece for part in parts for piece in split(part)]
    return parts


def ignore_heartbeat(frames: list[Frame]) -> None:
    """If any of one scan's images shows gating, clears the settings that vary with the heartbeat in all of them."""
    if any(frame.gated for frame in frames):
        for frame in frames:
            repetition_time = frame.settings.repetition_time
            frame.settings = frame.settings._replace(
                repetition_time=repetition_time if repetition_time < _SHORTEST_HEARTBEAT else 0, inversion_time=0
            )


def split_runs(frames: list[Frame]) -> list[list[Frame]]:
    """Separate dynamic scans by a pause between them that is longer than either takes."""
    times = clock.acquisition_times(_readings(frames))
    if times is None:
        return [frames]
    moments = np.unique(times)
    pauses = np.diff(moments)
    rests = np.flatnonzero(pauses >= _LEAST_REST)
    if not rests.size:
        return [frames]
    durations = [np.ptp(run) for run in np.split(moments, rests + 1)]
    runs = _parts(frames, np.searchsorted(moments[rests], times))
    are_dynamic = all(np.bincount(geometry.slice_numbers(run)).max() >= _LEAST_RUN for run in runs)
    return runs if are_dynamic and max(durations) < pauses[rests].min() else [frames]


def _readings(frames: list[Frame]) -> np.ndarray:
    return clock.continuous(np.array([frame.readings for frame in frames]))


def _parts(frames: list[Frame], labels: np.ndarray) -> list[list[Frame]]:
    """A list for each label, in the labels' order."""
    parts = defaultdict(list)
    for label, frame in zip(labels.tolist(), frames, strict=True):
        parts[label].append(frame)
    return [parts[label] for label in sorted(parts)]


def _by_settings(frames: list[Frame]) -> list[list[Frame]]:
    """Split by each setting that changes at one position, but not by one that only differs between slices."""
    if len({frame.settings for frame in frames}) == 1:
        return [frames]
    slices = geometry.slice_numbers(frames)
    changing = [np.zeros(len(frames), int)]
    for values, ratio in zip(np.array([frame.settings for frame in frames]).T, _SETTING_RATIOS, strict=True):
        levels = np.unique(values)
        labels = np.searchsorted(levels[:-1][levels[1:] > ratio * levels[:-1]], values)
        if len(set(zip(slices, labels, strict=True))) > slices.max() + 1:
            changing.append(labels)
    return _parts(frames, np.unique(np.stack(changing, axis=1), axis=0, return_inverse=True)[1].ravel())


def _by_offset(frames: list[Frame]) -> list[list[Frame]]:
    """Separate a pass whose slices lie between those of an earlier one: together, their phases would alternate."""
    slices, readings = geometry.slice_numbers(frames), _readings(frames)
    times = clock.acquisition_times(readings)
    keys = clock.volume_counter(readings) if times is None else times
    if keys is None:
        return [frames]
    first_seen = np.full(slices.max() + 1, np.inf)
    np.minimum.at(first_seen, slices, keys)
    starts = _starts_of_passes(first_seen)
    if not starts:
        return [frames]
    pass_of_slice = np.searchsorted(starts, first_seen, side="right")
    labels = pass_of_slice[slices]
    parts = _parts(frames, labels)
    stacks = [np.flatnonzero(pass_of_slice == number) for number in range(len(parts))]
    are_passes = (
        all(_interleave(earlier, later) for earlier, later in pairwise(stacks))
        and (times is None or _follow_pauses(starts, first_seen))
        and _are_scanned_separately(labels, keys, slices)
        and all(map(_is_whole_volume, parts))
    )
    return parts if are_passes else [frames]


def _starts_of_passes(first_seen: np.ndarray) -> list[float]:
    """When each pass began: after the longest pause before new slices appear in the range scanned so far."""
    order = np.argsort(first_seen, kind="stable")
    blocks = [list(slices) for _, slices in groupby(order.tolist(), key=first_seen.__getitem__)]
    moments = np.unique(first_seen)
    starts, begun = [], 0
    low, high = blocks[0][0], blocks[0][-1]
    for number, block in enumerate(blocks[1:], 1):
        if block[0] < high and block[-1] > low:
            begun += 1 + int(np.diff(moments[begun : number + 1]).argmax())
            starts.append(float(moments[begun]))
            since = [z for one in blocks[begun : number + 1] for z in one]
            low, high = min(since), max(since)
        low, high = min(low, block[0]), max(high, block[-1])
    return starts


def _interleave(earlier: np.ndarray, later: np.ndarray) -> bool:
    """Whether two sorted lists of slices share more of their range than an edge."""
    within = int(((later > earlier[0]) & (later < earlier[-1])).sum())
    return min(len(earlier), len(later)) > 1 and within >= min(_LEAST_INTERLEAVED, len(later) / 2)


def _follow_pauses(starts: list[float], first_seen: np.ndarray) -> bool:
    """Whether each start comes after a pause, unlike the slices that one pass takes out of order."""
    times = np.sort(first_seen)
    steps, before_start = np.diff(times), np.searchsorted(times, starts) - 1
    usual = np.median(np.delete(steps, before_start))
    return bool(steps[before_start].min() >= max(_LEAST_PAUSE, _PAUSE_RATIO * usual))


def _are_scanned_separately(labels: np.ndarray, keys: np.ndarray, slices: np.ndarray) -> bool:
    """Whether the stacks are never scanned together. Slices that only lost their first images would be."""
    order = np.lexsort((labels, keys))
    changes = np.diff(labels[order]) != 0
    sweeps = np.zeros(labels.max() + 1, int)
    np.maximum.at(sweeps, labels, np.bincount(slices)[slices])
    return bool(np.diff(keys[order])[changes].all() and changes.sum() < sweeps.sum())


def _is_whole_volume(frames: list[Frame]) -> bool:
    """False for an MR pass with gaps: it holds only the odd or the even slices of an interleaved volume."""
    if frames[0].kind.modality != "MR":
        return True
    plane, steps = frames[0].plane, np.diff(np.sort(geometry.depths(frames)))
    return bool(np.median(steps[steps > geometry.tolerance(plane)]) < _WIDEST_STEP * plane.thickness)


class _Sweep(NamedTuple):
    """Consecutively numbered images of neighbouring slices."""

    members: list[int]  # of the frames
    first_slice: int
    ends_series: bool


def _by_coverage(frames: list[Frame]) -> list[list[Frame]]:
    """Separate passes over different ranges of the same slices, if the images' numbers show that none was lost."""
    slices = geometry.slice_numbers(frames)
    if not np.ptp(np.bincount(slices)):
        return [frames]
    instances = np.array([frame.readings[clock.INSTANCE] for frame in frames])
    series = defaultdict(list)
    for number in np.argsort(instances).tolist():
        series[frames[number].file.series.key].append(number)
    if not all(time_points.counts_from_one(instances[members]) for members in series.values()):
        return [frames]
    ranges: dict[range, list[_Sweep]] = defaultdict(list)
    for members in series.values():
        for sweep in _sweeps(members, slices):
            ranges[range(slices[sweep.members].min(), slices[sweep.members].max() + 1)].append(sweep)
    if len(ranges) > _MOST_COVERAGES or not all(_is_planned(own, ranges) for own in ranges):
        return [frames]
    return [[frames[number] for sweep in sweeps for number in sweep.members] for sweeps in ranges.values()]


def _sweeps(members: list[int], slices: np.ndarray) -> list[_Sweep]:
    """Cut one series' frames, which are in the order of their numbers, wherever the slices jump or reverse."""
    runs = [members[:1]]
    for number in members[1:]:
        run = runs[-1]
        step = slices[number] - slices[run[-1]]
        if abs(step) == 1 and (len(run) == 1 or step == slices[run[-1]] - slices[run[-2]]):
            run.append(number)
        else:
            runs.append([number])
    return [_Sweep(run, slices[run[0]], run is runs[-1]) for run in runs]


def _is_planned(own: range, ranges: dict[range, list[_Sweep]]) -> bool:
    """Whether a range is a pass of its own, and neither a slab of a larger volume nor an aborted one."""
    overlapping = [other for other in ranges if other != own and other.start < own.stop and own.start < other.stop]
    for wider in (other for other in overlapping if own[0] in other and own[-1] in other):
        aborted = all(sweep.ends_series and sweep.first_slice in (wider[0], wider[-1]) for sweep in ranges[own])
        if aborted or len(ranges[own]) == 1 < len(ranges[wider]):
            return False
    return len(own) > 1 and bool(overlapping)
