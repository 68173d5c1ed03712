"""NRRD files (teem.sourceforge.net/nrrd/format.html), with 3D Slicer's sequences, multi-volumes and segmentations.

pynrrd parses the header. It reads and writes voxels only all at once, so those go through our own mapping.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import nrrd
import numpy as np

from dcedenoise.core.limits import MAX_HEADER_BYTES
from dcedenoise.core.series import Series
from dcedenoise.io import arrays, units
from dcedenoise.io.formats import data_file_of
from dcedenoise.io.messages import parsing, printable, refusal
from dcedenoise.io.record import Draft
from dcedenoise.io.source import Origin, PutPlane, ReadOptions, Segment, is_signed, signature
from dcedenoise.io.volumes import detached, voxels
from dcedenoise.io.volumes.header import Header, frame_times, grid_of, lps_grid, name_axes, open_header, take_itk_step

_EXTRAS_KEY = "dcedenoise"
_ENCODINGS = {
    "raw": voxels.RAW,
    **dict.fromkeys(("gzip", "gz"), voxels.GZIP),
    **dict.fromkeys(("bzip2", "bz2"), voxels.BZIP2),
    **dict.fromkeys(("ascii", "text", "txt"), voxels.TEXT),
}
# The signs that take each space's coordinates to RAS. ITK takes all other spaces for LPS.
_TO_RAS = {"ras": (1, 1, 1), "las": (-1, 1, 1), "lps": (-1, -1, 1)}
_SPATIAL_KINDS = ("domain", "space", "none", "???")
_TIME_KINDS = (*_SPATIAL_KINDS, "time", "list")
_SPELLINGS = {name.replace(" ", ""): name for name in ("data file", "line skip", "byte skip", "sample units")}
_MOST_AXES = 16  # the format's own limit
_LONGEST_QUOTED = 10_000  # characters: pynrrd's time for a quoted word grows with the square of its length
_PER_AXIS = ("sizes", "kinds", "labels", "units", "spacings", "space directions")
# Slicer's multi-volumes are also ordered by echo time, flip angle or b-value, of which the first has a unit of time.
_NOT_CLOCKS = ("EchoTime", "RepetitionTime", "InversionTime", "TE", "TR")

_Fields = dict[str, Any]
_Keys = dict[str, str]  # the pairs `key:=value`, which may be named like fields and never mean the same


def open_file(path: str, options: ReadOptions) -> Series:
    return open_header(read_header(path), options)


def read_header(path: str) -> Header:
    with parsing(path, "NRRD"):
        fields, keys, comments, files, end = _parse(path)
        kinds = [kind.lower() for kind in fields.get("kinds", ["domain"] * fields["dimension"])]
        if any(kind.endswith("color") for kind in kinds):
            raise refusal(path, arrays.COLOUR)
        steps = _steps(fields)
        spatial = [kind in _SPATIAL_KINDS and step is not None for kind, step in zip(kinds, steps, strict=True)]
        shape, axes, time = name_axes(path, fields["sizes"].tolist(), spatial)
        mark = next(filter(is_signed, comments), "")
        extras = keys.get(_EXTRAS_KEY, "").replace("\\\\", "\\")
        header = Header(
            voxels=_voxels(path, fields, shape, [(file, 0) for file in files] or [(path, end)]),
            axes=axes,
            origin=Origin(
                files=[path, *files],
                ours=is_signed(mark),
                history=arrays.history_in(mark, extras),
                segments=_segments(keys),
            ),
            in_components=time is not None and kinds[time] not in _TIME_KINDS,
            unit=fields.get("sample units", "").strip('"'),
            extras=extras,
        )
        _set_grid(header, fields, [axis for axis, is_spatial in enumerate(spatial) if is_spatial][:3])
        if time is not None:
            _set_times(header, fields, keys, time)
        return header


def _parse(path: str) -> tuple[_Fields, _Keys, list[str], list[str], int]:
    """The fields, keys and comments, the files of voxels if those are detached, and the header's length in bytes."""
    with Path(path).open("rb") as file:
        remaining = detached.header_lines(path, file)
        lines = [next(remaining, "")]
        if not lines[0].startswith("NRRD"):
            raise ValueError("it does not begin with NRRD")
        keys = {}
        for line in remaining:
            key, is_pair, value = line.partition(":=")
            if is_pair and ": " not in key and not key.startswith("#"):  # a field's own text may hold := too
                keys[key.strip()] = value.strip()
                continue
            if len(line) > _LONGEST_QUOTED and re.match(r"\s*(labels|units|space units)\s*:", line):
                raise ValueError("its labels or units are too long")
            lines.append(line)
            if not line or re.match(r"data ?file: *LIST\b", line):
                break
        fields = {_SPELLINGS.get(name, name): value for name, value in nrrd.read_header(lines).items()}
        name = fields.get("data file")
        files = [] if name is None else detached.data_files(path, name, remaining)
        end = file.tell()
    for required in ("dimension", "sizes", "type", "encoding"):
        if required not in fields:
            raise ValueError(f"the field '{required}' is missing")
    if fields["dimension"] > _MOST_AXES:
        raise ValueError(f"it has more than {_MOST_AXES} axes")
    for name in _PER_AXIS:
        if name in fields and len(fields[name]) != fields["dimension"]:
            raise ValueError(f"the field '{name}' does not have one entry for each axis")
    return fields, keys, [line.lstrip("# ") for line in lines if line.startswith("#")], files, end


def _voxels(path: str, fields: _Fields, shape: tuple[int, ...], parts: list[tuple[str, int]]) -> voxels.Voxels:
    encoding = _ENCODINGS.get(fields["encoding"].lower())
    if encoding is None:
        raise refusal(path, f"its encoding, {fields['encoding']}, is not read. Save it as raw or gzip.")
    # pynrrd tells a header's type only through an array, so ask it for an empty one.
    empty = {"dimension": 1, "sizes": np.array([0]), "encoding": "raw", "type": fields["type"].lower()}
    if encoding is voxels.TEXT or "endian" in fields:
        empty["endian"] = fields.get("endian", "little").lower()
    dtype = nrrd.read_data(empty, io.BytesIO()).dtype
    if lines := fields.get("line skip", 0):
        parts = [(file, _skip_lines(file, start, lines)) for file, start in parts]
    skip = fields.get("byte skip", 0)
    if encoding is voxels.TEXT:  # here the bytes to skip are those of the text
        parts, skip = [(file, start + max(skip, 0)) for file, start in parts], 0
    return voxels.Voxels(path=path, kind="NRRD", dtype=dtype, shape=shape, parts=parts, encoding=encoding, skip=skip)


def _skip_lines(path: str, start: int, count: int) -> int:
    with Path(path).open("rb") as file:
        file.seek(start)
        while count and file.tell() < MAX_HEADER_BYTES and file.readline(MAX_HEADER_BYTES):
            count -= 1
        if count:
            raise ValueError("it has fewer lines than it says to skip")
        return file.tell()


def _steps(fields: _Fields) -> list[np.ndarray | None]:
    """Each axis' step in the file's space, or None if it has no direction there."""
    if "space directions" not in fields:
        return list(np.diag(fields.get("spacings", np.full(fields["dimension"], np.nan))))
    # pynrrd gives "none" as None or as NaN, depending on a setting.
    return [None if step is None or np.isnan(step).all() else step for step in fields["space directions"]]


def _set_grid(header: Header, fields: _Fields, space: list[int]) -> None:
    """`space` are the axes of the columns, rows and slices."""
    if "space directions" in fields:
        steps = np.array([fields["space directions"][axis][:3] for axis in space])
        corner = np.nan_to_num(fields.get("space origin", np.zeros(3))[:3])
        scale = [units.millimetres(unit) or 1.0 for unit in [*fields.get("space units", []), "", "", ""][:3]]
        words = fields.get("space", "").lower().split("-")
        name = "".join(word[:1] for word in words) if len(words) > 1 else words[0]
        header.grid = np.diag([*np.multiply(_TO_RAS.get(name[:3], _TO_RAS["lps"]), scale), 1]) @ grid_of(steps, corner)
        header.placed = True
    elif "spacings" in fields and not np.isnan(fields["spacings"][space]).any():
        scale = [units.millimetres(fields["units"][axis] if "units" in fields else "") or 1.0 for axis in space]
        header.grid = grid_of(np.diag(fields["spacings"][space] * scale), np.zeros(3))


def _set_times(header: Header, fields: _Fields, keys: _Keys, axis: int) -> None:
    """From the first that the file has: a sequence's index, a multi-volume's labels, or the axis' own step."""
    label, unit = (fields[name][axis] if name in fields else "" for name in ("labels", "units"))
    index = keys.get(f"axis {axis} index values", "").split()
    labels = keys.get("MultiVolume.FrameLabels", "").replace(",", " ").split()
    tag = keys.get("MultiVolume.FrameIdentifyingDICOMTagName", "")
    tag_unit = keys.get("MultiVolume.FrameIdentifyingDICOMTagUnits", "")
    for values, name, unit_name, clock in (
        (index, label, unit, "the sequence's index values"),
        (labels, tag, tag_unit, "the multi-volume's frame labels"),
    ):
        if values and (seconds := units.seconds(unit_name)) and name not in _NOT_CLOCKS:
            try:
                stated = np.array([float(unquote(value)) for value in values])
            except ValueError:
                continue  # an index may be text
            header.times, header.clock = seconds * stated, clock
            header.has_default_step = np.array_equal(stated - stated[0], np.arange(len(stated)))
            return
    if index or labels:
        counted = " ".join(filter(None, [tag or label or "an index", (tag_unit or unit) and f"({tag_unit or unit})"]))
        header.notes.append(printable(f"The frames are labelled by {counted}, which does not give their times."))
    elif (step := _steps(fields)[axis]) is not None:
        if "space directions" in fields:
            unit = fields.get("space units", [""])[-1]
        length = float(np.linalg.norm(step))
        if seconds := units.seconds(unit):
            header.times, header.has_default_step = frame_times(header, length * seconds), length == 1
        elif not unit:
            take_itk_step(header, length)


def _segments(keys: _Keys) -> tuple[Segment, ...]:
    """As Slicer's developer guide has them, under "Segmentation file format"."""
    segments: list[Segment] = []
    while any(f"Segment{len(segments)}_{key}" in keys for key in ("ID", "Name")):
        prefix = f"Segment{len(segments)}_"
        # Before Slicer 4.11, each segment had a layer to itself, and stated neither number.
        label, layer = keys.get(prefix + "LabelValue", 1), keys.get(prefix + "Layer", len(segments))
        segments.append(Segment(printable(keys.get(prefix + "Name", "")), int(label), int(layer)))
    return tuple(segments)


@contextmanager
def create(
    path: Path, like: Series | None, shape: tuple[int, ...], dtype: np.dtype, draft: Draft
) -> Iterator[PutPlane]:
    """Raw voxels. Several frames make a Slicer sequence, with time as the last and slowest axis."""
    assert dtype == np.float32, dtype
    has_time = shape[0] > 1
    lines = [
        "NRRD0005",
        f"# {printable(signature(draft.history.description))}",
        "type: float",
        f"dimension: {3 + has_time}",
        f"sizes: {nrrd.format_number_list(np.array(shape[::-1][: 3 + has_time]))}",
        "kinds: domain domain domain" + " list" * has_time,
        "endian: little",
        "encoding: raw",
        *_geometry_lines(like, has_time),
    ]
    if like is not None and like.unit:
        lines.append(f"sample units: {printable(like.unit)}")
    if has_time:
        lines += _sequence_lines(None if like is None else like.times, shape[0])

    def extras() -> list[bytes]:
        return [arrays.pack_extras(like, shape[0], draft).replace("\\", "\\\\").encode()]  # as a value must have them

    lines.append(f"{_EXTRAS_KEY}:={extras()[0].decode()}")
    data = data_file_of(path)
    lines.append(f"data file: {data.name}" if data else "")
    length = path.write_bytes("".join(f"{line}\n" for line in lines).encode())
    planes = arrays.plane_writer(data or path, 0 if data else length, shape, np.dtype("<f4"))
    with arrays.amended(path, length, extras), planes as put:
        yield put


def _geometry_lines(like: Series | None, has_time: bool) -> list[str]:
    if like is not None and like.affine is not None:
        grid = lps_grid(like)
        return [
            "space: left-posterior-superior",
            f"space directions: {nrrd.format_matrix(grid[:3, :3].T)}" + " none" * has_time,
            f"space origin: {nrrd.format_vector(grid[:3, 3])}",
        ]
    if like is not None and like.spacing is not None:
        return [f"spacings: {nrrd.format_number_list(np.array(like.spacing[::-1]))}" + " nan" * has_time]
    return []


def _sequence_lines(times: np.ndarray | None, frames: int) -> list[str]:
    """As Slicer's developer guide has them, under "Volume sequence file format"."""
    if times is None:
        lines, index = ['labels: "" "" "" "frame"'], np.arange(frames)
    else:
        lines, index = ['labels: "" "" "" "time"', 'units: "" "" "" "s"'], (times - times[0]).mean(axis=1)
    return [*lines, "axis 3 index type:=numeric", "axis 3 index values:=" + " ".join(f"{at:.12g}" for at in index)]
