"""PNG pictures: the frames of a folder, or a lone one read as a sequence of one frame."""

from __future__ import annotations

from pathlib import Path

import imageio.v3 as iio
import numpy as np
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from dcedenoise.core.series import Series
from dcedenoise.io.arrays import history_in, quantise
from dcedenoise.io.frames import Picture, open_stack
from dcedenoise.io.messages import parsing
from dcedenoise.io.source import MAKER, ReadOptions, is_signed, signature


def open_file(path: str, options: ReadOptions) -> Series:
    return open_stack([path], options)


def inspect_picture(path: str) -> Picture:
    """Through Pillow, since imageio's metadata would decode the pixels."""
    with parsing(path, "PNG"), Image.open(path, formats=["PNG"]) as image:
        colour = image.mode not in ("1", "L", "I", "I;16")
        dtype = np.dtype(np.uint16 if image.mode.startswith("I") else np.uint8)
        animated = getattr(image, "is_animated", False)
        mark = image.info.get("Software")
        history = history_in(mark, str(image.info.get(MAKER, "")))
        return Picture(image.size[::-1], dtype, colour, animated, is_signed(mark), history)


def load_picture(path: str) -> np.ndarray:
    with parsing(path, "PNG"):
        return iio.imread(Path(path), plugin="pillow")


def save_picture(path: Path, plane: np.ndarray, like: Series, description: str, extras: str) -> None:
    """PNG holds integers, so the frame is rounded to the source's depth."""
    info = PngInfo()
    info.add_text("Software", signature(description))
    if extras:
        info.add_text(MAKER, extras)
    iio.imwrite(path, quantise(path.name, plane, like.origin.dtype), plugin="pillow", extension=".png", pnginfo=info)
