"""Refuse what is wrong with a batch's arguments, before anything is read or written."""

from __future__ import annotations

import os
import re
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from dcedenoise.analysis.perfusion.settings import DEFAULT_MODEL, ONE_INPUT, check_model
from dcedenoise.batching import ownership
from dcedenoise.batching.ledger import Ledger
from dcedenoise.batching.mask_patterns import MaskPattern
from dcedenoise.core.errors import InputError, OutputError
from dcedenoise.core.options import BODY, Options
from dcedenoise.io.atomic import output_errors
from dcedenoise.io.formats import either, format_choices
from dcedenoise.io.messages import printable, refusal


def check_options(workers: object, scheduler: object, axes: str | None) -> None:
    if workers is not None and not (isinstance(workers, Integral) and int(workers) >= 1):
        raise InputError(f"workers is {workers!r}. Give a whole number from 1.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError(f"scheduler is {scheduler!r}. Give an address, such as tcp://HOST:8786.")
    if workers and scheduler:
        raise InputError("Both workers and a scheduler are given. Drop one: a cluster has its own workers.")
    if axes and not (
        re.fullmatch("[tzyx]+", axes.lower()) and len(set(axes)) == len(axes) and set("yx") <= set(axes.lower())
    ):
        raise InputError(f"axes is {axes!r}. Name them slowest first, such as tyx or tzyx.")


def model_of(perfusion: object) -> str | None:
    if perfusion is None or isinstance(perfusion, bool):
        return DEFAULT_MODEL if perfusion else None
    check_model(perfusion)
    if perfusion not in ONE_INPUT:
        raise InputError(f"The model {perfusion} needs each series' portal vein. Use `dcedenoise perfusion --portal`.")
    return str(perfusion)


def method_of(options: dict[str, Any], mask: object, model: str | None) -> Options:
    """Perfusion maps need the faint enhancement that only `refine` recovers."""
    declarations = Options.declarations()
    known = [name for name, declared in declarations.items() if declared.kind]
    for name, value in options.items():
        if name not in known:
            raise TypeError(f"batch() takes no option {name!r}. Those of the method are {', '.join(known)}.")
        if declarations[name].takes_map and np.ndim(value):
            raise InputError(f"{name} is a map, which belongs to one series. Give a number, or leave it out.")
    return Options(**(options | {"refine": True} if model else options), mask=BODY if _is_body(mask) else None)


def check_folders(root: str | os.PathLike[str], output: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The real paths of ROOT and OUTPUT, provided that no result could land on an input or hide one."""
    source, destination = Path(os.path.realpath(root)), Path(os.path.realpath(output))
    if not os.path.isdir(root):  # noqa: PTH112 (unlike Path's, it never raises)
        raise refusal(root, "is not a folder. Check the path; for one file, use `dcedenoise denoise`.")
    with output_errors(destination):
        trouble, is_ours = "", os.path.lexists(Ledger(destination).folder)
        if source.is_relative_to(destination):
            trouble = "is ROOT or holds it, so results could land on inputs"
        elif destination.exists() and not destination.is_dir():
            trouble = "is a file"
        elif destination.is_relative_to(source) and ownership.files_in(destination) and not is_ours:
            trouble = "lies inside ROOT and holds files that no batch wrote, which would be passed over"
    if trouble:
        raise OutputError(printable(f"{output}: {trouble}. Choose a new or empty folder."))
    return source, destination


def mask_pattern(mask: object, label: object, root: Path) -> MaskPattern | None:
    if mask is None or _is_body(mask):
        if label is not None:
            raise InputError("label chooses among the labels of a mask's file. Give --mask a file (mask=), or drop it.")
        return None
    if not isinstance(mask, str | os.PathLike) or not Path(mask).name:
        raise InputError(f"mask must suit every series. Give {BODY!r}, or a name or a pattern such as 'mask.nii.gz'.")
    return MaskPattern(os.fspath(mask), root)


def _is_body(mask: object) -> bool:
    return isinstance(mask, str) and mask == BODY


def suffix_of(chosen: object) -> str:
    """The suffix of the format to write; "" if none is chosen."""
    if chosen is None:
        return ""
    if (name := str(chosen).lower().removeprefix(".")) not in format_choices():
        raise InputError(f"format is {chosen!r}. Choose {either(format_choices())}, or leave it out.")
    return f".{name}"
