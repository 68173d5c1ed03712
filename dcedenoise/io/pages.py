"""Decode TIFF pages. LZW is common, but tifffile needs an extra package for it; Pillow does not."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import tifffile

from dcedenoise.io.messages import refusal

# Pillow inverts, turns or misreads pages of other kinds.
_PILLOW_TYPES = {"<": ("uint8", "uint16", "int16", "float32"), ">": ("uint8",)}


def check_decodable(path: str, page: Any) -> None:
    if not (_tifffile_decodes(page) or _pillow_decodes(page)):
        name = getattr(page.compression, "name", page.compression)
        raise refusal(path, f"its {name} pixels need another decoder. Install imagecodecs, or save it uncompressed.")


@contextmanager
def page_reader(path: str, model: Any) -> Iterator[Callable[[Any], np.ndarray]]:
    """Gives a function from a page that is stored like `model` to its pixels."""
    check_decodable(path, model)
    if _tifffile_decodes(model):
        yield lambda page: page.asarray()
        return
    from PIL import Image

    with Image.open(path, formats=["TIFF"]) as image:

        def read(page: Any) -> np.ndarray:
            image.seek(page.index)
            return np.array(image)

        yield read


def _tifffile_decodes(page: Any) -> bool:
    return page.compression in tifffile.TIFF.DECOMPRESSORS


def _pillow_decodes(page: Any) -> bool:
    return (
        page.compression == tifffile.COMPRESSION.LZW
        and page.photometric == tifffile.PHOTOMETRIC.MINISBLACK
        and page.samplesperpixel == 1
        and page.tags.valueof("Orientation", 1) == 1
        and page.dtype.name in _PILLOW_TYPES[page.parent.byteorder]
        and page.bitspersample == 8 * page.dtype.itemsize
        and not (page.parent.is_ome and page.parent.series[0].is_multifile)
    )
