"""Open a group of frames as a Series."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from dcedenoise.io.dicom import geometry
from dcedenoise.io.dicom.layout import Layout, arrange
from dcedenoise.io.dicom.pixels import PixelReader, check_decodable, is_padding, rescale
from dcedenoise.io.dicom.records import Damaged, Frame
from dcedenoise.io.messages import by, printable, refusal
from dcedenoise.io.padding import with_padding
from dcedenoise.io.source import Options, Origin
from dcedenoise.limits import check_shape
from dcedenoise.series import Series, Slab


@dataclass(kw_only=True)
class DicomOrigin(Origin):
    table: np.ndarray  # (T, Z) of Frame


def open_frames(folder: Path, frames: list[Frame], damaged: list[Damaged], options: Options) -> Series:
    for file in {frame.file.format: frame.file for frame in frames}.values():
        check_decodable(file)
    layout = arrange(folder, frames, damaged, options)
    kind = frames[0].kind
    shape = (len(layout.table), layout.table.shape[1], kind.rows, kind.columns)
    check_shape(shape, printable(folder))
    fitting = ["tzyx", *["tyx"] * (shape[1] == 1), *["zyx"] * (shape[0] == 1)]
    if options.axes and options.axes.lower() not in fitting:
        raise refusal(folder, f"its headers say {by(shape)}, which the axes {options.axes!r} cannot change. Omit them.")
    measured = geometry.measure(folder, layout.table)
    notes = layout.notes + measured.notes
    if (count := len({frame.file.series.key for frame in layout.table.flat})) > 1:
        notes.insert(0, f"Merged {count} series, one for each time point.")
    files = list(dict.fromkeys(frame.file.path for frame in frames)) + [file.path for file in damaged]
    return Series(
        shape=shape,
        times=layout.times,
        spacing=measured.spacing,
        positions=measured.positions,
        affine=measured.affine,
        unit=kind.unit,
        clock=layout.clock,
        notes=notes,
        _load=partial(_load, layout),
        _origin=DicomOrigin(files=files, ours=kind.ours, is_dicom=True, table=layout.table),
    )


def _load(layout: Layout, start: int, stop: int) -> Slab:
    table, kind = layout.table[:, start:stop], layout.table[0, 0].kind
    values = np.empty((*table.shape, kind.rows, kind.columns), np.float32)
    declared = np.zeros(values.shape[1:], bool)
    with PixelReader() as pixels:
        for (t, z), frame in np.ndenumerate(table):
            for copy in layout.copies.get(frame, ()):
                if not pixels.same(frame, copy):
                    shared = "SOP Instance UID" if copy.file.uid == frame.file.uid != "" else "position and time"
                    cause = f"has the {shared} of {frame.file.path}, but is a different image"
                    raise refusal(copy.file.path, f"{cause}. Remove the wrong one, or export the series again.")
            stored = pixels.read(frame)
            rescale(stored, frame, values[t, z])
            if (padding := is_padding(stored, frame.file.format)) is not None:
                declared[z] |= padding
    return with_padding(values, declared)
