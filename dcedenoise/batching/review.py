"""Decide whether a series is finished, needs work, or cannot be done.

A changed option makes a finished series stale only if it would change that series' result.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np

from dcedenoise.batching import ownership
from dcedenoise.batching.fingerprints import Fingerprint, joint_digest, matches, stamp
from dcedenoise.batching.jobs import Job
from dcedenoise.batching.ledger import Record, write_record
from dcedenoise.batching.outcomes import Outcome
from dcedenoise.core.errors import InputError
from dcedenoise.core.estimators import Estimator
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series
from dcedenoise.io.formats import format_named
from dcedenoise.io.source import ReadOptions

_READING = tuple(field.name for field in fields(ReadOptions))
_SAME_SPACING = 1e-6  # relative: headers keep it in single precision


def review(job: Job) -> Outcome:
    """An outcome that is "skipped", "pending" or "failed", or "done" if this very run did it. Nothing is written."""
    request = job.request
    problem = job.candidate.problem
    if job.mask_problem:
        return job.outcome("failed", problem or job.mask_problem)
    try:
        record = request.ledger.record(job.target)
        same_input = record is not None and (
            job.stamp == record.input.stamp or joint_digest(job.files) == record.input.digest
        )
        reason = _why_redo(job, record, same_input) if record else "it is new"
        if record and not reason:
            if record.run == request.run:
                return record.outcome  # its worker died after the work, before it could say so
            reason = "it was finished earlier" + (", with reading options that suit it" if problem else "")
            return replace(record.outcome, status="skipped", reason=reason, mask=job.mask_name)
        if problem:
            return job.outcome("failed", problem)
        replaced = ownership.places_to_clear(job, record)
        if replaced and record and not same_input and record.root != str(request.root) and not request.force:
            cause = "its place holds the result of another series, from another ROOT"
            return job.outcome("failed", f"{cause}. Choose another OUTPUT, or replace it with --force (force=True).")
    except (InputError, OSError) as error:
        return job.failure(error)
    return job.outcome("pending", reason)


def completed(job: Job) -> Outcome | None:
    """Its outcome if this run has put its result in place, whatever became of the worker or its message."""
    with suppress(OSError):
        record = job.request.ledger.record(job.target)
        if record and record.run == job.request.run and _is_intact(job, record):
            return record.outcome
    return None


def renew_stamps(job: Job) -> None:
    """Note a finished series' present times and reading options, so that its files are read through only once."""
    ledger = job.request.ledger
    with ledger.workspace(job.target) as workspace:
        record = ledger.record(job.target)
        if record is None:
            return
        files = {name: Fingerprint(stamp(ledger.output / name), known.digest) for name, known in record.files.items()}
        renewed = replace(record, root=str(job.request.root), input=record.input._replace(stamp=job.stamp), files=files)
        if record.mask and job.mask:
            renewed = replace(renewed, mask=record.mask._replace(stamp=job.mask.stamp))
        if not job.candidate.problem:
            method = {name: value for name, value in record.settings.items() if name not in _READING}
            renewed = replace(renewed, settings=job.reading | method)
        # An output that was edited since its review must not be recorded as unchanged.
        if renewed != record and _is_intact(job, record):
            write_record(workspace / "record", renewed)
            (workspace / "record").replace(ledger.record_path(job.target))


def recorded_reading(record: Record) -> dict[str, Any]:
    """The reading options with which a finished series was read."""
    return {name: value for name, value in record.settings.items() if name in _READING}


def _why_redo(job: Job, record: Record, same_input: bool) -> str:
    if job.request.force and record.run != job.request.run:
        return "it is forced"
    if not same_input:
        return "its input changed"
    # Reading options that cannot read a series, such as a clock that it lacks, were meant for another.
    if not (_same_method(job, record) and (job.candidate.problem or _same_reading(job, record))):
        return "the options changed"
    if not _same_mask(job, record):
        return "its mask changed"
    if job.request.maps and not record.maps:
        return "it has no maps yet"
    if job.request.perfusion not in (None, record.outcome.model):
        return "the perfusion model changed" if record.outcome.model else "it has no perfusion maps yet"
    return "" if _is_intact(job, record) else "its output is missing or incomplete"


def _is_intact(job: Job, record: Record) -> bool:
    return all(matches(job.request.ledger.output / name, known) for name, known in record.files.items())


def _same_method(job: Job, record: Record) -> bool:
    """Compares all options except the reading options and the mask's voxels."""
    then, now = job.request.options.completed(record.settings), job.settings
    changed = {name for name in then.keys() | now.keys() if then.get(name) != now.get(name)}.difference(_READING)
    changed.discard("auto_motion")
    if job.request.auto_motion:
        # Maps of release 6a201e1, which did not look for motion, stay finished.
        if not then.get("auto_motion", job.request.perfusion and not then["motion"]):
            return False
        changed -= {"motion"} if then["motion"] else {"motion", "reference"}
    elif then.get("auto_motion") and not then["motion"]:
        changed.discard("reference")
    if "estimator" in changed and Estimator.parse(then["estimator"]) == Estimator.parse(now["estimator"]):
        changed.remove("estimator")
    if "reference" in changed and record.motion and now["reference"] == record.motion.reference:
        changed.remove("reference")
    if changed == {"spacing"} and not job.candidate.problem:
        return _same_spacing(job.open(), then["spacing"], now["spacing"])
    return not changed


def _same_reading(job: Job, record: Record) -> bool:
    """Whether the files, which have not changed, give the same series as they did with the recorded options."""
    reading = recorded_reading(record)
    # allow_incomplete decides whether a series is read, and never how.
    if reading | {"allow_incomplete": True} == job.reading | {"allow_incomplete": True}:
        return True
    try:
        then, now = job.candidate.open(**reading), job.open()
    except InputError:
        return False
    if format_named(job.candidate.format).from_scanner and then.clock == now.clock:
        return True  # known without decoding a pixel
    geometry = ("shape", "spacing", "positions", "affine", "unit")
    return (
        all(np.array_equal(getattr(then, name), getattr(now, name)) for name in geometry)
        and _same_times(then, now, are_written=record.maps or job.writes_a_file or bool(record.outcome.model))
        and all(_same_slice(then, now, z) for z in range(now.shape[1]))
    )


def _same_mask(job: Job, record: Record) -> bool:
    if job.mask is None or record.mask is None:
        return job.mask is record.mask
    return job.mask.stamp == record.mask.stamp or job.mask.digest(job.open()) == record.mask.digest


def _same_spacing(series: Series, *spacings: Any) -> bool:
    try:
        then, now = (CheckedInput(series, Options(spacing=spacing)) for spacing in spacings)
    except InputError:
        return False
    return np.allclose(then.spacing, now.spacing, _SAME_SPACING, 0) and then.positions is now.positions


def _same_times(then: Series, now: Series, *, are_written: bool) -> bool:
    """DICOM output keeps its source's clocks, and the method uses times only to decide which slices it may pool."""
    if are_written:
        return np.array_equal(np.asarray(then.times), np.asarray(now.times))
    return np.array_equal(CheckedInput(then, Options()).poolable, CheckedInput(now, Options()).poolable)


def _same_slice(then: Series, now: Series, z: int) -> bool:
    return np.array_equal(then.read_slab(z, z + 1).values, now.read_slab(z, z + 1).values, equal_nan=True)
