"""`dcedenoise inspect`."""

from __future__ import annotations

import argparse
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from dcedenoise.cli import arguments, comparing
from dcedenoise.cli.terminal import tell
from dcedenoise.core.series import Series
from dcedenoise.inspection import display
from dcedenoise.inspection.report import report
from dcedenoise.inspection.saved_comparison import SavedComparison
from dcedenoise.io.atomic import staged
from dcedenoise.io.destination import check_destination
from dcedenoise.io.messages import refusal
from dcedenoise.median.neighbourhood import locate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".pdf", ".svg")
_DOTS_PER_INCH = 300  # what journals ask for


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "inspect",
        help="show which voxels made one voxel's value",
        description="Print one voxel's rings and tests, and draw them. Without --result, it denoises first.",
        epilog="Example: dcedenoise inspect patient/ --voxel 4,250,310 -o figure.png",
    )
    comparing.add_series_arguments(parser)
    parser.add_argument(
        "--voxel", metavar="[Z,]ROW,COL", type=_voxel, required=True, help="counted from 0; one slice needs no Z"
    )
    figure = parser.add_argument_group("figure")
    figure.add_argument(
        "-o", "--output", metavar="FILE", type=arguments.path, help="a .png, .pdf or .svg (default: only the text)"
    )
    figure.add_argument("--force", action="store_true", help="replace FILE")
    figure.add_argument("--frame", metavar="NUMBER", type=int, help="the frame to show, from 0 (default: the peak)")
    figure.add_argument(
        "--window",
        metavar="LEVEL,WIDTH|NAME",
        help=f"the grey scale; the names are {', '.join(display.PRESETS)} (default: fitted to the slice)",
    )
    arguments.add_method_arguments(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    series = arguments.open_input(args)
    voxel = locate(args.voxel, series.shape[1:])
    frame = None if args.frame is None else display.check_frame(args.frame, series.shape[0])
    window = None if args.window is None else display.parse_window(args.window)
    saved = comparing.open_saved(args, series) if args.result else None
    options = saved.options if saved else arguments.options_from(args, series)
    if saved and saved.no_rings:
        raise refusal(args.result, saved.no_rings)
    with ExitStack() as stack:
        if args.output:  # staged now, so that a folder that cannot be written is known before the long work
            _check_output(args, [series, saved.result] if saved else [series])
            built = stack.enter_context(staged(args.output, overwrite=args.force))
        comparison = SavedComparison(saved) if saved else comparing.denoise_now(series, options)
        comparison.prepare()
        found = comparison.neighbourhood(voxel)
        tell(report(comparison, found))
        verdict = comparison.verdict(found)
        for doubt in comparison.doubts or ([verdict.words] if verdict.differs else []):
            warnings.warn(f"{args.result}: {doubt}", stacklevel=1)
        if args.output:
            from dcedenoise.inspection.figure.voxel_sheet import draw  # matplotlib is slow to import

            _save(draw(comparison, voxel, frame, window), built)
    if args.output:
        tell(f"\nWrote {args.output}")
    return 0


def _check_output(args: argparse.Namespace, inputs: list[Series]) -> None:
    if args.output.suffix.lower() not in _SUFFIXES:
        raise refusal(args.output, f"is not a figure's name. End it in one of {', '.join(_SUFFIXES)}.")
    if not args.output.is_dir():  # `staged` has the better words for a folder
        maps = [str(file) for file in (args.mask, args.sigma) if isinstance(file, Path)]
        check_destination(args.output, [*(file for series in inputs for file in series.origin.files), *maps])


def _save(figure: Figure, path: Path) -> None:
    import matplotlib

    # Journals refuse matplotlib's default Type 3 fonts.
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.image_inline": True}):
        figure.savefig(path, dpi=_DOTS_PER_INCH)


def _voxel(text: str) -> tuple[int, ...]:
    try:
        return tuple(map(int, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not whole numbers between commas, such as 4,250,310") from None
