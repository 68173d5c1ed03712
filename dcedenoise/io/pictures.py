"""Single PNG and TIFF pictures, the files of a frame folder."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dcedenoise.io.arrays import quantise
from dcedenoise.io.formats import format_of
from dcedenoise.io.messages import parsing
from dcedenoise.io.source import is_signed, signature


class Picture(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype
    colour: bool
    is_stack: bool
    ours: bool


def inspect(path: str) -> Picture:
    """Read the header only."""
    if format_of(path) == "PNG":
        from PIL import Image  # imageio's metadata would decode the pixels

        with parsing(path, "PNG"), Image.open(path, formats=["PNG"]) as image:
            colour = image.mode not in ("1", "L", "I", "I;16")
            dtype = np.dtype(np.uint16 if image.mode.startswith("I") else np.uint8)
            animated = getattr(image, "is_animated", False)
            return Picture(image.size[::-1], dtype, colour, animated, is_signed(image.info.get("Software")))
    import tifffile

    with parsing(path, "TIFF"), tifffile.TiffFile(path) as tiff:
        page: Any = tiff.pages.first
        colour = page.samplesperpixel > 1 or (page.photometric == tifffile.PHOTOMETRIC.PALETTE and not tiff.is_imagej)
        is_stack = tiff.pages.is_multipage or (tiff.imagej_metadata or {}).get("images", 1) > 1
        is_stack |= tiff.is_shaped and page.axes == "SYX"  # how tifffile stores three or four frames
        return Picture(page.shape, page.dtype, colour, is_stack, is_signed(page.software))


def load(path: str) -> np.ndarray:
    if format_of(path) == "PNG":
        import imageio.v3 as iio

        with parsing(path, "PNG"):
            return iio.imread(Path(path), plugin="pillow")
    import tifffile

    from dcedenoise.io.pages import page_reader

    with parsing(path, "TIFF"), tifffile.TiffFile(path) as tiff, page_reader(path, tiff.pages.first) as read:
        return read(tiff.pages.first)


def save(path: Path, plane: np.ndarray, source_dtype: np.dtype, description: str) -> None:
    """PNG holds integers, so it is rounded to the source's depth; TIFF keeps the floats."""
    import imageio.v3 as iio

    if format_of(path) == "PNG":
        from PIL.PngImagePlugin import PngInfo

        info = PngInfo()
        info.add_text("Software", signature(description))
        iio.imwrite(path, quantise(path.name, plane, source_dtype), plugin="pillow", extension=".png", pnginfo=info)
    else:
        software = signature(description).encode("ascii", "replace").decode()
        iio.imwrite(path, np.asarray(plane, np.float32), plugin="tifffile", software=software)
