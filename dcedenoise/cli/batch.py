"""`dcedenoise batch`."""

from __future__ import annotations

import argparse
import sys
from functools import partial
from typing import TYPE_CHECKING

from dcedenoise.analysis.perfusion.settings import DEFAULT_MODEL, ONE_INPUT
from dcedenoise.cli import arguments
from dcedenoise.cli.terminal import tell
from dcedenoise.core.options import BODY
from dcedenoise.io.formats import format_choices
from dcedenoise.io.messages import by, printable

if TYPE_CHECKING:
    from dcedenoise.batching import Outcome


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "batch",
        help="denoise every dynamic series under a folder",
        description="Denoise every dynamic series under ROOT into a mirrored tree, with summary.json, summary.csv "
        "and quality.html. Run it again to do only what is missing or has changed. "
        "The exit status is 1 if any series failed.",
        epilog="Example: dcedenoise batch patients/ denoised/ --workers 4",
    )
    parser.add_argument("input", metavar="ROOT", type=arguments.path, help="the folder to search, with its subfolders")
    parser.add_argument("output", metavar="OUTPUT", type=arguments.path, help="the folder for the results")
    output = arguments.add_output_arguments(parser, force="redo finished series too")
    output.add_argument(
        "--perfusion",
        nargs="?",
        const=DEFAULT_MODEL,
        choices=list(ONE_INPUT),
        metavar="MODEL",
        help=f"also save each series' perfusion maps, with --refine: {', '.join(ONE_INPUT)} (default: %(const)s)",
    )
    output.add_argument("--format", choices=format_choices(), help="the format to write (default: each series' own)")
    output.add_argument("-n", "--dry-run", action="store_true", help="list what would be done and skipped")
    parallel = parser.add_argument_group("parallel work").add_mutually_exclusive_group()
    parallel.add_argument(
        "--workers", metavar="N", type=int, help="series at a time, sharing the cores (default: 1, or 1 for each GPU)"
    )
    parallel.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster that shares the file system")
    arguments.add_reading_arguments(parser)
    flags = arguments.add_method_arguments(parser, files=False)
    arguments.offer_auto_motion(flags["motion"], "auto with --perfusion, and else none")
    masks = parser.add_argument_group("masks")
    masks.add_argument(
        "--mask",
        metavar=f"PATTERN|{BODY}",
        help="each series' mask: a name in its folder or above it, up to the patient's, such as mask.nii.gz; "
        "or a path with {patient}, {folder} or {name} in it. A series without its mask fails. "
        f"With {BODY}, air and table are left out, and no file is needed",
    )
    arguments.add_label_argument(masks)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from dcedenoise.batching import batch  # not at the top, where the other commands would wait for it

    with arguments.progress_bar(args.quiet or args.dry_run) as progress:
        result = batch(
            args.input,
            args.output,
            dry_run=args.dry_run,
            force=args.force,
            maps=args.maps,
            perfusion=args.perfusion,
            format=args.format,
            label=args.label,
            workers=args.workers,
            scheduler=args.scheduler,
            progress=progress,
            on_outcome=partial(_show, quiet=args.quiet, dry_run=args.dry_run),
            **arguments.reading_from(args),
            **arguments.method_from(args),
        )
    if not args.quiet:
        reports = ", ".join(report.name for report in result.reports)
        ending = "Nothing was written." if args.dry_run else f"In {args.output}: {reports}"
        tell(f"{result.tally}. {ending}")
    left_open = not args.dry_run and any(outcome.status == "pending" for outcome in result.series)
    return 1 if result.failed or left_open else 0


def _show(outcome: Outcome, quiet: bool, dry_run: bool) -> None:
    name = printable(outcome.label)
    if outcome.status == "failed" or (outcome.status == "pending" and not dry_run):
        tell(f"{outcome.status:8} {name}: {outcome.reason}", sys.stderr)
    elif outcome.status == "done":
        noise = f"noise {outcome.noise:g} {outcome.unit}".strip()
        if not quiet:
            tell(f"done     {name}: {by(outcome.shape or ())}, {noise}, {outcome.backend}, {outcome.seconds:.1f} s")
            if outcome.reference is not None:
                largest = outcome.largest_displacement
                by_how_much = "" if largest is None else f", by up to {largest:.1f} mm"
                tell(f"         aligned to frame {outcome.reference}{by_how_much}")
            if outcome.perfusion:
                tell(f"         perfusion maps in {outcome.perfusion}")
        if outcome.perfusion_problem:
            tell(f"warning: {name}: no perfusion maps: {outcome.perfusion_problem}", sys.stderr)
        for warning in outcome.warnings:
            tell(f"warning: {name}: {warning}", sys.stderr)
    elif not quiet:
        tell(f"{outcome.status:8} {name}: {outcome.reason}")
