"""The summaries of a run, and how they replace those of the run before."""

from __future__ import annotations

import csv
import json
import os
from collections.abc import Callable, Mapping
from functools import partial
from itertools import count
from pathlib import Path

from dcedenoise.batching.fingerprints import digest
from dcedenoise.batching.jobs import Job, Request
from dcedenoise.batching.ledger import Ledger, flush
from dcedenoise.batching.outcomes import Outcome, lowest_version, stored
from dcedenoise.batching.quality_page.page import write_page
from dcedenoise.core.version import __version__
from dcedenoise.io import csv_files
from dcedenoise.io.atomic import output_errors
from dcedenoise.io.messages import by


def write_reports(request: Request, outcomes: tuple[Outcome, ...], jobs: Mapping[str, Job]) -> tuple[Path, ...]:
    """Write the JSON summary, the CSV summary and the quality page, and return their paths. `jobs` are by target."""
    method = request.stated_options.describe()
    writers: dict[str, Callable[[Path], None]] = {
        "summary.json": partial(_write_json, outcomes, method),
        "summary.csv": partial(_write_csv, outcomes),
        "quality.html": partial(write_page, outcomes, method, jobs),
    }
    return tuple(_place(request.ledger, Path(name), write) for name, write in writers.items())


def _write_json(outcomes: tuple[Outcome, ...], method: str, path: Path) -> None:
    version = max(map(lowest_version, outcomes))
    entries = [stored(outcome, version) for outcome in outcomes]
    summary = {"format_version": version, "dcedenoise": __version__, "method": method, "series": entries}
    path.write_text(json.dumps(summary, indent=2) + "\n", encoding="ascii")


def _write_csv(outcomes: tuple[Outcome, ...], path: Path) -> None:
    """In a form that a spreadsheet shows as it is, and never runs as a formula."""
    version = max(map(lowest_version, outcomes))
    last_column = {"format_version": version} if version > 1 else {}  # version 1 is known by its absence
    with path.open("w", encoding=csv_files.ENCODING, newline="") as file:
        table = csv.DictWriter(file, [*stored(outcomes[0], version), *last_column])
        table.writeheader()
        for outcome in outcomes:
            row = stored(outcome, version) | {
                # A bare 0012 or 3-4 would turn into a number or a date.
                "series": f"./{outcome.series}",
                "output": outcome.output and f"./{outcome.output}",
                "shape": by(outcome.shape or ()).replace("×", "x"),
                "warnings": " ".join(outcome.warnings),
                "notes": " ".join(outcome.notes),
                **last_column,
            }
            if outcome.mask and not Path(outcome.mask).is_absolute():
                row["mask"] = f"./{outcome.mask}"
            if outcome.perfusion:
                row["perfusion"] = f"./{outcome.perfusion}"
            table.writerow({k: csv_files.as_text(v) if isinstance(v, str) else v for k, v in row.items()})


def _place(ledger: Ledger, name: Path, write: Callable[[Path], None]) -> Path:
    """Replace our last report of this name. One that a user made or edited stays, and ours gets a number."""

    def token(file: Path) -> Path:
        """An empty marker file, which says that we wrote a report with these bytes."""
        return ledger.folder / "reports" / f"{name}-{digest(file)}"

    names = (ledger.output / (name.with_stem(f"{name.stem}-{number}") if number > 1 else name) for number in count(1))
    with output_errors(ledger.output / name), ledger.workspace(os.sep) as workspace:  # no series has this target
        write(built := workspace / name)
        flush(built)
        path = next(path for path in names if not os.path.lexists(path) or (path.is_file() and token(path).exists()))
        old, new = token(path) if path.exists() else None, token(built)
        new.touch()
        built.replace(path)
        if old and old != new:
            old.unlink()
    return path
