"""The folders of `perfusion` and `segment`, opened for the series that they describe. Maps are read slice by slice."""

from __future__ import annotations

import csv
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dcedenoise import io
from dcedenoise.analysis.perfusion.settings import Settings
from dcedenoise.core.series import Series
from dcedenoise.io.messages import printable, refusal
from dcedenoise.workflow import tissue_classes
from dcedenoise.workflow.perfusion import layout
from dcedenoise.workflow.perfusion.layout import MapKind, VesselCurves, kinds_of
from dcedenoise.workflow.result_folder import described, read_text
from dcedenoise.workflow.saved.consistency import check_grid
from dcedenoise.workflow.saved.recorded_options import RecordedOptions

_CURE = "Give the folder that was made from this series."

Correction = tuple[str, int | None]  # the model of motion, and the reference frame


@dataclass(frozen=True, eq=False, kw_only=True)
class SavedPerfusion:
    model: str
    baseline: int
    kinds: dict[str, MapKind]
    maps: dict[str, Series]
    vessels: dict[str, VesselCurves]
    denoising: str
    correction: Correction | None
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class SavedClasses:
    labels: Series
    sizes: list[int]
    curves: np.ndarray  # (classes, T)
    tolerance: float
    correction: Correction | None


def open_perfusion(folder: Path, like: Series) -> SavedPerfusion:
    with described(folder, layout.FOLDER, "perfusion") as description:
        fit, motion = description["perfusion"], description["motion"]
        _check_frames(folder, len(description["times_s"]), like)
        kinds = kinds_of(Settings(model=fit["model"], density=fit["density"]), fit["artery"]["arrival_s"])
        suffix = ".dcm" if "r_squared.dcm" in description["files"] else ".nii.gz"
        maps = {name: _open_map(folder / f"{name}{suffix}", like) for name in kinds}
        return SavedPerfusion(
            model=fit["model"],
            baseline=max(1, int(fit["baseline_frames"])),
            kinds=kinds,
            maps=maps,
            vessels={name: _vessel(folder, name, fit[name], like) for name in layout.CURVES if fit.get(name)},
            denoising=printable(description["denoising"]["summary"]),
            correction=(printable(motion["model"]), int(motion["reference"])) if motion else None,
            warnings=tuple(map(printable, description["warnings"])),
        )


def open_classes(folder: Path, like: Series) -> SavedClasses:
    with described(folder, tissue_classes.FOLDER, "segment") as description:
        labels = _open_map(folder / "labels.nii.gz", like)
        sizes, curves = _columns(folder / "classes.csv")["voxels"], _columns(folder / "curves.csv")
        _check_frames(folder, len(curves["frame"]), like)
        record = RecordedOptions.parse(description["preparation"])
        words = record.words if record else {}
        return SavedClasses(
            labels=labels,
            sizes=[int(size) for size in sizes],
            curves=np.array([curves[f"class_{index + 1}"] for index in range(len(sizes))]),
            tolerance=float(description["tolerance"]),
            correction=(printable(words["motion"]), int(words["reference"])) if "motion" in words else None,
        )


def _check_frames(folder: Path, frames: int, like: Series) -> None:
    if frames != like.shape[0]:
        raise refusal(folder, f"was made from {frames} frames, but the series has {like.shape[0]}. {_CURE}")


def _open_map(file: Path, like: Series) -> Series:
    if file.suffix == ".dcm":
        from dcedenoise.io.dicom.parametric import open_map  # pydicom is slow to import

        series = open_map(file, like)
    else:
        series = io.open_series(file)
    check_grid(file, series, like, _CURE)
    return series


def _vessel(folder: Path, name: str, facts: dict[str, Any], like: Series) -> VesselCurves:
    columns, voxels = _columns(folder / f"{name}.csv"), np.array(facts["voxels"], int).reshape(-1, 3)
    if ((voxels < 0) | (voxels >= like.shape[1:])).any():
        raise ValueError(f"the {name} lies outside the image")
    if not np.isfinite(list(columns.values())).all():
        raise ValueError(f"{name}.csv has an empty cell")
    return VesselCurves(
        voxels=voxels,
        reason=printable(facts["reason"]),
        times=columns["time_s"],
        measured=columns["measured_hu"],
        scaled=columns[f"{name}_hu"],
    )


def _columns(file: Path) -> dict[str, np.ndarray]:
    """By heading. An empty cell is NaN."""
    try:
        headings, *rows = csv.reader(read_text(file).splitlines())
    except csv.Error as error:
        raise ValueError(f"{file.name} is no table") from error
    numbers = np.array([[float(cell) if cell else math.nan for cell in row] for row in rows])
    return dict(zip(headings, numbers.T, strict=True))
