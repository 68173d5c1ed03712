"""Which files in OUTPUT are ours to replace."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from dcedenoise import io
from dcedenoise.batching.fingerprints import matches
from dcedenoise.batching.jobs import Job
from dcedenoise.batching.ledger import Ledger, Record
from dcedenoise.core.errors import OutputError
from dcedenoise.io.destination import check_destination
from dcedenoise.io.messages import printable
from dcedenoise.io.walk import is_clutter
from dcedenoise.workflow import maps_folder
from dcedenoise.workflow.perfusion import layout


def destinations(ledger: Ledger, target: str) -> tuple[Path, Path, Path]:
    """The paths of the series, its maps and its perfusion maps."""
    series = ledger.output / target
    return series, maps_folder.folder_for(series), layout.folder_beside(series)


def files_in(place: Path) -> list[Path]:
    """A folder's entries, or the file itself."""
    if os.path.isdir(place):  # noqa: PTH112 (unlike Path's, it never raises)
        return sorted(entry for entry in place.iterdir() if not (is_clutter(entry.name) and entry.is_file()))
    return [place] if os.path.lexists(place) else []


def places_to_clear(job: Job, record: Record | None) -> list[Path]:
    """What must make way for the job's result. Raises unless we wrote all of it.

    Our maps of the result before go too, since they would no longer describe it.
    """
    ledger = job.request.ledger
    series, maps, perfusion = destinations(ledger, job.target)
    places = [series, maps] if job.request.maps or (record and record.maps) else [series]
    if job.request.perfusion or (record and record.outcome.perfusion):
        places.append(perfusion)
    for place in places:
        if Path(os.path.realpath(place)) != place:
            raise OutputError(printable(f"{place}: lies behind a link, which could lead to inputs. Remove the link."))
        strangers = [file for file in files_in(place) if not _is_recorded(file, record, ledger)]
        if not strangers:
            continue
        if not job.request.force:
            cause = "is not on record as written by this batch, or has been changed since"
            cure = "Move it away; or if dcedenoise wrote it, replace it with --force (force=True)."
            raise OutputError(printable(f"{strangers[0]}: {cause}. {cure}"))
        if not place.is_dir():
            _check_signed(place)
        elif place == maps:
            maps_folder.FOLDER.check_replaceable(place)
        elif place == perfusion:
            layout.FOLDER.check_replaceable(place)
        else:
            check_destination(place, ())
    return [place for place in places if os.path.lexists(place)]


def retire(record: Record, ledger: Ledger) -> None:
    """Delete a result that now has another name, file by file, and only those still as we wrote them."""
    with ledger.workspace(record.outcome.output):
        for place in destinations(ledger, record.outcome.output):
            for file in files_in(place):
                if _is_recorded(file, record, ledger):
                    file.unlink()
            with suppress(OSError):
                place.rmdir()
        ledger.curves_path(record.outcome.output).unlink(missing_ok=True)
        ledger.record_path(record.outcome.output).unlink()


def _is_recorded(file: Path, record: Record | None, ledger: Ledger) -> bool:
    """Whether the record lists the file, and it is still as we wrote it."""
    known = record.files.get(file.relative_to(ledger.output).as_posix()) if record else None
    return known is not None and matches(file, known)


def _check_signed(file: Path) -> None:
    """Raise unless the file's header says that dcedenoise wrote it."""
    if not any(candidate.ours for candidate in io.survey(file).candidates):
        raise OutputError(printable(f"{file}: lacks dcedenoise's mark, so even --force will not replace it. Move it."))
