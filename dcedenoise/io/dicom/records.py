"""The little that is kept of each file's header. Equal formats, kinds and series are shared between files."""

from __future__ import annotations

from array import array
from dataclasses import dataclass
from typing import NamedTuple

from dcedenoise.io.record import History


class PixelFormat(NamedTuple):
    """How the pixels are stored (PS3.3 C.7.6.3)."""

    syntax: str
    rows: int
    columns: int
    allocated: int
    stored: int
    signed: bool
    photometric: str
    padding: tuple[int, int] | None  # the least and the greatest stored value that is padding

    @property
    def frame_bytes(self) -> int:
        return self.rows * self.columns * self.allocated // 8


class Technique(NamedTuple):
    """What the operator chose for one acquisition; 0 or "" where it is not stated."""

    voltage: int  # kV
    protocol: str  # the letters of its name
    mode: str  # such as helical or cine; the MR sequence


class MRSettings(NamedTuple):
    """What sets an MR image's contrast, but may vary slightly within one acquisition; 0 where it is not stated."""

    flip_angle: float = 0
    b_value: float = 0
    repetition_time: float = 0
    inversion_time: float = 0


class Kind(NamedTuple):
    """What must be equal in all images of a sequence."""

    patient: bytes  # a digest, so that no name is kept
    study: str
    modality: str
    rows: int
    columns: int
    technique: Technique
    kernel: str
    image_type: str
    contrast: str  # MR echo; CT energy
    unit: str
    enhanced: bool
    computed: bool  # by another program, after the examination
    ours: bool
    history: History


class ImagePlane(NamedTuple):
    """What must be nearly equal in all images of a sequence."""

    orientation: tuple[float, ...] | None
    spacing: tuple[float, ...] | None
    thickness: float


class SeriesId(NamedTuple):
    """The series that a file says it belongs to."""

    uid: str
    number: float
    description: str
    protocol: str
    frame_of_reference: str

    @property
    def key(self) -> tuple[object, ...]:
        """What tells series apart: the UID or, where that is empty, the number and description."""
        return (self.uid,) if self.uid else (self.number, self.description)


@dataclass(slots=True, eq=False)
class File:
    """What the frames of one file share."""

    path: str
    uid: str
    series: SeriesId
    format: PixelFormat
    frame_count: int
    offset: int  # of the pixel data's value
    size: int
    truncated: bool


@dataclass(slots=True, eq=False)
class Frame:
    """One image: a classic file's only one, or number `index` of a multi-frame file."""

    file: File
    index: int
    kind: Kind
    plane: ImagePlane
    settings: MRSettings
    gated: bool  # whether this image shows that its scan followed the heartbeat
    position: tuple[float, ...] | None
    slope: float
    intercept: float
    readings: array[float]  # one for each of clock.NAMES; NaN where absent


class Damaged(NamedTuple):
    """A file that is, or may be, an image of a series, but whose header cannot be read to its end."""

    path: str
    reason: str
    series_uid: str = ""
