"""Whether other options would give a finished series the result that it has. Only their effect on it counts."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from dcedenoise.batching.jobs import Job
from dcedenoise.batching.ledger import Record
from dcedenoise.core.errors import InputError
from dcedenoise.core.estimators import Estimator
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series
from dcedenoise.io.formats import format_named
from dcedenoise.io.source import ReadOptions

READING = tuple(field.name for field in fields(ReadOptions))
_SAME_SPACING = 1e-6  # relative: headers keep it in single precision


def same_method(job: Job, record: Record) -> bool:
    """All but the reading options, and what a mask marks."""
    then, now = job.request.options.completed(record.settings), job.settings
    changed = {name for name in then.keys() | now.keys() if then.get(name) != now.get(name)}.difference(READING)
    if "estimator" in changed and Estimator.parse(then["estimator"]) == Estimator.parse(now["estimator"]):
        changed.remove("estimator")
    if "reference" in changed and record.motion and now["reference"] == record.motion.reference:
        changed.remove("reference")
    if changed == {"spacing"} and not job.candidate.problem:
        return _same_spacing(job.open(), then["spacing"], now["spacing"])
    return not changed


def same_reading(job: Job, record: Record) -> bool:
    """Whether the files, which have not changed, give the same series as they did with the recorded options."""
    reading = {name: value for name, value in record.settings.items() if name in READING}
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


def same_mask(job: Job, record: Record) -> bool:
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
    """DICOM output keeps its source's clocks, and the method asks of times only which slices it may pool."""
    if are_written:
        return np.array_equal(np.asarray(then.times), np.asarray(now.times))
    return np.array_equal(CheckedInput(then, Options()).poolable, CheckedInput(now, Options()).poolable)


def _same_slice(then: Series, now: Series, z: int) -> bool:
    return np.array_equal(then.read_slab(z, z + 1).values, now.read_slab(z, z + 1).values, equal_nan=True)
