"""Write a derived series, one file for each source file, frame by frame in any order."""

from __future__ import annotations

import struct
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

import numpy as np
from pydicom import dcmread, dcmwrite
from pydicom.dataset import Dataset
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_data_element

from dcedenoise.errors import OutputError
from dcedenoise.io.dicom.derive import Deriver
from dcedenoise.io.dicom.header import PIXEL_DATA
from dcedenoise.io.dicom.pixels import to_stored
from dcedenoise.io.dicom.records import File, Frame
from dcedenoise.io.dicom.transcode import to_explicit_little_endian
from dcedenoise.io.messages import parsing, printable
from dcedenoise.io.source import PutPlane
from dcedenoise.series import Series, Slab

_MAX_PIXEL_BYTES = 2**32 - 2
_SOURCE_SAMPLES = 2**25  # read back at a time, to restore padding


def count_files(like: Series) -> int:
    return len({frame.file for frame in like._origin.table.flat})


@contextmanager
def create(path: Path, like: Series, description: str) -> Iterator[PutPlane]:
    """`path` is an empty folder, or the name of the only file."""
    yield _SeriesWriter(path, like, description).put


class _SeriesWriter:
    def __init__(self, path: Path, like: Series, description: str) -> None:
        self._like, self._table, self._deriver = like, like._origin.table, Deriver(description)
        self._frames: dict[File, list[Frame]] = defaultdict(list)
        self._paths: dict[File, Path] = {}
        for (t, z), frame in np.ndenumerate(self._table):
            self._frames[frame.file].append(frame)
            self._paths.setdefault(frame.file, path / f"t{t:04}_z{z:04}.dcm" if path.is_dir() else path)
        for file, frames in self._frames.items():
            frames.sort(key=lambda frame: frame.index)
            if len(frames) * _frame_bytes(file) > _MAX_PIXEL_BYTES:
                cause = "uncompressed, it would pass DICOM's limit of 4 GB for one file"
                raise OutputError(printable(f"{file.path}: {cause}. Write NIfTI instead."))
        self._offsets: dict[Frame, int] = {}
        self._source: tuple[range, Slab | None] = range(0), None

    def put(self, t: int, z: int, plane: np.ndarray) -> None:
        frame = self._table[t, z]
        stored = to_stored(plane, frame, *self._source_plane(t, z))
        begun = frame in self._offsets
        with self._paths[frame.file].open("r+b" if begun else "wb") as stream:
            if not begun:
                frames, size = self._frames[frame.file], _frame_bytes(frame.file)
                head, tail = self._encode_header(frames)
                self._offsets |= {member: len(head) + number * size for number, member in enumerate(frames)}
                stream.write(head)
                if tail:
                    stream.seek(len(frames) * size, 1)
                    stream.write(tail)
            stream.seek(self._offsets.pop(frame))
            stream.write(np.ascontiguousarray(stored).data)

    def _source_plane(self, t: int, z: int) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The source's values and padding."""
        if z not in self._source[0]:
            count, slices, rows, columns = self._like.shape
            held = range(z, min(slices, z + max(1, _SOURCE_SAMPLES // (count * rows * columns))))
            self._source = range(0), None  # let go of the old slab first
            self._source = held, self._like._slab(held.start, held.stop)
        held, slab = self._source
        if slab is None or slab.padding is None:
            return None, None
        return slab.values[t, z - held.start], slab.padding[z - held.start]

    def _encode_header(self, frames: list[Frame]) -> tuple[bytes, bytes]:
        """The bytes before and after the pixels."""
        file = frames[0].file
        with parsing(file.path, "DICOM"):
            dataset = dcmread(file.path, force=True, defer_size=2**16)
            for tag in [tag for tag in dataset.keys() if tag == PIXEL_DATA or tag.group <= 2]:  # noqa: SIM118
                del dataset[tag]
            to_explicit_little_endian(dataset, signed=file.format.signed)
            self._deriver.derive(dataset, frames)
            trailing = _take_trailing(dataset)
            head = BytesIO()
            dcmwrite(head, dataset, enforce_file_format=True)
        length = len(frames) * _frame_bytes(file)
        vr = b"OB" if file.format.allocated == 8 else b"OW"
        head.write(struct.pack("<HH2s2xL", 0x7FE0, 0x0010, vr, length + length % 2))
        return head.getvalue(), bytes(length % 2) + trailing


def _frame_bytes(file: File) -> int:
    return file.format.rows * file.format.columns * file.format.allocated // 8


def _take_trailing(dataset: Dataset) -> bytes:
    """Remove and encode the private elements that follow the pixels."""
    encoded = DicomBytesIO()
    encoded.is_implicit_VR, encoded.is_little_endian = False, True
    for tag in sorted(tag for tag in dataset.keys() if int(tag) > PIXEL_DATA):  # noqa: SIM118
        write_data_element(encoded, dataset.get_item(tag), dataset.get("SpecificCharacterSet"))
        del dataset[tag]
    return encoded.getvalue()
