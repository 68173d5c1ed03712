"""Decide which frames form one sequence."""

from __future__ import annotations

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import lru_cache
from pathlib import PurePath
from typing import NamedTuple, TypeVar

import numpy as np

from dcedenoise.io.dicom import clock, geometry, separation
from dcedenoise.io.dicom.acquisition import without_numbers
from dcedenoise.io.dicom.records import Frame, ImagePlane

_Item = TypeVar("_Item")

_JOIN = "If they are time points of one scan, name the clock that orders them: --clock AcquisitionTime (clock=)."
_JOINED = "Since a clock was named, images with different descriptions, or scanned minutes apart, were joined."


class Group(NamedTuple):
    """The frames of one sequence."""

    frames: list[Frame]
    notes: list[str]  # on images that were kept apart, though they may belong to it


def group(frames: list[Frame], *, join_doubtful: bool) -> Iterator[Group]:
    """Split by kind, plane, copy and series; join the series that may be time points; separate the acquisitions."""
    for series in _split(frames, _series):  # before a stray is parted from the images that show its gating
        separation.ignore_heartbeat(series)
    for of_kind in _split(frames, _kind):
        for parallel in _split_planes(of_kind):
            for copy in _split_copies(parallel, 0):
                for merged in _merge_time_points(_split(copy, _series)):
                    parts = list(_split_doubtful(merged))
                    for part in [Group(merged, [_JOINED])] if join_doubtful and len(parts) > 1 else parts:
                        yield from (Group(one, part.notes) for one in separation.split_passes(part.frames))


def is_dynamic(frames: list[Frame]) -> bool:
    """Whether some position holds two images that are not copies of each other."""
    slices = geometry.slice_numbers(frames)
    return len({(z, frame.readings.tobytes()) for z, frame in zip(slices, frames, strict=True)}) > slices.max() + 1


def _split(items: Iterable[_Item], key: Callable[[_Item], Hashable]) -> list[list[_Item]]:
    """A list for each key, in order of first appearance."""
    parts = defaultdict(list)
    for item in items:
        parts[key(item)].append(item)
    return list(parts.values())


def _folder(frame: Frame) -> str:
    return frame.file.path.rpartition(os.sep)[0]


@lru_cache(maxsize=1024)
def _parts(folder: str) -> tuple[str, ...]:
    return PurePath(folder).parts


def _kind(frame: Frame) -> Hashable:
    """Where anonymising has emptied the UIDs, only the folder keeps patients apart."""
    return frame.kind, frame.kind.study or frame.file.series.frame_of_reference or _folder(frame)


def _series(frame: Frame) -> Hashable:
    """Where the series UID is empty, only the folder tells apart series of one number and description."""
    return frame.file.series.key, frame.file.series.uid or _folder(frame)


def _split_planes(frames: list[Frame]) -> list[list[Frame]]:
    """Split by orientation, spacing and thickness. Each frame is within a margin of its group's first."""
    leaders: list[ImagePlane] = []
    leader_of = {}
    for plane in dict.fromkeys(frame.plane for frame in frames):
        leader_of[plane] = next((leader for leader in leaders if geometry.same_plane(leader, plane)), plane)
        if leader_of[plane] is plane:
            leaders.append(plane)
    return _split(frames, lambda frame: leader_of[frame.plane])


def _split_copies(frames: list[Frame], depth: int) -> list[list[Frame]]:
    """Keep apart sibling folders that each hold the same scan. A few files exported twice stay with their series."""
    if len(set(map(_parts, set(map(_folder, frames))))) == 1:
        return [frames]

    def branch(frame: Frame) -> tuple[str, ...]:
        return _parts(_folder(frame))[depth : depth + 1]

    branches = _split(frames, branch)
    pooled = [frame for members in branches if not branch(members[0]) for frame in members]
    below = [members for members in branches if branch(members[0])]
    if len(branches) == 1:
        return _split_copies(frames, depth + 1)
    images = [{(f.file.series.key, f.position, f.readings.tobytes()) for f in members} for members in below]
    holders = Counter(image for held in images for image in held)
    repeated = [2 * sum(holders[image] > 1 for image in held) > len(held) for held in images]
    apart = []
    for members, is_repeated in zip(below, repeated, strict=True):
        parts = _split_copies(members, depth + 1)
        is_copy = is_repeated and sum(repeated) > 1 and (all(repeated) or is_dynamic(members))
        if is_copy or len(parts) > 1:
            apart += parts
        else:
            pooled += members
    return [*apart, pooled] if pooled else apart


def _split_doubtful(frames: list[Frame]) -> Iterator[Group]:
    """Split at another description or a long pause. These mostly mean another scan; only the user knows if not."""
    if frames[0].kind.ours and len(set(map(_folder, frames))) == 1:  # written as one sequence
        yield Group(frames, [])
        return
    titles = {name: without_numbers(name) for name in {frame.file.series.description for frame in frames}}
    by_title = _split(frames, lambda frame: titles[frame.file.series.description])
    for named in by_title:
        runs = separation.split_runs(named)
        doubts = {"have another description": len(by_title) > 1, "were scanned minutes apart": len(runs) > 1}
        notes = [f"Not joined to images of the same place that {why}. {_JOIN}" for why in doubts if doubts[why]]
        yield from (Group(run, notes) for run in runs)


def _merge_time_points(series: list[list[Frame]]) -> Iterator[list[Frame]]:
    """Join the series that are each one volume of the same place, at different times."""
    volumes = []
    for frames in series:
        if len(series) == 1 or frames[0].position is None or is_dynamic(frames):
            yield frames
        else:
            volumes.append(frames)
    # Positions compare only within one frame of reference (PS3.3 C.7.4.1.1.1).
    for related in _split(volumes, lambda frames: frames[0].file.series.frame_of_reference):
        for stack in _same_place(related):
            yield from _join(stack, [title, lambda frames: frames[0].file.series.description, _parent, _number])


def title(frames: list[Frame]) -> str:
    """The description without the numbers by which scanners tell time points apart."""
    return without_numbers(frames[0].file.series.description)


def _parent(frames: list[Frame]) -> str:
    return _folder(frames[0])


def _number(frames: list[Frame]) -> float:
    return frames[0].file.series.number


def _same_place(volumes: list[list[Frame]]) -> list[list[list[Frame]]]:
    """Group volumes by position. One that lacks slices still joins those of its title, so the loss is reported."""
    slices = iter(geometry.slice_numbers([frame for volume in volumes for frame in volume]).tolist())
    placed = [({next(slices): np.array(frame.position) for frame in volume}, volume) for volume in volumes]
    reach = 2 * geometry.tolerance(volumes[0][0].plane)
    stacks = []
    # For each slice, the stacks that hold it, with their slices' positions.
    holding: dict[int, list[tuple[dict[int, np.ndarray], list[list[Frame]]]]] = defaultdict(list)
    for own, volume in sorted(placed, key=lambda pair: len(pair[0]), reverse=True):
        z = sorted(own)[len(own) // 2]
        for full, stack in holding[z]:
            alike = 2 * len(own.keys() & full.keys()) > len(own) and title(volume) == title(stack[0])
            if (alike or own.keys() == full.keys()) and np.linalg.norm(own[z] - full[z]) <= reach:
                stack.append(volume)
                break
        else:
            stacks.append([volume])
            for z in own:
                holding[z].append((own, stacks[-1]))
    return stacks


def _join(volumes: list[list[Frame]], labels: list[Callable[[list[Frame]], Hashable]]) -> Iterator[list[Frame]]:
    """Where times repeat there are several reconstructions; the first label that separates them is used."""
    if _times_differ(volumes):
        yield [frame for volume in volumes for frame in volume]
        return
    for label in labels:
        parts = _split(volumes, label)
        if any(len(part) > 1 for part in parts) and all(map(_times_differ, parts)):
            yield from ([frame for volume in part for frame in volume] for part in parts)
            return
    yield from volumes


def _times_differ(volumes: list[list[Frame]]) -> bool:
    """Whether the volumes have a clock, and no two show one slice at the same moment."""
    if len(volumes) == 1:
        return True
    frames = [frame for volume in volumes for frame in volume]
    owners = [number for number, volume in enumerate(volumes) for _ in volume]
    table = np.array([frame.readings for frame in frames])
    present = [column for column in range(clock.CONTENT) if not np.isnan(table[:, column]).any()]
    # ContentTime is often the time of reconstruction, so it counts only for volumes of one title with no other clock.
    if not present and len(set(map(title, volumes))) == 1 and not np.isnan(table[:, clock.CONTENT]).any():
        present = [clock.CONTENT]
    moments = [(z, row.tobytes()) for z, row in zip(geometry.slice_numbers(frames), table[:, present], strict=True)]
    return bool(present) and len(set(moments)) == len(set(zip(moments, owners, strict=True)))
