"""`denoise_to` and `register_to`: from files to files, one slice at a time.

The series and its folder of maps are checked before the work, and placed together after it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dcedenoise.core import background
from dcedenoise.core.background import ReadAhead, write_behind
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.motion import Motion
from dcedenoise.core.options import Options
from dcedenoise.core.progress import Progress, ProgressSpan
from dcedenoise.core.series import Invalid, Series, Slab
from dcedenoise.core.stages import DenoisedSlice
from dcedenoise.io.atomic import output_errors, refuse_existing, staged
from dcedenoise.io.destination import check_room
from dcedenoise.io.history import history_of, with_record
from dcedenoise.io.record import History
from dcedenoise.io.writing import Begin, SlabWriter, reserve
from dcedenoise.pipeline import Pipeline, Sink, correct_motion
from dcedenoise.quality.stage import Findings
from dcedenoise.workflow import motion_files
from dcedenoise.workflow.maps_folder import FOLDER, folder_for, open_maps, write_description
from dcedenoise.workflow.motion_files import correction_note
from dcedenoise.workflow.result_folder import protect_inputs

_SHARE_OF_ALIGNING = 0.8  # of the time that `register_to` takes, about; the rest is writing


@dataclass(frozen=True)
class Report:
    noise: float  # the median of the slices' median noise; 0 if there was none, and so nothing changed
    backend: str
    notes: list[str]
    findings: Findings
    history: History
    motion: Motion | None = None


def denoise_to(
    output: Path,
    series: Series,
    options: Options,
    *,
    overwrite: bool = False,
    maps: bool = False,
    other_inputs: Iterable[Path] = (),
    progress: Progress | None = None,
    watch: Sink | None = None,
    on_motion: Callable[[Motion], object] | None = None,
) -> Report:
    """Denoise `series` into `output`, in memory that does not grow with the number of slices.

    Every destination is checked before the work starts, and nothing appears until the series and its maps are
    complete. `other_inputs` are files, such as the mask, that must not be replaced. `watch` sees each slice,
    and before that `on_motion` sees any correction.
    """
    levels = []

    def write(done: DenoisedSlice) -> None:
        outputs.put(done.z, done.slab)
        if put_maps:
            put_maps(done)

    def look(done: DenoisedSlice) -> None:
        if (used := done.sigma[done.sigma > 0]).size:
            levels.append(np.median(used))
        if watch:
            watch(done)

    with background.allowing(options.workers), ExitStack() as stack:
        outputs = stack.enter_context(
            open_outputs(output, series, options, overwrite=overwrite, maps=maps, other_inputs=other_inputs)
        )
        ahead = stack.enter_context(ReadAhead())
        pipeline = Pipeline(series, options, progress, ahead)
        outputs.begin(pipeline.motion, denoised=True)
        like = with_record(series, outputs.history)
        put_maps = stack.enter_context(open_maps(outputs.maps, like)) if outputs.maps else None
        if on_motion and pipeline.motion:
            on_motion(pipeline.motion)
        findings = pipeline.run([stack.enter_context(write_behind(write)), look], progress)
        outputs.record_warnings(findings.warnings)
    findings = findings._replace(warnings=outputs.history.warnings)
    notes = outputs.notes
    if mixing := pipeline.volume.mixing:
        stored, independent = mixing.mix.shape
        notes.append(f"The {stored} frames share their noise, so the {independent} frames behind them were denoised.")
    return Report(
        float(np.median(levels or [0])), pipeline.backend.name, notes, findings, outputs.history, pipeline.motion
    )


def register_to(
    output: Path,
    series: Series,
    options: Options,
    *,
    overwrite: bool = False,
    maps: bool = False,
    progress: Progress | None = None,
) -> tuple[Motion, list[str]]:
    """As `denoise_to`, but only correct the motion that `options` name. Returns it, and the notes."""
    with (
        background.allowing(options.workers),
        open_outputs(output, series, options, overwrite=overwrite, maps=maps) as outputs,
        ReadAhead() as ahead,
        write_behind(outputs.put) as put,
    ):
        volume = CheckedInput(ahead.of(series), options)
        aligning, writing = ProgressSpan(progress).parts([_SHARE_OF_ALIGNING, 1 - _SHARE_OF_ALIGNING])
        motion = correct_motion(volume, options, progress=aligning, ahead=ahead)
        assert motion is not None
        outputs.begin(motion, denoised=False)
        for z, _ in writing.split(range(series.shape[1])):
            put(z, volume.series.read_slab(z, z + 1))
    return motion, [*outputs.notes, *filter(None, [volume.fills.warning])]


class Outputs:
    """Call `begin` once the motion is known, and then `put` with each slice in turn."""

    notes: list[str]
    history: History
    _motion: Motion | None
    _writer: SlabWriter

    def __init__(
        self, output: Path, series: Series, options: Options, begin: Begin, maps: Path | None, filled: SlabWriter | None
    ) -> None:
        self.maps = maps  # the folder in which they are built, if they are wanted
        self._output, self._series, self._options, self._begin, self._filled = output, series, options, begin, filled

    def begin(self, motion: Motion | None, *, denoised: bool) -> None:
        """Write the headers, and all that describes the motion."""
        self.history, self._motion = history_of(self._options, motion, denoised=denoised, source=self._series), motion
        self._writer = self._begin(self.history)
        self.notes = [*self._series.notes, *self._writer.notes]
        if motion:
            self.notes.append(correction_note(motion, self._series, self._options))
        self._describe_maps()
        if self.maps and motion:
            with output_errors(folder_for(self._output)):
                motion_files.write(self.maps, self._series, self._options, motion)

    def record_warnings(self, warnings: Iterable[str]) -> None:
        """The denoiser's, which are known only after the last slice."""
        self.history = self.history.warned(warnings)
        self._writer.renew_record(self.history)
        self._describe_maps()

    def _describe_maps(self) -> None:
        if self.maps:
            with output_errors(folder_for(self._output)):
                write_description(self.maps, self._series, self._options, self.history, self._motion)

    def put(self, z: int, slab: Slab) -> None:
        self._writer.write_slab(z, slab.values)
        if self._filled:
            self._filled.write_slab(z, slab.having(Invalid.FILLED))


@contextmanager
def open_outputs(
    output: Path, series: Series, options: Options, *, overwrite: bool, maps: bool, other_inputs: Iterable[Path] = ()
) -> Iterator[Outputs]:
    """Every destination is checked on entry, without reading a pixel. Nothing appears unless the block succeeds."""
    maps_folder, other_inputs = folder_for(output), list(other_inputs)
    protect_inputs(output, other_inputs)  # the writer looks after the series' own files
    if maps and not overwrite:
        refuse_existing(output)  # first, so that the message names what the user typed
    building = filled = None
    # The stack unwinds in reverse: finish the maps, finish and place the series, and last only rename the maps.
    with ExitStack() as stack:
        if maps:
            protect_inputs(maps_folder, other_inputs, series)
            FOLDER.check_replaceable(maps_folder)
            building = stack.enter_context(staged(maps_folder, folder=True, overwrite=overwrite))
        begin = stack.enter_context(reserve(output, series, overwrite=overwrite))
        if building and options.motion:
            check_room(maps_folder, building, motion_files.bytes_needed(series, options.motion))
            filled = stack.enter_context(motion_files.open_filled(building, series))
        yield Outputs(output, series, options, begin, building, filled)
        if maps:
            FOLDER.check_replaceable(maps_folder)  # someone may have put files there during a long run
