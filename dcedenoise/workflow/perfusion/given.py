"""Read and check the times and vessels that a user gives, before the long denoising."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dcedenoise.analysis.perfusion import vessels
from dcedenoise.analysis.perfusion.measured import MeasuredSeries, checked_times, times_of
from dcedenoise.analysis.perfusion.settings import Settings
from dcedenoise.core.errors import InputError
from dcedenoise.core.options import DEFAULTS
from dcedenoise.core.series import Series
from dcedenoise.io import csv_files
from dcedenoise.io.masks import read_vessel
from dcedenoise.io.masks.choice import Labels
from dcedenoise.io.messages import by, refusal


def read_given(settings: Settings, series: Series, labels: Mapping[str, Labels | None] | None = None) -> Settings:
    """The settings with each file's content in place of its path. Raises if the series cannot be mapped with them.

    `labels` has those to take from the masks of the "artery", the "vein" and the "portal" vein.
    """
    times = settings.times
    if isinstance(file := times, Path):
        times = csv_files.read_times(file, None if series.times is None else series.times.mean(axis=1))
        with _about(file):
            checked_times(times, "the list")
        if len(times) != series.shape[0]:
            raise refusal(file, f"has {len(times)} times. Give one for each of the {series.shape[0]} frames.")
    times_of(series, times)
    if settings.baseline is not None and settings.baseline >= series.shape[0]:
        raise InputError(f"baseline is {settings.baseline}, and the series has {series.shape[0]} frames. Give fewer.")
    found = {
        name: _vessel(getattr(settings, name), name, series, times, (labels or {}).get(name))
        for name in csv_files.VESSEL_WORDS
    }
    return replace(settings, times=times, **found)


def times_note(series: Series, times: Any, given: Any) -> str:
    """The times that are taken, and from where. `times` are those that `read_given` made of the `given` ones."""
    seconds = times_of(series, times).mean(axis=1)
    shortest, longest = (f"{step:.3g}" for step in np.sort(np.diff(seconds))[[0, -1]])
    interval = shortest if shortest == longest else f"{shortest} to {longest}"
    source = (series.clock or "the input") if given is None else given if isinstance(given, Path) else "--times"
    return f"Times: {len(seconds)} frames at an interval of {interval} s, over {np.ptp(seconds):.4g} s, from {source}."


def _vessel(given: Any, name: str, series: Series, times: Any, label: Labels | None) -> Any:
    space = series.shape[1:]
    if isinstance(given, Path) and given.suffix.lower() not in csv_files.SUFFIXES:
        return np.broadcast_to(read_vessel(given, series, name, label), space)
    if label is not None:
        raise InputError(f"--{name}-label chooses among the labels of a mask's file. Give --{name} one, or drop it.")
    if isinstance(given, Path):
        return _curve(given, name, MeasuredSeries(series, times, DEFAULTS))
    if isinstance(given, tuple):
        voxel = (0, *given) if len(given) == 2 and space[0] == 1 else given
        if len(voxel) != 3 or not all(0 <= index < size for index, size in zip(voxel, space, strict=True)):
            typed = ",".join(map(str, given))
            raise InputError(f"The {name} {typed} is no voxel of {by(space)}. Give slice, row and column, from 0.")
        return voxel
    return given


def _curve(file: Path, name: str, source: MeasuredSeries) -> Any:
    times, values = csv_files.read_curve(file, name, source.times.mean(axis=1))
    frames, start, end = source.shape[0], source.times.min(), source.times.max()
    if times is None and len(values) != frames:
        cure = "Give one for each, or add a first column of seconds."
        raise refusal(file, f"has {len(values)} values, and the series has {frames} frames. {cure}")
    curve = values if times is None else (times, values)
    with _about(file):
        vessel = vessels.given_vessel(curve, name, source)
        if name == "artery":
            vessels.check_first_pass(vessel)
    if not start < vessel.arrival < end:
        cause = f"the {name} fills at {vessel.arrival:g} s, but the scan runs from {start:g} to {end:g} s"
        raise refusal(file, f"{cause}. Count the curve's seconds on the scan's clock.")
    return curve


@contextmanager
def _about(file: Path) -> Iterator[None]:
    """The analysis knows no files, so its errors get the name here."""
    try:
        yield
    except InputError as error:
        raise refusal(file, str(error)) from error
