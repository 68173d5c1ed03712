"""Find the DICOM series among files, with the damaged files near each and the traits that tell it from the others."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from pydicom import dcmread

from dcedenoise.core.errors import InputError
from dcedenoise.io.dicom import clock, geometry
from dcedenoise.io.dicom.arrangement import is_picture_set
from dcedenoise.io.dicom.grouping import Group, group, is_dynamic
from dcedenoise.io.dicom.header import HeaderReader, NotAnImageError, NotDicomError, UnusablePixelsError, is_index_file
from dcedenoise.io.dicom.reader import open_frames
from dcedenoise.io.dicom.records import Damaged, Frame
from dcedenoise.io.dicom.strays import Strays, find_strays
from dcedenoise.io.inventory import Skipped
from dcedenoise.io.messages import parsing, printable
from dcedenoise.io.source import Source
from dcedenoise.io.walk import common_folder

_SUFFIXES = (".dcm", ".dicom", ".ima")
_SERIAL = re.compile(r"[0-9a-f]{8,}|[0-9]+(?:\.[0-9]+)*")  # a hash, a number or a UID

_PLANES = ("sagittal", "coronal", "axial")  # by the axis nearest to the normal (PS3.3 C.7.6.2.1.1)


def find_series(paths: list[str], skipped: list[Skipped], *, join_doubtful: bool = False) -> list[Source]:
    """A source for each series, in order of series number. Files that give no frame are added to `skipped`.

    `join_doubtful` takes images for time points of one scan though their descriptions differ, or minutes separate them.
    """
    frames, unreadable = _read_headers(paths, skipped)
    damaged: dict[Path, list[Damaged]] = defaultdict(list)
    for file in unreadable:
        damaged[Path(file.path).parent].append(file)
    readable = {frame.file.series.uid for frame in frames}
    # For each folder, the damaged files below it that have no readable neighbour.
    orphans: dict[Path, list[Damaged]] = defaultdict(list)
    for folder in damaged.keys() - ({Path(frame.file.path).parent for frame in frames} if damaged else set()):
        for above in folder.parents:
            orphans[above] += damaged[folder]
    found = sorted(group(frames, join_doubtful=join_doubtful), key=_series_number)
    groups = [one.frames for one in found]
    folders = [common_folder([frame.file.path for frame in members]) for members in groups]
    sources = []
    all_strays = find_strays(groups, folders)
    for one, folder, strays, traits in zip(found, folders, all_strays, _traits_of(groups), strict=True):
        lost = _suspects(one.frames, folder, damaged, orphans, readable) + strays.lost
        sources.append(_source(one.frames, folder, strays._replace(lost=lost, notes=one.notes + strays.notes), traits))
    return sources


def export_folder(file: Path) -> Path:
    """An index stands for its folder, below which the export lies (PS3.10 8.6). Any other file stands for itself."""
    return file.parent if is_index_file(file) else file


def series_number(file: Path) -> int | None:
    """The file's SeriesNumber, or None if it has none that can be read."""
    try:
        with parsing(file, "DICOM"):
            return int(dcmread(file, force=True, specific_tags=["SeriesNumber"]).SeriesNumber)
    except InputError:
        return None


def _read_headers(paths: list[str], skipped: list[Skipped]) -> tuple[list[Frame], list[Damaged]]:
    """The readable frames and the damaged images. Every file that gives no frame is added to `skipped`."""
    reader = HeaderReader()
    frames: list[Frame] = []
    rest: dict[str, Damaged | NotAnImageError] = {}
    for path in paths:
        try:
            found = reader.read(path)
        except NotAnImageError as reason:
            rest[path] = reason.with_traceback(None)  # which would keep the whole header in memory
            continue
        if isinstance(found, Damaged):
            rest[path] = found
        else:
            frames += found
    damaged = []
    readable = _Readable(frames if rest else [])
    for path, cause in rest.items():
        if file := cause if isinstance(cause, Damaged) else readable.loss(path, cause):
            damaged.append(file)
        skipped.append(Skipped(Path(path), file.reason if file else str(cause), damaged=file is not None))
    return frames, damaged


class _Readable:
    """The file names and series of the readable images, by which an unreadable file is known as a damaged image."""

    def __init__(self, frames: list[Frame]) -> None:
        self._types = {(frame.file.series.uid, frame.kind.image_type) for frame in frames}
        self._names = {_place_and_pattern(path) for path in {frame.file.path for frame in frames}}
        self._folders = {folder for folder, _ in self._names}
        self._patterns = {pattern for _, pattern in self._names}

    def loss(self, path: str, cause: NotAnImageError) -> Damaged | None:
        """The file as a damaged image, if its name or its series shows that it should have been readable."""
        if isinstance(cause, NotDicomError) and self._is_named_as_dicom(path):
            return Damaged(path, "is named like a DICOM image, but does not hold one")
        if isinstance(cause, UnusablePixelsError):
            uid = cause.series_uid
            if uid and (uid, cause.image_type) in self._types:
                return Damaged(path, "has pixels of another type than the rest of its series", uid)
        return None

    def _is_named_as_dicom(self, path: str) -> bool:
        folder, pattern = _place_and_pattern(path)
        if pattern.endswith(_SUFFIXES) or (folder, pattern) in self._names:
            return True
        # A folder may have lost all its images.
        return folder not in self._folders and "#" in pattern and pattern in self._patterns


def _place_and_pattern(path: str) -> tuple[str, str]:
    """The folder, and the name with # for each serial number."""
    file = Path(path)
    return str(file.parent), _SERIAL.sub("#", file.name.lower())


def _series_number(found: Group) -> float:
    return min(frame.file.series.number for frame in found.frames)


def _suspects(
    frames: list[Frame],
    folder: Path,
    damaged: dict[Path, list[Damaged]],
    orphans: dict[Path, list[Damaged]],
    readable: set[str],
) -> list[Damaged]:
    """A damaged file counts against each series near it that it may belong to."""
    uids = {frame.file.series.uid for frame in frames}
    places = sorted({Path(frame.file.path).parent for frame in frames}) if damaged else []
    near = [file for place in places for file in damaged.get(place, [])]
    if len(places) > 1:  # a series spread over folders may have lost a whole one
        near += orphans.get(folder, [])
    return [
        file
        for file in near
        # With one series for each time point, it may be all that is left of its series.
        if not file.series_uid or file.series_uid in uids or (len(uids) > 1 and file.series_uid not in readable)
    ]


def _source(frames: list[Frame], folder: Path, strays: Strays, traits: tuple[str, ...]) -> Source:
    kind, series = frames[0].kind, frames[0].file.series
    return Source(
        "DICOM",
        folder,
        list(dict.fromkeys([frame.file.path for frame in frames] + [file.path for file in strays.lost])),
        partial(open_frames, folder, frames, strays),
        kind.modality,
        series.description,
        kind.ours,
        is_dynamic(frames) and not is_picture_set(frames),
        kind.history,
        traits=traits,
    )


def _traits_of(groups: list[list[Frame]]) -> Iterator[tuple[str, ...]]:
    """For each group the same traits, most telling first; "" where one is unknown."""
    # Counted, since their names and identifiers must not be shown.
    patients: dict[Hashable, int] = {}
    studies: dict[Hashable, dict[str, int]] = {}
    for frames in groups:
        kind = frames[0].kind
        patient = patients.setdefault(kind.patient, len(patients) + 1)
        own = studies.setdefault(patient, {})
        study = own.setdefault(kind.study, len(own) + 1)
        traits = (
            f"patient {patient}",
            f"study {study}",
            *_acquisition_traits(frames[0]),
            *_geometry_traits(frames),
            *_time_traits(frames),
        )
        yield tuple(map(printable, traits))


def _if_known(words: str, value: object) -> str:
    return words.format(value) if value else ""


def _acquisition_traits(frame: Frame) -> list[str]:
    kind, settings = frame.kind, frame.settings
    return [
        _if_known("{} kV", kind.technique.voltage),
        _if_known("protocol {}", frame.file.series.protocol),
        _if_known("{:g} mm thick", frame.plane.thickness),
        _if_known("kernel {}", kind.kernel),
        kind.contrast,
        _if_known("flip angle {:g}°", settings.flip_angle),
        _if_known("b = {:g} s/mm²", settings.b_value),
        _if_known("inversion time {:g} ms", settings.inversion_time),
        _if_known("repetition time {:g} ms", settings.repetition_time),
        _if_known("scan mode {}", kind.technique.mode),
        _if_known("image type {}", kind.image_type),
        _if_known("in {}", kind.unit),
        "Enhanced" if kind.enhanced else "classic",
    ]


def _geometry_traits(frames: list[Frame]) -> list[str]:
    plane, normal = frames[0].plane, geometry.normal(frames[0].plane)
    depths = geometry.depths(frames)
    axis = 0 if normal is None else int(np.abs(normal).argmax())
    tilt = 0 if normal is None else np.degrees(np.arccos(min(1, abs(normal[axis]))))
    return [
        "" if normal is None else _PLANES[axis] + _if_known(" tilted by {:g}°", round(tilt, 1)),
        "pixels of {:.4g}×{:.4g} mm".format(*plane.spacing) if plane.spacing else "",
        f"slices at {depths.min():.5g} to {depths.max():.5g} mm" if frames[0].position else "",
    ]


def _time_traits(frames: list[Frame]) -> list[str]:
    first = np.fmin.reduce(clock.continuous(np.array([frame.readings for frame in frames])))
    times = [value for value in first[: clock.TIMES_OF_DAY] if not np.isnan(value)]
    return [
        f"begun at {clock.time_of_day(times[0])}" if times else "",
        _if_known("series number {:g}", min(frame.file.series.number for frame in frames)),
    ]
