"""Find stray images: those that grouping separated from their series, as one wrong byte in a header will."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dcedenoise.io.dicom import clock, geometry
from dcedenoise.io.dicom.grouping import is_dynamic, title
from dcedenoise.io.dicom.records import Damaged, Frame
from dcedenoise.io.messages import printable

# Two reconstructions of one moment may differ in these.
_OF_THE_MOMENT = [column for column in range(len(clock.NAMES)) if column not in (clock.CONTENT, clock.INSTANCE)]
_WORDS = {
    "study": "study UID",
    "voltage": "tube voltage",
    "mode": "scan mode",
    "image_type": "image type",
    "computed": "image type",
    "contrast": "echo or energy",
    "ours": "maker",
    "history": "processing",
}


class Strays(NamedTuple):
    """What was separated from one series."""

    lost: list[Damaged]  # images that the series lacks
    notes: list[str]  # on images that only share its UID
    neighbours: list[list[Frame]]  # other acquisitions, which may have taken numbers from its count


def find_strays(groups: list[list[Frame]], folders: list[Path]) -> Iterator[Strays]:
    """Each group's strays, among the groups in or below its folder that have at most half as many images."""
    below = defaultdict(list)
    for frames, folder in zip(groups, folders, strict=True):
        for above in (folder, *folder.parents):
            below[above].append(frames)
    for frames, folder in zip(groups, folders, strict=True):
        strays = Strays([], [], [])
        uids = {frame.file.series.uid for frame in frames} - {""}
        if is_dynamic(frames):
            strays.neighbours.extend(other for other in below[folder] if _shares_count(other, frames, len(uids) > 1))
        for other in below[folder]:
            if 2 * len(other) <= len(frames):
                _examine(other, frames, other[0].file.series.uid in uids, strays)
        yield strays


def _examine(other: list[Frame], frames: list[Frame], shares_uid: bool, strays: Strays) -> None:
    """Add the small group `other` to `strays`, if it seems to have come from the series `frames`."""
    if not (shares_uid or _has_same_name(other, frames)):
        return
    paths = list(dict.fromkeys(frame.file.path for frame in other))
    difference = _difference(other, frames)
    is_pass = shares_uid and _is_alike(other[0], frames[0])  # then only its settings, slices or time differ
    if not is_pass and not _is_other_scan(other, frames) and _is_lacking(other[0], frames, shares_uid):
        strays.lost.extend(Damaged(path, f"belongs to the series, but differs in its {difference}") for path in paths)
    elif shares_uid:
        what = f"{len(other)} image(s) with this series' UID but another {difference}"
        strays.notes.append(printable(f"Left out {what}, such as {Path(paths[0]).name}."))


def _shares_count(other: list[Frame], frames: list[Frame], is_merged: bool) -> bool:
    """Whether both are numbered by one count: a series' or, where each time point is a series, the study's."""
    own, theirs = other[0], frames[0]
    if other is frames or (own.kind.patient, own.kind.study) != (theirs.kind.patient, theirs.kind.study):
        return False
    return own.file.series.key == theirs.file.series.key or (is_merged and _is_other_scan(other, frames))


def _is_other_scan(other: list[Frame], frames: list[Frame]) -> bool:
    """Whether the operator set it up differently, or named it otherwise."""
    own, theirs = other[0], frames[0]
    return (own.kind.technique, own.settings, title(other)) != (theirs.kind.technique, theirs.settings, title(frames))


def _is_alike(stray: Frame, frame: Frame) -> bool:
    return stray.kind == frame.kind and geometry.same_plane(frame.plane, stray.plane) and stray.position is not None


def _has_same_name(other: list[Frame], frames: list[Frame]) -> bool:
    """Whether it is a lone file named as the series is: its UID may be corrupt, or each time point a series."""
    stray, first = other[0], frames[0]
    if any(frame.file is not stray.file for frame in other):
        return False
    own, theirs = stray.file.series, first.file.series
    related = stray.kind == first.kind or own.frame_of_reference == theirs.frame_of_reference != ""
    if any(frame.file.series.key != theirs.key for frame in frames):
        return related and title(other) == title(frames)
    return related and own.number in (theirs.number, 0) and own.description == theirs.description


def _is_lacking(stray: Frame, frames: list[Frame], shares_uid: bool) -> bool:
    """Whether it would add to the series, unlike a reference view, a computed map or a second reconstruction."""
    first = frames[0]
    origins = {frame.kind.image_type.partition("\\")[0] for frame in (stray, first)}
    if origins == {"ORIGINAL", "DERIVED"} or stray.kind.ours != first.kind.ours:
        return False
    distances = np.linalg.norm(geometry.corners(frames) - geometry.corners([stray]), axis=1)
    here = [frames[number] for number in np.flatnonzero(distances <= 2 * geometry.tolerance(first.plane))]
    if not here:
        return stray.position is None or (shares_uid and geometry.same_plane(first.plane, stray.plane))
    if any(frame.readings.tobytes() == stray.readings.tobytes() for frame in here):
        return False
    moments = {_moment(frame) for frame in here}
    return len(moments) < len(here) or _moment(stray) not in moments


def _moment(frame: Frame) -> bytes:
    """The readings that say when the image was acquired, in a form that can be hashed."""
    return np.array(frame.readings)[_OF_THE_MOMENT].tobytes()


def _difference(other: list[Frame], frames: list[Frame]) -> str:
    """The name of the first attribute that differs. Its value may be a patient's."""
    stray, frame = other[0], frames[0]
    own, theirs = (one.kind.technique._asdict() | one.kind._asdict() | one.settings._asdict() for one in (stray, frame))
    for name in own:
        if own[name] != theirs[name]:
            return _WORDS.get(name, name.replace("_", " "))
    if not geometry.same_plane(frame.plane, stray.plane):
        return "orientation, spacing or thickness"
    if stray.position is None and frame.position is not None:
        return "position"
    if title(other) != title(frames):
        return "description"
    if stray.file.series.key != frame.file.series.key:
        return "UIDs"
    is_copy = any(one.readings.tobytes() == stray.readings.tobytes() for one in frames)
    return "folder" if is_copy else "pass"
