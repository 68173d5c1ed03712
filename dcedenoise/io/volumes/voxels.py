"""A stored array, mapped from its file. What is packed, or in several files, is first unpacked to a temporary one."""

from __future__ import annotations

import bz2
import gzip
import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from dcedenoise.core.limits import MAX_HEADER_BYTES
from dcedenoise.io.arrays import check_length
from dcedenoise.io.messages import parsing, refusal
from dcedenoise.io.scratch import BEST_DEFLATE_RATIO, CHUNK, ScratchFile, chunks, unpacking

_AT_END = -1  # as a number of bytes to skip: all but the voxels, which end the file


class Encoding(NamedTuple):
    """How voxels are packed."""

    unpack: Callable[[IO[bytes], np.dtype], Iterator[bytes]]
    best_ratio: float = math.inf  # a file shorter than its voxels by more than this cannot hold them


def _inflate(file: IO[bytes], dtype: np.dtype) -> Iterator[bytes]:
    stream = zlib.decompressobj(zlib.MAX_WBITS | 32)  # 32 takes a zlib or a gzip header, as ITK does
    while not stream.eof:
        packed = stream.unconsumed_tail or file.read(CHUNK)
        chunk = stream.decompress(packed, CHUNK)
        if not (packed or chunk or stream.eof):
            raise EOFError("the compressed voxels are cut short")
        yield chunk


def _parse_text(file: IO[bytes], dtype: np.dtype) -> Iterator[bytes]:
    unfinished = b""
    for chunk in chunks(file):
        words = (unfinished + chunk).replace(b",", b" ").split()
        unfinished = words.pop() if chunk[-1:] not in b", \t\r\n" else b""
        if len(unfinished) > CHUNK:
            raise ValueError("the voxels are not numbers")
        yield np.array([float(word) for word in words]).astype(dtype).tobytes()
    if unfinished:
        yield np.array(float(unfinished)).astype(dtype).tobytes()


RAW = Encoding(lambda file, dtype: chunks(file), 1)
GZIP = Encoding(lambda file, dtype: chunks(gzip.GzipFile(fileobj=file)), BEST_DEFLATE_RATIO)
ZLIB = Encoding(_inflate, BEST_DEFLATE_RATIO)
BZIP2 = Encoding(lambda file, dtype: chunks(bz2.BZ2File(file)))
TEXT = Encoding(_parse_text, 8)  # one digit may stand for a double


@dataclass(kw_only=True)
class Voxels:
    """Where and how an array is stored. Calling it gives the array, slowest axis first."""

    path: str  # the header's, for messages
    kind: str  # the format's name, likewise
    dtype: np.dtype
    shape: tuple[int, ...]
    parts: list[tuple[str, int]]  # files that hold equal shares, each with the byte at which its encoding starts
    encoding: Encoding = RAW
    skip: int = 0  # bytes before each part's voxels, once it is unpacked
    scratch: ScratchFile = field(default_factory=ScratchFile)
    _unpacked_at: int | None = None

    @property
    def _share(self) -> int:
        """The bytes of voxels in each part."""
        return math.prod(self.shape) * self.dtype.itemsize // len(self.parts)

    def check_files(self) -> None:
        """Refuse, without reading them, files that are too short for the header."""
        if math.prod(self.shape) % len(self.parts):
            raise refusal(self.path, f"its voxels do not divide among its {len(self.parts)} files. Export it again.")
        if not _AT_END <= self.skip <= (math.inf if self.encoding is RAW else MAX_HEADER_BYTES):
            raise refusal(self.path, f"says to skip {self.skip} bytes, which cannot be right. Export it again.")
        for file, start in self.parts:
            with parsing(file, self.kind):
                held = Path(file).stat().st_size - start
            check_length(file, start + max(self.skip, 0) + self._share, start + max(held, 1) * self.encoding.best_ratio)

    def __call__(self) -> np.ndarray:
        if self.encoding is RAW and len(self.parts) == 1:
            file, start = self.parts[0]
            with parsing(file, self.kind):
                offset = Path(file).stat().st_size - self._share if self.skip == _AT_END else start + self.skip
                return np.memmap(file, self.dtype, "r", offset, self.shape)
        with self.scratch.lock:
            if self._unpacked_at is None:
                self._unpacked_at = self._unpack()
            with parsing(self.path, self.kind):
                return np.memmap(self.scratch.file, self.dtype, "r", self._unpacked_at, self.shape)

    def _unpack(self) -> int:
        """Add the voxels to the scratch file, and say where they start."""
        with unpacking(self.path, self._share * len(self.parts)):
            offset = self.scratch.file.seek(0, 2)
            for file, start in self.parts:
                self.scratch.file.writelines(self._voxels_in(file, start))
            self.scratch.file.flush()
        return offset

    def _voxels_in(self, file: str, start: int) -> Iterator[bytes]:
        first = self.skip
        if first == _AT_END:
            first = max(0, sum(map(len, self._unpacked(file, start, MAX_HEADER_BYTES + self._share))) - self._share)
        position, end = 0, first + self._share
        for chunk in self._unpacked(file, start, end):
            yield chunk[max(0, first - position) : max(0, end - position)]
            position += len(chunk)
        check_length(file, end, position)

    def _unpacked(self, file: str, start: int, needed: int) -> Iterator[bytes]:
        """Reads a little more than is needed, which makes the decoder test its checksum."""
        with parsing(file, self.kind), Path(file).open("rb") as packed:
            packed.seek(start)
            for chunk in self.encoding.unpack(packed, self.dtype):
                yield chunk
                needed -= len(chunk)
                if needed < 0:
                    return
