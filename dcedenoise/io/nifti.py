"""NIfTI files. Their axes (i, j, k, t) are our columns, rows, slices and frames; nothing is reoriented."""

from __future__ import annotations

import gzip
import io
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import nibabel
import numpy as np
from nibabel.openers import ImageOpener
from nibabel.spatialimages import HeaderDataError
from nibabel.tripwire import TripWireError

from dcedenoise.core.limits import MAX_HEADER_BYTES
from dcedenoise.core.series import Series
from dcedenoise.io import arrays, sidecar, units
from dcedenoise.io.messages import cause_of, parsing, quiet, refusal
from dcedenoise.io.record import Draft
from dcedenoise.io.scratch import CHUNK, chunks
from dcedenoise.io.source import Origin, PutPlane, ReadOptions, is_signed, signature
from dcedenoise.io.volumes import voxels
from dcedenoise.io.volumes.detached import voxel_file_of
from dcedenoise.io.volumes.header import Header, frame_times, is_sound, name_axes, open_header, upright

_DESCRIP_LENGTH = 79  # the field has 80 bytes, and ends in a zero
_FIFTH_AXIS = 4  # counted from 0. The standard keeps it for the components of a voxel, and ITK puts time there
_SPACE_UNIT_BITS, _TIME_UNIT_BITS = 0x07, 0x38  # of xyzt_units, as in nifti1.h. Some programs set others too
_SECONDS = 8  # NIFTI_UNITS_SEC
_LONGEST_FIXED_PART = 540  # bytes of a NIfTI-2 header
# Geometry and timing, which the output takes unchanged from a NIfTI source.
_KEPT_FIELDS = (
    "pixdim xyzt_units toffset dim_info slice_start slice_end slice_code slice_duration qform_code sform_code "
    "quatern_b quatern_c quatern_d qoffset_x qoffset_y qoffset_z srow_x srow_y srow_z"
)


@dataclass(kw_only=True)
class NiftiOrigin(Origin):
    """The header, slope and intercept that a NIfTI output takes over."""

    header: Any  # None for Analyze, and if the axes were rearranged, after which it no longer describes the series
    scaling: tuple[float, float]


def _unpack_zstd(file: IO[bytes], dtype: np.dtype) -> Iterator[bytes]:
    """Through nibabel, which finds an installed Zstandard package."""
    with ImageOpener(file.name) as unpacked:
        yield from chunks(unpacked)


_ENCODINGS = {".gz": voxels.GZIP, ".bz2": voxels.BZIP2, ".zst": voxels.Encoding(_unpack_zstd)}


def open_file(path: str, options: ReadOptions) -> Series:
    """A series from the header, with the times and positions that our own extension or a sidecar adds."""
    header = read_header(path)
    series = open_header(header, options)
    if series.origin.rearranged:
        series.origin.header = None
    if series.shape[0] > 1 and sidecar.take_times(path, series):
        series.notes[:] = [note for note in series.notes if note not in header.notes]  # they say why there are none
        if (fields := series.origin.header) is not None:  # the output takes it over
            fields["pixdim"][4] = arrays.time_step(series.times) or 0
            fields["xyzt_units"] = int(fields["xyzt_units"]) & _SPACE_UNIT_BITS | _SECONDS
    return series


def read_header(path: str) -> Header:
    """Of NIfTI-1, NIfTI-2 or their forerunner Analyze, in one file or as a pair."""
    with parsing(path, "NIfTI"):
        data = voxel_file_of(path) or path
        if not os.path.isfile(data):  # noqa: PTH113 (unlike Path's, it never raises)
            raise refusal(path, f"its voxels are in {Path(data).name}, which is missing. Copy that file too.")
        fields = _parse(path, is_pair=data != path)
        is_nifti = isinstance(fields, nibabel.Nifti1Header)
        sizes = list(fields.get_data_shape())
        shape, axes, time = name_axes(path, sizes, [True] * len(sizes))
        slope, intercept = fields.get_slope_inter()
        scaling = float(slope or 1), float(intercept or 0)
        contents = (extension.content for extension in (fields.extensions if is_nifti else ()))
        extras = next((content for content in contents if content.startswith(arrays.EXTRAS_START)), b"")
        mark = fields["descrip"].item().decode("latin-1")
        header = Header(
            voxels=voxels.Voxels(
                path=path,
                kind="NIfTI",
                dtype=fields.get_data_dtype(),
                shape=shape,
                parts=[(data, 0)],
                encoding=_ENCODINGS.get(Path(data).suffix.lower(), voxels.RAW),
                skip=fields.get_data_offset() or (fields.single_vox_offset if data == path else 0),
            ),
            axes=axes,
            origin=NiftiOrigin(
                files=list(dict.fromkeys([path, data])),
                ours=is_signed(mark),
                history=arrays.history_in(mark, extras.decode("latin-1")),
                header=fields if is_nifti else None,
                scaling=scaling,
            ),
            in_components=time is not None and time >= _FIFTH_AXIS,
            scaling=scaling,
            grid=fields.get_best_affine(),
            placed=is_nifti and bool(fields["sform_code"] or fields["qform_code"]),
            extras=extras.decode("latin-1"),
        )
        if is_nifti:
            _apply_units(header, fields, time)
        if header.length("t") > 1 and sidecar.time_fields(path):  # it is an input, whose change a batch must notice
            header.origin.files = [*header.origin.files, str(sidecar.file_beside(path))]
        return header


def _parse(path: str, *, is_pair: bool) -> Any:
    """nibabel's header. It is given a bounded copy, since it would read extensions of any size that they claim."""
    try:
        opened = ImageOpener(path)
    except TripWireError as error:
        raise refusal(path, f"needs another package ({cause_of(error)}). Install it, or unpack the file.") from error
    with opened as file:
        start = file.read(_LONGEST_FIXED_PART)
        kinds: list[Any] = [nibabel.Nifti1Header, nibabel.Nifti2Header]
        if is_pair:
            kinds = [nibabel.nifti1.Nifti1PairHeader, nibabel.nifti2.Nifti2PairHeader, nibabel.Spm2AnalyzeHeader]
        kind = next((kind for kind in kinds if kind.may_contain_header(start)), None)
        if kind is None:
            raise ValueError("it does not begin with a NIfTI header")
        length = MAX_HEADER_BYTES + 1 if is_pair else kind(start[: kind.sizeof_hdr]).get_data_offset()
        if is_pair or length <= MAX_HEADER_BYTES:
            start += file.read(max(0, length - len(start)))
        if (len(start) if is_pair else length) > MAX_HEADER_BYTES:
            cause = f"its header and extensions are past the limit of {MAX_HEADER_BYTES // 2**20} MB"
            raise refusal(path, f"{cause}. Save it without the extensions.")
    return kind.from_fileobj(io.BytesIO(start))


def _apply_units(header: Header, fields: Any, time: int | None) -> None:
    """Bring the grid to millimetres, and the time step to seconds."""
    code, names = int(fields["xyzt_units"]), nibabel.nifti1.unit_codes.label
    space_unit, time_unit = names.get(code & _SPACE_UNIT_BITS), names.get(code & _TIME_UNIT_BITS)
    assert header.grid is not None
    header.grid[:3] *= units.millimetres(space_unit) or 1.0
    if header.in_components and time is not None:
        # The standard gives such an axis no step, so 1 is only a default. The output has time as its fourth axis.
        fields["pixdim"][4] = next((step for step in fields["pixdim"][[time + 1, 4]] if step not in (0, 1)), 0)
    step = float(fields["pixdim"][4])
    if seconds := units.seconds(time_unit):
        header.times, header.start = frame_times(header, step * seconds), float(fields["toffset"]) * seconds
        header.has_default_step = step == 1
    if header.times is None and step not in (0, 1):
        header.notes.append(f"The time step of {step:g} has no unit of time, so the frames' times are unknown.")


@contextmanager
def create(
    path: Path,
    like: Series | None,
    shape: tuple[int, ...],
    dtype: np.dtype,
    draft: Draft,
    *,
    is_map: bool = False,
) -> Iterator[PutPlane]:
    """A map keeps `dtype`. An image whose source was scaled integers gets the source's type and scaling."""
    origin = like.origin if like is not None else None
    source = origin.header if isinstance(origin, NiftiOrigin) else None
    slope, intercept = 1.0, 0.0
    if source is not None and not is_map and source.get_data_dtype().kind in "iu":
        assert origin is not None
        slope, intercept = origin.scaling
    scaled = (slope, intercept) != (1, 0)
    if source is not None and scaled:
        dtype = source.get_data_dtype().newbyteorder("=")
    with quiet():
        header = _header(like, source, shape)
    header.set_data_dtype(dtype)
    header.set_slope_inter(slope, intercept)
    header["descrip"] = signature(draft.history.description).encode("ascii", "replace")[:_DESCRIP_LENGTH]

    def extras() -> list[bytes]:
        return [arrays.pack_extras(like, shape[0], draft).encode()]

    header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", extras()[0]))
    plain = path.with_name("unpacked") if path.name.lower().endswith(".gz") else path
    with plain.open("wb") as file:
        header.write_to(file)
    offset = header.get_data_offset()
    with arrays.amended(plain, offset, extras), arrays.plane_writer(plain, offset, shape, dtype) as put:

        def put_scaled(t: int, z: int, plane: np.ndarray) -> None:
            put(t, z, arrays.quantise(path.name, (plane - np.float64(intercept)) / slope, dtype))

        yield put_scaled if scaled else put
    if plain != path:
        # Noisy floats gain next to nothing from the slower levels.
        with plain.open("rb") as unpacked, gzip.GzipFile(path, "wb", compresslevel=1, mtime=0) as packed:
            shutil.copyfileobj(unpacked, packed, CHUNK)
        plain.unlink()


def _header(like: Series | None, source: Any, shape: tuple[int, ...]) -> Any:
    """With the geometry and time step of the `source` header if there is one, and otherwise of `like`."""
    header = nibabel.Nifti1Header()
    header.set_data_shape(shape[::-1] if shape[0] > 1 else shape[:0:-1])
    if source is not None:
        for name in _KEPT_FIELDS.split():
            header[name] = source[name]
    elif like is not None:
        if like.affine is not None:
            header.set_sform(like.affine, "scanner")
        elif like.spacing is not None:
            header["pixdim"][1:4] = like.spacing[::-1]
        step = arrays.time_step(like.times) if shape[0] == like.shape[0] else None
        header["pixdim"][4] = step or 0  # a made-up step would be taken for seconds
        header.set_xyzt_units("mm" if like.spacing else "unknown", "sec" if step else "unknown")
    _make_fit_for_itk(header)
    return header


def _make_fit_for_itk(header: Any) -> None:
    """ITK refuses a file whose only transform is sheared, as by a gantry tilt, or has no volume."""
    if header["sform_code"] and not is_sound(header.get_sform()):
        header.set_sform(np.eye(4), "unknown")
    if header["qform_code"] and not _has_sound_qform(header):
        header.set_qform(np.eye(4), "unknown")
    if header["sform_code"] and not header["qform_code"]:
        # A quaternion cannot hold a tilt. This one is right in the first slice, and keeps the slices' distance.
        header.set_qform(upright(header.get_sform()), int(header["sform_code"]))


def _has_sound_qform(header: Any) -> bool:
    try:
        return is_sound(header.get_qform())
    except (ValueError, HeaderDataError):  # the numbers are those of no rotation
        return False
