"""The flags that several commands share, and what they turn into."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Container
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from dcedenoise import io
from dcedenoise.cli.wording import flag_of
from dcedenoise.core.errors import InputError
from dcedenoise.core.options import BODY, DEFAULTS, MOTIONS, Declaration, Options
from dcedenoise.core.progress import Progress, reporting
from dcedenoise.core.series import Series
from dcedenoise.io.formats import list_file_formats, list_inputs, list_output_suffixes

_MAPS_HELP = "also save neighbourhood size, stopping reason, noise and residual as NIfTI, and any corrected motion"
_LABEL_HELP = "take only this label or segment of the mask; repeat it for several (default: all)"


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    """The positional INPUT (`args.input`), and the flags that say how to read it."""
    parser.add_argument("input", metavar="INPUT", type=path, help=list_inputs())
    add_reading_arguments(parser).add_argument(
        "--series", metavar="NUMBER", help="which series, by the number that `dcedenoise info` shows"
    )


def add_reading_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("reading")
    group.add_argument(
        "--clock", metavar="ATTRIBUTE", help="the DICOM attribute that orders the frames, such as TriggerTime"
    )
    group.add_argument("--axes", help="the axes of a file that does not declare them, slowest first: tyx, zyx, tzyx")
    group.add_argument(
        "--allow-incomplete", action="store_true", help="go on with the complete volumes where images are missing"
    )
    return group


def add_method_arguments(
    parser: argparse.ArgumentParser, *, files: bool = True, only: Container[str] | None = None
) -> dict[str, argparse.Action]:
    """A flag for each of `Options`, or `only` some. Without `files`, none for a map, which belongs to one series."""
    flags = {}
    method, hardware = parser.add_argument_group("method (no flag is needed)"), parser.add_argument_group("hardware")
    for name, declared in Options.declarations().items():
        if (declared.kind or files) and (only is None or name in only):
            default = getattr(DEFAULTS, name)
            group = method if declared.shapes_result else hardware
            flags[name] = group.add_argument(flag_of(name), default=default, **_flag(declared, default, files))
            if name == "mask":
                add_label_argument(group)
    return flags


def offer_auto_motion(flag: argparse.Action, default: str) -> None:
    """For the commands that make maps. Without the flag, `args` has no `motion`."""
    flag.choices, flag.default = ("auto", "none", *MOTIONS), argparse.SUPPRESS
    flag.help = f"auto corrects motion if there is any: rigid for a head, and else deformable (default: {default})"


def add_label_argument(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--label", action="append", metavar="NUMBER|NAME", help=_LABEL_HELP)


def _flag(declared: Declaration, default: object, files: bool) -> dict[str, Any]:
    """An option's declaration in argparse's terms."""
    if declared.kind is bool:
        return {"action": "store_true", "help": declared.help}
    flag: dict[str, Any] = {
        "type": _numbers if declared.kind is list else declared.kind,
        "metavar": declared.metavar,
        "choices": declared.choices,
        "help": declared.help if default is None else f"{declared.help} (default: %(default)s)",
    }
    if declared.kind is None:
        files_help = f"{declared.help}. The file may be {list_file_formats()}; or DICOM SEG"
        flag.update(type=_body_or_path, metavar=f"FILE|{BODY}", help=files_help)
    elif declared.takes_map and files:
        flag.update(type=_number_or_path, metavar=f"{declared.metavar}|FILE")
    return flag


def add_series_output_arguments(parser: argparse.ArgumentParser, *, maps: str = _MAPS_HELP) -> None:
    """The positional OUTPUT (`args.output`) of a command that writes one series, and its flags."""
    parser.add_argument(
        "output",
        metavar="OUTPUT",
        type=path,
        help=f"a folder, for DICOM, frames or volumes like the input's; or a name in {list_output_suffixes()}",
    )
    add_output_arguments(parser, force="replace OUTPUT: a file, or a folder of dcedenoise's own output", maps=maps)


def add_folder_output_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """The positional OUTPUT (`args.output`) of a command that writes a folder of results, and its flags."""
    parser.add_argument("output", metavar="OUTPUT", type=path, help="a new or empty folder")
    output = parser.add_argument_group("output")
    output.add_argument("--force", action="store_true", help="replace OUTPUT, if it holds only this command's output")
    output.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")
    return output


def add_output_arguments(
    parser: argparse.ArgumentParser, *, force: str, maps: str = _MAPS_HELP
) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("output")
    group.add_argument("--force", action="store_true", help=force)
    group.add_argument("--maps", action="store_true", help=maps)
    group.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")
    return group


def reading_from(args: argparse.Namespace) -> dict[str, Any]:
    return {"clock": args.clock, "axes": args.axes, "allow_incomplete": args.allow_incomplete}


def method_from(args: argparse.Namespace) -> dict[str, Any]:
    """The options that this command has flags for."""
    return {name: getattr(args, name) for name in Options.declarations() if name in args}


def open_input(args: argparse.Namespace) -> Series:
    """The chosen series, from headers only."""
    return io.open_series(args.input, series=args.series, **reading_from(args))


def options_from(args: argparse.Namespace, series: Series, given: dict[str, Any] | None = None) -> Options:
    """The method's options, with any mask or noise map read and lined up with the series."""
    given = method_from(args) if given is None else given
    files = {name: given.pop(name) for name in ("mask", "sigma") if isinstance(given[name], Path)}
    if args.label and "mask" not in files:
        raise InputError("--label chooses among the labels of a mask's file. Give --mask FILE, or leave it out.")
    if not files:
        return Options(**given)
    from dcedenoise.io.masks import read_mask, read_sigma  # most runs need not wait for them

    readers: dict[str, Callable[[Path, Series], object]] = {
        "mask": partial(read_mask, label=args.label),
        "sigma": read_sigma,
    }
    maps: dict[str, Any] = {name: readers[name](file, series) for name, file in files.items()}
    return replace(Options(**given), **maps)


def progress_bar(quiet: bool = False) -> AbstractContextManager[Progress]:
    """Gives `progress(done, total)`, which draws a bar if standard error is a terminal."""
    return reporting(not quiet and sys.stderr.isatty(), leave=False)


def path(text: str) -> Path:
    """An empty argument, as from an unset shell variable, must not come to mean the working folder."""
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text)


def _body_or_path(text: str) -> str | Path:
    """A file of that name is ./body."""
    return text if text == BODY else path(text)


def _number_or_path(text: str) -> float | Path:
    try:
        return float(text)
    except ValueError:
        return path(text)


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers between commas, such as 5,0.5,0.5") from None
