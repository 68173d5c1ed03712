"""`dcedenoise perfusion`."""

from __future__ import annotations

import argparse
import re
import time
from dataclasses import fields
from pathlib import Path

from dcedenoise.analysis.perfusion.settings import (
    MODELS,
    RESIDUES,
    USUAL,
    USUAL_RESIDUE,
    USUAL_THRESHOLDS,
    Settings,
    Thresholds,
)
from dcedenoise.cli import arguments, summary
from dcedenoise.cli.terminal import tell
from dcedenoise.cli.wording import flag_of
from dcedenoise.core.errors import InputError
from dcedenoise.core.options import BODY, Options
from dcedenoise.io.messages import by

_NO_VEIN = "none"  # then the AIF is not scaled to the venous output function
_VESSEL = "[Z,]ROW,COL|FILE"
_VESSELS = ("artery", "vein", "portal")
_THRESHOLDS = {
    "core_flow": ("SHARE", "the core has less than this share of normal flow"),
    "late_tmax": ("SECONDS", "hypoperfused tissue has a longer Tmax"),
    "severe_tmax": ("SECONDS", "the hypoperfusion index is the share of that tissue with a longer Tmax"),
    "smallest_ml": ("ML", "smaller clusters are dropped"),
}
_CORRECTIONS = {
    "haematocrit": "of the artery, for the models of leaky tissue",
    "haematocrit_factor": "multiplies a deconvolution's flow and volume; 0.73 is usual for the brain",
    "density": "in g/ml, to give amounts per gram; 1.04 is usual for the brain",
}


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "perfusion",
        help="make perfusion maps of one CT series",
        description="Correct any motion in one CT series, denoise it, find its baseline, an artery and a vein, "
        "and write perfusion maps with their curves, settings and a figure. "
        "dcedenoise's own output is not denoised again. "
        "For research: no map has been validated on patients.",
        epilog="Example: dcedenoise perfusion patient/ maps/",
    )
    arguments.add_input_arguments(parser)
    _add_settings(parser.add_argument_group("perfusion"))
    stroke = parser.add_argument_group("stroke")
    stroke.add_argument("--stroke", action="store_true", help="outline and measure the core and hypoperfused tissue")
    for name, (metavar, meaning) in _THRESHOLDS.items():
        default = getattr(USUAL_THRESHOLDS, name)
        stroke.add_argument(flag_of(name), metavar=metavar, type=float, help=f"{meaning} (default: {default:g})")
    output = arguments.add_folder_output_arguments(parser)
    output.add_argument("--regions", metavar="FILE", type=arguments.path, help="a label map, for each region's figures")
    output.add_argument("--dicom", action="store_true", help="write DICOM Parametric Maps instead of NIfTI")
    flags = arguments.add_method_arguments(parser, only=Options.declarations().keys() - {"refine"})
    flags["mask"].help = f"fit only where this file is not 0; or {BODY}. The vessels may lie outside it"
    arguments.offer_auto_motion(flags["motion"], "auto")
    parser.set_defaults(run=run, maps=False)


def _add_settings(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--model",
        choices=list(MODELS),
        default=USUAL.model,
        help="the first two give flow, volume and times; liver has two inputs; "
        "the rest are for leaky tissue (default: %(default)s)",
    )
    group.add_argument(
        "--residue",
        metavar=f"{'|'.join(RESIDUES)}|ORDER",
        type=_name_or_number,
        help="the residue function's shape, on which a deconvolution's flow depends; "
        f"ORDER is that of a gamma distribution of transit times (default: {USUAL_RESIDUE})",
    )
    group.add_argument(
        "--times",
        metavar="SECONDS|FILE",
        type=_times,
        help="the interval between frames, or each frame's time between commas or in a file (default: the input's)",
    )
    forms = "a voxel counted from 0, a mask, or a curve in a .csv file"
    group.add_argument("--artery", metavar=_VESSEL, type=_vessel, help=f"{forms} (default: found)")
    group.add_argument(
        "--vein",
        metavar=f"{_VESSEL}|{_NO_VEIN}",
        type=lambda text: False if text == _NO_VEIN else _vessel(text),
        help=f"the same; the artery is scaled to its area, unless it is {_NO_VEIN} (default: found)",
    )
    group.add_argument("--portal", metavar=_VESSEL, type=_vessel, help="the same, for the portal vein that liver needs")
    for vessel in _VESSELS:
        meaning = f"take only this label or segment of the {vessel}'s mask; repeat it for several"
        group.add_argument(f"--{vessel}-label", action="append", metavar="NUMBER|NAME", help=meaning)
    group.add_argument("--baseline", metavar="FRAMES", type=int, help="frames before the contrast (default: found)")
    for name, meaning in _CORRECTIONS.items():
        flag, default = flag_of(name), getattr(USUAL, name)
        group.add_argument(
            flag, metavar="NUMBER", type=float, default=default, help=f"{meaning} (default: {default:g})"
        )

    denoising = group.add_mutually_exclusive_group()
    denoising.add_argument("--no-denoise", action="store_true", help="do not denoise")
    denoising.add_argument("--force-denoise", action="store_true", help="denoise even if the input was denoised before")


def run(args: argparse.Namespace) -> int:
    # Not at the top, where the other commands would wait for SciPy and matplotlib.
    from dcedenoise.inspection.figure.perfusion_sheet import DRAWING
    from dcedenoise.workflow.auto_motion import AutoMotion
    from dcedenoise.workflow.perfusion.driver import perfusion_to
    from dcedenoise.workflow.perfusion.given import read_given, times_note
    from dcedenoise.workflow.perfusion.output import PerfusionFolder

    started = time.perf_counter()
    settings = Settings(**{field.name: getattr(args, field.name) for field in fields(Settings)})
    limits = {name: getattr(args, name) for name in _THRESHOLDS if getattr(args, name) is not None}
    if limits and not args.stroke:
        raise InputError(f"{flag_of(min(limits))} is a threshold of --stroke. Give that too, or drop it.")
    series = arguments.open_input(args)
    method = arguments.method_from(args)
    auto = AutoMotion.taken_from(method, by_default=True)
    settings = read_given(settings, series, {vessel: getattr(args, f"{vessel}_label") for vessel in _VESSELS})
    options = arguments.options_from(args, series, method)
    if not args.quiet:  # at once: wrong times may be why the fit is refused
        tell(f"note: {times_note(series, settings.times, args.times)}")
    given = (args.mask, args.sigma, args.times, args.artery, args.vein, args.portal, args.regions)
    folder = PerfusionFolder(
        args.output,
        DRAWING,
        name=str(args.input),
        stroke=Thresholds(**limits) if args.stroke else None,
        regions=args.regions,
        dicom=args.dicom,
        overwrite=args.force,
        other_inputs=[file for file in given if isinstance(file, Path)],
    )
    with arguments.progress_bar(args.quiet) as progress:
        study = perfusion_to(
            folder,
            series,
            settings,
            options,
            denoise=not args.no_denoise,
            force_denoise=args.force_denoise,
            auto_motion=auto,
            progress=progress,
        )
    facts = [f"{len(study.kinds)} maps of {by(series.shape[1:])}", settings.model, study.denoising]
    notes = [*study.prepared.notes, *study.choices()]
    doubts = list(study.warnings)
    if stroke := folder.stroke_files:
        notes.extend(filter(None, [stroke.summary()]))
        doubts += stroke.finder.warnings
    summary.conclude(args, doubts, notes, facts, time.perf_counter() - started)
    return 0


def _vessel(text: str) -> tuple[int, ...] | Path:
    if not re.fullmatch(r"[-+0-9., ]*[0-9][, ]*", text):
        return arguments.path(text)
    try:
        return tuple(map(int, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not whole numbers between commas, such as 4,250,310") from None


def _name_or_number(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


def _times(text: str) -> float | list[float] | Path:
    try:
        times = list(map(float, text.split(",")))
    except ValueError:
        return arguments.path(text)
    return times if len(times) > 1 else times[0]
