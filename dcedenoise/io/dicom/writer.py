"""Write a derived series, one file for each source file, frame by frame in any order."""

from __future__ import annotations

import struct
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
from pydicom import dcmread

from dcedenoise.core.errors import OutputError
from dcedenoise.io.dicom.derive import Deriver
from dcedenoise.io.dicom.elements import element_head, encode
from dcedenoise.io.dicom.header import PIXEL_DATA
from dcedenoise.io.dicom.pixels import check_unchanged, to_stored
from dcedenoise.io.dicom.reader import DicomOrigin
from dcedenoise.io.dicom.records import File, Frame
from dcedenoise.io.messages import parsing, printable
from dcedenoise.io.record import Draft, History
from dcedenoise.io.source import PutPlane

_MAX_PIXEL_BYTES = 2**32 - 2  # the greatest even length that 32 bits can state (PS3.5 8.1.1)
# Group 2 is the file meta, which starts with its own length (PS3.10 7.1). The dataset follows.
_META_LENGTH, _FIRST_TAG = 0x00020000, 0x00030000


def count_files(origin: DicomOrigin) -> int:
    """How many files the derived series takes."""
    return len({frame.file for frame in origin.layout.table.flat})


def check_sizes(origin: DicomOrigin) -> None:
    """Raise if a file of the derived series would be too large."""
    for file, count in Counter(frame.file for frame in origin.layout.table.flat).items():
        if count * file.format.frame_bytes > _MAX_PIXEL_BYTES:
            cause = "uncompressed, it would pass DICOM's limit of 4 GB for one file"
            raise OutputError(printable(f"{file.path}: {cause}. Write NIfTI instead."))


@contextmanager
def create(path: Path, origin: DicomOrigin, draft: Draft) -> Iterator[PutPlane]:
    """`path` is an empty folder, or the name of the only file."""
    writer, before = _SeriesWriter(path, origin, draft.history), draft.history.packed()
    yield writer.put
    if (after := draft.history.packed()) != before:
        writer.renew_record(after.encode())


class _SeriesWriter:
    """Writes a file's header with its first frame, and each frame at its own offset. Threads may share it."""

    def __init__(self, path: Path, origin: DicomOrigin, history: History) -> None:
        self._origin, self._deriver = origin, Deriver(history, origin.history, list(origin.layout.table.flat))
        self._frames: dict[File, list[Frame]] = defaultdict(list)
        self._paths: dict[File, Path] = {}
        self._offsets: dict[Frame, int] = {}  # of the frames still to come, in the files begun
        self._record = history.packed().encode()
        self._record_offsets: dict[File, int] = {}
        self._lock = threading.Lock()
        is_folder = path.is_dir()
        for (t, z), frame in np.ndenumerate(origin.layout.table):
            self._frames[frame.file].append(frame)
            self._paths.setdefault(frame.file, path / f"t{t:04}_z{z:04}.dcm" if is_folder else path)
        for frames in self._frames.values():
            frames.sort(key=lambda frame: frame.index)

    def put(self, t: int, z: int, plane: np.ndarray) -> None:
        """Store one image, as its source frame was stored."""
        frame = self._origin.layout.table[t, z]
        stored = to_stored(plane, frame, self._origin.padding_of(t, z))
        with ExitStack() as stack:
            with self._lock:
                begun = frame in self._offsets
                stream = stack.enter_context(self._paths[frame.file].open("r+b" if begun else "wb"))
                if not begun:
                    self._begin(stream, self._frames[frame.file])
                stream.seek(self._offsets.pop(frame))
            stream.write(np.ascontiguousarray(stored).data)

    def renew_record(self, record: bytes) -> None:
        """In every file, once all are written."""
        assert len(record) == len(self._record)
        for file, offset in self._record_offsets.items():
            with self._paths[file].open("r+b") as stream:
                stream.seek(offset)
                stream.write(record)

    def _begin(self, stream: BinaryIO, frames: list[Frame]) -> None:
        """Write all of a file but its pixels."""
        size = frames[0].file.format.frame_bytes
        head, tail = self._encode_header(frames)
        self._offsets |= {member: len(head) + number * size for number, member in enumerate(frames)}
        self._record_offsets[frames[0].file] = head.rindex(self._record)
        stream.write(head)
        if tail:
            stream.seek(len(frames) * size, 1)
            stream.write(tail)

    def _encode_header(self, frames: list[Frame]) -> tuple[bytes, bytes]:
        """The bytes before and after the pixels."""
        file, signed = frames[0].file, frames[0].file.format.signed
        with parsing(file.path, "DICOM"):
            check_unchanged(file)
            dataset = dcmread(file.path, force=True, defer_size=2**18)
            meta = encode(self._deriver.derive(dataset, frames), signed=signed)
            before = encode(dataset, signed=signed, tags=range(_FIRST_TAG, PIXEL_DATA))
            after = encode(dataset, signed=signed, tags=range(PIXEL_DATA + 1, 2**32))
        length = len(frames) * file.format.frame_bytes
        # The preamble is cleared: the source's may be a TIFF header that points into the old pixels.
        start = bytes(128) + b"DICM" + element_head(_META_LENGTH, "UL", 4) + struct.pack("<L", len(meta))
        # A value has an even length, and OB serves only up to 8 bits (PS3.5 8.1.1, A.2).
        pixels = element_head(PIXEL_DATA, "OB" if file.format.allocated == 8 else "OW", length + length % 2)
        return start + meta + before + pixels, bytes(length % 2) + after
