"""Open a group of frames as a Series."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dcedenoise.core import background
from dcedenoise.core.limits import check_shape
from dcedenoise.core.series import Series, Slab
from dcedenoise.io.dicom import geometry
from dcedenoise.io.dicom.arrangement import Arrangement, arrange
from dcedenoise.io.dicom.pixels import Padding, PixelReader, check_decodable, is_padding, rescale
from dcedenoise.io.dicom.records import Frame
from dcedenoise.io.dicom.strays import Strays
from dcedenoise.io.messages import by, printable, refusal
from dcedenoise.io.padding import find_rim
from dcedenoise.io.source import Origin, ReadOptions

_SAMPLES_AT_A_TIME = 2**25  # 128 MB as float32: bounds the memory of a writer that must find the padding


@dataclass(kw_only=True)
class DicomOrigin(Origin):
    """Loads slabs, and remembers their padding so that the writer need not decode the source again."""

    layout: Arrangement
    _padding: dict[Frame, Padding | None] = field(default_factory=dict)
    _masks: dict[bytes, bytes] = field(default_factory=dict)  # nearly all frames share one

    def load(self, start: int, stop: int) -> Slab:
        table, kind = self.layout.table[:, start:stop], self.layout.table[0, 0].kind
        values = np.empty((*table.shape, kind.rows, kind.columns), np.float32)
        padding = np.zeros(values.shape, bool)  # it takes no memory until it is used
        pixels = PixelReader()
        padded = [self._load_slice(pixels, frames, values[:, z], padding[:, z]) for z, frames in enumerate(table.T)]
        return Slab.padded(values, padding) if any(padded) else Slab(values)

    def _load_slice(self, pixels: PixelReader, frames: np.ndarray, values: np.ndarray, padding: np.ndarray) -> bool:
        """Fills the two (T, H, W) arrays, and returns whether there may be padding."""

        def read(t: int) -> np.ndarray:
            words = self._read(pixels, frames[t])
            rescale(words, frames[t], values[t])
            return words

        stored = background.for_each(read, range(len(frames)))
        if has_rim := bool((rim := find_rim(values)).any()):
            padding[...] = rim
        for frame, words, mask in zip(frames, stored, padding, strict=True):
            if (declared := is_padding(words, frame.file.format)) is not None:
                mask |= declared
            if frame not in self._padding:
                self._padding[frame] = self._packed(mask, words[mask]) if has_rim or declared is not None else None
        return has_rim or any(frame.file.format.padding for frame in frames)

    def padding_of(self, t: int, z: int) -> Padding | None:
        """One image's padding, for which its slice and the next few are read if they have not been."""
        frame = self.layout.table[t, z]
        if frame not in self._padding:
            samples = len(self.layout.table) * frame.kind.rows * frame.kind.columns
            self.load(z, z + max(1, _SAMPLES_AT_A_TIME // samples))
        return self._padding[frame]

    def _read(self, pixels: PixelReader, frame: Frame) -> np.ndarray:
        """The stored values, once every dropped copy has proved equal."""
        for copy in self.layout.copies.get(frame, ()):
            if not pixels.same(frame, copy):
                shared = "SOP Instance UID" if copy.file.uid == frame.file.uid != "" else "position and time"
                cause = f"has the {shared} of {frame.file.path}, but is a different image"
                raise refusal(copy.file.path, f"{cause}. Remove the wrong one, or export the series again.")
        return pixels.read(frame)

    def _packed(self, mask: np.ndarray, values: np.ndarray) -> Padding | None:
        """A frame's padding in little room: equal masks once, and equal values once."""
        if not values.size:
            return None
        bits = np.packbits(mask).tobytes()
        return Padding(self._masks.setdefault(bits, bits), values if np.ptp(values) else values[:1].copy())


def open_frames(folder: Path, frames: list[Frame], strays: Strays, options: ReadOptions) -> Series:
    """Arrange and measure the frames."""
    for file in {frame.file.format: frame.file for frame in frames}.values():
        check_decodable(file)
    layout = arrange(folder, frames, strays, options)
    kind = frames[0].kind
    shape = (len(layout.table), layout.table.shape[1], kind.rows, kind.columns)
    check_shape(shape, printable(folder))
    fits = {"tzyx": True, "tyx": shape[1] == 1, "zyx": shape[0] == 1}
    if options.axes and not fits.get(options.axes.lower()):
        raise refusal(folder, f"its headers say {by(shape)}, which the axes {options.axes!r} cannot change. Omit them.")
    measured = geometry.measure(folder, layout.table)
    notes = layout.notes + measured.notes + strays.notes
    if (count := len({frame.file.series.key for frame in layout.table.flat})) > 1:
        notes.insert(0, f"Merged {count} series, one for each time point.")
    files = list(dict.fromkeys(frame.file.path for frame in frames)) + [file.path for file in strays.lost]
    origin = DicomOrigin(files=files, ours=kind.ours, history=kind.history, is_dicom=True, layout=layout)
    return Series(
        shape=shape,
        times=layout.times,
        spacing=measured.spacing,
        positions=measured.positions,
        affine=measured.affine,
        modality=kind.modality,
        unit=kind.unit,
        clock=layout.clock,
        notes=notes,
        load=origin.load,
        origin=origin,
    )
