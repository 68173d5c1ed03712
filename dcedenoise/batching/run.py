"""A batch from start to end."""

from __future__ import annotations

import os
import secrets
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

from dcedenoise.batching import ownership, validation
from dcedenoise.batching.cluster import run_on_cluster
from dcedenoise.batching.discovery import discover
from dcedenoise.batching.jobs import Job, Request
from dcedenoise.batching.ledger import Ledger, Record
from dcedenoise.batching.local import run_locally
from dcedenoise.batching.outcomes import BatchResult, Outcome
from dcedenoise.batching.reports import write_reports
from dcedenoise.batching.review import completed, renew_stamps, review
from dcedenoise.batching.targets import assign_targets
from dcedenoise.core.progress import Progress, reporting
from dcedenoise.io.atomic import output_errors
from dcedenoise.io.masks.choice import Labels
from dcedenoise.io.messages import printable, refusal
from dcedenoise.io.walk import natural_key
from dcedenoise.workflow.auto_motion import AutoMotion


def batch(
    root: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    dry_run: bool = False,
    force: bool = False,
    maps: bool = False,
    perfusion: bool | str | None = None,
    format: str | None = None,
    mask: str | os.PathLike[str] | None = None,
    label: Labels | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    clock: str | None = None,
    axes: str | None = None,
    allow_incomplete: bool = False,
    progress: Progress | bool | None = None,
    on_outcome: Callable[[Outcome], object] | None = None,
    **options: Any,
) -> BatchResult:
    """Denoise every dynamic series under `root` into a mirrored tree, with summaries and a quality-control page.

    A series that fails does not stop the others and raises nothing: look at the result's `failed`. Each series
    appears whole or not at all, and a second call does only what is missing or has changed. Each series gets its own
    noise estimate.

    Args:
        root: The folder to search, at any depth. Nothing in it is changed.
        output: The folder for the results. It may lie inside `root`.
        dry_run: Write nothing, and return what would be done as "pending".
        force: Redo finished series too. Files that dcedenoise did not write are still never replaced.
        maps: Save each series' maps beside it, in NAME.maps.
        perfusion: True, or a model of `perfusion`, to save each series' perfusion maps beside it, in NAME.perfusion.
            It turns on `refine`, and `motion="auto"` unless you give `motion`: that corrects the series that moved.
            A series that cannot be mapped is still denoised, and has a `perfusion_problem`.
        format: The suffix of the format to write, such as "nii.gz". By default, each series' own.
        mask: Where each series' mask is. A name, such as "mask.nii.gz", is looked for from the series' folder up to
            the patient's. A path, such as "masks/{patient}.nii.gz", may hold {patient}, {folder} and {name}.
            A series without its mask fails. "body" is as in `denoise`, and needs no files.
        label: The number or name of the only label or segment of those masks to take, or a list of them.
        workers: Series at a time on this machine, which share its cores. By default one, or one for each GPU.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        clock: As in `read`, for the DICOM series.
        axes: As in `read`, for the files that it fits.
        allow_incomplete: As in `read`.
        progress: True for a bar over the whole job, or a function that is called with the samples finished and
            their total.
        on_outcome: Called once for each series, as soon as its outcome is known.
        **options: Those of `denoise`, such as `max_size` or `backend`, but no map for `sigma`.
            `threads` counts for each worker, and is by default its share of the cores.

    Raises:
        InputError: `root` holds no dynamic series, or an option cannot be used.
        OutputError: `output` or the summaries cannot be written.
        BackendError: The back end or the scheduler that was asked for cannot be used.

    Example:
        >>> import dcedenoise
        >>> dcedenoise.batch("data_samples", "denoised").tally
        '1 done'
        >>> dcedenoise.batch("data_samples", "denoised").tally
        '1 skipped'
    """
    validation.check_options(workers, scheduler, axes)
    model = validation.model_of(perfusion)
    auto_motion = AutoMotion.taken_from(options, by_default=bool(model))
    method = validation.method_of(options, mask, model)
    source, destination = validation.check_folders(root, output)
    request = Request(
        run=secrets.token_hex(8),
        root=source,
        ledger=Ledger(destination),
        options=method,
        clock=clock,
        axes=axes,
        allow_incomplete=allow_incomplete,
        maps=bool(maps),
        force=force,
        masks=validation.mask_pattern(mask, label, source),
        label=list(label) if isinstance(label, Iterator) else label,  # every series needs it
        suffix=validation.suffix_of(format),
        perfusion=model,
        auto_motion=auto_motion,
    )
    jobs, others = discover(request)
    if not jobs and not any(outcome.status == "failed" for outcome in others):
        raise refusal(root, "holds no dynamic series. `dcedenoise info` lists what it does hold.")
    run = _Run(request, others, on_outcome or (lambda outcome: None))
    if dry_run:
        run.plan(jobs, dry_run=True)
        run.account_for_leftover_results(dry_run=True)
        return BatchResult(run.outcomes())
    with reporting(progress) as advance, _sole_use(request.ledger):
        pending = run.plan(jobs, dry_run=False)
        try:
            run.work(pending, workers, scheduler, advance)
            run.account_for_leftover_results(dry_run=False)
        except BaseException:
            with suppress(OSError):  # the summary of the run before would be taken for this one's
                write_reports(request, run.outcomes(), run.jobs)
            raise
        return BatchResult(run.outcomes(), write_reports(request, run.outcomes(), run.jobs))


class _Run:
    """The outcomes so far."""

    def __init__(self, request: Request, others: list[Outcome], announce: Callable[[Outcome], object]) -> None:
        self._ledger, self._others, self._announce = request.ledger, others, announce
        self._by_target: dict[str, Outcome] = {}
        self._recorded: list[str] = []
        self.jobs: dict[str, Job] = {}  # by target

    def outcomes(self) -> tuple[Outcome, ...]:
        outcomes = [*self._by_target.values(), *self._others]
        return tuple(sorted(outcomes, key=lambda outcome: (natural_key(outcome.series), natural_key(outcome.output))))

    def plan(self, jobs: list[Job], *, dry_run: bool) -> list[Job]:
        """The jobs that need work."""
        self._recorded = [record.outcome.output for record in self._ledger.records()]
        for outcome in self._others:
            self._announce(outcome)
        pending = []
        for job in assign_targets(jobs, self._recorded):
            if job.target in self._by_target:
                clash = "another series in the same files has its name. Do it with `dcedenoise denoise --series`."
                self._add(job.outcome("failed", clash))
                continue
            self.jobs[job.target] = job
            outcome = self._by_target[job.target] = review(job)
            if outcome.status == "pending":
                pending.append(job)
            elif outcome.status == "skipped" and not dry_run:
                with suppress(OSError):  # it only saves the next run some reading
                    renew_stamps(job)
            if dry_run or outcome.status != "pending":
                self._announce(outcome)
        return pending

    def work(self, jobs: list[Job], workers: int | None, scheduler: str | None, progress: Progress) -> None:
        """Do the jobs, here or on a cluster, and pass on their progress and outcomes."""
        if not jobs:
            return
        finished = dict.fromkeys((job.target for job in jobs), 0)
        done, total = 0, sum(job.samples for job in jobs)
        progress(done, total)
        try:
            with closing(run_on_cluster(jobs, scheduler) if scheduler else run_locally(jobs, workers)) as events:
                for job, news in events:
                    if isinstance(news, Outcome):
                        if news.status in ("failed", "pending"):
                            news = completed(job) or news
                        self._by_target[job.target] = news
                        self._announce(news)
                        if news.status == "failed":
                            self._ledger.sweep()  # a dead worker's remains take room that the next series needs
                    samples = job.samples if isinstance(news, Outcome) else int(news * job.samples)
                    gain = max(0, samples - finished[job.target])  # a second attempt starts again from 0
                    finished[job.target] += gain
                    progress(done := done + gain, total)
        finally:
            for job in jobs:
                if self._by_target[job.target].status == "pending" and (outcome := completed(job)):
                    self._by_target[job.target] = outcome  # finished just as the run was stopped
                    self._announce(outcome)
            self._ledger.sweep()

    def account_for_leftover_results(self, *, dry_run: bool) -> None:
        """Results that no series claims are kept, unless they have only been given another name."""
        unclaimed = [target for target in self._recorded if target not in self._by_target]
        if not unclaimed:
            return
        finished = (target for target, outcome in self._by_target.items() if outcome.status in ("done", "skipped"))
        current = set(map(_source_and_format, filter(None, map(self._ledger.record, finished))))
        for record in filter(None, map(self._ledger.record, unclaimed)):
            old = record.outcome
            if _source_and_format(record) in current and not dry_run:
                ownership.retire(record, self._ledger)
            elif any(os.path.lexists(self._ledger.output / name) for name in record.files):
                reason = "it is an earlier result that no series under ROOT now claims, and is kept"
                self._add(Outcome(series=old.series, output=old.output, status="ignored", reason=reason))

    def _add(self, outcome: Outcome) -> None:
        self._others.append(outcome)
        self._announce(outcome)


def _source_and_format(record: Record) -> tuple[str, str, str | None]:
    return record.outcome.series, record.input.digest, record.settings.get("format")


@contextmanager
def _sole_use(ledger: Ledger) -> Iterator[None]:
    """Hold OUTPUT for this run, after waiting for any other, and clear what killed workers left."""
    with ExitStack() as stack:
        with output_errors(ledger.output):
            ledger.create()
            lock = ledger.run_lock()
            try:
                stack.enter_context(lock.acquire(blocking=False))
            except TimeoutError:
                warnings.warn(printable(f"{ledger.output}: is in use by another run. Waiting for it."), stacklevel=4)
                stack.enter_context(lock)
            ledger.forget_withdrawals()
            ledger.sweep()
        yield
