"""What all formats share: reading options, a series' origin, and the mark on our own output."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dcedenoise.core.series import Series
from dcedenoise.core.version import __version__
from dcedenoise.io.record import ALIGNED_ONLY, History, read_history

MAKER = "dcedenoise"

# Stores one (H, W) image at a frame and a slice.
PutPlane = Callable[[int, int, np.ndarray], None]


@dataclass(frozen=True)
class ReadOptions:
    """As the arguments of `read` with these names."""

    clock: str | None = None
    axes: str | None = None
    allow_incomplete: bool = False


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
    history: History = History()  # noqa: RUF009 (it is frozen)
    is_dicom: bool = False
    rearranged: bool = False  # whether `axes` overruled the header, which then no longer describes the series
    segments: tuple[Segment, ...] = ()  # those that a 3D Slicer segmentation names
    unpacked: object = None  # for a series from an archive, the owner of its temporary files

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release has no record, and only tells the output of `register` from the rest."""
        if state.pop("aligned_only", False):
            state["history"] = read_history(signature(f"{ALIGNED_ONLY}: motion=unknown"))
        vars(self).update(state)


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
    history: History = History()  # noqa: RUF009
    traits: tuple[str, ...] = ()  # what may set it apart in a list, most telling first; in one order for each format


def signature(description: str = "") -> str:
    """The line that marks a file as our output and says how it was made."""
    return f"{MAKER} {__version__}" + (f": {description}" if description else "")


def is_signed(text: object) -> bool:
    """Whether a header's text begins as `signature` does."""
    return str(text).startswith(f"{MAKER} ")
