"""`dcedenoise denoise`."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

from dcedenoise.cli import arguments, summary
from dcedenoise.io.messages import by
from dcedenoise.workflow.files import denoise_to


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "denoise",
        help="denoise one series",
        description="Denoise one series. The noise is estimated from the data, and the input is never changed.",
        epilog="Example: dcedenoise denoise patient/ denoised/ --maps   (the maps go to denoised.maps/)",
    )
    arguments.add_input_arguments(parser)
    arguments.add_series_output_arguments(parser)
    arguments.add_method_arguments(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    started = time.perf_counter()
    series = arguments.open_input(args)
    options = arguments.options_from(args, series)
    with arguments.progress_bar(args.quiet) as progress:
        report = denoise_to(
            args.output,
            series,
            options,
            overwrite=args.force,
            maps=args.maps,
            other_inputs=[file for file in (args.mask, args.sigma) if isinstance(file, Path)],
            progress=progress,
        )
    noise = f"noise {report.noise:.4g} {series.unit}".strip() if report.noise else "no noise found, so nothing changed"
    backend = f"{report.backend} back end" + " (the slow one)" * (report.backend == "numpy")
    facts = [by(series.shape), noise, backend]
    summary.conclude(args, report.findings.warnings, report.notes, facts, time.perf_counter() - started)
    return 0
