"""`dcedenoise register`."""

from __future__ import annotations

import argparse
import time

from dcedenoise.cli import arguments, summary
from dcedenoise.core.options import Options
from dcedenoise.io.messages import by
from dcedenoise.workflow.files import register_to


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "register",
        help="correct one series' motion, without denoising",
        description="Align all frames of a series to one of them. The input is never changed. "
        "To denoise as well, give --motion to `dcedenoise denoise` instead.",
        epilog="Example: dcedenoise register patient/ aligned/ --motion deformable --maps",
    )
    arguments.add_input_arguments(parser)
    arguments.add_series_output_arguments(parser, maps="also save each frame's motion, transform and filled samples")
    motion = arguments.add_method_arguments(
        parser, only=("motion", "reference", "spacing", "backend", "device", "threads")
    )["motion"]
    motion.default, motion.help = "rigid", "rigid for a head, deformable for breathing (default: %(default)s)"
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    started = time.perf_counter()
    series = arguments.open_input(args)
    options = Options(**arguments.method_from(args))
    with arguments.progress_bar(args.quiet) as progress:
        motion, notes = register_to(
            args.output, series, options, overwrite=args.force, maps=args.maps, progress=progress
        )
    doubts = [motion.warning] if motion.warning else []
    summary.conclude(args, doubts, notes, [by(series.shape), "not denoised"], time.perf_counter() - started)
    return 0
