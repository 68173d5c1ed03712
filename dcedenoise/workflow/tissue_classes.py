"""From a series' files to a folder with its tissue classes."""

from __future__ import annotations

import csv
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from dcedenoise import io
from dcedenoise.analysis.classes.classification import TissueClasses, check_tolerance, classify
from dcedenoise.analysis.classes.evidence import Evidence
from dcedenoise.core.inputs import CheckedInput, voxel_ml
from dcedenoise.core.options import Options
from dcedenoise.core.progress import Progress
from dcedenoise.core.series import Series
from dcedenoise.workflow.preparation import Prepared, denoise_to_scratch, is_denoised, prepare
from dcedenoise.workflow.result_folder import ResultFolder

FOLDER = ResultFolder("dcedenoise tissue classes", 1, "segment.json")
_LABELS, _SIZES, _CURVES, _FIGURE = "labels.nii.gz", "classes.csv", "curves.csv", "classes.png"
_MEANINGS = {
    _LABELS: "each voxel's class, from 1 for the largest; 0 where the voxel was left out",
    _SIZES: "each class's size",
    _CURVES: "each class's mean curve in the image's units, without the voxels on its edges",
    _FIGURE: "the classes in a few slices, and their curves",
}

Draw = Callable[[TissueClasses, Series, Path], object]  # saves the figure of a series' classes


def segment_to(
    output: Path,
    series: Series,
    options: Options,
    *,
    draw: Draw,
    tolerance: float | None,
    denoise: bool,
    overwrite: bool = False,
    other_inputs: Iterable[Path] = (),
    progress: Progress | None = None,
) -> tuple[TissueClasses, Prepared]:
    """The destination is checked before the work starts. Only the labels, a byte for each voxel, are held whole."""
    check_tolerance(tolerance)
    with FOLDER.open(output, series, overwrite=overwrite, other_inputs=other_inputs) as building:
        classes, prepared = find_classes(series, options, tolerance=tolerance, denoise=denoise, progress=progress)
        io.write_volume(building / _LABELS, classes.labels, prepared.series, description="Tissue classes")
        _write_sizes(building / _SIZES, classes, voxel_ml(series, options.spacing))
        _write_curves(building / _CURVES, classes, series)
        draw(classes, replace(prepared.series, spacing=CheckedInput(series, options).spacing), building / _FIGURE)
        settings = {
            "classes": len(classes.sizes),
            "tolerance": classes.tolerance,
            "tolerance_given": tolerance is not None,
            "unit": series.unit,
            "denoised": "here" if prepared.denoised_here else "earlier" if is_denoised(series) else "no",
            "preparation": prepared.record.description if prepared.denoised_here or prepared.motion else "",
            "record": prepared.record.as_json(),
            "options": (prepared.pipeline.options if prepared.pipeline else options).settings(),
            "warnings": list(prepared.warnings),
        }
        FOLDER.describe(building, _MEANINGS, settings)
    return classes, prepared


def find_classes(
    series: Series, options: Options, *, tolerance: float | None, denoise: bool, progress: Progress | None = None
) -> tuple[TissueClasses, Prepared]:
    prepared = compared = prepare(series, options, denoise=denoise, progress=progress)
    if prepared.pipeline is None:  # as `segment` does with a series, compare voxels by their neighbourhoods
        compared = denoise_to_scratch(prepared.series, replace(options, motion=None, reference=None), progress)
    assert compared.pipeline is not None and compared.maps is not None
    fills = filter(None, [compared.pipeline.volume.fills.warning])
    prepared = replace(prepared, warnings=tuple(dict.fromkeys((*prepared.warnings, *fills))))
    evidence = Evidence(compared.series, compared.maps, compared.pipeline, mask=None)
    return classify(evidence, prepared.series, tolerance), prepared


def _write_sizes(path: Path, classes: TissueClasses, voxel_ml: np.ndarray) -> None:
    counts = np.array([np.bincount(plane.ravel(), minlength=len(classes.sizes) + 1) for plane in classes.labels])
    volumes = voxel_ml @ counts
    rows = [[number, size, _cell(volumes[number])] for number, size in enumerate(classes.sizes.tolist(), 1)]
    _write_table(path, ["class", "voxels", "volume_ml"], rows)


def _write_curves(path: Path, classes: TissueClasses, series: Series) -> None:
    times = np.full(series.shape[0], np.nan) if series.times is None else series.times.mean(axis=1)
    rows = [[frame, *map(_cell, values)] for frame, values in enumerate(np.vstack([times, classes.curves]).T)]
    _write_table(path, ["frame", "time_s", *(f"class_{index + 1}" for index in range(len(classes.sizes)))], rows)


def _cell(value: float) -> str:
    """Empty if unknown, and else with as many digits as float32 has."""
    return f"{value:z.7g}" if math.isfinite(value) else ""


def _write_table(path: Path, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", encoding="ascii", newline="") as file:
        csv.writer(file).writerows([header, *rows])
