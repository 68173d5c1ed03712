"""A run in the words of the record, and what a series' files say of their own making."""

from __future__ import annotations

import re
import zlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dcedenoise.core.motion import Motion
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series
from dcedenoise.io.formats import format_of
from dcedenoise.io.frames import FramesOrigin
from dcedenoise.io.messages import parsing, printable
from dcedenoise.io.record import ALIGNED_ONLY, History, Step

_LONGEST_DESCRIPTION = 64  # characters of DICOM's SeriesDescription (PS3.5 Table 6.2-1)


def history_of(options: Options, motion: Motion | None, *, denoised: bool, source: Series | None = None) -> History:
    """The record of `source` with one more step. Its motion correction comes first, as it was done first."""
    text = _denoising(options if motion is None else replace(options, motion=None, reference=None))
    if motion:
        correction = f"motion={motion.model} reference={motion.reference}"
        text = f"Motion correction: {correction}. {text}" if denoised else f"{ALIGNED_ONLY}: {correction}"
        if not denoised and options.spacing is not None:
            text += " spacing=" + ",".join(f"{step:g}" for step in options.spacing)
    return record_of(source).then(Step(text), [motion.warning] if motion else [])


def record_of(series: Series | None) -> History:
    """What its files say was done to it."""
    return History() if series is None or series.origin is None else series.origin.history


def with_record(series: Series, history: History) -> Series:
    """So that whatever is written like it passes this record on."""
    return replace(series, origin=series.origin and replace(series.origin, history=history))


def _denoising(options: Options) -> str:
    """The options as text. A mask or a noise map is recorded by its checksum."""
    maps = [given for given in (options.mask, options.sigma) if given is not None and np.ndim(given)]
    checksum = 0
    for given in maps:
        checksum = zlib.crc32(np.ascontiguousarray(given).data, checksum)
    return options.describe() + f" checksum={checksum:08x}" * bool(maps)


def history_behind(image: Any, like: Series | None, description: str) -> History:
    """The record of `like`, and then the step that made a `Result` or a `Registration`. An array shows no step."""
    history, options = record_of(like), getattr(image, "options", None)
    if isinstance(options, Options):
        denoised = hasattr(image, "sigma")  # only denoising finds the noise
        history = history_of(options, image.motion, denoised=denoised, source=like)
        history = history.warned(image.warnings if denoised else ())
    elif step := Step.parse(description):  # a script that streams may name the options itself
        return replace(history.then(step), description=description)
    return history.described(description)


class Storage(NamedTuple):
    """Which values a series' files can hold."""

    step: float  # between them; 0 for floating point
    reserved: tuple[float, float] | None = None  # the range that means padding, out of which samples are moved


def storage_of(series: Series) -> Storage:
    origin = series.origin
    if origin.is_dicom:
        frames = list(origin.layout.table.flat)
        padding = [frame.slope * word + frame.intercept for frame in frames for word in frame.file.format.padding or ()]
        return Storage(max(abs(frame.slope) for frame in frames), (min(padding), max(padding)) if padding else None)
    if isinstance(origin, FramesOrigin):
        return Storage(float(np.issubdtype(origin.dtype, np.integer)))
    header = getattr(origin, "header", None)  # of NIfTI
    return Storage(abs(origin.scaling[0]) if header is not None and header.get_data_dtype().kind in "iu" else 0.0)


def names_another_source(derived: Series, source: Series) -> bool:
    """Whether both are DICOM, and the first image of `derived` was made from none of `source`'s."""
    if not (derived.origin.is_dicom and derived.origin.ours and source.origin.is_dicom):
        return False
    with parsing(derived.origin.files[0], "DICOM"):
        named = {image.get("ReferencedSOPInstanceUID") for image in _derivation(derived).get("SourceImageSequence", [])}
    return bool(named) and named.isdisjoint(frame.file.uid for frame in source.origin.layout.table.flat)


def series_name(series: Series) -> str:
    """Such as "CT series 5: Head perfusion". It has no file's name, since those are often the patient's."""
    origin = series.origin
    if origin is None or not origin.is_dicom:
        row = format_of(origin.files[0]) if origin else None
        return f"{row.label or row.name} series" if row else "Series"
    known, header = origin.layout.table[0, 0].file.series, _header(series)
    name = f"{series.modality or 'DICOM'} series" + (f" {known.number:.0f}" if known.number else "")
    with parsing(origin.files[0], "DICOM"):
        description = str(header.get("SeriesDescription") or "").strip()[:_LONGEST_DESCRIPTION]
        patient = f"{header.get('PatientName', '')} {header.get('PatientID', '')}"
    # A description is free text, into which an operator may have typed the name.
    is_personal = any(word in description.casefold() for word in re.findall(r"[^\W_]{2,}", patient.casefold()))
    return printable(f"{name}: {description}" if description and not is_personal else name)


def _header(series: Series) -> Any:
    from pydicom import dcmread

    file = series.origin.layout.table[0, 0].file.path
    with parsing(file, "DICOM"):
        return dcmread(file, force=True, stop_before_pixels=True)


def _derivation(series: Series) -> Any:
    """An Enhanced file has it in each frame's groups (PS3.3 C.7.6.16.2.6)."""
    header = _header(series)
    with parsing(series.origin.files[0], "DICOM"):
        groups = (header.get("PerFrameFunctionalGroupsSequence") or [{}])[0]
        return (groups.get("DerivationImageSequence") or [header])[0]
