"""What a command says once it has written a series."""

from __future__ import annotations

import argparse
import os
import warnings
from collections.abc import Iterable
from pathlib import Path

from dcedenoise.cli.terminal import tell
from dcedenoise.core.errors import QualityWarning
from dcedenoise.io.atomic import leftovers
from dcedenoise.workflow import maps_folder


def conclude(
    args: argparse.Namespace, doubts: Iterable[str], notes: Iterable[str], facts: Iterable[str], seconds: float
) -> None:
    """The warnings, and unless it is to be quiet, the notes and one line of facts."""
    _warn_of_leftovers(args.output, args.maps)
    for doubt in doubts:
        warnings.warn(doubt, QualityWarning, stacklevel=1)
    if not args.quiet:
        for note in notes:
            tell(f"note: {note}")
        written = f"{args.output} and {maps_folder.folder_for(args.output)}" if args.maps else args.output
        tell(f"Wrote {written}: {', '.join(facts)}, {seconds:.1f} s")


def _warn_of_leftovers(output: Path, with_maps: bool) -> None:
    folder = maps_folder.folder_for(output)
    if not with_maps and os.path.isdir(folder):  # noqa: PTH112 (unlike Path's, it never raises)
        warnings.warn(f"{folder}: is from an earlier run. Delete it, or renew it with --maps --force.", stacklevel=1)
    for path in dict.fromkeys([*leftovers(output), *leftovers(folder)]):
        warnings.warn(f"{path}: is the unfinished output of another run. Delete it if that has ended.", stacklevel=1)
