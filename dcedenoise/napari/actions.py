"""What the buttons do. Each action runs in the background, and leaves it to the window's thread to make its layers."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Layer

from dcedenoise import (
    InputError,
    Motion,
    QualityWarning,
    Registration,
    Result,
    denoise,
    perfusion,
    register,
    segment,
    write,
)
from dcedenoise.core.tasks import Task
from dcedenoise.io import write_volume
from dcedenoise.napari import result_layers
from dcedenoise.napari.layer_data import LayerRecord, Scan
from dcedenoise.napari.painted_regions import PaintedRegion
from dcedenoise.napari.wording import counted


class Curve(NamedTuple):
    name: str
    times: np.ndarray
    values: np.ndarray
    colour: str
    style: str = "-"


@dataclass(frozen=True)
class ActionResult:
    summary: str
    warnings: Sequence[str] = ()
    layers: Callable[[], Sequence[Layer]] = list
    curves: list[Curve] = field(default_factory=list)  # the AIF and the venous curve


def denoising(scan: Scan, options: dict[str, Any], look: dict[str, Any], task: Task) -> ActionResult:
    """Always from the original samples: a second denoising, or a second resampling, would only blur."""
    if isinstance(scan.made, Registration) and options["motion"] is None:
        options = options | {"motion": scan.made.motion.model, "reference": scan.made.motion.reference}
    result = _call(denoise, scan, scan.original(task.check), options, task)
    used = result.size > 0
    summary = "Denoised and refined." if result.refined else "Denoised."
    if used.any():
        noise = f"{np.median(result.sigma[used]):.3g} {scan.series.unit}".strip()
        summary += f" The typical noise was {noise}. Click a voxel to see its curves."
    return ActionResult(
        f"{_moved(result.motion)} {summary}".strip(),
        result.warnings,
        lambda: [
            result_layers.series_layer(replace(scan, made=result), "Refined" if result.refined else "Denoised", look)
        ],
    )


def correcting(scan: Scan, options: dict[str, Any], look: dict[str, Any], task: Task) -> ActionResult:
    aligned = _call(register, scan, scan.original(task.check), options, task)
    return ActionResult(
        _moved(aligned.motion),
        [aligned.motion.warning] if aligned.motion.failed else [],
        lambda: [result_layers.series_layer(replace(scan, made=aligned), "Motion corrected", look)],
    )


def mapping(scan: Scan, options: dict[str, Any], task: Task) -> ActionResult:
    series = scan.series
    if series.modality not in ("", "CT") or series.unit not in ("", "HU"):  # a corrected array no longer says so
        raise InputError("The perfusion maps are for CT in HU. For other scans, see dcedenoise.fit_curves.")
    study = _call(perfusion, scan, scan.newest(task.check), options | {"times": series.times}, task)
    doubts = list(study.warnings)
    if not isinstance(scan.made, Result):
        doubts.append("This layer was not denoised here. Maps of a raw scan are mostly noise: denoise it first.")
    elif not scan.made.refined:
        doubts.append("The series was denoised without “Refine”, which gives better maps.")
    voxels = study.artery.voxels
    place = f"{counted(len(voxels), 'voxel')}, most on slice {np.bincount(voxels[:, 0]).argmax()}"
    summary = f"Made {len(study.maps)} maps. Check the artery, in red ({place})."
    if not series.unit:
        summary += " The values were taken as HU."
    vessels = (("Artery", study.artery, result_layers.ARTERY), ("Vein", study.vein, result_layers.VEIN))
    return ActionResult(
        summary,
        doubts,
        lambda: [*result_layers.map_layers(scan, study), *result_layers.vessel_layers(scan, study)],
        [Curve(name, vessel.times, vessel.curve, colour) for name, vessel, colour in vessels if vessel],
    )


def grouping(scan: Scan, options: dict[str, Any], task: Task) -> ActionResult:
    classes = _call(segment, scan, scan.newest(task.check), options, task)
    tolerance = f"{classes.tolerance:.3g} {scan.series.unit}".strip()
    return ActionResult(
        f"Found {len(classes.sizes)} tissue classes with a tolerance of {tolerance}. Class 1 is the largest.",
        layers=lambda: [result_layers.labels_layer(scan, classes.labels, "Tissue classes")],
    )


def saving(record: LayerRecord, path: Path, overwrite: bool, task: Task) -> ActionResult:
    """Save one of our layers with the geometry of its scan."""
    scan = record.scan
    with warnings.catch_warnings(record=True) as caught:  # `write` has no other way to say what a format loses
        warnings.filterwarnings("always", module=__name__)
        if record.quantity:
            volume = scan.grid.to_tzyx(record.data[(None,) * (len(scan.grid.axes) - record.data.ndim)])[0]
            write_volume(path, volume, scan.series, overwrite=overwrite, description=record.quantity)
        else:
            write(path, scan.made, like=scan.series, overwrite=overwrite)
    losses = [str(warning.message) for warning in caught if warning.filename == __file__]
    if scan.series.affine is None:
        losses.append("The layer's position in the patient is unknown, so the file states none.")
    return ActionResult(f"Saved {path.name}.", losses)


def _call(function: Callable[..., Any], scan: Scan, data: Any, options: dict[str, Any], task: Task) -> Any:
    options = {
        name: given.mask(task.check) if isinstance(given, PaintedRegion) else given for name, given in options.items()
    }
    if isinstance(data, np.ndarray):
        options |= {"spacing": scan.series.spacing, "axes": "tzyx"}
    # The results list them, and the widget shows that list. catch_warnings would catch other threads' warnings too.
    warnings.filterwarnings("ignore", category=QualityWarning, module=__name__)
    return function(data, **options, progress=task.progress)


def _moved(motion: Motion | None) -> str:
    if motion is None:
        return ""
    return f"Aligned to frame {motion.reference}; the largest motion was {motion.largest_displacement.max():.1f} mm."
