"""Quicker imports."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_DOWNLOADERS = ("requests", "tqdm")  # for its sample files
_DECODERS = ("gdcm", "PIL", "jpeg_ls", "pylibjpeg", "openjpeg", "libjpeg", "rle")

left_out_of_pydicom: list[str] = []


@contextmanager
def without_collection() -> Iterator[None]:
    """Pause the garbage collector. An import makes many objects and no garbage, and so sets it off in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def slim_pydicom() -> None:
    """Do without its optional libraries, which take half of its time to load.

    Call it before the first DICOM file is met, and only in a process of our own: pydicom can decode nothing there.
    A compressed series is still read, by the decoding process.
    """
    left_out_of_pydicom[:] = _DOWNLOADERS + _DECODERS
