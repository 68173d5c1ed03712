"""Find the DICOM series among files."""

from __future__ import annotations

from collections import defaultdict
from functools import partial
from pathlib import Path

from dcedenoise.io.dicom.grouping import group, is_dynamic
from dcedenoise.io.dicom.header import HeaderReader, NotAnImageError
from dcedenoise.io.dicom.reader import open_frames
from dcedenoise.io.dicom.records import Damaged, Frame
from dcedenoise.io.inventory import Skipped
from dcedenoise.io.source import Source
from dcedenoise.io.walk import common_folder


def find_series(paths: list[str], skipped: list[Skipped]) -> list[Source]:
    reader = HeaderReader()
    frames: list[Frame] = []
    damaged: dict[Path, list[Damaged]] = defaultdict(list)
    for path in paths:
        try:
            found = reader.read(path)
        except NotAnImageError as reason:
            skipped.append(Skipped(Path(path), str(reason)))
            continue
        if isinstance(found, Damaged):
            damaged[Path(path).parent].append(found)
            skipped.append(Skipped(Path(path), found.reason, damaged=True))
        else:
            frames += found
    readable = {frame.file.series.uid for frame in frames}
    # For each folder, the damaged files below it that have no readable neighbour.
    orphans: dict[Path, list[Damaged]] = defaultdict(list)
    for folder in damaged.keys() - ({Path(frame.file.path).parent for frame in frames} if damaged else set()):
        for above in folder.parents:
            orphans[above] += damaged[folder]
    groups = sorted(group(frames), key=lambda members: min(frame.file.series.number for frame in members))
    return [_source(members, damaged, orphans, readable) for members in groups]


def _source(
    frames: list[Frame], damaged: dict[Path, list[Damaged]], orphans: dict[Path, list[Damaged]], readable: set[str]
) -> Source:
    """A damaged file counts against each series near it that it may belong to."""
    files = list(dict.fromkeys(frame.file.path for frame in frames))
    folder = common_folder(files)
    uids = {frame.file.series.uid for frame in frames}
    places = sorted({Path(file).parent for file in files}) if damaged else []
    near = [file for place in places for file in damaged.get(place, [])] + orphans.get(folder, []) * (len(places) > 1)
    suspects = [
        file
        for file in near
        # With one series for each time point, it may be all that is left of its series.
        if not file.series_uid or file.series_uid in uids or (len(uids) > 1 and file.series_uid not in readable)
    ]
    kind, series = frames[0].kind, frames[0].file.series
    return Source(
        "DICOM",
        folder,
        files + [file.path for file in suspects],
        partial(open_frames, folder, frames, suspects),
        kind.modality,
        series.description,
        kind.ours,
        is_dynamic(frames),
    )
