"""A motion correction as the user is told of it: a note, and the files in the folder of maps."""

from __future__ import annotations

import csv
import math
import re
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from dcedenoise import io
from dcedenoise.core.motion import Motion
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series
from dcedenoise.io import transforms
from dcedenoise.io.writing import SlabWriter

_TABLE, _FILLED = "motion.csv", "filled.nii"
_MEANINGS = {
    _TABLE: "how far each frame had moved from the reference",
    _FILLED: "1 where tissue had left the scan and was filled in, for every frame",
}
_AXES = ("slice", "row", "column")
_DECIMALS = 4  # far below what a registration or a scanner's clock can tell


def meanings(motion: Motion) -> dict[str, str]:
    """Of each file, by its name."""
    frames = range(len(motion.mean_displacement))
    return _MEANINGS | {_transform_name(motion, t): f"the ITK transform that corrects frame {t}" for t in frames}


def length_unit(series: Series, options: Options) -> str:
    """Of shifts and displacements. Without a spacing, the correction counts in voxels."""
    return "voxels" if series.spacing is None and options.spacing is None else "mm"


def is_name(name: str) -> bool:
    """Whether one of these files could have the name."""
    return name in _MEANINGS or re.fullmatch(r"transform_[0-9]{4,}\.(tfm|nrrd)", name) is not None


def bytes_needed(series: Series, model: str) -> int:
    """A byte of `filled.nii` for each sample, and its vector if there are fields."""
    return math.prod(series.shape) * (1 if model == "rigid" else 1 + transforms.VECTOR_BYTES)


def open_filled(folder: Path, series: Series) -> AbstractContextManager[SlabWriter]:
    return io.open_volume_writer(
        folder / _FILLED, series, dtype=np.uint8, frames=series.shape[0], description=_MEANINGS[_FILLED]
    )


def write(folder: Path, series: Series, options: Options, motion: Motion) -> None:
    """The table and the transforms."""
    _write_table(folder / _TABLE, series, motion, length_unit(series, options))
    write_transform = transforms.write_matrix if motion.model == "rigid" else transforms.write_field
    for t in range(series.shape[0]):
        write_transform(folder / _transform_name(motion, t), series, motion, t)


def _transform_name(motion: Motion, frame: int) -> str:
    return f"transform_{frame:04}.{'tfm' if motion.model == 'rigid' else 'nrrd'}"


def _write_table(path: Path, series: Series, motion: Motion, unit: str) -> None:
    """Columns that are unknown, or do not apply to the model, are empty."""
    frames = range(series.shape[0])

    def numbers(values: np.ndarray | None) -> list[str]:
        return [""] * len(frames) if values is None else [f"{value:z.{_DECIMALS}f}" for value in values.tolist()]

    def by_axis(name: str, vectors: np.ndarray | None) -> dict[str, list[str]]:
        return {name.format(axis): numbers(None if vectors is None else vectors[:, i]) for i, axis in enumerate(_AXES)}

    columns = {
        "frame": [str(t) for t in frames],
        "time_s": numbers(None if series.times is None else series.times.mean(axis=1)),
        "is_reference": [f"{t == motion.reference:d}" for t in frames],
        "failed": [f"{t in motion.failed:d}" for t in frames],
        **by_axis("shift_{}_" + unit, motion.shifts),
        **by_axis("turn_{}_deg", motion.turns),
        f"mean_displacement_{unit}": numbers(motion.mean_displacement),
        f"largest_displacement_{unit}": numbers(motion.largest_displacement),
    }
    with path.open("w", encoding="ascii", newline="") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])


def correction_note(motion: Motion, series: Series, options: Options) -> str:
    """The reference frame and the largest displacement."""
    return (
        f"Corrected for {motion.model} motion, with frame {motion.reference} as the reference (counted from 0). "
        f"The largest displacement was {motion.largest_displacement.max():.1f} {length_unit(series, options)}."
    )
