"""The series that an analysis starts from: denoised into scratch files, unless that was done before or declined."""

from __future__ import annotations

import math
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from dcedenoise import io
from dcedenoise.core import background
from dcedenoise.core.background import ReadAhead, write_behind
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.motion import Motion
from dcedenoise.core.options import Options
from dcedenoise.core.progress import Progress
from dcedenoise.core.series import Invalid, Series, Slab
from dcedenoise.core.stages import DenoisedSlice
from dcedenoise.core.store import SeriesStore
from dcedenoise.io.destination import check_room
from dcedenoise.io.history import history_of, record_of, with_record
from dcedenoise.io.messages import by, refusal
from dcedenoise.io.record import History
from dcedenoise.pipeline import Pipeline, correct_motion
from dcedenoise.workflow.maps_folder import folder_for
from dcedenoise.workflow.motion_files import correction_note

_MAPS = 2  # the noise, and the size of the neighbourhood
_SAMPLE_BYTES = 4
_UNREFINED = (
    "The input was denoised without --refine, which recovers the faint enhancement of tissue. "
    "Start from the original scan, or denoise that again with --refine."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared:
    """A series that can be read slab by slab, as often as needed, with its mask of invalid samples."""

    series: Series
    denoised_here: bool = False
    record: History = field(default_factory=History)  # of all that was done to it, here and before
    notes: list[str] = field(default_factory=list)
    warnings: tuple[str, ...] = ()
    motion: Motion | None = None
    # Only from `denoise_to_scratch`:
    pipeline: Pipeline | None = None  # with the noisy input and its noise model
    maps: Series | None = None  # two frames: `Result.sigma` and `Result.size`

    @property
    def history(self) -> str:
        """Every step, in a header's words."""
        return ". ".join(step.text for step in self.record.steps)


def is_denoised(series: Series) -> bool:
    return record_of(series).denoised


def will_denoise(series: Series, *, denoise: bool, force: bool) -> bool:
    return force or (denoise and not is_denoised(series))


def prepare(
    series: Series, options: Options, *, denoise: bool, force_denoise: bool = False, progress: Progress | None = None
) -> Prepared:
    """Denoise with `refine`, unless that is on record or `denoise` is false. Correct motion if asked to."""
    if will_denoise(series, denoise=denoise, force=force_denoise):
        prepared = denoise_to_scratch(series, replace(options, refine=True), progress)
        if is_denoised(series):
            prepared.notes.append("They were denoised before, and now again.")
        elif series.origin and series.origin.ours:
            prepared.notes.append("Their record shows no denoising, so they were denoised now.")
        return prepared
    notes, record = [*series.notes, *(["They were not denoised again."] if denoise else [])], record_of(series)
    with background.allowing(options.workers), ReadAhead() as ahead:
        volume = CheckedInput(ahead.of(series), options)
        motion = correct_motion(volume, options, progress=progress)
    if motion:
        record = history_of(options, motion, denoised=False, source=series)
        notes.append(correction_note(motion, series, options))
        series = with_record(volume.series, record)
    return Prepared(series=series, record=record, notes=notes, warnings=record.warnings, motion=motion)


def lack_of_refinement(record: History) -> tuple[str, ...]:
    """A warning, if it was denoised and never with `refine`."""
    refined = {step.words.get("refine") for step in record.steps if step.denoised}
    return (_UNREFINED,) if refined == {"False"} else ()


def denoise_to_scratch(series: Series, options: Options, progress: Progress | None = None) -> Prepared:
    """Denoise with exactly these options. The scratch files have no name, and go with the last reference to them."""
    scratch = Path(tempfile.gettempdir())
    check_room(scratch, scratch, _SAMPLE_BYTES * (series.shape[0] + _MAPS) * math.prod(series.shape[1:]))
    images, maps = SeriesStore(series), SeriesStore.for_maps(_MAPS, series)

    def store(done: DenoisedSlice) -> None:
        images.write_slice(done.z, done.slab)
        maps.write_slice(done.z, Slab(np.stack([done.sigma, done.size])[:, None]))

    with background.allowing(options.workers), ReadAhead() as ahead, write_behind(store) as keep:
        pipeline = Pipeline(series, options, progress, ahead)
        findings = pipeline.run([keep], progress)
    motion = pipeline.motion
    record = history_of(options, motion, denoised=True, source=series).warned(findings.warnings)
    return Prepared(
        series=with_record(images.as_series(), record),
        denoised_here=True,
        record=record,
        notes=[*series.notes, *([correction_note(motion, series, options)] if motion else [])],
        warnings=record.warnings,
        motion=motion,
        pipeline=pipeline,
        maps=maps.as_series(),
    )


def filled_beside(series: Series) -> Path | None:
    """The filled.nii of a series that we wrote, as one file or as a folder."""
    if series.origin is None or not series.origin.ours:
        return None
    first = Path(series.origin.files[0]).absolute()
    files = (folder_for(output) / "filled.nii" for output in (first, first.parent))
    return next((file for file in files if file.is_file()), None)


def mark_filled(series: Series, options: Options) -> Series:
    """The series, with the samples marked that an earlier motion correction filled in, as its maps record them.

    A new correction would move them, and marks its own.
    """
    file = filled_beside(series)
    if file is None or options.motion:
        return series
    filled = io.open_series(file)
    if filled.shape != series.shape:
        cause = f"is {by(filled.shape)}, but the series beside it is {by(series.shape)}"
        raise refusal(file, f"{cause}. Delete these maps, or renew them with --maps --force.")

    def load(start: int, stop: int) -> Slab:
        return series.read_slab(start, stop).marked(Invalid.FILLED, filled.read_slab(start, stop).values != 0)

    note = "The samples that filled.nii marks, where tissue had left the scan, are left out."
    return replace(series, load=load, notes=[note, *series.notes])
