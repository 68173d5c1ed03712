"""Where each series goes in the mirrored tree."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from pathlib import PurePosixPath

from dcedenoise.batching.fingerprints import digest_of_lines
from dcedenoise.batching.jobs import Job
from dcedenoise.io.formats import format_named, stem_of

_TAG_DIGITS = 8  # enough for the few series of one name in a folder


def assign_targets(jobs: list[Job], recorded: Collection[str]) -> list[Job]:
    """A series keeps its own path. A folder that it must share gets a subfolder for it, series-NUMBER.

    Earlier results count as well, so that a series does not move when its neighbour's input is taken away.
    """
    places = [PurePosixPath(job.request.relative(job.candidate.path)) for job in jobs]
    sharers = Counter(places)
    enclosing = {parent for path in (*places, *map(PurePosixPath, recorded)) for parent in path.parents}
    taken = enclosing | set(places)

    def is_shared(job: Job, place: PurePosixPath) -> bool:
        if not job.is_folder:
            return False  # a file, which has its name to itself
        beside = (".maps", ".perfusion") if job.request.perfusion else (".maps",)
        is_crowded = any(PurePosixPath(f"{place}{suffix}") in taken for suffix in beside)
        return not place.name or sharers[place] > 1 or place in enclosing or is_crowded

    preferences = [
        place / f"series{_series_number(job)}" if is_shared(job, place) else place
        for job, place in zip(jobs, places, strict=True)
    ]
    counts = Counter(preferences)
    named = []
    for job, place, preferred in zip(jobs, places, preferences, strict=True):
        clashes = preferred != place and (counts[preferred] > 1 or preferred in taken)
        named.append(replace(job, target=f"{preferred}-{_tag(job)}" if clashes else str(preferred)))
    return _converted(named, enclosing)


def _converted(jobs: list[Job], folders: Collection[PurePosixPath]) -> list[Job]:
    """The new format's suffix replaces the old. If names then clash, a file keeps both and a folder is tagged."""

    def preferred(job: Job) -> str:
        if job.is_folder or not job.new_suffix:
            return job.target + job.new_suffix
        return str(PurePosixPath(job.target).with_name(stem_of(job.target) + job.new_suffix))

    claims = Counter(name for job in jobs for name in {preferred(job), job.target + job.new_suffix})
    named = []
    for job in jobs:
        target = preferred(job)
        if job.new_suffix and (claims[target] > 1 or PurePosixPath(target) in folders):
            target = job.target + (f"-{_tag(job)}" if job.is_folder else "") + job.new_suffix
        named.append(replace(job, target=target))
    return named


def _series_number(job: Job) -> str:
    """The scanner's number, which unlike ours does not shift when another series is added."""
    row = format_named(job.candidate.format)
    number = row.load().series_number(job.files[0]) if row.from_scanner else None
    return "" if number is None else f"-{number}"


def _tag(job: Job) -> str:
    """A hash that tells series of the same name apart, and reveals no text from their headers."""
    names = sorted(os.path.relpath(file, job.candidate.folder) for file in job.files)
    return digest_of_lines([names[0], str(job.candidate.shape and job.candidate.shape[2:])])[:_TAG_DIGITS]
