"""Folders of numbered PNG or TIFF frames. Each format's module reads and writes the single pictures."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from dcedenoise.core.background import while_wanted
from dcedenoise.core.errors import InputError
from dcedenoise.core.series import Series, Slab
from dcedenoise.io import arrays, numbering
from dcedenoise.io.formats import format_of
from dcedenoise.io.inventory import Skipped
from dcedenoise.io.messages import by, printable, refusal
from dcedenoise.io.padding import with_padding
from dcedenoise.io.record import Draft, History
from dcedenoise.io.source import Origin, PutPlane, ReadOptions, Source
from dcedenoise.io.tiff_metadata import TiffMetadata


@dataclass(kw_only=True)
class FramesOrigin(Origin):
    """The names and depth that the output's frames take over."""

    table: np.ndarray  # (T, Z) of paths
    dtype: np.dtype


class Picture(NamedTuple):
    """What a picture's header says."""

    shape: tuple[int, ...]
    dtype: np.dtype
    colour: bool
    is_stack: bool
    ours: bool
    history: History = History()
    metadata: TiffMetadata = TiffMetadata()


def is_picture(path: str | Path) -> bool:
    """Whether, by its name, the file could be one of a folder's frames."""
    row = format_of(path)
    return row is not None and row.as_frames


def inspect(path: str) -> Picture:
    """Read the header only."""
    return _module_for(path).inspect_picture(path)


def find_stacks(files: list[str], skipped: list[Skipped]) -> tuple[list[Source], list[str]]:
    """Split one folder's pictures into runs whose names differ only in numbers, and files that stand alone."""
    runs = defaultdict(list)
    for file in files:
        runs[numbering.pattern_of(file), format_of(file)].append(file)
    stacks, loose = [], []
    for (pattern, row), run in runs.items():
        try:
            first = inspect(run[0])
        except InputError:
            first = None  # opening it gives the reason
        if first and first.colour and not first.is_stack:
            skipped += [Skipped(Path(file), arrays.COLOUR) for file in run]
        elif len(run) == 1 or (row and row.holds_series and first and first.is_stack):
            loose += run
        else:
            stacks.append(Source("frames", Path(run[0]).parent, run, partial(open_stack, run), "", printable(pattern)))
    return stacks, loose


def open_stack(files: list[str], options: ReadOptions) -> Series:
    """Pictures of one size and type as a series, ordered by the numbers in their names."""
    folder = str(Path(files[0]).parent)
    if options.clock:
        raise refusal(folder, "--clock (clock=) chooses among DICOM's clocks, and these are pictures. Leave it out.")
    first = inspect(files[0])
    to_real, own_times = {}, {}
    for file in files:
        picture = inspect(file)
        to_real[file], times = picture.metadata.to_real, picture.metadata.times
        own_times[file] = times.item() if times is not None and times.size == 1 else np.nan
        if picture.colour:
            raise refusal(file, arrays.COLOUR)
        if picture.is_stack:
            raise refusal(file, "holds several frames. Save one frame in each file, or all in one TIFF stack.")
        if (picture.shape, picture.dtype) != (first.shape, first.dtype):
            sizes = f"is {by(picture.shape)} {picture.dtype}, but {Path(files[0]).name} is {by(first.shape)}"
            raise refusal(file, f"{sizes} {first.dtype}. Move the pictures that are not frames out of the folder.")
    arrays.check_dtype(files[0], first.dtype)
    notes: list[str] = []
    grid = _arrange(folder, files, options, notes) if len(files) > 1 else np.array(files[0], object)
    stored = grid.shape + first.shape
    axes = arrays.settle_axes(folder, stored, "tyx"[-len(stored) :], options.axes)
    if not axes.endswith("yx"):
        raise refusal(folder, "each picture is rows by columns, so --axes (axes=) must end in yx.")
    shape = arrays.series_shape(folder, stored, axes)
    table = arrays.as_tzyx(grid[..., None, None], axes)[:, :, 0, 0]

    def load(start: int, stop: int) -> Slab:
        values = np.empty(table[:, start:stop].shape + first.shape, np.float32)
        for place, file in while_wanted(np.ndenumerate(table[:, start:stop])):
            values[place] = to_real[file](_module_for(file).load_picture(file))
        return with_padding(values)

    first = inspect(table[0, 0])
    origin = FramesOrigin(files=files, ours=first.ours, history=first.history, table=table, dtype=first.dtype)
    series = Series(shape=shape, clock="the numbers in the file names", notes=notes, load=load, origin=origin)
    metadata = first.metadata
    if not np.isnan(list(own_times.values())).all():  # each file's header describes only its own plane
        metadata = replace(metadata, times=np.vectorize(own_times.get, otypes=[float])(grid))
    metadata.apply(series, axes)
    return series


@contextmanager
def create(folder: Path, like: Series, draft: Draft) -> Iterator[PutPlane]:
    """Frames with their sources' names. The first keeps the record and the table of times, so it is written last."""
    first = []

    def save(t: int, z: int, plane: np.ndarray, extras: str = "") -> None:
        path = folder / Path(like.origin.table[t, z]).name
        _module_for(path).save_picture(path, plane, like, draft.history.description, extras)

    yield lambda t, z, plane: save(t, z, plane) if t or z else first.append(plane.copy())
    save(0, 0, first[0], arrays.pack_extras(like, like.shape[0], draft))


def _arrange(folder: str, files: list[str], options: ReadOptions, notes: list[str]) -> np.ndarray:
    """The paths in order: along one axis, or two where the names count both time and slices."""
    ordered, counters = numbering.in_order(folder, files)
    if len(options.axes or "") == 4:
        if len(counters) != 2 or len(counters[0]) * len(counters[1]) != len(files):
            raise refusal(folder, "the names do not number a full grid of times and slices. Add the missing frames.")
        return ordered.reshape(len(counters[0]), -1)
    if len(counters[0]) < len(files) and not options.axes:
        advice = "Say what they count with --axes (axes=): tzyx, ztyx, or tyx if the names' order is time."
        raise refusal(folder, f"several numbers vary in the frames' names. {advice}")
    notes += numbering.check_gaps(folder, ordered, counters, allow_incomplete=options.allow_incomplete)
    if not options.axes:
        notes.append("The numbered pictures are taken as time. For slices, give --axes zyx.")
    return ordered


def _module_for(path: str | Path) -> ModuleType:
    row = format_of(path)
    assert row is not None, path
    return row.load()
