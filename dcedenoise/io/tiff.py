"""TIFF: plain, ImageJ and OME stacks in, ImageJ hyperstacks out, and the single pictures of a frame folder."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from dcedenoise.core.background import while_wanted
from dcedenoise.core.errors import OutputError
from dcedenoise.core.series import Series, Slab
from dcedenoise.io import arrays, tiff_metadata
from dcedenoise.io.frames import Picture
from dcedenoise.io.messages import parsing, printable, quiet, refusal
from dcedenoise.io.padding import with_padding
from dcedenoise.io.record import Draft, History
from dcedenoise.io.source import Origin, PutPlane, ReadOptions, is_signed, signature
from dcedenoise.io.tiff_metadata import TiffMetadata

# Pillow decodes LZW, for which tifffile needs an extra package. It inverts, rotates or misreads pages of other types.
_PILLOW_TYPES = {"<": ("uint8", "uint16", "int16", "float32"), ">": ("uint8",)}


def open_file(path: str, options: ReadOptions) -> Series:
    """The file's one stack. Pixels that lie in one block are mapped; all others are decoded page by page."""
    with parsing(path, "TIFF"), tifffile.TiffFile(path) as tiff:
        tiff_metadata.check_imagej_counts(tiff.imagej_metadata or {})
        xml = _ome_header(path, tiff)
        files = [path] if xml is None else [path, *tiff_metadata.other_ome_files(path, xml)]
        stack = _sole_stack(path, tiff)
        named, stored = _squeezed(stack)
        if tiff.is_shaped and not tiff.is_imagej and len(tiff.series) == 1:
            named, stored = stack.axes.lower(), tuple(stack.shape)
        if len(tiff.series) > 1:
            named, stored = "iyx", (len(tiff.series), *stored)
        if "s" in named or "c" in named or stack.keyframe.photometric == tifffile.PHOTOMETRIC.PALETTE:
            _check_not_colour(path, stack, named, options)
        arrays.check_dtype(path, stack.dtype)
        _check_decodable(path, stack.keyframe)
        notes = []
        declared: str | None = named
        if not set(named) <= set("tzyx"):
            declared = {2: "yx", 3: "tyx"}.get(len(stored))
            if declared == "tyx" and not options.axes:
                notes.append("The TIFF names no axes, so its pages are taken as time. For slices, give --axes zyx.")
        elif named == "zyx" and not options.axes:
            notes.append("The TIFF declares its pages to be slices. If they are time, give --axes tyx.")
        axes = arrays.settle_axes(path, stored, declared, options.axes)
        shape = arrays.series_shape(path, stored, axes)
        offset = stack.dataoffset if len(tiff.series) == len(files) == 1 else None
        dtype = np.dtype(stack.dtype).newbyteorder(tiff.byteorder)
        if offset is not None:
            arrays.check_length(path, offset + math.prod(stored) * dtype.itemsize, tiff.filehandle.size)
        _check_complete(path, tiff, stored)
        metadata = _metadata(path, tiff, xml, named)

        def mapped() -> np.ndarray:
            with parsing(path, "TIFF"):
                return np.memmap(path, dtype, "r", offset or 0, stored)

        def load_pages(start: int, stop: int) -> Slab:
            return with_padding(_read_pages(path, stored, axes, metadata.to_real, start, stop))

        series = Series(
            shape=shape,
            notes=notes,
            load=load_pages if offset is None else arrays.slab_loader(mapped, axes, metadata.to_real),
            origin=Origin(
                files=files,
                ours=is_signed(stack.keyframe.software),
                history=_history(tiff, stack.keyframe),
            ),
        )
        metadata.apply(series, axes)
        return series


@contextmanager
def create(
    path: Path, like: Series | None, shape: tuple[int, ...], dtype: np.dtype, draft: Draft
) -> Iterator[PutPlane]:
    """An ImageJ hyperstack, whose pixels lie in one block and so can be written in any order."""
    if shape[3] == 1 < shape[2]:  # tifffile would take the column for a pixel's samples, and write a broken file
        raise OutputError(printable(f"{path.name}: an image of one column is not written as TIFF. Write .nii or .npy."))
    metadata, resolution = tiff_metadata.imagej_fields(like)
    metadata |= {"axes": "TZYX", "Info": arrays.pack_extras(like, shape[0], draft)}
    with quiet():  # past 4 GB tifffile warns that it writes one page's tags only, which is ImageJ's own way
        placed = tifffile.imwrite(
            path,
            shape=shape,
            dtype=dtype,
            imagej=True,
            metadata=metadata,
            resolution=resolution,
            software=signature(),
            returnoffset=True,
        )
    assert placed is not None

    def extras() -> list[bytes]:
        return [arrays.pack_extras(like, shape[0], draft).encode("utf-16")[2:]]  # as ImageJ has text, with no BOM

    with arrays.amended(path, placed[0], extras), arrays.plane_writer(path, placed[0], shape, dtype) as put:
        yield put


def inspect_picture(path: str) -> Picture:
    with parsing(path, "TIFF"), tifffile.TiffFile(path) as tiff:
        page: Any = tiff.pages.first
        colour = page.samplesperpixel > 1 or (page.photometric == tifffile.PHOTOMETRIC.PALETTE and not tiff.is_imagej)
        is_stack = tiff.pages.is_multipage or (tiff.imagej_metadata or {}).get("images", 1) > 1
        is_stack |= tiff.is_shaped and page.axes == "SYX"  # how tifffile stores three or four frames
        return Picture(
            page.shape,
            page.dtype,
            colour,
            is_stack,
            is_signed(page.software),
            _history(tiff, page),
            TiffMetadata() if is_stack or colour else _metadata(path, tiff, _ome_header(path, tiff), "tyx"),
        )


def load_picture(path: str) -> np.ndarray:
    with parsing(path, "TIFF"), tifffile.TiffFile(path) as tiff, _page_reader(path, tiff.pages.first) as read:
        return read(tiff.pages.first)


def save_picture(path: Path, plane: np.ndarray, like: Series, description: str, extras: str) -> None:
    """A frame keeps its floats, whatever the source's type."""
    software = signature(description).encode("ascii", "replace").decode()
    metadata, resolution = tiff_metadata.imagej_fields(like)
    if extras:
        metadata["Info"] = extras
    values = np.asarray(plane, np.float32)
    tifffile.imwrite(path, values, imagej=bool(metadata), metadata=metadata, resolution=resolution, software=software)


def _history(tiff: Any, page: Any) -> History:
    return arrays.history_in(page.software, str((tiff.imagej_metadata or {}).get("Info", "")))


def _squeezed(stack: Any) -> tuple[str, tuple[int, ...]]:
    """The stack's axes and their lengths, without those of length 1. Rows and columns always stay.

    tifffile's own calls for this differ from version to version.
    """
    pairs = zip(stack.axes.lower(), stack.shape, strict=True)
    kept = [(axis, length) for axis, length in pairs if length > 1 or axis in "yx"]
    return "".join(axis for axis, _ in kept), tuple(length for _, length in kept)


def _sole_stack(path: str, tiff: Any) -> Any:
    """The first series, provided that any others are single pages like it, as appending page by page leaves them."""
    first = tiff.series[0]
    alike = all((other.shape, other.dtype) == (first.shape, first.dtype) for other in tiff.series)
    if len(tiff.series) > 1 and (tiff.is_ome or not alike or _squeezed(first)[0] not in ("yx", "yxs")):
        raise refusal(path, f"holds {len(tiff.series)} separate images or stacks. Save the one you want on its own.")
    return first


def _check_not_colour(path: str, stack: Any, named: str, options: ReadOptions) -> None:
    """Refuse colour, and channels or colour planes that the user has not named as frames or slices."""
    page = stack.keyframe
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.parent.is_imagej:
        return  # in ImageJ a palette is only the display's look-up table
    if page.parent.is_shaped and named.endswith("syx"):
        if options.axes:
            return
        cause = "is stored as colour planes, as tifffile stores any array of three or four frames or slices"
        raise refusal(path, f"{cause}. If it is grey, name the axes with --axes (axes=); if not, save one channel.")
    if page.samplesperpixel > 1 or page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        raise refusal(path, arrays.COLOUR)
    if "c" in named and not options.axes:
        advice = "Save one channel on its own, or if they are frames or slices, name the axes with --axes (axes=)."
        raise refusal(path, f"declares colour channels (axes {named}). {advice}")


def _check_complete(path: str, tiff: Any, stored: tuple[int, ...]) -> None:
    """tifffile reads what it can of a cut file, and only logs the rest."""
    last = tiff.pages[-1]
    end = max(offset + count for offset, count in zip(last.dataoffsets, last.databytecounts, strict=True))
    arrays.check_length(path, end, tiff.filehandle.size)
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    broken_chain = tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize)
    stack, fields = tiff.series[0], tiff.imagej_metadata or {}
    absent = stack.dataoffset is None and any(page is None for page in stack.pages)
    declared = max(fields.get("images", 1), math.prod(fields.get(axis, 1) for axis in ("frames", "slices", "channels")))
    if broken_chain or absent or declared > math.prod(stored[:-2]):
        raise refusal(path, "is cut short: some of its pages are missing. Export or copy it again.")


def _ome_header(path: str, tiff: Any) -> Element | None:
    """Call it before asking tifffile for the series."""
    if not tiff.is_ome:
        return None
    return tiff_metadata.parse_ome(path, tiff.ome_metadata, tiff.pages.first.size, len(tiff.pages))


def _metadata(path: str, tiff: Any, xml: Element | None, axes: str) -> TiffMetadata:
    """Where a file has both headers, OME's gives sizes and times. Only ImageJ's can calibrate values."""
    of_imagej = TiffMetadata()
    if tiff.is_imagej:
        of_imagej = tiff_metadata.read_imagej(path, tiff.imagej_metadata, tiff.pages.first)
    if xml is None:
        return of_imagej
    return replace(tiff_metadata.read_ome(xml, axes), unit=of_imagej.unit, to_real=of_imagej.to_real)


def _read_pages(
    path: str, stored: tuple[int, ...], axes: str, to_real: Callable[[np.ndarray], np.ndarray], start: int, stop: int
) -> np.ndarray:
    """Slices start to stop, from only their own pages where each page is one image."""
    with parsing(path, "TIFF"), tifffile.TiffFile(path) as tiff, _page_reader(path, tiff.series[0].keyframe) as read:
        pages: Any = [page for stack in tiff.series for page in stack.pages]
        if not axes.endswith("yx") or len(pages) != math.prod(stored[:-2]):
            whole = np.stack([read(page) for page in pages]).reshape(stored)
            return to_real(arrays.as_tzyx(whole, axes)[:, start:stop].copy())
        numbers = arrays.as_tzyx(np.arange(len(pages)).reshape(*stored[:-2], 1, 1), axes)[:, start:stop, 0, 0]
        values = np.empty(numbers.shape + stored[-2:], np.float32)
        for place, number in while_wanted(np.ndenumerate(numbers)):
            values[place] = to_real(read(pages[number]))
        return values


def _check_decodable(path: str, page: Any) -> None:
    """Refuse a compression that neither tifffile nor Pillow decodes here."""
    if not (_tifffile_decodes(page) or _pillow_decodes(page)):
        name = getattr(page.compression, "name", page.compression)
        raise refusal(path, f"its {name} pixels need another decoder. Install imagecodecs, or save it uncompressed.")


@contextmanager
def _page_reader(path: str, model: Any) -> Iterator[Callable[[Any], np.ndarray]]:
    """Gives a function from a page that is stored like `model` to its pixels."""
    _check_decodable(path, model)
    if _tifffile_decodes(model):
        yield partial(_read_whole, path)
        return
    from PIL import Image

    with Image.open(model.parent.filehandle.path, formats=["TIFF"]) as image:

        def read(page: Any) -> np.ndarray:
            image.seek(page.index)
            return np.array(image)

        yield read


def _read_whole(path: str, page: Any) -> np.ndarray:
    """The page's pixels, if the file holds them all. Recent tifffile fills what is missing with zeros."""
    for offset, count in zip(page.dataoffsets, page.databytecounts, strict=True):
        arrays.check_length(path, offset + count, page.parent.filehandle.size)
        if offset and not count:  # with no offset either, it is a sparse file's way to store zeros
            raise refusal(path, "is damaged: part of a page has no pixels. Export or copy it again.")
    return page.asarray()


def _tifffile_decodes(page: Any) -> bool:
    return page.compression in tifffile.TIFF.DECOMPRESSORS


def _pillow_decodes(page: Any) -> bool:
    """Whether it is a plain grey LZW page, which Pillow gives back as it is stored."""
    return (
        page.compression == tifffile.COMPRESSION.LZW
        and page.photometric == tifffile.PHOTOMETRIC.MINISBLACK
        and page.samplesperpixel == 1
        and page.tags.valueof("Orientation", 1) == 1
        and page.dtype.name in _PILLOW_TYPES[page.parent.byteorder]
        and page.bitspersample == 8 * page.dtype.itemsize
        and not (page.parent.is_ome and page.parent.series[0].is_multifile)
    )
