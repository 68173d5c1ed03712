"""Do one job: build the result in a hidden workspace, record it, and move it into place."""

from __future__ import annotations

import time
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from dcedenoise.batching import ownership
from dcedenoise.batching.fingerprints import Fingerprint, digest_of_array, fingerprint, joint_digest, joint_stamp
from dcedenoise.batching.jobs import Job
from dcedenoise.batching.ledger import Record, flush, write_record
from dcedenoise.batching.outcomes import Outcome
from dcedenoise.batching.quality_page.plots import MotionTrace
from dcedenoise.batching.quality_page.preview import Preview, TimeCurves, write_curves
from dcedenoise.batching.review import renew_stamps, review
from dcedenoise.core.errors import OutputError
from dcedenoise.core.options import Options
from dcedenoise.core.progress import Progress
from dcedenoise.core.series import Series
from dcedenoise.core.stages import DenoisedSlice
from dcedenoise.core.version import __version__
from dcedenoise.io.messages import printable, refusal
from dcedenoise.workflow import maps_folder
from dcedenoise.workflow.auto_motion import settle_motion
from dcedenoise.workflow.files import denoise_to
from dcedenoise.workflow.motion_files import length_unit
from dcedenoise.workflow.perfusion.layout import folder_beside

if TYPE_CHECKING:
    from dcedenoise.batching.perfusion import PerfusionStep


def execute(job: Job, threads: int, progress: Progress) -> Outcome:
    try:
        with job.request.ledger.workspace(job.target) as workspace:
            if job.request.ledger.is_withdrawn(job.target, job.request.run):
                return job.outcome("failed", "the run has given it up")
            outcome = review(job)  # again, now that the target is locked
            if outcome.status != "pending":
                return outcome
            built = workspace / "new" / _built_name(job)
            record, curves = _build(job, built, threads, progress)
            write_curves(workspace / "curves", curves, record.run)
            _publish(job, record, built, workspace)
        with suppress(OSError):  # it only saves the next run some reading
            renew_stamps(job)
    except Exception as error:  # whatever is wrong with one series, the others go on
        return job.failure(error)
    return record.outcome


def _built_name(job: Job) -> str:
    """The name picks the format, and a folder called scan.dcm or study.zip must stay a folder."""
    return Path(job.target).name if job.writes_a_file else "series"


def _build(job: Job, built: Path, threads: int, progress: Progress) -> tuple[Record, TimeCurves]:
    request, started = job.request, time.perf_counter()
    source = Fingerprint(job.stamp, joint_digest(job.files))
    series = job.open()
    preview = Preview(series)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        warnings.simplefilter("always", UserWarning)  # as of how a mask was applied
        options, mask = replace(request.options, threads=threads), None
        if job.mask:
            marked = job.mask.read(series)
            options, mask = replace(options, mask=marked), Fingerprint(job.mask.stamp, digest_of_array(marked))
        has_outlines = bool(job.mask and (request.perfusion or request.auto_motion))
        options, decided = settle_motion(series, options, request.auto_motion, has_outlines=has_outlines)
        perfusion = _perfusion_step(job, series, options)

        def watch(done: DenoisedSlice) -> None:
            preview.add(done)
            if perfusion:
                perfusion.keep(done)

        try:
            report = denoise_to(
                built,
                series,
                options,
                maps=request.maps,
                progress=progress,
                watch=watch,
                on_motion=preview.note_motion,
            )
            doubts = perfusion.write(folder_beside(built), report, job.target) if perfusion else ()
        except OutputError as error:  # the user knows the target, not our workspace
            raise OutputError(str(error).replace(printable(built), printable(job.target))) from error
    if joint_stamp(job.files, request.root) != job.stamp:
        raise refusal(job.candidate.path, "changed during the run. Run the batch again once it is complete.")
    if job.mask and job.mask.has_changed():
        raise refusal(job.mask.path, "changed during the run. Run the batch again.")
    files = {}
    for place, destination in _moves(job, built):
        for file in ownership.files_in(place):
            flush(file)
            name = (destination / file.relative_to(place)).relative_to(request.ledger.output).as_posix()
            files[name] = fingerprint(file)
    outcome = replace(
        job.outcome("done"),
        noise=float(f"{report.noise:.4g}"),
        unit=printable(series.unit),
        backend=report.backend,
        seconds=round(time.perf_counter() - started, 2),
        never_grew=report.findings.never_grew,
        warnings=(*report.findings.warnings, *doubts),
        notes=tuple(
            dict.fromkeys(map(request.shorten, [*report.notes, *decided, *(str(one.message) for one in caught)]))
        ),
    )
    trace = MotionTrace.of(report.motion, length_unit(series, options)) if report.motion else None
    if trace:
        largest = max(trace.largest) if trace.unit == "mm" else None
        outcome = replace(outcome, reference=trace.reference, largest_displacement=largest)
    if perfusion and perfusion.problem:
        outcome = replace(outcome, model=request.perfusion, perfusion_problem=job.failure(perfusion.problem).reason)
    elif perfusion:
        outcome = replace(outcome, model=request.perfusion, perfusion=folder_beside(Path(job.target)).as_posix())
    record = Record(
        outcome=outcome,
        run=request.run,
        root=str(request.root),
        dcedenoise=__version__,
        settings=job.settings | {"motion": options.motion},
        input=source,
        files=files,
        maps=request.maps,
        thumbnails=preview.thumbnails,
        motion=trace,
        mask=mask,
    )
    return record, preview.curves


def _perfusion_step(job: Job, series: Series, options: Options) -> PerfusionStep | None:
    if job.request.perfusion is None:
        return None
    from dcedenoise.batching.perfusion import PerfusionStep  # SciPy and matplotlib are slow to import

    return PerfusionStep(series, options, job.request.perfusion)


def _publish(job: Job, record: Record, built: Path, workspace: Path) -> None:
    """Only renames follow the last write. If they stop at any point, every file in place is recorded."""
    ledger = job.request.ledger
    write_record(workspace / "record", record)
    (ledger.output / job.target).parent.mkdir(parents=True, exist_ok=True)
    for number, place in enumerate(ownership.places_to_clear(job, ledger.record(job.target))):
        place.rename(workspace / f"old-{number}")
    (workspace / "curves").replace(ledger.curves_path(job.target))
    (workspace / "record").replace(ledger.record_path(job.target))
    for place, destination in _moves(job, built):
        place.rename(destination)


def _moves(job: Job, built: Path) -> list[tuple[Path, Path]]:
    """The series goes last, so that where it is, its maps are too."""
    series, maps, perfusion = ownership.destinations(job.request.ledger, job.target)
    beside = [(maps_folder.folder_for(built), maps), (folder_beside(built), perfusion)]
    return [*((place, destination) for place, destination in beside if place.exists()), (built, series)]
