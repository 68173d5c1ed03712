"""What a survey found, and the text that shows it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dcedenoise.core.errors import InputError
from dcedenoise.core.series import Series
from dcedenoise.io.formats import format_named
from dcedenoise.io.messages import by, printable
from dcedenoise.io.source import Origin, ReadOptions, Source

_NAMES_SHOWN = 5  # of the files skipped for one reason, which may be thousands


@dataclass(frozen=True, kw_only=True, repr=False)
class Candidate:
    """One series that could be read.

    Attributes:
        number: What `series=` and `--series` choose it by, from 1.
        format: Such as "DICOM", "NIfTI", "TIFF", "npy" or "frames".
        path: For DICOM and frames, the deepest folder that holds all the files; otherwise the file.
        dynamic: Whether it has several time points; if it cannot be read, whether it may have.
        shape: (T, Z, H, W), or None if it cannot be read.
        duration: Seconds from the first image to the last, or None if unknown.
        ours: Whether dcedenoise wrote it.
        aligned_only: Whether `dcedenoise register` wrote it, so that it is still to be denoised.
        converted_only: Whether `write` saved it with no step on record, so that it counts as a raw scan.
        problem: Why it cannot be read, or None.
    """

    number: int
    format: str
    path: Path
    modality: str
    description: str
    dynamic: bool
    shape: tuple[int, int, int, int] | None = None
    spacing: tuple[float, float, float] | None = None
    clock: str = ""
    duration: float | None = None
    notes: tuple[str, ...] = ()
    ours: bool = False
    aligned_only: bool = False
    converted_only: bool = False
    problem: str | None = None
    _source: Source = field(repr=False, compare=False)
    _options: ReadOptions = field(repr=False, compare=False)

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(map(Path, self._source.files))

    @property
    def folder(self) -> Path:
        """The deepest folder that holds all the files."""
        return self.path.parent if format_named(self.format).suffixes else self.path

    def open(self, *, clock: str | None = None, axes: str | None = None, allow_incomplete: bool = False) -> Series:
        """The series, without its pixels yet. Options that are not given here are the survey's.

        Example:
            >>> import dcedenoise.io
            >>> dcedenoise.io.survey("data_samples").candidates[0].open().shape
            (48, 1, 160, 160)
        """
        given = self._options
        return self._source.open(
            ReadOptions(clock or given.clock, axes or given.axes, allow_incomplete or given.allow_incomplete)
        )

    def __repr__(self) -> str:
        return f"Candidate(number={self.number}, name={self.path.name!r}, format={self.format!r}, shape={self.shape})"


@dataclass(frozen=True, slots=True)
class Skipped:
    """A file or folder that is in no candidate. `damaged` tells what could not be read from what is of no use."""

    path: Path
    reason: str
    damaged: bool = False


@dataclass(frozen=True, repr=False)
class Survey:
    """What `survey` found under `path`: the series, and the files that belong to none."""

    path: Path
    candidates: list[Candidate]
    skipped: list[Skipped]

    def __repr__(self) -> str:
        return f"Survey(candidates={len(self.candidates)}, skipped={len(self.skipped)})"


def is_result(candidate: Candidate) -> bool:
    """Whether it is our output, and of a kind that is not meant to be denoised."""
    return candidate.ours and not (candidate.aligned_only or candidate.converted_only)


def _marks(found: Source | Origin) -> dict[str, Any]:
    """What a candidate shows of the record."""
    is_input, aligned = found.ours and not found.history.is_result, found.history.aligned
    return {"ours": found.ours, "aligned_only": is_input and aligned, "converted_only": is_input and not aligned}


def examine(source: Source, options: ReadOptions) -> Candidate:
    """Try to open the files, and keep what their headers say or why they cannot be read. The number is left at 0."""
    candidate = Candidate(
        number=0,
        format=source.format,
        path=source.path,
        modality=source.modality,
        description=source.description,
        dynamic=source.dynamic,
        **_marks(source),
        _source=source,
        _options=options,
    )
    try:
        series = source.open(options)
    except InputError as error:
        return replace(candidate, problem=printable(error))
    return replace(
        candidate,
        dynamic=series.shape[0] > 1,
        shape=series.shape,
        spacing=series.spacing,
        clock=series.clock,
        duration=None if series.times is None else float(series.times.max() - series.times.min()),
        notes=tuple(series.notes),
        **_marks(series.origin),
    )


def describe(survey: Survey) -> str:
    """The survey as text for a terminal.

    Example:
        >>> from dcedenoise import io
        >>> text = io.describe(io.survey("data_samples"))
        >>> print(text.splitlines()[2])
          1. DICOM CT Synthetic head perfusion: 48×1×160×160, 48 files in head
    """
    lines = [f"{survey.path}: {len(survey.candidates) or 'no'} series"]
    for candidate, line in zip(survey.candidates, headlines(survey), strict=True):
        lines += ["", line, *(f"     {detail}" for detail in _details(candidate))]
    if survey.skipped:
        lines += ["", "Skipped:", *(f"  {line}" for line in skipped_lines(survey))]
    if len(survey.candidates) > 1:
        lines += ["", "Choose one with --series NUMBER."]
    return "\n".join(map(printable, lines))


def headlines(survey: Survey) -> list[str]:
    """One line for each series, which tells it from the others."""
    by_title = defaultdict(list)
    for candidate in survey.candidates:
        by_title[_title(candidate)].append(candidate)
    lines = {}
    for similar in by_title.values():
        for candidate, traits in _tell_apart(similar, 0):
            lines[candidate.number] = _headline(candidate, survey.path, traits)
    counts = Counter(lines.values())
    for candidate in survey.candidates:
        if counts[lines[candidate.number]] > 1:
            lines[candidate.number] += f", beginning with {candidate.files[0].name}"
    return [printable(f"{candidate.number:3}. {lines[candidate.number]}") for candidate in survey.candidates]


def _tell_apart(similar: list[Candidate], level: int) -> Iterator[tuple[Candidate, list[str]]]:
    """Each series with those of its traits, from `level` on, that tell it from the others of its title."""
    if len(similar) == 1 or level == len(similar[0]._source.traits):
        yield from ((candidate, []) for candidate in similar)
        return
    alike = defaultdict(list)
    for candidate in similar:
        alike[candidate._source.traits[level]].append(candidate)
    for trait, members in alike.items():
        for candidate, later in _tell_apart(members, level + 1):
            yield candidate, [trait, *later] if trait and len(alike) > 1 else later


def _title(candidate: Candidate) -> str:
    return " ".join(filter(None, [candidate.format, candidate.modality, candidate.description]))


def _headline(candidate: Candidate, root: Path, traits: list[str]) -> str:
    count = len(candidate.files)
    apart = f" ({', '.join(traits)})" if traits else ""
    place = "" if candidate.path in (root, root.parent) else f" in {_relative(candidate.path, root)}"
    size = by(candidate.shape) if candidate.shape else "cannot be read as it is"
    files = "1 file" if count == 1 else f"{count} files"
    return f"{_title(candidate)}: {size}, {files}{place}{apart}"


def skipped_lines(survey: Survey) -> list[str]:
    """One line for each reason."""
    names = defaultdict(list)
    for entry in survey.skipped:
        names[entry.reason].append(_relative(entry.path, survey.path))
    return [
        printable(f"{', '.join(paths[:_NAMES_SHOWN])}{_more(len(paths) - _NAMES_SHOWN)}: {reason}")
        for reason, paths in names.items()
    ]


def _more(count: int) -> str:
    return f" and {count} more" if count > 0 else ""


def _relative(path: Path, root: Path) -> str:
    return str(path.relative_to(root)) if root in path.parents else path.name


def _details(candidate: Candidate) -> list[str]:
    """The lines below a headline: size, spacing, time and notes, or the problem."""
    if candidate.shape is None:
        return [f"problem: {candidate.problem}"]
    frames = candidate.shape[0]
    lines = [f"size:    {by(candidate.shape)} (time × slices × rows × columns)"]
    if candidate.spacing:
        lines.append("spacing: " + " × ".join(f"{step:.4g}" for step in candidate.spacing) + " mm")
    if frames > 1 and candidate.duration is not None:
        lines.append(f"time:    {candidate.duration:.4g} s, by {candidate.clock}")
    elif frames > 1:
        lines.append("time:    unknown" + (f"; ordered by {candidate.clock}" if candidate.clock else ""))
    return lines + [f"note:    {note}" for note in candidate.notes]
