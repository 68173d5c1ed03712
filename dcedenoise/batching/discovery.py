"""Find the series under ROOT, and list every folder that holds none, so that no patient is missing from the summary."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from dcedenoise import io
from dcedenoise.batching import ledger
from dcedenoise.batching.fingerprints import joint_stamp
from dcedenoise.batching.jobs import Job, Request, files_of
from dcedenoise.batching.mask_patterns import Mask
from dcedenoise.batching.outcomes import Outcome
from dcedenoise.core.errors import InputError
from dcedenoise.core.failures import explain
from dcedenoise.io import archives
from dcedenoise.io.formats import either, format_named, format_of
from dcedenoise.io.inventory import is_result
from dcedenoise.io.messages import printable
from dcedenoise.io.walk import is_clutter

_EARLIER_OUTPUT = "earlier output of dcedenoise"


def discover(request: Request) -> tuple[list[Job], list[Outcome]]:
    """A job, still without a target, for each series that is or may be dynamic; and an outcome for all else."""
    found = io.survey(request.root, exclude=request.ledger.output, allow_incomplete=request.allow_incomplete)

    @cache
    def in_other_output(folder: Path) -> bool:
        return folder != request.root and (os.path.isdir(folder / ledger.FOLDER) or in_other_output(folder.parent))  # noqa: PTH112

    masks = request.masks.masks_among(found.candidates) if request.masks else set()
    opened = [_apply_reading(surveyed, request) for surveyed in found.candidates]
    time_points = {file for candidate, _ in opened if candidate.dynamic for file in candidate.files}
    jobs, others = [], []
    for candidate, reading in opened:
        if not candidate.dynamic and candidate.path in time_points:
            continue  # numbered volumes are surveyed both singly and together
        job = Job(request=request, candidate=candidate, reading=reading, target="", stamp="")
        if is_result(candidate) or in_other_output(candidate.folder):
            others.append(job.outcome("ignored", _EARLIER_OUTPUT))
        elif candidate.number in masks:
            others.append(job.outcome("ignored", "it is a mask"))
        elif candidate.dynamic or (candidate.problem and _has_damage(candidate, found)):
            try:
                jobs.append(_with_mask(replace(job, stamp=joint_stamp(files_of(candidate), request.root))))
            except OSError as error:
                others.append(job.outcome("failed", explain(error)))
        else:
            others.append(job.outcome("ignored", _why_not_dynamic(candidate)))
    return jobs, others + _unlisted_folders(found, request, in_other_output)


def _why_not_dynamic(candidate: io.Candidate) -> str:
    """DICOM states its time points. In other formats, frames may have been taken for slices."""
    reason = "it has one time point"
    if format_named(candidate.format).from_scanner:
        return reason
    if candidate.shape and candidate.shape[1] > 1:
        reason += ". If its slices are frames, give --axes tyx"
    return candidate.problem or reason


def _with_mask(job: Job) -> Job:
    """A series without its mask stays a job, so that it fails under its own name and keeps any earlier result."""
    request = job.request
    if request.masks is None:
        return job
    path = request.masks.find(job.candidate)
    if path is None:
        places = either(map(request.relative, request.masks.places(job.candidate)))
        return replace(job, mask_problem=f"it has no mask. Save one as {places}, or change --mask (mask=).")
    if Path(os.path.realpath(path)).is_relative_to(request.ledger.output):
        return replace(job, mask_problem=f"its mask {path} lies in OUTPUT, where it could be replaced. Move it.")
    try:
        return replace(job, mask=Mask.at(path, request.label))
    except (InputError, OSError) as error:
        return replace(job, mask_problem=explain(error, path))


def _apply_reading(candidate: io.Candidate, request: Request) -> tuple[io.Candidate, dict[str, Any]]:
    """A tree may mix formats, so the clock goes only to DICOM, and the axes only to files that they fit."""
    plain = {"allow_incomplete": True} if request.allow_incomplete else {}
    has_clocks = format_named(candidate.format).from_scanner
    name, value = ("clock", request.clock) if has_clocks else ("axes", request.axes)
    if not value:
        return candidate, plain
    reading: dict[str, Any] = {**plain, name: value}
    try:
        shape = candidate.open(**reading).shape
    except InputError as error:
        if name == "axes" and not candidate.problem:
            return candidate, plain
        return replace(candidate, problem=printable(error)), reading
    return replace(candidate, shape=shape, dynamic=shape[0] > 1, problem=None), reading


def _has_damage(candidate: io.Candidate, found: io.Survey) -> bool:
    """Whether one of its files is damaged: what looks like one time point may then be the remains of many."""
    return not {entry.path for entry in found.skipped if entry.damaged}.isdisjoint(candidate.files)


def _unlisted_folders(found: io.Survey, request: Request, in_other_output: Callable[[Path], bool]) -> list[Outcome]:
    """An outcome for each folder that is not covered by the outcome of a series."""
    claimed = {file for candidate in found.candidates for file in candidate.files}
    occupied = _with_parents({file.parent for file in claimed}, request.root)
    strays = list(_strays(found, request, claimed, occupied, in_other_output))
    listed = {candidate.path for candidate in found.candidates} | {request.root / stray.series for stray in strays}
    named = _with_parents(listed | {request.ledger.output}, request.root)
    searched = occupied | _with_parents({place.parent for place in named}, request.root)
    rest = []
    for folder in _subfolders(above for above in searched if not in_other_output(above)):
        if folder in named or is_clutter(folder.name):
            continue
        if folder not in occupied:
            reason = _EARLIER_OUTPUT if in_other_output(folder) else "it holds no images"
        elif folder.parent == request.root:
            reason = "its images belong to a series that lies in other folders too, listed under ROOT itself"
        else:
            continue
        rest.append(Outcome(series=request.relative(folder), status="ignored", reason=reason))
    return strays + sorted(rest, key=lambda outcome: outcome.series)


def _strays(
    found: io.Survey, request: Request, claimed: set[Path], occupied: set[Path], in_other_output: Callable[[Path], bool]
) -> Iterator[Outcome]:
    """The places whose files are damaged, or are all of no use."""
    places = defaultdict(list)
    for entry in found.skipped:
        if entry.path not in claimed and not is_clutter(entry.path.name):
            places[entry.path if _may_be_a_patient(entry.path, request.root) else entry.path.parent].append(entry)
    for place, entries in places.items():
        damaged = [entry for entry in entries if entry.damaged]
        if in_other_output(place) or not (damaged or place not in occupied):
            continue
        first, *rest = damaged or entries
        reason = f"{first.path.name}: {first.reason}"
        if rest:
            reason += f" (and {len(rest)} more)"
        if damaged:
            reason += ". Check the permissions, or export it again."
        yield Outcome(
            series=request.relative(place),
            status="failed" if damaged else "ignored",
            reason=request.shorten(reason),
        )


def _may_be_a_patient(path: Path, root: Path) -> bool:
    """A folder, a link, an archive, or a file of many images directly in ROOT."""
    if os.path.isdir(path) or os.path.islink(path) or archives.why_skipped(str(path)):  # noqa: PTH112, PTH114
        return True
    row = format_of(path)
    return path == root or (path.parent == root and row is not None and row.holds_series)


def _with_parents(places: Iterable[Path], root: Path) -> set[Path]:
    """Those of the places that lie under `root`, and the folders on the way down to them."""
    found = {root}
    for place in places:
        if place.is_relative_to(root):
            while place not in found:
                found.add(place)
                place = place.parent
    return found


def _subfolders(folders: Iterable[Path]) -> Iterator[Path]:
    for folder in folders:
        with suppress(OSError), os.scandir(folder) as entries:  # the survey reports what cannot be listed
            yield from (Path(entry) for entry in entries if os.path.isdir(entry))  # noqa: PTH112 (it never raises)
