"""A float32 copy of a series with its mask of invalid samples, to be read and written by slices or by frames."""

from __future__ import annotations

import io
import math
import tempfile
import threading
import weakref
import zlib
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any, Protocol

import numpy as np

from dcedenoise.core.failures import scratch_errors
from dcedenoise.core.series import Invalid, Series, Slab


class SampleBuffer(Protocol):
    """Room for a series as float32. Blocks are (frames, slices, H, W)."""

    def read(self, frames: slice, slices: slice) -> Any:
        """A new array."""

    def write(self, t: int, z: int, block: Any) -> None:
        """From that frame and slice on."""


class SeriesStore:
    """Write every slice before reading. The samples are by default in a scratch file, and the mask is in memory."""

    def __init__(self, like: Series, samples: SampleBuffer | None = None) -> None:
        self.shape, self._like = like.shape, like
        self._samples = samples or HostBuffer(self.shape)
        self._masks: dict[int, list[bytes]] = {}  # by slice, compressed frame by frame
        self._constant_padding: np.ndarray | None = None

    @classmethod
    def for_maps(cls, count: int, like: Series) -> SeriesStore:
        """Its frames are so many maps of the series' spatial shape."""
        return cls(Series(shape=(count, *like.shape[1:]), load=like.load))

    def write_slice(self, z: int, slab: Slab) -> None:
        self._samples.write(0, z, slab.values)
        if slab.invalid is not None:
            self._masks[z] = [_compressed(plane) for plane in slab.invalid[:, 0]]

    def read_frame(self, t: int) -> Any:
        """One volume, (Z, H, W)."""
        return self._samples.read(slice(t, t + 1), slice(None))[0]

    def write_frame(self, t: int, volume: Any) -> None:
        """The mask stays as it is."""
        self._samples.write(t, 0, volume.reshape(1, *self.shape[1:]))

    def padding_of(self, t: int) -> np.ndarray:
        """One frame's padding, (Z, H, W), to be read only. If all frames have the same, it is the same array."""
        if self._constant_padding is not None:
            return self._constant_padding
        padding = (self._mask(t, range(self.shape[1])) & Invalid.PADDING.value).astype(bool)
        if all(len(frames) == 1 for frames in self._masks.values()):
            self._constant_padding = padding
        return padding

    def as_series(self) -> Series:
        """With the clock and geometry of `like`, and the samples that the store now holds."""
        return replace(self._like, load=self._read_slab)

    def _read_slab(self, start: int, stop: int) -> Slab:
        slices = range(start, stop)
        frames = max(len(self._masks.get(z, ())) for z in slices)
        invalid = np.array([self._mask(t, slices) for t in range(frames)]) if frames else None
        return Slab(self._samples.read(slice(None), slice(start, stop)), invalid)

    def _mask(self, t: int, slices: range) -> np.ndarray:
        mask = np.zeros((len(slices), *self.shape[2:]), np.uint8)
        for z, plane in zip(slices, mask, strict=True):
            if frames := self._masks.get(z):
                _decompress(frames[t % len(frames)], plane.reshape(-1))
        return mask


def _compressed(plane: np.ndarray) -> bytes:
    """A plane of bits for each reason. Packing them first leaves zlib an eighth of the work."""
    return zlib.compress(np.packbits([plane.ravel() & reason.value for reason in Invalid], axis=1).data, 1)


def _decompress(packed: bytes, mask: np.ndarray) -> None:
    planes = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(len(Invalid), -1)
    for reason, bits in zip(Invalid, planes, strict=True):
        if bits.any():
            mask |= np.unpackbits(bits, count=mask.size) * np.uint8(reason.value)


def scratch_file(owner: object) -> IO[bytes]:
    """A temporary file without a name, which lives as long as its owner."""
    file = tempfile.TemporaryFile()  # noqa: SIM115
    weakref.finalize(owner, _discard, file)
    return file


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # closing tries again to write what a full disk has refused
        file.close()


class HostBuffer:
    """A scratch file. It has no name, so not even a killed run leaves one behind."""

    def __init__(self, shape: tuple[int, ...], in_memory_up_to: int = 0) -> None:
        """A series of no more bytes than `in_memory_up_to` needs no file."""
        self._shape = shape
        self._bytes = 4 * math.prod(shape)
        self._file: IO[bytes] = io.BytesIO()
        if self._bytes > in_memory_up_to:
            with scratch_errors(self._bytes):
                self._file = scratch_file(self)
        self._lock = threading.Lock()

    def read(self, frames: slice, slices: slice) -> np.ndarray:
        times, depths = range(self._shape[0])[frames], range(self._shape[1])[slices]
        block = np.empty((len(times), len(depths), *self._shape[2:]), np.float32)
        with self._lock:
            for t, planes in zip(times, block, strict=True):
                self._seek(t, depths.start)
                self._file.readinto(planes.data)  # type: ignore[attr-defined]
        return block

    def write(self, t: int, z: int, block: np.ndarray) -> None:
        with scratch_errors(self._bytes), self._lock:
            for frame, planes in enumerate(block, t):
                self._seek(frame, z)
                self._file.write(np.ascontiguousarray(planes, np.float32).data)
            self._file.flush()

    def _seek(self, t: int, z: int) -> None:
        self._file.seek(4 * (t * self._shape[1] + z) * math.prod(self._shape[2:]))
