"""Find the series in a file or folder from their headers, choose one, and open it."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

from dcedenoise.core.errors import InputError
from dcedenoise.core.series import Series
from dcedenoise.io import archives, frames
from dcedenoise.io.formats import Format, format_named, format_of, list_inputs
from dcedenoise.io.inventory import Candidate, Skipped, Survey, examine, headlines, is_result, skipped_lines
from dcedenoise.io.messages import by, printable, refusal
from dcedenoise.io.source import ReadOptions, Source
from dcedenoise.io.volumes import detached
from dcedenoise.io.volumes import folder as volumes
from dcedenoise.io.volumes.header import Header
from dcedenoise.io.walk import natural_key, walk

_LINES_SHOWN = 20  # a list in an error must fit on one screen


def read(
    path: str | os.PathLike[str],
    *,
    series: int | str | None = None,
    clock: str | None = None,
    axes: str | None = None,
    allow_incomplete: bool = False,
) -> Series:
    """Read an image sequence from DICOM, NIfTI, NRRD, MetaImage, TIFF, .npy, or numbered frames or volumes.

    Args:
        path: A file, a zip file, or a folder with its subfolders. A DICOMDIR stands for its folder.
        series: The number that `dcedenoise info` shows. Needed only where there are several dynamic series.
        clock: The DICOM attribute that orders the frames, such as "TriggerTime". By default, the first one that
            is distinct within every slice. Naming one also joins time points whose descriptions differ.
        axes: The file's axes, slowest first, such as "tyx" or "zyx", where it does not declare them rightly.
        allow_incomplete: Go on with the complete volumes where images are missing or damaged.

    Raises:
        InputError: The files cannot be read without guessing. The message says what to do.

    Example:
        >>> import dcedenoise
        >>> series = dcedenoise.read("data_samples/head")
        >>> series.data.shape, series.unit, series.clock
        ((48, 1, 160, 160), 'HU', 'AcquisitionTime')
    """
    opened = open_series(path, series=series, clock=clock, axes=axes, allow_incomplete=allow_incomplete)
    try:
        _ = opened.data
    except MemoryError:
        cure = "Use `dcedenoise denoise` or dcedenoise.io.open_series, which work slab by slab."
        raise refusal(path, f"its {by(opened.shape)} samples do not fit in memory. {cure}") from None
    return opened


def open_series(
    path: str | os.PathLike[str],
    *,
    series: int | str | None = None,
    clock: str | None = None,
    axes: str | None = None,
    allow_incomplete: bool = False,
) -> Series:
    """As `read`, but from headers only: pixels are read when they are used, and may be read slab by slab.

    Example:
        >>> from dcedenoise import io
        >>> series = io.open_series("data_samples/head")
        >>> series.read_slab(0, 1).values.shape
        (48, 1, 160, 160)
    """
    found = survey(path, clock=clock, axes=axes, allow_incomplete=allow_incomplete)
    chosen = _choose(found, series)
    opened = chosen.open()
    if series is None and len(found.candidates) > 1:
        others_dynamic = any(other.dynamic and other is not chosen for other in found.candidates)
        why = "the only dynamic one" + " that dcedenoise has not aligned or converted" * others_dynamic
        opened.notes.append(f"Of {len(found.candidates)} series, took number {chosen.number}, {why}.")
    if chosen.aligned_only:
        opened.notes.append("These files were corrected for motion by dcedenoise.")
    elif chosen.ours:
        opened.notes.append("These files are earlier output of dcedenoise.")
    if found.skipped:
        opened.notes.append(f"Skipped {len(found.skipped)} other file(s); `dcedenoise info` lists them.")
    return opened


def survey(
    path: str | os.PathLike[str],
    *,
    exclude: str | os.PathLike[str] | None = None,
    clock: str | None = None,
    axes: str | None = None,
    allow_incomplete: bool = False,
) -> Survey:
    """List the series in a file, a zip file or a folder with all its subfolders, and the files that belong to none.

    A series that cannot be read is listed with its problem. `exclude` is a folder to leave out; the other options
    are those of `read`.

    Example:
        >>> from dcedenoise import io
        >>> found = io.survey("data_samples")
        >>> [(one.number, one.format, one.shape) for one in found.candidates]
        [(1, 'DICOM', (48, 1, 160, 160))]
    """
    root, options = Path(path), ReadOptions(clock, axes, allow_incomplete)
    if os.path.isfile(root) and not format_of(root):  # noqa: PTH113
        root = format_named("DICOM").load().export_folder(root)
    skipped: list[Skipped] = []
    if archives.is_zip(root) and os.path.isfile(root):  # noqa: PTH113 (unlike Path's, it never raises)
        sources = _find_in_zip(root, options, skipped)
    else:
        sources = _find_sources(root, None if exclude is None else Path(exclude), options, skipped)
    # Numbered volumes that are not known to be time points come last, so that they renumber no single file.
    sources.sort(key=lambda source: (_is_unconfirmed_run(source), natural_key(str(source.path))))
    found = [examine(source, options) for source in sources]
    # A mask or a picture beside our output is not what the output was made from.
    results, inputs = [c for c in found if is_result(c)], [c for c in found if not is_result(c)]
    only_ours_is_dynamic = any(c.dynamic for c in results) and not any(c.dynamic for c in inputs)
    if any(format_named(c.format).from_scanner or not only_ours_is_dynamic for c in inputs):
        skipped += [Skipped(file, "earlier output of dcedenoise") for c in results for file in c.files]
        found = inputs
    found.sort(key=_copy_rank)  # copies last, so that writing one renumbers no other series
    candidates = [replace(candidate, number=number) for number, candidate in enumerate(found, 1)]
    return Survey(root, candidates, skipped)


def _choose(found: Survey, number: int | str | None) -> Candidate:
    """The series with this number or, without one, the only one that could be meant."""
    candidates = found.candidates
    if not candidates:
        state = "holds no images that can be read" if found.skipped else "is empty"
        advice = f"Give {list_inputs()}."
        raise _listing(f"{found.path}: {state}. {advice}", [f"  {line}" for line in skipped_lines(found)])
    if number is None:
        dynamic = [candidate for candidate in candidates if candidate.dynamic]
        # A copy inside the input's folder must not stop the same command from running again.
        nearest = min(map(_copy_rank, dynamic), default=0)
        matches = [candidate for candidate in dynamic if _copy_rank(candidate) == nearest]
        matches = matches or _run_of_all(candidates) or candidates
        trouble = f"holds {len(candidates)} series"
    else:
        matches = [candidate for candidate in candidates if str(candidate.number) == str(number).strip()]
        trouble = f"holds no series number {number}"
    if len(matches) == 1:
        return matches[0]
    listed = sorted(zip(candidates, headlines(found), strict=True), key=lambda pair: not pair[0].dynamic)
    lines = [line for _, line in listed]
    raise _listing(f"{found.path}: {trouble}. Choose one with --series NUMBER (series=):", lines)


def _copy_rank(candidate: Candidate) -> int:
    """A scan comes before its converted copy, and that before an aligned one."""
    return 2 if candidate.aligned_only else int(candidate.converted_only)


def _run_of_all(candidates: list[Candidate]) -> list[Candidate]:
    """The run of numbered volumes, if there is nothing else. Opening it says how to read them, joined or singly."""
    runs = [candidate for candidate in candidates if candidate.format == "volumes"]
    files = {file for candidate in candidates for file in candidate.files}
    return runs if len(runs) == 1 and files == set(runs[0].files) else []


def _listing(title: str, lines: list[str]) -> InputError:
    """An error with a list below its first line."""
    rest = ["  ... `dcedenoise info` lists the rest."] if len(lines) > _LINES_SHOWN else []
    return InputError("\n".join([printable(title), *lines[:_LINES_SHOWN], *rest]))


def _is_unconfirmed_run(source: Source) -> bool:
    return source.format == volumes.FORMAT and not source.dynamic


def _find_in_zip(archive: Path, options: ReadOptions, skipped: list[Skipped]) -> list[Source]:
    unpacked = archives.Unpacked(archive)
    left_out: list[Skipped] = []
    sources = _find_sources(unpacked.folder, None, options, left_out)
    skipped += [replace(one, path=unpacked.shown(one.path), reason=unpacked.reworded(one.reason)) for one in left_out]
    return list(map(unpacked.adopt, sources))


def _find_sources(root: Path, exclude: Path | None, options: ReadOptions, skipped: list[Skipped]) -> list[Source]:
    """Tell files by their suffixes, and try all others as DICOM."""
    if is_named := os.path.isfile(root):  # noqa: PTH113 (unlike Path's, these two never raise)
        folders = iter([[detached.header_of(str(root)) or str(root)]])
    elif os.path.isdir(root):  # noqa: PTH112
        folders = walk(root, exclude, skipped)
    else:
        raise refusal(root, "there is no such file or folder. Check the path and its permissions.")
    sources: list[Source] = []
    others: list[str] = []
    for files in folders:
        stacks, loose = frames.find_stacks([file for file in files if frames.is_picture(file)], skipped)
        sources += stacks + [_source(file) for file in loose]
        headers: dict[str, Header | None] = {}
        for file in (file for file in files if not frames.is_picture(file)):
            row = format_of(file)
            if reason := archives.why_skipped(file):
                skipped.append(Skipped(Path(file), reason))
            elif row is None or detached.is_foreign(file):
                others.append(file)
            elif not row.as_volumes:
                sources.append(_source(file))
            elif (header := volumes.inspect(file)) and header.origin.segments and not is_named:
                skipped.append(Skipped(Path(file), "a segmentation, which --mask takes"))
            else:
                headers[file] = header
        runs, replaced = volumes.find_runs(headers, options.axes)
        sources += runs + [_source(file, header) for file, header in headers.items() if file not in replaced]
    claimed = {file for source in sources for file in source.files}  # the voxels of detached headers
    if others := [file for file in others if file not in claimed]:
        # DICOM is known by content, not by name.
        sources += format_named("DICOM").load().find_series(others, skipped, join_doubtful=bool(options.clock))
    return sources


def _source(file: str, header: Header | None = None) -> Source:
    """A file that holds a series by itself, or with the voxels that its header names."""
    row = format_of(file)
    assert row is not None, file
    source = Source(row.name, Path(file), [file], partial(_open_file, row, file))
    if header is None:
        return source
    dynamic = header.length("t") > 1 and not header.in_doubt
    origin = header.origin
    return replace(source, files=origin.files, ours=origin.ours, history=origin.history, dynamic=dynamic)


def _open_file(row: Format, file: str, options: ReadOptions) -> Series:
    if options.clock:
        raise refusal(file, f"--clock (clock=) chooses among DICOM's clocks, and this is {row.name}. Leave it out.")
    return row.load().open_file(file, options)
