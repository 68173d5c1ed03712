"""`dcedenoise segment`."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

from dcedenoise.cli import arguments, summary
from dcedenoise.workflow.tissue_classes import segment_to

_METHOD_FLAGS = ("sigma", "mask", "spacing", "motion", "reference", "backend", "device", "threads")


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "segment",
        help="group voxels into tissue classes by their curves",
        description="Group the voxels whose curves are alike, and write a label map, each class's curve and size, and "
        "a figure. The series is denoised first, with --refine, unless it is dcedenoise's own output. "
        "The number of classes is found from the data.",
        epilog="Example: dcedenoise segment patient/ classes/ --mask body",
    )
    arguments.add_input_arguments(parser)
    classes = parser.add_argument_group("classes")
    classes.add_argument(
        "--tolerance",
        metavar="NUMBER",
        type=float,
        help="how far two classes' curves must differ, in the image's units; larger gives fewer classes "
        "(default: from the data)",
    )
    classes.add_argument(
        "--no-denoise",
        action="store_true",
        help="take the classes' curves from the samples as they are; voxels are still compared by local medians",
    )
    arguments.add_folder_output_arguments(parser)
    flags = arguments.add_method_arguments(parser, only=_METHOD_FLAGS)
    flags["mask"].help = (flags["mask"].help or "").replace("denoise only", "find classes only")
    parser.set_defaults(run=run, maps=False)


def run(args: argparse.Namespace) -> int:
    from dcedenoise.inspection.figure.class_sheet import save  # matplotlib is slow to import

    started = time.perf_counter()
    series = arguments.open_input(args)
    options = arguments.options_from(args, series)
    with arguments.progress_bar(args.quiet) as progress:
        classes, prepared = segment_to(
            args.output,
            series,
            options,
            draw=save,
            tolerance=args.tolerance,
            denoise=not args.no_denoise,
            overwrite=args.force,
            other_inputs=[file for file in (args.mask, args.sigma) if isinstance(file, Path)],
            progress=progress,
        )
    count = len(classes.sizes)
    facts = [
        "1 class" if count == 1 else f"{count} classes",
        f"tolerance {classes.tolerance:.3g} {series.unit}".strip(),
    ]
    summary.conclude(args, prepared.warnings, prepared.notes, facts, time.perf_counter() - started)
    return 0
