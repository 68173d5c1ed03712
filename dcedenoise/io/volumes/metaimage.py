"""MetaImage files (the MetaIO documentation of ITK): lines of `key = value`, and then the voxels or their file's name.

metaimageio writes the header. It cannot read one of ITK's with two or four axes, so the lines are split here.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from dcedenoise.core.series import Series
from dcedenoise.io import arrays
from dcedenoise.io.formats import data_file_of
from dcedenoise.io.messages import parsing, printable, refusal
from dcedenoise.io.record import Draft
from dcedenoise.io.source import Origin, PutPlane, ReadOptions, is_signed, signature
from dcedenoise.io.volumes import detached, voxels
from dcedenoise.io.volumes.header import LPS_TO_RAS, Header, grid_of, lps_grid, name_axes, open_header, take_itk_step

# In MetaIO a long has four bytes, on every platform.
_TYPES = {"CHAR": "i1", "UCHAR": "u1", "SHORT": "i2", "USHORT": "u2", "INT": "i4", "UINT": "u4", "LONG": "i4"}
_TYPES |= {"ULONG": "u4", "LONG_LONG": "i8", "ULONG_LONG": "u8", "FLOAT": "f4", "DOUBLE": "f8"}
_MOST_AXES = 10  # MetaIO's own limit
_LONGEST_VALUE = 250  # characters: MetaIO keeps a comment in 255 bytes, and other text in little more
_EXTRAS_KEY = "dcedenoise_{}"  # numbered pieces, for that reason

_Fields = dict[str, str]  # with the keys in lower case


def open_file(path: str, options: ReadOptions) -> Series:
    return open_header(read_header(path), options)


def read_header(path: str) -> Header:
    with parsing(path, "MetaImage"):
        fields, files, end = _parse(path)
        sizes = [int(size) for size in fields["dimsize"].split()]
        if not len(sizes) == int(fields["ndims"]) <= _MOST_AXES:
            raise ValueError("DimSize does not agree with NDims")
        channels = int(fields.get("elementnumberofchannels", 1))
        leading = [channels] if channels != 1 else []  # the channels are the fastest axis
        shape, axes, time = name_axes(path, leading + sizes, [False] * len(leading) + [True] * len(sizes))
        extras = "".join(value[1:-1] for value in takewhile(bool, (fields.get(_key(n), "") for n in count())))
        mark = fields.get("comment", "")
        header = Header(
            voxels=_voxels(path, fields, shape, [(file, 0) for file in files] or [(path, end)]),
            axes=axes,
            origin=Origin(files=[path, *files], ours=is_signed(mark), history=arrays.history_in(mark, extras)),
            in_components=bool(leading),
            scaling=(
                float(fields.get("elementtointensityfunctionslope", 1)),
                float(fields.get("elementtointensityfunctionoffset", 0)),
            ),
            extras=extras,
        )
        spacing = _numbers(fields, ("ElementSpacing", "ElementSize"), len(sizes))
        _set_grid(header, fields, spacing, len(sizes))
        if time is not None and not leading and spacing is not None:
            take_itk_step(header, spacing[time])
        return header


def _key(number: int) -> str:
    return _EXTRAS_KEY.format(number)


def _parse(path: str) -> tuple[_Fields, list[str], int]:
    """The fields, the files of voxels if those are detached, and the header's length in bytes."""
    fields: _Fields = {}
    with Path(path).open("rb") as file:
        lines = detached.header_lines(path, file)
        for line in lines:
            key, equals, value = line.partition("=")
            if equals:
                fields[key.strip().lower()] = value.strip()
            if "elementdatafile" in fields:  # it ends the header
                break
        for required in ("NDims", "DimSize", "ElementType", "ElementDataFile"):
            if required.lower() not in fields:
                raise ValueError(f"the field {required} is missing")
        name = fields["elementdatafile"]
        return fields, [] if name.upper() == "LOCAL" else detached.data_files(path, name, lines), file.tell()


def _is_true(value: str) -> bool:
    return value[:1] in ("T", "t", "1")


def _voxels(path: str, fields: _Fields, shape: tuple[int, ...], parts: list[tuple[str, int]]) -> voxels.Voxels:
    code = _TYPES.get(fields["elementtype"].upper().removeprefix("MET_").removesuffix("_ARRAY"))
    if code is None:
        raise refusal(path, f"holds values of type {fields['elementtype']}. Save real numbers: integers or floats.")
    big_endian = _is_true(fields.get("binarydatabyteordermsb", fields.get("elementbyteordermsb", "")))
    encoding = voxels.ZLIB if _is_true(fields.get("compresseddata", "")) else voxels.RAW
    if not _is_true(fields.get("binarydata", "True")):
        encoding = voxels.TEXT
    header_size = int(fields.get("headersize", 0))  # counted from the file's start, before any unpacking
    return voxels.Voxels(
        path=path,
        kind="MetaImage",
        dtype=np.dtype((">" if big_endian else "<") + code),
        shape=shape,
        parts=[(file, header_size if header_size > 0 else start) for file, start in parts],
        encoding=encoding,
        skip=min(header_size, 0),
    )


def _numbers(fields: _Fields, synonyms: tuple[str, ...], length: int) -> np.ndarray | None:
    """Those of the first of these fields that the header has."""
    for name in synonyms:
        if name.lower() in fields:
            words = fields[name.lower()].split()
            if len(words) < length:
                raise ValueError(f"{name} has {len(words)} numbers, not {length}")
            return np.array([float(word) for word in words[:length]])
    return None


def _set_grid(header: Header, fields: _Fields, spacing: np.ndarray | None, axes: int) -> None:
    """The matrix has a row for each axis. Like ITK, this takes no notice of AnatomicalOrientation."""
    corner = _numbers(fields, ("Offset", "Position", "Origin"), axes)
    matrix = _numbers(fields, ("TransformMatrix", "Orientation", "Rotation"), axes**2)
    header.placed = corner is not None or matrix is not None
    if header.placed or spacing is not None:
        directions = np.eye(axes) if matrix is None else matrix.reshape(axes, axes)
        steps = directions if spacing is None else directions * spacing[:, None]
        header.grid = LPS_TO_RAS @ grid_of(steps[:3, :3], np.zeros(3) if corner is None else corner[:3])


@contextmanager
def create(
    path: Path, like: Series | None, shape: tuple[int, ...], dtype: np.dtype, draft: Draft
) -> Iterator[PutPlane]:
    """Raw voxels. Several frames make an image of four axes, whose fourth spacing is the time step, or else 1."""
    import metaimageio  # it loads imageio, which reading does without

    axes = 4 if shape[0] > 1 else 3
    grid = lps_grid(like)
    spacing = np.linalg.norm(grid[:3, :3], axis=0)
    fields: dict[str, object] = {"ElementSpacing": None}
    if like is not None and (like.spacing is not None or like.times is not None):
        fields["ElementSpacing"] = [*spacing, arrays.time_step(like.times) or 1][:axes]
    if like is not None and like.affine is not None:
        directions = np.eye(axes)
        directions[:3, :3] = grid[:3, :3] / spacing
        fields |= {"TransformMatrix": directions, "Offset": [*grid[:3, 3], 0][:axes]}

    def pieces() -> dict[str, str]:
        """The bars keep a space at either end."""
        extras = arrays.pack_extras(like, shape[0], draft)
        starts = enumerate(range(0, len(extras), _LONGEST_VALUE))
        return {_key(number): f"|{extras[start : start + _LONGEST_VALUE]}|" for number, start in starts}

    fields |= pieces()
    data = data_file_of(path)
    metaimageio.write(
        path,
        Comment=printable(signature(draft.history.description)).encode("ascii", "replace").decode()[:_LONGEST_VALUE],
        NDims=axes,
        DimSize=shape[::-1][:axes],
        ElementType=dtype,
        ElementDataFile=data.name if data else "LOCAL",
        **fields,
    )
    length = path.stat().st_size
    with (
        arrays.amended(path, length, lambda: [f"{key} = {piece}".encode() for key, piece in pieces().items()]),
        arrays.plane_writer(data or path, 0 if data else length, shape, dtype.newbyteorder("<")) as put,
    ):
        yield put
