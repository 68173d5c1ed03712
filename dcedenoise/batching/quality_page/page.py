"""The quality-control page: one file, with nothing to fetch, and no script but its own.

A table of all series comes first. Each finished series then has its figures, pictures and curves, and the command that
opens it in the viewer.
"""

from __future__ import annotations

import base64
import hashlib
import html
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path

from dcedenoise.batching.jobs import Job
from dcedenoise.batching.ledger import Record
from dcedenoise.batching.outcomes import BatchResult, Outcome
from dcedenoise.batching.quality_page.plots import curve_plot, motion_plot, sparkline
from dcedenoise.batching.quality_page.preview import Thumbnails, TimeCurves, choose_curves, read_curves, write_curves
from dcedenoise.batching.quality_page.view_command import ViewCommands
from dcedenoise.batching.review import recorded_reading
from dcedenoise.core.errors import InputError
from dcedenoise.core.version import __version__
from dcedenoise.inspection.comparison import looks_like_ct
from dcedenoise.io.messages import by, printable
from dcedenoise.quality.residual import FEWEST_FRAMES
from dcedenoise.workflow.saved.result import open_like

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>dcedenoise: quality control</title>
"""
_GUIDE = (
    "A good residual is even noise, without anatomy; it is flat where voxels were left as they were. "
    "A good curve loses its noise and keeps its peak. "
    "Each series shows one slice, at peak enhancement. The pictures are compressed and not for diagnosis."
)

# The style and the word of each kind of row, from the most urgent.
_KINDS = {"failed": "Failed", "pending": "Not done", "warned": "Warning", "finished": "Finished", "ignored": "Ignored"}
_HEADINGS = {
    "Series": "Its result, within the output folder",
    "Status": "Failures and warnings come first",
    "Size": "Time × slices × rows × columns",
    "Noise": "The standard deviation of the noise before denoising",
    "Never grew": "The share of the voxels for which no similar neighbours were found",
    "Motion": "The largest displacement that was corrected",
    "Time": "Of the run that made the result",
    "Remarks": "",
}


def write_page(outcomes: tuple[Outcome, ...], method: str, jobs: Mapping[str, Job], path: Path) -> None:
    """Pictures are read and written one series at a time, so that a long batch needs no more memory."""
    with path.open("w", encoding="utf-8") as page:
        page.writelines(f"{part}\n" for part in _parts(outcomes, method, jobs) if part)


@dataclass(frozen=True)
class _Entry:
    """One series on the page."""

    outcome: Outcome
    anchor: str  # a number, since a name could be anything
    job: Job | None  # only if it is finished

    @property
    def doubts(self) -> list[str]:
        problem = self.outcome.perfusion_problem
        return [*self.outcome.warnings, *([f"No perfusion maps: {problem}"] if problem else [])]

    @property
    def kind(self) -> str:
        if self.outcome.status in _KINDS:
            return self.outcome.status
        return "warned" if self.doubts else "finished"

    def record(self) -> Record | None:
        """It is read anew each time, so that a long batch needs no more memory."""
        return self.job.request.ledger.record(self.job.target) if self.job else None

    def curves(self, record: Record) -> TimeCurves | None:
        """Earlier releases kept none. They are then read from the series' files, once."""
        assert self.job
        path = self.job.request.ledger.curves_path(self.job.target)
        curves = read_curves(path, record.run)
        if curves is None:
            with suppress(InputError, OSError, MemoryError):
                curves = _from_files(self.job, record)
                write_curves(path, curves, record.run)
        return curves


def _parts(outcomes: tuple[Outcome, ...], method: str, jobs: Mapping[str, Job]) -> Iterator[str]:
    style, script = (files(__package__).joinpath(name).read_text("utf-8") for name in ("page.css", "page.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    yield _HEAD.format(
        policy=f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    )
    yield f"<style>\n{style}</style><h1>Quality control: {BatchResult(outcomes).tally}</h1>"
    yield f'<p class="quiet">dcedenoise {__version__}. {_escaped(method)}</p>'
    entries = _entries(outcomes, jobs)
    yield from _table(entries)
    if finished := [entry for entry in entries if entry.job]:
        yield f'<h2>Pictures and curves <button id="open-all">Open all</button></h2><p class="quiet">{_GUIDE}</p>'
        commands = ViewCommands(outcomes)
        yield '<div id="details">'
        yield from (_details(entry, commands) for entry in finished)
        yield "</div>"
    yield f"<script>{script}</script>"


def _entries(outcomes: Sequence[Outcome], jobs: Mapping[str, Job]) -> list[_Entry]:
    """The most urgent first. `jobs` are by target."""
    entries = [
        _Entry(outcome, f"series-{number}", jobs.get(outcome.output) if outcome.status in ("done", "skipped") else None)
        for number, outcome in enumerate(outcomes, 1)
    ]
    return sorted(entries, key=lambda entry: list(_KINDS).index(entry.kind))


def _from_files(job: Job, record: Record) -> TimeCurves:
    reading = recorded_reading(record)
    original, z = job.candidate.open(**reading), record.thumbnails.slice
    result = open_like(job.request.ledger.output / job.target, original, reading)
    before, after = (series.read_slab(z, z + 1).values[:, 0] for series in (original, result))
    times = None if original.times is None else original.times[:, z]
    curves = choose_curves(before, after, record.thumbnails.frame, times, is_ct=looks_like_ct(original.unit, before))
    return replace(curves, uncorrected=record.motion is not None)


def _table(entries: Sequence[_Entry]) -> Iterator[str]:
    """`page.js` sorts it by each cell's `data-key`, or else by its text."""
    has_motion = any(entry.outcome.reference is not None for entry in entries)
    names = [name for name in _HEADINGS if has_motion or name != "Motion"]
    yield '<table id="series"><thead><tr>'
    for name in names:
        order = ' aria-sort="ascending"' if name == "Status" else ""
        yield '<th scope="col" title="A vessel, before and after">Curve' if name == "Remarks" else ""
        style = "" if name in ("Series", "Status", "Remarks") else ' class="figure"'
        yield f'<th scope="col"{style}{order}><button title="{_HEADINGS[name]}">{name}</button>'
    yield "</thead><tbody>"
    for entry in entries:
        label, status = (
            _escaped(entry.outcome.label),
            f'<td class="status" data-key="{list(_KINDS).index(entry.kind)}">',
        )
        name = f'<a href="#{entry.anchor}">{label}</a>' if entry.job else label
        yield f'<tr class="{entry.kind}"><th scope="row">{name}{status}{_KINDS[entry.kind]}'
        if entry.job:
            yield "".join(cell for name, cell in _figures(entry).items() if name in names)
        else:
            yield f'<td class="reason" colspan="{len(names) - 1}">{_escaped(entry.outcome.reason)}'
    yield "</tbody></table>"


def _figures(entry: _Entry) -> dict[str, str]:
    """The cells of a finished series, by their heading."""
    outcome, record = entry.outcome, entry.record()
    curves, motion = (entry.curves(record), record.motion) if record else (None, None)
    # A warning's first words name its kind, and the details have the rest.
    remarks = "; ".join(doubt.partition(":")[0].partition(". ")[0] for doubt in entry.doubts)
    curve = sparkline(curves.voxels[0], curves.times) if curves and curves.voxels else ""
    return {
        "Size": _number(outcome.shape and math.prod(outcome.shape), by(outcome.shape or ())),
        "Noise": _number(outcome.noise, f"{outcome.noise or 0:.3g} {outcome.unit}"),
        "Never grew": _number(outcome.never_grew, f"{outcome.never_grew or 0:.1%}"),
        "Motion": _number(max(motion.largest), f"{max(motion.largest):.1f} {motion.unit}") if motion else "<td>",
        "Time": _number(outcome.seconds, f"{outcome.seconds or 0:.1f} s"),
        "Remarks": f'<td>{curve}<td class="remarks">{_escaped(remarks)}',
    }


def _number(value: object, words: str) -> str:
    return "<td>" if value is None else f'<td class="number" data-key="{_escaped(value)}">{_escaped(words)}'


def _details(entry: _Entry, commands: ViewCommands) -> str:
    outcome, record = entry.outcome, entry.record()
    assert outcome.shape and entry.job
    notes = list(outcome.notes)
    if outcome.shape[0] < FEWEST_FRAMES:
        notes.append(f"With fewer than {FEWEST_FRAMES} frames, the residual is not tested for structure.")
    parts = [
        f'<details class="{entry.kind}"><summary id="{entry.anchor}">{_escaped(outcome.label)}</summary>',
        "<article><div><dl>",
        *(f"<dt>{name}<dd>{_escaped(value)}" for name, value in _facts(outcome).items()),
        "</dl>",
        motion_plot(record.motion) if record and record.motion else "",
        *(f'<p class="warning">⚠ {_escaped(warning)}</p>' for warning in entry.doubts),
        *(f'<p class="quiet">{_escaped(note)}</p>' for note in notes),
        '<p><a href="#series">Back to the table</a></p></div><div>',
    ]
    if record:
        parts += [
            _pictures(record.thumbnails, outcome.unit, corrected=bool(record.motion)),
            _curves(entry, record),
            '<p class="quiet place">To open it in the viewer, run:</p>',
            f"<code>{_escaped(commands.view(entry.job, record))}</code>",
        ]
    return "".join([*parts, "</div></article></details>"])


def _facts(outcome: Outcome) -> dict[str, str]:
    facts = {
        "T×Z×H×W": by(outcome.shape or ()),
        "Noise": f"{outcome.noise:.3g} {outcome.unit}",
        "Never grew": "–" if outcome.never_grew is None else f"{outcome.never_grew:.1%} of voxels",
        "Run": f"{outcome.seconds:.1f} s on {outcome.backend}" + (", earlier" if outcome.status == "skipped" else ""),
    }
    if outcome.reference is not None:
        facts["Reference"] = f"frame {outcome.reference:d}"
    if outcome.mask:
        facts["Mask"] = outcome.mask
    if outcome.perfusion:
        facts["Perfusion"] = f"{outcome.model}, in {outcome.perfusion}"
    return facts


def _curves(entry: _Entry, record: Record) -> str:
    curves = entry.curves(record)
    if not (curves and curves.voxels):
        return '<p class="quiet place">No time curve could be read from this slice.</p>'
    plots = "".join(curve_plot(one, curves.times, entry.outcome.unit) for one in curves.voxels)
    note = (
        '<p class="quiet place">In these curves, before is not corrected for motion</p>' if curves.uncorrected else ""
    )
    return f'<div class="curves">{plots}</div>{note}'


def _pictures(shown: Thumbnails, unit: str, *, corrected: bool) -> str:
    window = f"level {shown.level:g}, width {shown.width:g} {unit}"
    sides = "".join(
        f'<b class="{side}">{_escaped(mark)}</b>' for side in ("left", "top") if (mark := getattr(shown, side))
    )
    figures = (
        f'<figure><div><img alt="{name}" style="aspect-ratio: {shown.aspect:.4f}" '
        f'src="data:image/jpeg;base64,{_escaped(picture)}">{sides}</div>'
        f"<figcaption>{name}: {_escaped(scale)}</figcaption></figure>"
        for name, picture, scale in (
            ("Before", shown.before, window),
            ("After", shown.after, window),
            ("Residual", shown.residual, f"before − after, ±{shown.residual_limit:g} {unit}"),
        )
    )
    place = f"Slice {shown.slice:d}, frame {shown.frame:d}, counted from 0"
    if corrected:
        place += ". Before and after are both corrected for motion"
    return f'<div class="pictures">{"".join(figures)}</div><p class="quiet place">{place}</p>'


def _escaped(value: object) -> str:
    """Text from files, made safe for HTML."""
    return html.escape(printable(value))
