"""Numbered NIfTI, NRRD or MetaImage volumes in a folder, one for each time point."""

from __future__ import annotations

import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from dcedenoise.core.errors import InputError
from dcedenoise.core.limits import check_shape
from dcedenoise.core.series import Series, Slab
from dcedenoise.io import arrays, numbering
from dcedenoise.io.formats import format_of, single_file_name
from dcedenoise.io.messages import by, printable, refusal
from dcedenoise.io.padding import with_padding
from dcedenoise.io.record import Draft
from dcedenoise.io.scratch import ScratchFile
from dcedenoise.io.source import Origin, PutPlane, ReadOptions, Source
from dcedenoise.io.volumes.header import Header, open_header

FORMAT = "volumes"
_SAME_PLACE = 1e-3  # millimetres: headers round their geometry
# Ends the description of each volume that we write into a folder, and so tells it from a map or a lone output.
_TIME_POINT = "(time point {} of {})"
_IS_TIME_POINT = re.compile(r'\(time point \d+ of \d+\)"')


@dataclass(kw_only=True)
class VolumesOrigin(Origin):
    """Each time point as a series of its own, whose name and header the output's volumes take over."""

    volumes: list[Series]


def inspect(path: str) -> Header | None:
    """The header, if the file is of one of these formats and has a sound one. If not, opening it gives the reason."""
    row = format_of(path)
    try:
        return row.load().read_header(path) if row and row.as_volumes else None
    except InputError:
        return None


def is_our_time_point(header: Header) -> bool:
    return header.origin.ours and _IS_TIME_POINT.search(header.extras) is not None


def find_runs(headers: dict[str, Header | None], axes: str | None) -> tuple[list[Source], set[str]]:
    """A source for each run of one folder's volumes whose names differ only in numbers, and the files that it replaces.

    Patients are numbered too, and may share a template's grid. So a run replaces its files only if the axes say that
    it is time, or if we wrote it. Otherwise it is listed beside them, to say how it can be read.
    """
    runs = defaultdict(list)
    for file, header in headers.items():
        if header is None or header.length("t") == 1:
            runs[numbering.pattern_of(file), format_of(file)].append(file)
    sources: list[Source] = []
    replaced: set[str] = set()
    for (pattern, _), run in runs.items():
        sound = [header for file in run if (header := headers[file])]
        if len(run) < 2 or not sound:
            continue
        ours = all(map(is_our_time_point, sound))
        is_time = ours or _names_time(axes)
        if is_time or not any(_difference(header, sound[0]) for header in sound):
            files = list(dict.fromkeys([*run, *(file for header in sound for file in header.origin.files)]))
            source = Source(
                FORMAT,
                Path(run[0]).parent,
                files,
                partial(_open_run, run),
                description=printable(pattern),
                ours=all(header.origin.ours for header in sound),
                dynamic=is_time,
                history=sound[0].origin.history,
            )
            sources.append(source)
            replaced.update(run if is_time else ())
    return sources, replaced


def _names_time(axes: str | None) -> bool:
    return (axes or "").lower() == "tzyx"


def _difference(header: Header, first: Header) -> str:
    """How a volume's grid differs from the first one's, or "" if it does not."""
    shape, first_shape = (tuple(map(one.length, "zyx")) for one in (header, first))
    name = Path(first.voxels.path).name
    if shape != first_shape:
        return f"is {by(shape)}, but {name} is {by(first_shape)}"
    grid, first_grid = (np.eye(4) if one.grid is None else one.grid for one in (header, first))
    if not np.allclose(grid, first_grid, rtol=0, atol=_SAME_PLACE, equal_nan=True):
        return f"differs from {name} in position, voxel size or direction"
    return ""


def _open_run(files: list[str], options: ReadOptions) -> Series:
    """Volumes on one grid as a series, ordered by the numbers in their names."""
    folder, row = str(Path(files[0]).parent), format_of(files[0])
    assert row is not None
    if options.clock:
        raise refusal(folder, f"--clock (clock=) chooses among DICOM's clocks, and this is {row.name}. Leave it out.")
    by_name: dict[str, Header] = {file: row.load().read_header(file) for file in files}
    if not (_names_time(options.axes) or (not options.axes and all(map(is_our_time_point, by_name.values())))):
        cause = f"its {len(files)} numbered volumes may be time points, or different scans"
        raise refusal(
            folder, f"{cause}. For one series in time, give --axes tzyx (axes=); for one scan, name its file."
        )
    notes = [f"The {len(files)} numbered volumes are taken as the time points of one scan."]
    headers = [by_name[file] for file in _in_order(folder, files, options, notes)]
    scratch = ScratchFile()  # one for all, since a process may hold only so many files open
    for header in headers:
        header.voxels.scratch = scratch
        if difference := _difference(header, headers[0]):
            cure = "If it is another scan, move it out of the folder; if not, resample it onto the same grid."
            raise refusal(header.voxels.path, f"{difference}, so they are not one series. {cure}")
    volumes = [open_header(header, ReadOptions()) for header in headers]
    first = volumes[0]
    shape = len(volumes), *first.shape[1:]
    check_shape(shape, printable(folder))

    def load(start: int, stop: int) -> Slab:
        values = np.empty((shape[0], stop - start, *shape[2:]), np.float32)
        for frame, header in zip(values, headers, strict=True):
            frame[...] = header.to_real(arrays.as_tzyx(header.voxels(), header.axes)[0, start:stop])
        return with_padding(values)

    series = Series(
        shape=shape,
        spacing=first.spacing,
        positions=first.positions,
        affine=first.affine,
        unit=first.unit,
        clock="the numbers in the file names",
        notes=notes,
        load=load,
        origin=VolumesOrigin(
            files=[file for header in headers for file in header.origin.files],
            ours=first.origin.ours,
            history=first.origin.history,
            volumes=volumes,
        ),
    )
    starts = [header.start for header in headers]
    if None not in starts and len(set(starts)) > 1:
        arrays.set_times(series, np.array(starts)[:, None], "the headers' time offsets")
    return series


def _in_order(folder: str, files: list[str], options: ReadOptions, notes: list[str]) -> np.ndarray:
    ordered, counters = numbering.in_order(folder, files)
    if any(len(counter) < len(files) for counter in counters):
        cause = "several numbers vary in the volumes' names, as for several patients or echoes"
        raise refusal(folder, f"{cause}. Give each series a folder of its own.")
    notes += numbering.check_gaps(folder, ordered, counters, allow_incomplete=options.allow_incomplete)
    return ordered


@contextmanager
def create(folder: Path, origin: VolumesOrigin, draft: Draft) -> Iterator[PutPlane]:
    """Volumes with their sources' names. The planes come slice by slice, so they are gathered in one file first."""
    count, shape, dtype = len(origin.volumes), origin.volumes[0].shape, np.dtype(np.float32)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        gathered = Path(scratch, "planes")
        with arrays.plane_writer(gathered, 0, (count, *shape[1:]), dtype) as put:
            yield put
        with gathered.open("rb") as planes:
            for number, like in enumerate(origin.volumes, 1):
                path = folder / single_file_name(Path(like.origin.files[0]).name)
                row, words = format_of(path), f"{draft.history.description} {_TIME_POINT.format(number, count)}".strip()
                assert row is not None
                with row.load().create(
                    path, like, shape, dtype, Draft(replace(draft.history, description=words))
                ) as put:
                    for z in range(shape[1]):
                        put(0, z, np.fromfile(planes, dtype, shape[2] * shape[3]).reshape(shape[2:]))
