"""What all formats share: reading options, a series' origin, and the mark on our own output."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dcedenoise.core.series import Series
from dcedenoise.core.version import __version__

MAKER = "dcedenoise"
# How the description of a series begins that was aligned and not denoised. Readers know such a series by it.
ALIGNED_ONLY = "Motion correction only"

# Stores one (H, W) image at a frame and a slice.
PutPlane = Callable[[int, int, np.ndarray], None]


@dataclass(frozen=True)
class ReadOptions:
    """As the arguments of `read` with these names."""

    clock: str | None = None
    axes: str | None = None
    allow_incomplete: bool = False


@dataclass(frozen=True)
class History:
    """How an output was made. Every header takes the words, and DICOM also has codes for the steps."""

    description: str = ""
    aligned: bool = False
    denoised: bool = True


class Segment(NamedTuple):
    """One region of a segmentation: the voxels that have this label in this layer. Layers are read as frames."""

    name: str
    label: int
    layer: int


@dataclass(kw_only=True)
class Origin:
    """The files behind a series. Formats add what their writers need."""

    files: Sequence[str]
    ours: bool = False
    aligned_only: bool = False
    is_dicom: bool = False
    rearranged: bool = False  # whether `axes` overruled the header, which then no longer describes the series
    segments: tuple[Segment, ...] = ()  # those that a 3D Slicer segmentation names
    unpacked: object = None  # for a series from an archive, the owner of its temporary files


@dataclass(frozen=True)
class Source:
    """Files that belong together, before anyone has tried to open them."""

    format: str
    path: Path
    files: Sequence[str]
    open: Callable[[ReadOptions], Series]
    modality: str = ""
    description: str = ""
    ours: bool = False
    dynamic: bool = True  # the best guess, for when opening fails
    aligned_only: bool = False
    traits: tuple[str, ...] = ()  # what may set it apart in a list, most telling first; in one order for each format


def signature(description: str = "") -> str:
    """The line that marks a file as our output and says how it was made."""
    return f"{MAKER} {__version__}" + (f": {description}" if description else "")


def is_signed(text: object) -> bool:
    """Whether a header's text begins as `signature` does."""
    return str(text).startswith(f"{MAKER} ")


def is_aligned_only(text: object) -> bool:
    """Whether a header's text holds the signature of a series that is still to be denoised."""
    return re.search(rf"{MAKER} \S+: {ALIGNED_ONLY}", str(text)) is not None
