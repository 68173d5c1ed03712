"""The perfusion maps of one series of a batch, made from the slices that its denoising gives."""

from __future__ import annotations

from pathlib import Path

from dcedenoise.analysis.perfusion.measured import times_of
from dcedenoise.analysis.perfusion.settings import Settings
from dcedenoise.core.errors import InputError
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series
from dcedenoise.core.stages import DenoisedSlice
from dcedenoise.core.store import SeriesStore
from dcedenoise.inspection.figure.perfusion_sheet import DRAWING
from dcedenoise.io.history import with_record
from dcedenoise.workflow.files import Report
from dcedenoise.workflow.perfusion.driver import denoising_options, perfusion_to
from dcedenoise.workflow.perfusion.output import PerfusionFolder
from dcedenoise.workflow.preparation import Prepared, mark_filled


class PerfusionStep:
    """Give `keep` each denoised slice, and then call `write`. A series that cannot be mapped has a `problem`."""

    def __init__(self, series: Series, options: Options, model: str) -> None:
        self.problem: InputError | None = None
        self._series, self._options, self._settings = series, options, Settings(model=model)
        try:
            times_of(series, None)
            self._series = mark_filled(series, options)
        except InputError as error:
            self.problem = error
        # The batch's result cannot be used if it leaves out the AIF, or if it treats filled-in samples as measured.
        needs_own_denoising = denoising_options(options) is not options or self._series is not series
        self._denoised = None if self.problem or needs_own_denoising else SeriesStore(series)

    def keep(self, done: DenoisedSlice) -> None:
        """Store the slice before it is rounded to integers, which would distort a faint enhancement."""
        if self._denoised:
            self._denoised.write_slice(done.z, done.slab)

    def write(self, output: Path, report: Report, name: str) -> tuple[str, ...]:
        """Returns the warnings about the fit."""
        if self.problem:
            return ()
        source: Series | Prepared = self._series
        if self._denoised:
            record = report.history
            series = with_record(self._denoised.as_series(), record)
            source = Prepared(
                series=series, denoised_here=True, record=record, warnings=record.warnings, motion=report.motion
            )
        try:
            study = perfusion_to(
                PerfusionFolder(output, DRAWING, name), source, self._settings, self._options, denoise=True
            )
        except InputError as error:
            self.problem = error
            return ()
        return tuple(study.mapper.warnings)
