"""A lone PNG picture, read as a sequence of one frame."""

from __future__ import annotations

from dcedenoise.io.frames import open_stack
from dcedenoise.io.source import Options
from dcedenoise.series import Series


def open_file(path: str, options: Options) -> Series:
    return open_stack([path], options)
