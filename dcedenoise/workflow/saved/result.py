"""A saved result with its original, its options and any maps. Opening reads one slice of each."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dcedenoise import io
from dcedenoise.core.errors import InputError
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series
from dcedenoise.io import history
from dcedenoise.io.formats import format_of
from dcedenoise.io.messages import by, refusal
from dcedenoise.workflow import maps_folder
from dcedenoise.workflow.preparation import is_denoised
from dcedenoise.workflow.result_folder import described
from dcedenoise.workflow.saved import consistency
from dcedenoise.workflow.saved.recorded_options import RecordedOptions, read_options

_CURE = "Give the series that it was made from as INPUT, with the same --series, --clock and --axes."
_SWAP = "Give the original first: ORIGINAL --result DENOISED."
_FRAMES_COMPARED = 16  # more would take longer, and say the same


class SavedMaps(NamedTuple):
    size: Series
    stop: Series
    noise: Series
    residual: Series


@dataclass(frozen=True, eq=False, kw_only=True)
class SavedResult:
    """Its sentences name no file, so that a page may show them."""

    original: Series
    result: Series
    storage: history.Storage
    options: Options
    recorded: bool  # if not, the options are the flags'
    denoised: bool  # if not, it is the output of `register`
    maps: SavedMaps | None
    files_missing: tuple[str, ...]  # the options that were arrays, and were not given again
    doubts: tuple[str, ...] = ()
    no_rings: str = ""  # why its neighbourhoods cannot be found


def open_result(path: Path, original: Series, reading: Mapping[str, Any], given: Mapping[str, Any]) -> SavedResult:
    """`reading` has the flags with which the original was read, and `given` the options that the user named."""
    result = open_like(path, original, reading)
    _check_pair(path, result, original)
    steps, doubts = history.record_of(result).steps, []
    record = RecordedOptions(steps[-1].text) if steps and steps[-1].is_whole else None
    try:
        record, found = _open_maps(maps_folder.folder_for(path), original, record)
    except InputError:
        found = None
        doubts.append("The maps beside the result are damaged or from another run, and are not shown.")
    saved = SavedResult(
        original=original,
        result=result,
        storage=history.storage_of(result),
        options=read_options(path, record, given),
        recorded=record is not None,
        denoised=record is None or record.denoised,
        maps=found,
        files_missing=tuple(record.files_needed(given)) if record else (),
        doubts=tuple(doubts),
        no_rings=_why_no_rings(record, given),
    )
    return _with_samples_checked(path, saved)


def open_like(path: Path, original: Series, reading: Mapping[str, Any]) -> Series:
    """We name the axes of a single file. A folder is laid out as its source was, and so needs the same flags."""
    ways = [{}, reading] if format_of(path) and not path.is_dir() else [reading, {}]
    outcomes: list[Series | InputError] = []
    for way in ways if any(reading.values()) else ways[:1]:
        try:
            outcomes.append(series := io.open_series(path, **way))
        except InputError as error:
            outcomes.append(error)
        else:
            if series.shape == original.shape:
                return series
    opened = next((outcome for outcome in outcomes if isinstance(outcome, Series)), outcomes[0])
    if isinstance(opened, InputError):
        raise opened
    sizes = f"is {by(opened.shape)}, but the original is {by(original.shape)} (time × slices × rows × columns)"
    raise refusal(path, f"{sizes}. {_CURE}")


def _check_pair(path: Path, result: Series, original: Series) -> None:
    if os.path.realpath(result.origin.files[0]) == os.path.realpath(original.origin.files[0]):
        raise refusal(path, f"is INPUT itself. {_SWAP}")
    if not is_denoised(result) and is_denoised(original):
        raise refusal(path, f"is not marked as denoised by dcedenoise, but INPUT is. {_SWAP}")
    consistency.check_grid(path, result, original, _CURE)


def _open_maps(
    folder: Path, original: Series, record: RecordedOptions | None
) -> tuple[RecordedOptions | None, SavedMaps | None]:
    """They have the options too, which an .npy lacks."""
    if not os.path.isdir(folder):  # noqa: PTH112 (unlike Path's, it never raises)
        return record, None
    with described(folder, maps_folder.FOLDER, "denoise --maps") as description:
        theirs = RecordedOptions.parse(description["method"])
        if theirs is None or record not in (None, theirs):
            raise ValueError("it records other options")
    if not theirs.denoised:
        return theirs, None
    found = SavedMaps(*(io.open_series(folder / f"{name}.nii") for name in SavedMaps._fields))
    for series, frames in zip(found, (1, 1, 1, original.shape[0]), strict=True):
        if series.shape != (frames, *original.shape[1:]):
            raise refusal(folder, "holds maps of another size.")
    return theirs, found


def _why_no_rings(record: RecordedOptions | None, given: Mapping[str, Any]) -> str:
    if record and not record.denoised:
        return "The result was corrected for motion and not denoised, so it has no neighbourhoods."
    if record and (needed := record.files_needed(given)):
        flags = " and ".join(f"--{name} FILE" for name in needed)
        return f"The result was made with {flags}. Give the same again to see its neighbourhoods."
    return ""


def _with_samples_checked(path: Path, saved: SavedResult) -> SavedResult:
    """By the middle slice. Of a corrected series, only the reference frame lies as it did."""
    count, slices = saved.original.shape[:2]
    options, z, doubts = saved.options, slices // 2, list(saved.doubts)
    if options.reference is not None and options.reference >= count:
        raise refusal(path, f"has {count} frames, so frame {options.reference} was not its reference. Check the flags.")
    if history.names_another_source(saved.result, saved.original):
        doubts.append("The result's DICOM header names other images as its source. Check that this is its original.")
    if options.motion and options.reference is None:
        return replace(saved, doubts=tuple(doubts))
    frames = [options.reference] if options.motion else slice(None, None, -(-count // _FRAMES_COMPARED))
    before, after = (_samples(series, z, frames) for series in (saved.original, saved.result))
    before, after = np.where(np.isnan(before + after), np.nan, [before, after])  # only one format may know the padding
    if consistency.is_rougher(after, before):
        raise refusal(path, f"is noisier than INPUT, so it is not its result. {_SWAP}")
    if consistency.shows_other_anatomy(after, before, saved.storage.step):
        cause = "The result differs from the original by far more than noise, so it was made from another series"
        doubt = cause + ("." if saved.recorded else ", or with --motion.")
        return replace(saved, maps=None, doubts=(*doubts, doubt), no_rings=doubt)
    if saved.maps:
        residual = _samples(saved.maps.residual, z, frames)
        if consistency.excess(before - residual.astype(float), after, saved.storage, (before, after)):
            doubts.append(
                "The original minus the result is not the residual that was saved. "
                "Either this is not its original, or the maps are from another run. They are not shown."
            )
            saved = replace(saved, maps=None)
    return replace(saved, doubts=tuple(doubts))


def _samples(series: Series, z: int, frames: Any) -> np.ndarray:
    """(frames, H, W), with NaN for all that is no measurement."""
    slab = series.read_slab(z, z + 1)
    values = slab.values[frames, 0]
    return np.where(np.isfinite(values) & (True if slab.padding is None else ~slab.padding[0]), values, np.nan)
